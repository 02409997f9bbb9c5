"""Fetch one file with pooch. It gets its name only once it has passed every check we have for it."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlsplit

import pooch
import requests

from miirjax.datasets.contract import Remote
from miirjax.datasets.hosts import MB
from miirjax.errors import InputError
from miirjax.storage import guards
from miirjax.storage.matlab import variable_shapes

WAITS_S = (1.0, 4.0, 0.0)
"""The pause after each attempt at an address."""

_TIMEOUT_S = 20
_MOST_FAILURES_IN_A_ROW = 3


class Transfers:
    """Remembers the hosts that keep failing, so that each costs its time-outs and pauses once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._down: dict[str, str] = {}
        self._failures: Counter[str] = Counter()

    def fetch(self, remote: Remote, received: Callable[[int], None]) -> str | None:
        """Try each address in turn. Returns why all failed, or None. `received` gets the bytes so far."""
        causes = []
        for url in remote.urls:
            host = urlsplit(url).netloc
            if (cause := self._down.get(host) or self._attempts(remote, url, received)) is None:
                return None
            causes.append(f"{host} {cause}")
        return "; ".join(causes)

    def _attempts(self, remote: Remote, url: str, received: Callable[[int], None]) -> str | None:
        path, host, unreachable = self._folder / remote.name, urlsplit(url).netloc, []

        def download(url: str, partial: str, _pooch: Any) -> None:
            with Path(partial).open("wb") as stream:
                sink = _Sink(stream, 2 * remote.n_bytes + 10 * MB, received)
                pooch.HTTPDownloader(chunk_size=1 << 18, timeout=_TIMEOUT_S)(url, sink, None)
            if fault := find_fault(remote, Path(partial)):
                raise InputError(fault)

        for wait_s in WAITS_S:
            try:
                with _quiet_pooch():
                    pooch.retrieve(url, None, path.name, path.parent, downloader=download)
            except InputError as error:
                cause = f"sent a file that {error}"
            except requests.HTTPError as error:
                status = error.response.status_code if error.response is not None else 500
                cause = f"answered {status}"
                if status < 500 and status not in (408, 429):
                    return cause
                unreachable.append(cause)
            except (requests.ConnectionError, requests.Timeout):
                unreachable.append(cause := "does not answer")
            except requests.RequestException:
                cause = "broke off"
            else:
                # A temporary file is private, and data are often shared.
                path.chmod(path.parent.stat().st_mode & 0o666)
                self._failures[host] = 0
                return None
            time.sleep(wait_s)
        self._failures[host] += 1
        if len(unreachable) == len(WAITS_S) or self._failures[host] == _MOST_FAILURES_IN_A_ROW:
            self._down[host] = cause
        return cause


def find_fault(remote: Remote, path: Path) -> str | None:
    """What is wrong with a copy, as the end of a sentence. Without a checksum or size, its structure must be whole."""
    try:
        guards.require_file(path)
        if remote.sha256:
            return None if pooch.file_hash(str(path)) == remote.sha256 else "has the wrong checksum"
        if remote.exact and (size := path.stat().st_size) != remote.n_bytes:
            return f"has {size:,} bytes instead of {remote.n_bytes:,}"
        if remote.name.endswith(".mat"):
            variable_shapes(path)
        elif remote.name.endswith(".zip"):
            guards.open_archive(path, "a zip archive").close()
        elif remote.name.endswith(".wav"):
            with path.open("rb") as stream:
                guards.require_complete(path, int.from_bytes(stream.read(8)[4:], "little"))
    except InputError as error:
        return str(error).removeprefix(f"{path} ").split(". ")[0]
    return None


class _Sink:
    """A file that counts what it is given, and refuses far more than was expected."""

    def __init__(self, stream: IO[bytes], most_bytes: int, received: Callable[[int], None]) -> None:
        self._stream, self._most_bytes, self._received = stream, most_bytes, received
        self.flush = stream.flush

    def write(self, chunk: bytes) -> None:
        if self._stream.tell() + len(chunk) > self._most_bytes:
            raise InputError(f"is larger than the limit of {self._most_bytes // MB} MB")
        self._stream.write(chunk)
        self._received(self._stream.tell())


@contextlib.contextmanager
def _quiet_pooch() -> Iterator[None]:
    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
