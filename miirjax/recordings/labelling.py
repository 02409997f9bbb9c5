"""A user's table of labels, joined to the events of their recordings."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from miirjax.errors import InputError, listing, warn
from miirjax.recordings import formats
from miirjax.recordings.event_files import NAME_COLUMNS
from miirjax.recordings.names import match_name
from miirjax.storage import guards
from miirjax.storage.tables import Sheet, fold, read_sheet
from miirjax.trial_data import Stimulus

# Headings that other parts of miirjax look for, and so need in one spelling.
_MEANINGFUL = ("subject", "stimulus", "block", "order", "cue_s", "tempo", "meter", "sound", "audio")
_KEYS = ("recording", "subject", "trial", "stimulus", *NAME_COLUMNS)
_WHOSE = ", or say whose the files are with --subjects or a column 'recording'"


def add_labels(events: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Join a table by `recording` or else `subject`, and by `trial` or else the event's name, where it has them."""
    sheet = read_sheet(path, expect=_KEYS)
    if sheet.cells.empty:
        raise InputError(f"{path} has headings and no rows. Fill it in.")
    keys = {}
    if heading := sheet.find("recording", "subject") or _session_key(sheet, events):
        keys[fold(heading)] = heading
    trial, name = sheet.find("trial"), sheet.find(*NAME_COLUMNS)
    if not trial and (name := name or _stimulus_key(sheet, events)):
        keys["event"] = name
    if not keys and not trial:
        raise InputError(
            f"{path} has the columns {listing(sheet.cells)}, and none says which trials a row is about. "
            f"Name one of them {listing(_KEYS[:4])} or event."
        )
    ours = _rows((events[key].map(str) for key in keys), len(events))
    theirs = _rows((_respelled(sheet, heading, events[key], key) for key, heading in keys.items()), len(sheet.cells))
    lines = _by_position(sheet, trial, ours, theirs) if trial else _by_key(sheet, list(keys), ours, theirs)
    if trial and (named := name or _stimuli_as_events(sheet, events)):
        _require_agreement(sheet, named, events, lines)
    spent = {*keys.values(), name}
    columns = {heading: _column(sheet, heading, lines) for heading in sheet.cells if heading not in spent}
    labels = pd.DataFrame(columns, range(len(events))).set_axis(events.index)
    if (subject := sheet.find("subject")) in labels:
        labels[subject] = labels[subject].fillna(labels[subject].groupby(events["recording"]).transform("first"))
        if len(absent := events.loc[labels[subject].isna(), "recording"].unique()):
            raise InputError(f"{path} does not give the subject of {listing(absent)}. Fill it in.")
    return overlaid(events, labels, path)


def overlaid(table: pd.DataFrame, labels: pd.DataFrame, origin: object) -> pd.DataFrame:
    """The table with more columns, which take the place of any of the same name where they have a value."""
    table = table.copy()
    for heading, column in labels.items():
        name = fold(str(heading)) if fold(str(heading)) in _MEANINGFUL else heading
        if name in ("sample", "onset_s", "recording"):
            warn(f"The column '{name}' of {origin} is ignored: miirjax fills it in itself.")
        elif name in table and column.isna().any():
            table[name] = column.astype(object).map(str).where(column.notna(), table[name])
        else:
            table[name] = column
    return table


def attach_audio(table: pd.DataFrame, folder: Path) -> tuple[pd.DataFrame, dict[str, Stimulus]]:
    """Turn the column `audio`, of paths from `folder`, into stimuli. A stimulus with several files gets `sound`."""
    files = table["audio"].map(lambda name: folder / Path(str(name).replace("\\", "/")).expanduser(), "ignore")
    if "sound" not in table and (files.groupby(table["stimulus"]).nunique() > 1).any():
        table = table.assign(sound=table["audio"].fillna(table["stimulus"].map(str)))
    stimuli: dict[str, Stimulus] = {}
    for key, file in zip(table["sound" if "sound" in table else "stimulus"].tolist(), files, strict=True):
        if isinstance(file, Path) and stimuli.setdefault(str(key), Stimulus(file)).audio != file:
            raise InputError(f"The sound '{key}' has two audio files, {stimuli[str(key)].audio} and {file}. Keep one.")
    for file in files.dropna().unique():
        guards.require_file(file)
    return table.drop(columns="audio"), stimuli


def _session_key(sheet: Sheet, events: pd.DataFrame) -> str | None:
    """The column `session` of a BIDS dataset, if nothing else says which trials a row is about."""
    if "session" not in events or sheet.find("trial", *NAME_COLUMNS):
        return None
    heading = sheet.find("stimulus")
    known = set(events["event"])
    return None if heading and any(match_name(cell, known) for cell in sheet.cells[heading]) else sheet.find("session")


def _stimulus_key(sheet: Sheet, events: pd.DataFrame) -> str | None:
    """The column `stimulus`, unless it says what was played in recordings that have one kind of event each."""
    heading, known = sheet.find("stimulus"), set(events["event"])
    by_recording = sheet.find("recording") or _session_key(sheet, events)
    if heading and by_recording and events.groupby("recording")["event"].nunique().max() == 1:
        return heading if all(match_name(cell, known) for cell in sheet.cells[heading]) else None
    return heading


def _rows(columns: Iterable[Iterable[str]], n_rows: int) -> list[tuple[str, ...]]:
    return list(zip(*columns, strict=True)) or [()] * n_rows


def _respelled(sheet: Sheet, heading: str, ours: pd.Series, key: str) -> list[str]:
    """A key column in our spelling, wherever its cells match."""
    known = ours.map(str).unique()

    def respell(cell: str) -> str:
        if (name := match_name(cell, known)) or key != "recording":
            return name or cell
        stems, stem = {_without_ending(name): name for name in known}, _without_ending(cell.replace("\\", "/"))
        name = match_name(stem, stems) or match_name(stem.split("/")[-1], stems)
        return stems[name] if name and len(stems) == len(known) else cell

    spellings = {cell: respell(cell) for cell in sheet.cells[heading].unique()}
    if not set(spellings.values()) & set(known):
        raise InputError(
            f"{sheet.path}: no '{heading}' ({listing(spellings, 6)}) is in the recordings, which have "
            f"{listing(known)}. Spell them alike{_WHOSE if key == 'subject' else ''}."
        )
    return [spellings[cell] for cell in sheet.cells[heading]]


def _without_ending(name: str) -> str:
    is_file = formats.suffix(Path(name)) in (*formats.KINDS, *formats.TEXT)
    return name.removesuffix(".gz").rpartition(".")[0] if is_file else name


def _by_key(sheet: Sheet, keys: list[str], ours: list[tuple], theirs: list[tuple]) -> list[int | None]:
    lines: dict[tuple, int] = {}
    for key, line in zip(theirs, sheet.cells.index, strict=True):
        if all(key) and not sheet.cells.loc[line].equals(sheet.cells.loc[lines.setdefault(key, line)]):
            raise InputError(
                f"{sheet.path}: lines {lines[key]} and {line} are both about {' '.join(key)}. "
                "Keep one, or tell them apart by a column 'subject', 'recording' or 'trial'."
            )
    if absent := [" ".join(key) for key in dict.fromkeys(ours) if key not in lines]:
        warn(
            f"{sheet.path} has no row for {' and '.join(keys)} {listing(absent)}, whose labels stay empty. "
            "Choose the events that are trials with --stimuli."
        )
    return [lines.get(key) for key in ours]


def _by_position(sheet: Sheet, trial: str, ours: list[tuple], theirs: list[tuple]) -> list[int | None]:
    """Rows in the order of their trial numbers. Counts must agree, or one lost trigger would shift every label."""
    rows = sorted(zip(sheet.numbers(trial), sheet.cells.index, theirs, strict=True))
    queues = {}
    for key in dict.fromkeys(ours):
        numbers, lines = [n for n, _, k in rows if k == key], [line for _, line, k in rows if k == key]
        whose = f" of {' '.join(key)}" if key else ""
        if len(lines) != ours.count(key):
            raise InputError(
                f"{sheet.path} has {len(lines)} rows for the {ours.count(key)} events{whose}. "
                "Give a row for each, or choose the events that are trials with --stimuli."
            )
        if len(set(numbers)) < len(numbers):
            raise InputError(f"{sheet.path} repeats trial numbers{whose}. Add a column 'recording', or renumber them.")
        queues[key] = iter(lines)
    return [next(queues[key]) for key in ours]


def _stimuli_as_events(sheet: Sheet, events: pd.DataFrame) -> str | None:
    """The column `stimulus`, if it holds the events' own names rather than new ones."""
    heading, known = sheet.find("stimulus"), set(events["event"])
    return heading if heading and {match_name(cell, known) for cell in set(sheet.cells[heading])} == known else None


def _require_agreement(sheet: Sheet, heading: str, events: pd.DataFrame, lines: list[int | None]) -> None:
    names = dict(zip(sheet.cells.index, _respelled(sheet, heading, events["event"], "event"), strict=True))
    for line, name, recording in zip(lines, events["event"], events["recording"], strict=True):
        if names[line] != name:
            raise InputError(
                f"{sheet.path}, line {line}: the event is {names[line]}, but {recording} has {name} there. "
                "Check the order of the rows; new names go in 'stimulus', beside a column 'event'."
            )


def _column(sheet: Sheet, heading: str, lines: list[int | None]) -> pd.Series:
    column = sheet.labels(heading)
    if None in lines and column.dtype.kind in "ib":
        column = column.convert_dtypes()
    return column.reindex([-1 if line is None else line for line in lines]).reset_index(drop=True)
