"""Fetch a study's published files into the layout that its reader expects."""

import contextlib
import itertools
import math
import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from urllib.parse import quote, urlsplit

from miirjax.datasets.contract import Remote, Source
from miirjax.datasets.hosts import MB
from miirjax.datasets.studies import downloadable_studies, import_part
from miirjax.datasets.study_files import SIMULATION_RECORD, choose_subjects
from miirjax.datasets.transfer import Partial, Transfers, find_fault
from miirjax.errors import InputError, listing, require_choice, warn
from miirjax.files import locked, write_bytes
from miirjax.progress import progress, say
from miirjax.storage.folder import make_folder

_MISSING = "missing-files.txt"
_LOCK = ".lock"


def download(
    study: str,
    folder: str | os.PathLike,
    *,
    subjects: Sequence[str] | None = None,
    raw: bool = False,
    mirror: str | None = None,
) -> Path:
    """Download a study. Files that pass their checks are kept, and a second call resumes one that broke off.

    Args:
        study: Which, such as `openmiir`, `openmiir-excerpt` or `nmedt`.
        subjects: Only these people's raw recordings. OpenMIIR's P05 is fetched only if named.
        raw: NMED-T's raw recordings (32 GB) instead of its cleaned songs (7 GB).
        mirror: The address of a copy of such a folder, to use instead of the authors' hosts.

    Raises:
        ConnectionError: After fetching all that it could, with the steps to fetch the rest by hand.
    """
    folder, files = Path(folder).expanduser(), _plan(study, subjects, raw, mirror)
    if (folder / SIMULATION_RECORD).exists():
        raise InputError(f"{folder} holds simulated files. Choose another folder for real ones.")
    make_folder(folder)
    with locked(folder / _LOCK, f"Another download is writing to {folder}. Wait for it."):
        try:
            _fetch(study, folder, files)
        finally:
            # Windows keeps a file that is open, and removes this one when the lock is released.
            with contextlib.suppress(OSError):
                (folder / _LOCK).unlink()
    return folder


def _fetch(study: str, folder: Path, files: list[Remote]) -> None:
    wanted = [remote for remote in files if not _keep(remote, folder / remote.name)]
    n_bytes = sum(max(remote.n_bytes - Partial(folder / remote.name).n_bytes, 0) for remote in wanted)
    free = shutil.disk_usage(folder).free
    if n_bytes > free:
        raise InputError(f"The download takes {n_bytes // MB:,} MB and {folder} has {free // MB:,} free. Make room.")
    say(f"{_source(study).credit}\nFetching {len(wanted)} of {len(files)} files, about {n_bytes // MB:,} MB.")
    transfers, failed = Transfers(folder), {}
    with progress("Megabytes", sum(map(_megabytes, wanted))) as advance:
        for remote in wanted:
            received = _meter(_megabytes(remote), advance)
            if cause := transfers.fetch(remote, received):
                failed[remote] = cause
            received(_megabytes(remote) * MB)
    if failed:
        raise _by_hand(study, folder, failed)
    (folder / _MISSING).unlink(missing_ok=True)


def fetches_raw(study: str, raw: bool) -> bool:
    """Whether a download gives recordings that must be prepared before use."""
    return raw or not _source(study).ready


def _source(study: str) -> Source:
    require_choice("study", study, studies := downloadable_studies())
    return import_part(studies[study], "downloads").SOURCES[study]


def _remote_files(study: str, subjects: Sequence[str] | None, raw: bool) -> list[Remote]:
    source = _source(study)
    if raw and not (source.ready and source.raw):
        raise InputError("--raw is for nmedt: openmiir is always raw, and its excerpt never. Leave it out.")
    if source.ready and not raw:
        if subjects:
            raise InputError("--subjects chooses raw recordings, of openmiir or of nmedt with --raw. Leave it out.")
        return source.ready()
    assert source.raw, "a source lists ready files, raw ones or both"
    chosen = choose_subjects(source.subjects, subjects, study)
    return source.raw([name for name in chosen if subjects or name not in source.left_out])


def _plan(study: str, subjects: Sequence[str] | None, raw: bool, mirror: str | None) -> list[Remote]:
    files = _remote_files(study, subjects, raw)
    if mirror is None:
        return files
    try:
        address = urlsplit(mirror)
        valid = address.scheme in ("http", "https") and address.hostname and address.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"--mirror takes an address that starts with http:// or https://, not '{mirror}'.")
    return [remote._replace(urls=(f"{mirror.rstrip('/')}/{quote(remote.name)}",)) for remote in files]


def _keep(remote: Remote, path: Path) -> bool:
    """Whether a good copy is there. A bad one is set aside, never deleted."""
    if not os.path.lexists(path):
        return False
    if fault := find_fault(remote, path):
        names = (path.with_name(f"{path.name}.rejected-{number}") for number in itertools.count(1))
        aside = path.rename(next(name for name in names if not os.path.lexists(name)))
        warn(f"{path} {fault}. It is fetched again, and kept as {aside.name}.")
    else:
        Partial(path).discard()
    return not fault


def _megabytes(remote: Remote) -> int:
    return math.ceil(remote.n_bytes / MB)


def _meter(megabytes: int, advance: Callable[[int], None]) -> Callable[[int], None]:
    """Turn a file's bytes so far, which may start again at an attempt, into steps forward."""
    shown = 0

    def received(n_bytes: int) -> None:
        nonlocal shown
        if (reached := min(n_bytes // MB, megabytes)) > shown:
            advance(reached - shown)
            shown = reached

    return received


def _by_hand(study: str, folder: Path, failed: dict[Remote, str]) -> ConnectionError:
    lines = [f"{remote.name}\n  from {' or '.join(remote.urls)}\n  ({cause})\n" for remote, cause in failed.items()]
    write_bytes(folder / _MISSING, "".join(lines).encode())
    return ConnectionError(
        f"Could not fetch {listing((remote.name for remote in failed), 3)}: "
        f"{listing(dict.fromkeys(failed.values()), 3)}.\n"
        f"To fetch them by hand, see {folder / _MISSING} for each address, and save each file under that name in "
        f"{folder}. {_source(study).by_hand} (or give a colleague's copy with --mirror)"
    )
