"""Fetch one file, going on where it broke off. It gets its name only once it has passed every check we have for it."""

import contextlib
import email.utils
import hashlib
import json
import re
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests

from miirjax.datasets.contract import Remote
from miirjax.datasets.hosts import MB
from miirjax.errors import InputError
from miirjax.files import write_json
from miirjax.progress import say
from miirjax.storage import guards
from miirjax.storage.matlab import variable_shapes

WAITS_S = (1.0, 4.0, 0.0)
"""The pause after each attempt at an address. An attempt that got further than any before it does not count."""

_TIMEOUT_S = 20
_LONGEST_WAIT_S = 600
_MOST_ATTEMPTS = 100
_MOST_FAILURES_IN_A_ROW = 3
_CHUNK_BYTES = 1 << 16
_UNTRUSTED = (
    "has a certificate that cannot be verified ({reason}). If it leaves out a certificate of its chain, or a proxy "
    "signs for it, set REQUESTS_CA_BUNDLE to a PEM file that holds the missing one beside the usual ones"
)


class Partial:
    """The first bytes of a file, kept between attempts and commands, with a note of the copy that they came from."""

    def __init__(self, final: Path) -> None:
        self.path = final.with_name(f".{final.name}.partial")
        self._note = final.with_name(f".{final.name}.origin")

    @property
    def n_bytes(self) -> int:
        return self.path.stat().st_size if self.path.is_file() else 0

    def origin(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._note.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def begin(self, origin: dict[str, Any]) -> None:
        self.discard()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_json(self._note, origin)

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        self._note.unlink(missing_ok=True)


class _BrokeOff(requests.RequestException):
    """The host answered, but the file did not arrive whole."""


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
        path, host = self._folder / remote.name, urlsplit(url).netloc
        partial, waits_s, reached = Partial(path), list(WAITS_S), False
        furthest = partial.n_bytes
        for _ in range(_MOST_ATTEMPTS):
            asked_s = 0.0
            try:
                _receive(remote, url, partial, received)
                if fault := find_fault(remote, partial.path):
                    raise InputError(fault)
            except InputError as error:
                partial.discard()
                cause, reached = f"sent a file that {error}", True
            except requests.HTTPError as error:
                assert error.response is not None
                status, asked_s = error.response.status_code, _retry_after_s(error.response)
                cause = f"answered {status}"
                if status < 500 and status not in (408, 429):
                    return cause
                if asked_s > _LONGEST_WAIT_S:
                    return self._down.setdefault(host, f"{cause}, and asks to try again in {asked_s / 60:,.0f} minutes")
            except (requests.ConnectionError, requests.Timeout) as error:
                if refused := re.search(r"certificate verify failed:? ([^(]*)", str(error)):
                    return self._down.setdefault(host, _UNTRUSTED.format(reason=refused[1].strip()))
                secure = isinstance(error, requests.exceptions.SSLError)
                cause = "does not accept a secure connection" if secure else "does not answer"
            except requests.RequestException:
                cause, reached = "broke off", True
            else:
                partial.path.replace(path)
                partial.discard()
                self._failures[host] = 0
                return None
            wait_s = WAITS_S[0] if partial.n_bytes > furthest else waits_s.pop(0)
            furthest = max(furthest, partial.n_bytes)
            if not waits_s:
                break
            if asked_s:
                say(f"{host} asks to wait {asked_s:.0f} s.")
            time.sleep(max(wait_s, asked_s))
        self._failures[host] += 1
        if not reached or asked_s or self._failures[host] == _MOST_FAILURES_IN_A_ROW:
            self._down[host] = cause
        return cause


def _receive(remote: Remote, url: str, partial: Partial, received: Callable[[int], None]) -> None:
    """Bring a partial file to its end. Bytes are added only to those of the same copy."""
    before, start, most_bytes = partial.origin(), partial.n_bytes, 2 * remote.n_bytes + 10 * MB
    # Positions count the bytes as they travel, so they must travel uncompressed.
    headers = {"Accept-Encoding": "identity"}
    if resuming := start > 0 and before.get("url") == url:
        # One byte early, since a range that starts at the end of the file is an error.
        headers["Range"] = f"bytes={start - 1}-"
        headers |= {"If-Range": before["version"]} if before.get("version") else {}
    with requests.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S) as response:
        if resuming and response.status_code in (206, 416):
            if _origin(url, response) != before or _content_range(response)[0] != start - 1:
                partial.discard()
                return _receive(remote, url, partial, received)
        else:
            response.raise_for_status()
            partial.begin(_origin(url, response))
            start = 0
        with partial.path.open("r+b" if start else "wb") as stream:
            stream.seek(max(start - 1, 0))
            try:
                for chunk in response.iter_content(_CHUNK_BYTES):
                    if stream.tell() + len(chunk) > most_bytes:
                        raise InputError(f"is larger than the limit of {most_bytes // MB} MB")
                    stream.write(chunk)
                    received(stream.tell())
            except requests.RequestException as error:
                raise _BrokeOff from error
    if partial.n_bytes < (partial.origin().get("n_bytes") or 0):
        raise _BrokeOff


def _origin(url: str, response: requests.Response) -> dict[str, Any]:
    """What tells one copy of a file from another. One that came compressed cannot be resumed, so it has nothing."""
    headers = response.headers
    if headers.get("Content-Encoding", "identity") != "identity":
        return {}
    tag, length = headers.get("ETag", ""), headers.get("Content-Length", "")
    n_bytes = _content_range(response)[1] or (int(length) if length.isdecimal() else None)
    return {"url": url, "version": tag if tag.startswith('"') else headers.get("Last-Modified"), "n_bytes": n_bytes}


def _content_range(response: requests.Response) -> tuple[int | None, int | None]:
    """Where the part that was sent starts, and the size of the whole."""
    found = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
    return (int(found[1]), int(found[2])) if found else (None, None)


def _retry_after_s(response: requests.Response) -> float:
    """The header holds seconds or a date."""
    if (value := response.headers.get("Retry-After", "").strip()).isdecimal():
        return float(value)
    with contextlib.suppress(ValueError, OverflowError):
        if date := email.utils.parsedate_tz(value):
            return max(email.utils.mktime_tz(date) - time.time(), 0.0)
    return 0.0


def find_fault(remote: Remote, path: Path) -> str | None:
    """What is wrong with a copy, as the end of a sentence. Without a checksum or size, its structure must be whole."""
    try:
        guards.require_file(path)
        if remote.sha256:
            with path.open("rb") as stream:
                matches = hashlib.file_digest(stream, "sha256").hexdigest() == remote.sha256
            return None if matches else "has the wrong checksum"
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
