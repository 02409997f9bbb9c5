import collections
import contextlib
import email.utils
import hashlib
import http.server
import random
import shutil
import ssl
import subprocess
import threading
import time
import types
from urllib.parse import unquote

import filelock
import pytest

import miirjax
from miirjax.datasets import contract, download, transfer

CONTENT = b"the published bytes" * 100
LARGE = random.Random(0).randbytes(2_000_000)


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        name = unquote(self.path[1:])
        self.server.requests[name] += 1
        queued = self.server.answers.get(name, [404])
        answer = queued.pop(0) if len(queued) > 1 else queued[0]
        if callable(answer):
            return answer(self)
        if answer == "hang up":
            return
        body = CONTENT[:50] if answer == "break off" else b"" if isinstance(answer, int) else answer
        self.send_response(answer if isinstance(answer, int) else 200)
        self.send_header("Content-Length", str(len(CONTENT if answer == "break off" else body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def ranged(content=LARGE, most=None, tag=None, ranges=True):
    """An answer that breaks off after `most` bytes. It ignores If-Range, so only the client can notice a change."""

    def answer(handler):
        asked = handler.headers["Range"] if ranges else None
        start = int(asked.removeprefix("bytes=").rstrip("-")) if asked else 0
        handler.server.starts.append(start)
        handler.send_response(416 if start >= len(content) else 206 if asked else 200)
        if asked and start < len(content):
            handler.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
        if tag:
            handler.send_header("ETag", f'"{tag}"')
        handler.send_header("Content-Length", str(len(content[start:])))
        handler.end_headers()
        with contextlib.suppress(ConnectionError):
            handler.wfile.write(content[start:][:most])

    return answer


def busy(retry_after):
    def answer(handler):
        handler.send_response(429)
        handler.send_header("Retry-After", retry_after)
        handler.end_headers()

    return answer


@pytest.fixture
def server(monkeypatch):
    """A loopback server. `answers` holds each name's replies in turn; the last repeats."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(transfer, "WAITS_S", (0, 0, 0))
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.answers, server.requests, server.starts = {}, collections.Counter(), []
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


def test_a_download_goes_on_where_it_broke_off_however_often(server, publish, tmp_path):
    publish("file.bin", sha256=hashlib.sha256(LARGE).hexdigest())
    server.answers["file.bin"] = [ranged(most=400_000, tag="a")]
    miirjax.download("nmedt", tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [LARGE]
    assert len(server.starts) == 6 and server.starts == sorted(set(server.starts))


@pytest.mark.parametrize(
    ("later", "content", "resumed"),
    [
        ({"tag": "a"}, LARGE, True),
        ({"tag": "a", "ranges": False}, LARGE, False),
        ({"tag": "b"}, LARGE[::-1], False),
        ({"tag": "a"}, LARGE[::-1] + b"longer", False),
        ({"tag": "a"}, CONTENT, False),
    ],
    ids=["the same", "no ranges", "replaced", "longer", "shorter"],
)
def test_the_next_command_resumes_only_the_same_copy(server, publish, tmp_path, later, content, resumed):
    publish("file.bin", exact=False)
    server.answers["file.bin"] = [ranged(most=1_800_000, tag="a"), 503]
    with pytest.raises(ConnectionError):
        miirjax.download("nmedt", tmp_path)
    assert not (tmp_path / "file.bin").exists()
    server.answers["file.bin"] = [ranged(content, **later)]
    miirjax.download("nmedt", tmp_path)
    assert [path.read_bytes() == content for path in tmp_path.iterdir()] == [True]
    assert server.starts[-1] > 1_700_000 if resumed else server.starts[-1] == 0


def test_a_host_is_left_alone_for_as_long_as_it_asks(server, publish, tmp_path, monkeypatch):
    slept = []
    monkeypatch.setattr(transfer, "time", types.SimpleNamespace(sleep=slept.append, time=time.time))
    publish("one", "two", "three")
    date = email.utils.formatdate(time.time() + 100, usegmt=True)
    server.answers = {"one": [busy("30"), busy(date), CONTENT], "two": [busy("soon"), busy("7200")]}
    with pytest.raises(ConnectionError, match="try again in 120 minutes"):
        miirjax.download("nmedt", tmp_path)
    assert slept == [30, pytest.approx(100, abs=10), 0]
    assert server.requests == {"one": 3, "two": 2}


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_an_unknown_certificate_is_named_with_a_remedy_that_works(server, publish, tmp_path, monkeypatch):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out own.pem -subj /CN=test -addext"
    subprocess.run([*make.split(), "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "own.pem", tmp_path / "key.pem")
    server.get_request = lambda: (context.wrap_socket(server.socket.accept()[0], server_side=True), ("127.0.0.1", 0))
    server.url, server.answers["file.bin"] = server.url.replace("http", "https"), [CONTENT]
    publish("file.bin")
    with pytest.raises(ConnectionError, match=r"certificate that cannot be verified \(self.signed.*REQUESTS_CA_BUNDLE"):
        miirjax.download("nmedt", tmp_path / "study")
    assert not server.requests
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "own.pem"))
    assert (miirjax.download("nmedt", tmp_path / "study") / "file.bin").read_bytes() == CONTENT


def test_two_downloads_cannot_write_one_folder(publish, tmp_path):
    publish("file.bin")
    with filelock.FileLock(tmp_path / ".lock"), pytest.raises(miirjax.InputError, match="Another download"):
        miirjax.download("nmedt", tmp_path)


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
