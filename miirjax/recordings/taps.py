"""A lab's own taps: a table with a row or a list for each, an audio editor's labels, or a MIDI file."""

import dataclasses
import re
from pathlib import Path

import pandas as pd

from miirjax.errors import InputError, listing, warn
from miirjax.recordings.account import Account
from miirjax.recordings.midi import read_notes
from miirjax.storage import numerals
from miirjax.storage.tables import MISSING, Sheet, fold, read_headless, read_sheet
from miirjax.storage.time_headings import SECONDS_IN, UNIT_NAMES, time_heading, unit_named, words_of

QUESTIONS = ("familiarity", "enjoyment")
"""The columns that rate a stimulus."""
TRIAL_KEYS = ("stimulus", "condition", "subject", "session", "run", "block", "repetition", "trial")
"""The columns that tell trials apart."""

_TIME_WORDS = ("tap", "taps")
_BARE_TIMES = ("time", "tap_time", "onset", "timestamp")
_SPELLINGS: dict[str, tuple[str, ...]] = {name: (name,) for name in (*TRIAL_KEYS, *QUESTIONS)} | {
    "subject": ("subject", "participant", "subject_id", "participant_id"),
    "stimulus": ("stimulus", "song"),
    "tempo": ("tempo", "bpm", "tempo_bpm", "tempo (bpm)"),
}
_NAMING = r"_?(id|name|file|filename|label|code|no|nr|number)?"
_LOOSER_SPELLINGS = {
    "subject": re.compile(rf"(subj|subject|participant|player|tapper|performer|person){_NAMING}"),
    "stimulus": re.compile(rf"(stim|stimulus|song|piece|excerpt|sound|audio|music|rhythm){_NAMING}"),
}
_NUMBERS = ("time_s", "tempo", *QUESTIONS)
_TIMES = re.compile(r"(.*[._])?(rts?|times?|taps?|onsets?|timestamps?)(_m?s)?")
_SOUND = r"(?i).*\.(wav|flac|mp3|ogg|aiff?|m4a|midi?)"


def read_tap_table(path: Path) -> pd.DataFrame:
    """`time_s` and whatever labels there are. `attrs` holds the provenance."""
    account = Account(str(path))
    if path.suffix.lower() in (".mid", ".midi", ".smf"):
        taps = read_notes(path, account).drop(columns=["velocity", "track_name"])
        account.add("events", "Each note that is struck is a tap.")
    else:
        taps = _from_sheet(_without_headings(path, account) or read_sheet(path, _names_times), account)
    for caution in account.cautions:
        warn(caution)
    taps.attrs = {"source": str(path.resolve()), "warnings": account.cautions, "account": account.stored()}
    return taps


def _from_sheet(sheet: Sheet, account: Account) -> pd.DataFrame:
    named = _time_column(sheet)
    listed = _columns_of_lists(sheet, named)
    if not listed and named is None:
        raise InputError(
            f"There is no column of times in {sheet.path}, only {listing(sheet.cells)}. Name it time_s if it is in "
            "seconds, or time_ms."
        )
    times = listed or [str(named)]
    unit = _unit(sheet, times, account)
    account.skip("Other times, not used", (name for name in sheet.cells if name not in times and _names_times(name)))
    names = _meanings(sheet, times, account) | {times[0]: "time_s"}
    if listed:
        sheet = _unfolded(_merged(sheet, listed, names, account), listed[0], names, account)
    columns = {
        names.get(heading, heading): sheet.numbers(heading, gaps=True)
        if names.get(heading) in _NUMBERS
        else sheet.labels(heading).array
        for heading in sheet.cells
        if heading in names or heading not in names.values()
    }
    taps = pd.DataFrame(columns, index=sheet.cells.index)
    if (untimed := taps["time_s"].isna()).all():
        raise InputError(f"{sheet.path} has headings but no taps. Give a table with one row a tap.")
    if fold(times[0]) in _TIME_WORDS and not listed and not (taps["time_s"] % 1).any():
        raise InputError(
            f"The column '{times[0]}' of {sheet.path} seems to count taps. Name the column of seconds time_s."
        )
    if untimed.any():
        account.caution(f"{sheet.path}: lines {listing(taps.index[untimed], 6)} have no time and are left out.")
    return taps.assign(time_s=taps["time_s"] / round(1 / SECONDS_IN[unit]))[~untimed]


def _names_times(heading: str) -> bool:
    found = time_heading(heading, _TIME_WORDS)
    return found is not None and found.unit in (None, *SECONDS_IN)


def _stated_unit(sheet: Sheet, heading: str) -> str | None:
    unit = unit_named("".join(words_of(heading)[-1:])) or unit_named(sheet.units.get(heading, ""))
    return unit if unit in SECONDS_IN else None


def _time_column(sheet: Sheet) -> str | None:
    """A column with a unit beats one without, and `tap` comes last since it may count them."""

    def standing(heading: str) -> tuple[bool, bool, int]:
        name = fold(heading)
        rank = _BARE_TIMES.index(name) if name in _BARE_TIMES else len(_BARE_TIMES) + (name in _TIME_WORDS)
        return name != "time_s", _stated_unit(sheet, heading) is None, rank

    return min(filter(_names_times, sheet.cells), key=standing, default=None)


def _unit(sheet: Sheet, times: list[str], account: Account) -> str:
    stated = {_stated_unit(sheet, heading) for heading in times}
    if len({unit or "s" for unit in stated}) > 1:
        raise InputError(f"The columns {listing(times)} of {sheet.path} differ in their unit. Give all in seconds.")
    unit = next(filter(None, stated), None)
    basis = "" if unit else ", since no unit is stated"
    account.add("clock", f"Times are {listing(repr(name) for name in times)}, in {UNIT_NAMES[unit or 's']}{basis}.")
    return unit or "s"


def _meanings(sheet: Sheet, times: list[str], account: Account) -> dict[str, str]:
    """Our name for each heading that has a meaning."""
    names = {heading: name for name, spellings in _SPELLINGS.items() if (heading := sheet.find(*spellings))}
    for name, pattern in _LOOSER_SPELLINGS.items():
        found = [
            heading
            for heading, cells in sheet.cells.items()
            if heading not in times
            and pattern.fullmatch("_".join(words_of(heading)))
            and _labels_rows(sheet, cells, times)
        ]
        # Several, such as a name and a file, must divide the rows alike.
        if (
            found
            and name not in names.values()
            and sheet.cells.groupby(found).ngroups == sheet.cells[found[0]].nunique()
        ):
            names[found[0]] = name
    for heading, name in names.items():
        if fold(heading) != name:
            account.add("column", f"The {name} is '{heading}'.")
    return names


def _labels_rows(sheet: Sheet, cells: pd.Series, times: list[str]) -> bool:
    """Whether a column has a value wherever there are taps, and the same for several of them."""
    timed = sheet.cells[times].map(_items).map(len).sum(axis=1)
    return bool((cells[timed > 0] != "").all() and 2 * cells[timed > 0].nunique() < timed.sum())


def _without_headings(path: Path, account: Account) -> Sheet | None:
    """Sonic Visualiser writes a time and a label, and Audacity a start, an end and a label."""
    if (sheet := read_headless(path)) is None:
        return None
    if sheet.cells.shape[1] > 1 and all(text.isdecimal() for text in sheet.cells["column 1"]):
        raise InputError(f"{path} has no headings, and its first column seems to count. Head the seconds time_s.")
    account.add("clock", "There are no headings, so the first column is taken for the times.")
    return dataclasses.replace(sheet, cells=sheet.cells.rename(columns={"column 1": "time"}))


def _items(cell: str) -> list[str]:
    """Of a list as Python, NumPy or MATLAB writes it, without those that are missing."""
    items = (item.strip("'\"") for item in re.split(r"[\s,;]+", re.sub(r"np\.\w+|[\[\]()]", " ", cell)))
    return [item for item in items if item.lower() not in (*MISSING, "none")]


def _columns_of_lists(sheet: Sheet, named: str | None) -> list[str]:
    """The columns that have each trial's taps in one cell, as PsychoPy's `key_resp.rt` does: one for each routine."""

    def has_lists(heading: str) -> bool:
        lists = [_items(cell) for cell in sheet.cells[heading] if cell.startswith(("[", "("))]
        return any(len(items) > 2 and all(numerals.parse(item) is not None for item in items) for items in lists)

    found = [heading for heading in sheet.cells if has_lists(heading)]
    timed = [heading for heading in found if heading == named or _TIMES.fullmatch(fold(heading))]
    candidates = timed or ([] if named else found)
    if (sheet.cells[candidates].map(_items).map(bool).sum(axis=1) <= 1).all():
        return candidates
    if named in found:
        return [str(named)]
    raise InputError(f"{sheet.path} has lists of numbers in {listing(candidates)}. Name that of the taps time_s.")


def _merged(sheet: Sheet, listed: list[str], names: dict[str, str], account: Account) -> Sheet:
    """All lists in the first of their columns, with the name of the one that each came from as its block."""
    if len(listed) == 1:
        return sheet
    filled = sheet.cells[listed].map(_items).map(bool)
    origins = filled.idxmax(axis=1)
    column = "block" if "block" not in names.values() else "tap_column"
    cells = sheet.cells.drop(columns=listed[1:])
    cells[listed[0]] = [sheet.cells.loc[line, origin] for line, origin in origins.items()]
    cells[column] = origins.str.removesuffix(".rt")
    names[column] = column
    account.add("column", f"The column that a list stands in is its '{column}': {listing(cells[column].unique())}.")
    return dataclasses.replace(sheet, cells=cells)


def _unfolded(sheet: Sheet, listed: str, names: dict[str, str], account: Account) -> Sheet:
    """A row for each tap. Each list is a trial, numbered by its line where no column tells the lists apart."""
    account.add("events", "Each list is a trial.")
    cells = sheet.cells.assign(**{listed: sheet.cells[listed].map(lambda cell: _items(cell) or [""])})
    tapped = cells[cells[listed].map(any)]
    sounds = [heading for heading in cells if heading != listed and tapped[heading].str.fullmatch(_SOUND).all()]
    if len(sounds) == 1 and "stimulus" not in names.values():
        names[sounds[0]] = "stimulus"
        account.add("column", f"The stimulus is '{sounds[0]}'.")
    keys = [heading for heading, name in names.items() if name in TRIAL_KEYS]
    if len(tapped) > 1 and (not keys or tapped.duplicated(keys).any()):
        free = next((name for name in ("trial", "repetition") if name not in names.values()), None)
        if free is None:
            raise InputError(f"{sheet.path} has several lists of taps for one trial. Give each its own 'trial'.")
        cells[free] = cells.index.astype(str)
    return dataclasses.replace(sheet, cells=cells.explode(listed))
