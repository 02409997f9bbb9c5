"""From the paths that a user gives to the recordings that they stand for, BIDS datasets included."""

import collections
import dataclasses
import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import mne

from miirjax.errors import InputError, listing, unknown
from miirjax.recordings import formats
from miirjax.recordings.event_files import is_events_file
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.storage import guards

Given: TypeAlias = Path | mne.io.BaseRaw


@dataclasses.dataclass(frozen=True)
class Source:
    """One continuous recording.

    Attributes:
        labels: Columns that all its trials share.
        events: An events file, or the name of a channel, marker column or stream, or `annotations` or `start`.
        bids: Its `BIDSPath`, if it has sidecars.
        sounds: The folder that a `stim_file` column counts from.
        raw: The recording itself, if the user gave no file. Then `path` only names it.
    """

    path: Path
    name: str
    labels: dict[str, str] = dataclasses.field(default_factory=dict)
    events: Path | str | None = None
    bids: Any = None
    sounds: Path | None = None
    raw: mne.io.BaseRaw | None = None


def as_given(recordings: Any) -> list[Given]:
    """One path or `Raw`, or several."""
    single = isinstance(recordings, str | mne.io.BaseRaw | mne.BaseEpochs) or not isinstance(recordings, Iterable)
    given: list[Given] = []
    for one in [recordings] if single else recordings:
        if isinstance(one, mne.BaseEpochs):
            raise InputError("Epochs are trials already. Give them to the other commands as they are.")
        if not isinstance(one, str | os.PathLike | mne.io.BaseRaw):
            raise InputError(f"Expected paths of files or an mne.io.Raw, not {type(one).__name__}.")
        given.append(one if isinstance(one, mne.io.BaseRaw) else Path(one).expanduser())
    return given


def describe(given: Given) -> str:
    return str(given) if isinstance(given, Path) else "a Raw"


def find_sources(
    given: Sequence[Given], subjects: Sequence[str], task: str | None, events: Sequence[str], besides: Path | None
) -> list[Source]:
    """The recordings in the order given. `besides` is a table that may lie among them."""
    if len(given) == 1 and isinstance(given[0], Path) and (given[0] / "dataset_description.json").exists():
        sources = _bids_sources(given[0], subjects, task)
    elif task is not None:
        raise InputError("--task chooses within a BIDS folder, and none was given. Leave it out.")
    else:
        tables = {Path(path).expanduser().resolve() for path in (*events, besides) if path}
        sources = _loose_sources(_recordings(given, tables), subjects)
    return [
        dataclasses.replace(source, events=_events(named) or source.events)
        for source, named in zip(sources, _one_each("--events", events, len(sources)), strict=True)
    ]


def _recordings(given: Sequence[Given], tables: set[Path]) -> list[Given]:
    """Each file once, and each `Raw`."""
    found: dict[Path | int, Given] = {}
    for place, one in enumerate(given):
        if isinstance(one, Path):
            found |= {file.resolve(): file for file in _files(one) if file.resolve() not in tables}
        else:
            found[place] = one
    if found:
        return list(found.values())
    nested = next((path for path in given if any(inner.is_dir() for inner in path.glob("*"))), None)
    advice = f"Folders within it are not searched; name them, as in {nested / '*'}." if nested else formats.ADVICE
    raise InputError(f"There is no recording in {listing(given)}. {advice}")


def _loose_sources(recordings: list[Given], subjects: Sequence[str]) -> list[Source]:
    """A `Raw` is named for its file, or else for its place in the list."""
    paths = [
        one if isinstance(one, Path) else Path(one.filenames[0] or f"raw{number}")
        for number, one in enumerate(recordings, 1)
    ]
    files = [one for one in recordings if isinstance(one, Path)]
    file_names = dict(zip(files, _names(files), strict=True)) if files else {}
    names = [file_names.get(path) or _names([path])[0] for path in paths]
    sources = []
    for place, subject in enumerate(_one_each("--subjects", subjects, len(recordings))):
        recording = recordings[place]
        labels = _subject(paths[place], subject)
        # Several parts of one file would have one name.
        name = names[place] if names.count(names[place]) == 1 else f"{paths[place].stem}-{place + 1}"
        if isinstance(recording, Path):
            sources.append(Source(recording, name, labels))
            continue
        if not labels and (stated := (recording.info["subject_info"] or {}).get("his_id")) not in (None, "", "X"):
            labels = {"subject": stated.removeprefix("sub-")}
        sources.append(Source(Path(name), name, labels, raw=recording))
    return sources


def _files(path: Path) -> list[Path]:
    ending = formats.suffix(path)
    if not path.exists() and not path.is_symlink():
        # The Windows shell leaves wildcards to the program.
        if matches := _sorted([Path(match) for match in glob.glob(str(path))]):  # noqa: PTH207
            return [file for match in matches for file in _files(match)]
        guards.require_file(path)
    if path.is_dir() and ending not in formats.FOLDERS:
        if (path / "dataset.json").exists():
            raise InputError(f"{path} is already a trials folder. Give it to the other commands as it is.")
        inside = _sorted([file for file in path.iterdir() if not file.name.startswith(".")])
        inside = [file for file in inside if not is_events_file(file) and not _is_later_part(file)]
        binary = [file for file in inside if formats.is_binary(file)]
        tabular = [file for file in inside if formats.suffix(file) in (".csv", ".tsv")]
        return binary or tabular or [file for file in inside if formats.suffix(file) in formats.TEXT]
    if (main := formats.opening_file(path)) != path:
        return _files(main)
    return [] if is_events_file(path) or _is_later_part(path) else [path]


def _is_later_part(path: Path) -> bool:
    """MNE splits a long `a_raw.fif` into `a_raw-1.fif` and so on, and reads them with the first."""
    first = re.sub(r"(?<=raw|eeg)-\d+(?=\.fif$)", "", path.name)
    return first != path.name and path.with_name(first).exists()


def _sorted(paths: list[Path]) -> list[Path]:
    """With run2 before run10."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


def _names(paths: list[Path]) -> list[str]:
    """File names without endings, or as much of each path as tells them apart."""
    stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    if max(collections.Counter(stems).values()) == 1:
        return stems
    whole = [Path(os.path.normpath(path.absolute())) for path in paths]
    return [path.relative_to(os.path.commonpath(whole)).as_posix() for path in whole]


def _subject(path: Path, given: str | None) -> dict[str, str]:
    named = re.match(r"sub-([a-zA-Z0-9]+)", path.name)
    subject = given or (named and named[1])
    return {"subject": subject} if subject else {}


def _one_each(flag: str, values: Sequence[str], n_recordings: int) -> Sequence[str | None]:
    if len(values) <= 1:
        return [values[0] if values else None] * n_recordings
    if len(values) != n_recordings:
        raise InputError(f"{flag} has {len(values)} values for {n_recordings} recordings. Give one, or one for each.")
    return values


def _events(given: str | None) -> Path | str | None:
    if given is None:
        return None
    path = Path(given).expanduser()
    return path if path.is_file() or re.search(r"\.[a-zA-Z]{2,4}$", given) else given


def _bids_sources(root: Path, subjects: Sequence[str], task: str | None) -> list[Source]:
    import mne_bids

    with guards.reading(root, "a BIDS folder"), quiet_mne():
        found = mne_bids.find_matching_paths(
            root,
            datatypes="eeg",
            suffixes="eeg",
            extensions=list(formats.KINDS),
            ignore_nosub=True,
        )
    by_file = {entry.fpath: entry for entry in found}
    found = [by_file[file] for file in _sorted(list(by_file))]
    if not found:
        raise InputError(f"The BIDS folder {root} has no sub-*/eeg/*_eeg recording. Check that it holds EEG.")
    wanted = {"subject": [name.removeprefix("sub-") for name in subjects], "task": [task] if task else []}
    for entity, names in wanted.items():
        known = list(dict.fromkeys(getattr(entry, entity) for entry in found))
        if absent := [name for name in names if name not in known]:
            raise unknown(entity, absent[0], known, str(root))
        found = [entry for entry in found if not names or getattr(entry, entity) in names]
    with quiet_mne():
        return [
            Source(
                entry.fpath,
                entry.fpath.stem.removesuffix("_eeg"),
                {name: value for name in ("subject", "session", "task", "run") if (value := getattr(entry, name))},
                entry.find_matching_sidecar("events", ".tsv", on_error="ignore"),
                entry,
                root / "stimuli",
            )
            for entry in found
        ]
