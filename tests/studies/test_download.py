import collections
import hashlib
import http.server
import threading
from urllib.parse import unquote

import pytest

import miirjax
from miirjax.datasets import contract, download, transfer

CONTENT = b"the published bytes" * 100


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        name = unquote(self.path[1:])
        self.server.requests[name] += 1
        queued = self.server.answers.get(name, [404])
        answer = queued.pop(0) if len(queued) > 1 else queued[0]
        if answer == "hang up":
            return
        body = CONTENT[:50] if answer == "break off" else b"" if isinstance(answer, int) else answer
        self.send_response(answer if isinstance(answer, int) else 200)
        self.send_header("Content-Length", str(len(CONTENT if answer == "break off" else body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """A loopback server. `answers` holds each name's replies in turn; the last repeats."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(transfer, "WAITS_S", (0, 0, 0))
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.answers, server.requests = {}, collections.Counter()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def publish(server, monkeypatch):
    """Replace the catalogue by files on the loopback server."""

    def publish(*names, hosts=("",), **known):
        known = known or {"sha256": hashlib.sha256(CONTENT).hexdigest()}
        files = [
            contract.Remote(name, tuple(f"{server.url}/{host}{name}" for host in hosts), len(CONTENT), **known)
            for name in names
        ]
        monkeypatch.setattr(download, "_remote_files", lambda *_: files)

    return publish


def test_the_real_excerpt_passes_its_checksums_and_loads(real_data, server, cli, tmp_path):
    source = real_data / "openmiir-excerpt"
    server.answers = {f.relative_to(source).as_posix(): [f.read_bytes()] for f in source.rglob("*") if f.is_file()}
    for _ in range(2):
        status, printed = cli("download", "openmiir-excerpt", "excerpt", "--mirror", server.url)
        assert status == 0 and "PDDL" in printed
    assert set(server.requests.values()) == {1}
    assert len(miirjax.load(tmp_path / "excerpt")) == 300


@pytest.mark.parametrize("fault", [503, "hang up", "break off", b"other bytes", b"<!DOCTYPE html><p>Moved"])
def test_a_failure_is_retried(server, publish, tmp_path, fault):
    publish("a b/file.bin")
    server.answers["a b/file.bin"] = [fault, fault, CONTENT]
    miirjax.download("nmedt", tmp_path)
    assert [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()] == [CONTENT]


@pytest.mark.parametrize(
    ("name", "known", "answer", "cause"),
    [
        ("file.bin", {}, b"other bytes", "has the wrong checksum"),
        ("file.fif", {"exact": True}, CONTENT[:99], "has 99 bytes instead of 1,900"),
        ("file.mat", {"exact": False}, CONTENT, "is not a MAT file"),
        ("file.wav", {"exact": False}, b"version https://git-lfs.github.com/spec/v1", "is a Git LFS pointer"),
        ("file.bin", {}, 11_000_000, "is larger than the limit"),
    ],
)
def test_a_bad_file_never_gets_its_name(server, publish, tmp_path, name, known, answer, cause):
    publish(name, **known)
    server.answers[name] = [bytes(answer)]
    with pytest.raises(ConnectionError, match=cause):
        miirjax.download("nmedt", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["missing-files.txt"]


def test_the_second_address_stands_in_for_the_first(server, publish, tmp_path):
    publish("file.bin", hosts=("first/", "second/"))
    server.answers["second/file.bin"] = [CONTENT]
    miirjax.download("nmedt", tmp_path)
    assert server.requests == {"first/file.bin": 1, "second/file.bin": 1}


def test_a_host_that_is_down_gives_manual_steps_and_a_rerun_resumes(server, publish, cli, tmp_path):
    publish("one", "two", "three")
    server.answers = {"one": [CONTENT], "two": ["hang up"], "three": [CONTENT]}
    status, printed = cli("download", "openmiir", "study")
    assert status == 1 and "does not answer" in printed and "torrent" in printed and "Traceback" not in printed
    assert f"{server.url}/three" in (tmp_path / "study/missing-files.txt").read_text()
    (tmp_path / "study/two").write_bytes(CONTENT)
    assert cli("download", "openmiir", "study")[0] == 0
    assert server.requests == {"one": 1, "two": 3, "three": 1}
    assert not (tmp_path / "study/missing-files.txt").exists()


def test_a_file_that_fails_its_check_is_kept_aside(server, publish, tmp_path):
    publish("file.bin")
    server.answers["file.bin"] = [CONTENT]
    (tmp_path / "file.bin").write_text("my edits")
    with pytest.warns(miirjax.DataWarning, match="wrong checksum"):
        miirjax.download("nmedt", tmp_path)
    assert (tmp_path / "file.bin.rejected-1").read_text() == "my edits"
    assert (tmp_path / "file.bin").read_bytes() == CONTENT


def test_what_each_study_asks_for(server):
    def names(study, subjects=None, raw=False):
        return [remote.name for remote in download._plan(study, subjects, raw, server.url)]

    assert sum(name.endswith("-raw.fif") for name in names("openmiir")) == 9
    assert [name for name in names("openmiir", ["5", "P09"]) if name.endswith(".fif")] == [
        "eeg/preprocessing/ica/P09-100p_64c-ica.fif",
        "eeg/mne/P05-raw.fif",
        "eeg/mne/P09-raw.fif",
    ]
    assert len(names("nmedt")) == 13 and len(names("nmedt", raw=True)) == 43
    for arguments in (("nmedt", ["S02"], False, server.url), ("nmedt", None, False, "127.0.0.1")):
        with pytest.raises(miirjax.InputError, match=r"--subjects|--mirror"):
            download._plan(*arguments)
