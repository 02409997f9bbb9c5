"""Recordings prepared one at a time into a trials folder, with a record of what was done to each."""

import collections
import contextlib
import dataclasses
import json
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from miirjax.errors import InputError, listing, warn
from miirjax.files import locked, plain, write_json
from miirjax.progress import say, tracked
from miirjax.recordings.rejection import Rejections, unequal_loss
from miirjax.storage import guards
from miirjax.storage.folder import StoredPieces, make_folder, read_folder, write_folder, write_pieces
from miirjax.storage.joining import join
from miirjax.trial_data import TrialData

Piece = TypeVar("Piece")

_UNFINISHED = ".unfinished"
_RECORD = "quality.json"
# A folder whose record does not name these options was prepared without them.
_NOT_ALWAYS_RECORDED = ("notch", "baseline", "reject")

NOT_CHOSEN = "not in --stimuli"
MARKS = {"break": "marks a break", "bad": "marks bad data"}
"""With `NOT_CHOSEN`, the reasons for which an event is left out and yet no trial is lost."""


@dataclasses.dataclass(frozen=True)
class BadChannel:
    """`reason` is like 'flat'; `action` is like 'interpolated', 'masked' or 'dropped'."""

    channel: str
    reason: str
    action: str


@dataclasses.dataclass(frozen=True)
class Component:
    """An independent component that was removed. `weights` is its pattern on the scalp, by channel."""

    number: int
    reason: str
    weights: dict[str, float] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class LostTrial:
    """`onset_s` is the event's time in its recording, where it has one."""

    stimulus: object
    onset_s: float | None
    reason: str


@dataclasses.dataclass(frozen=True)
class Spectrum:
    """The median over channels of the power density, in dB re 1 µV²/Hz."""

    frequencies_hz: list[float]
    power_db: list[float]


@dataclasses.dataclass(frozen=True)
class EventCount:
    """How many events of one name a recording has, how many became trials, and how many did not for each reason."""

    event: str
    found: int
    trials: int
    left_out: dict[str, int]


@dataclasses.dataclass(frozen=True)
class Timeline:
    """A recording over time, in seconds of samples. The trigger line, if any, takes each of `levels` at `steps_s`."""

    duration_s: float
    onsets_s: list[float]
    events: list[str]
    became_trials: list[bool]
    breaks_s: list[float]
    bad_s: list[float]
    steps_s: list[float]
    levels: list[int]


@dataclasses.dataclass
class Quality:
    """What the quality page shows of one recording. `notes` and the graver `cautions` are whole sentences."""

    recording: str
    channels: list[BadChannel] = dataclasses.field(default_factory=list)
    components: list[Component] = dataclasses.field(default_factory=list)
    lost: list[LostTrial] = dataclasses.field(default_factory=list)
    before: Spectrum | None = None
    after: Spectrum | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    cautions: list[str] = dataclasses.field(default_factory=list)
    events: list[EventCount] = dataclasses.field(default_factory=list)
    timeline: Timeline | None = None
    rejections: list[Rejections] = dataclasses.field(default_factory=list)


@dataclasses.dataclass(frozen=True)
class Preparation:
    """Prepared trials, and the quality of each recording that they were cut from."""

    trials: TrialData
    quality: list[Quality]


RecordingJob = Callable[[], tuple[TrialData | None, Quality]]
"""Prepares one recording. The trials are None if it yields none."""


def prepare_pieces(jobs: Mapping[str, RecordingJob], out: Path | None, options: Mapping[str, Any]) -> Preparation:
    """Run the jobs in turn and join their trials, in `out` or else in memory.

    In `out` only one job's signals are in memory at a time. The same jobs and `options`, which should hold all
    that decides the outcome, resume a stopped run and return a finished one. Anything else in `out` is refused.
    """
    if out is None:
        done = [job() for job in tracked(list(jobs.values()), "Preparing")]
        quality = [record for _, record in done]
        joined = join(_some([trials for trials, _ in done], quality))
        return Preparation(joined.replace(provenance=joined.provenance | _overall_cautions(quality)), quality)
    identity = plain({**options, "recordings": list(jobs)})
    if (out / "dataset.json").exists() and (out / _RECORD).exists():
        stored = _read_json(out / _RECORD)
        _require_same(out, stored["options"], identity)
        say(f"{out} already holds these trials. Nothing is overwritten; delete it to start afresh.")
        return Preparation(read_folder(out), [_quality(record) for record in stored["quality"]])
    with _claimed(out, identity) as work:
        pieces, quality = [], []
        for number, job in enumerate(tracked(list(jobs.values()), "Preparing")):
            piece, record = work / str(number), work / f"{number}.json"
            if not record.exists():
                _run(job, piece, record)
            pieces.append(piece if piece.exists() else None)
            quality.append(_quality(_read_json(record)))
        write_pieces(StoredPieces(_some(pieces, quality)), out, _overall_cautions(quality))
        write_json(out / _RECORD, {"options": identity, "quality": list(map(dataclasses.asdict, quality))})
    shutil.rmtree(work, ignore_errors=True)
    return Preparation(read_folder(out), quality)


def _overall_cautions(quality: list[Quality]) -> dict[str, list[str]]:
    """Warn of what shows only over all recordings. Returns what that changes in the trials' provenance."""
    if not (caution := unequal_loss(count for record in quality for count in record.rejections)):
        return {}
    warn(caution)
    return {"warnings": list(dict.fromkeys([*(text for record in quality for text in record.cautions), caution]))}


def _run(job: RecordingJob, piece: Path, record: Path) -> None:
    trials, quality = job()
    shutil.rmtree(piece, ignore_errors=True)
    if trials is not None:
        write_folder(trials, piece)
    write_json(record, dataclasses.asdict(quality))


def _some(pieces: list[Piece | None], quality: list[Quality]) -> list[Piece]:
    if found := [piece for piece in pieces if piece is not None]:
        return found
    raise no_trials([record.recording for record in quality], [lost.reason for r in quality for lost in r.lost])


def no_trials(recordings: Iterable[str], reasons: Iterable[str]) -> InputError:
    causes = listing(f"{count} {reason}" for reason, count in collections.Counter(reasons).items())
    remedy = "Check --window and the events."
    if "--reject" in causes:
        remedy = "Drop noisy channels with --bad, remove drift with --band, or raise --reject."
    return InputError(f"No trial is left of {listing(recordings)}: {causes or 'no events'}. {remedy}")


@contextlib.contextmanager
def _claimed(out: Path, identity: dict[str, Any]) -> Iterator[Path]:
    """Lock the hidden folder of finished pieces in a folder that is otherwise empty."""
    if out.is_dir() and any(not path.name.startswith(".") for path in out.iterdir()):
        raise InputError(f"{out} is not empty, and nothing is overwritten. Choose another --out.")
    work, existed = out / _UNFINISHED, out.exists()
    make_folder(work)
    held = contextlib.ExitStack()
    held.enter_context(locked(work / "lock", f"Another run is writing to {out}. Wait for it, or choose another --out."))
    try:
        with held:
            if any(work.glob("*/dataset.json")):
                _require_same(out, _read_json(work / "options.json"), identity)
                say(f"Resuming in {out}.")
            write_json(work / "options.json", identity)
            yield work
    except BaseException:
        # A run that finished nothing must not stand in the way of the corrected command.
        if not any(work.glob("*/dataset.json")):
            shutil.rmtree(work, ignore_errors=True)
            if not existed and not any(out.iterdir()):
                out.rmdir()
        raise


def _require_same(out: Path, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    changed = [name for name, value in before.items() if now.get(name) != value]
    changed += [name for name in _NOT_ALWAYS_RECORDED if name not in before and now.get(name)]
    if changed:
        raise InputError(
            f"{out} holds trials prepared with other {listing(changed)}. Choose another --out, or delete the folder."
        )


def _read_json(path: Path) -> dict[str, Any]:
    with guards.reading(path, "a record of preparation"):
        return json.loads(path.read_bytes())


def _quality(stored: Mapping[str, Any]) -> Quality:
    return Quality(
        stored["recording"],
        [BadChannel(**entry) for entry in stored["channels"]],
        [Component(**entry) for entry in stored["components"]],
        [LostTrial(**entry) for entry in stored["lost"]],
        stored["before"] and Spectrum(**stored["before"]),
        stored["after"] and Spectrum(**stored["after"]),
        stored["notes"],
        stored["cautions"],
        [EventCount(**entry) for entry in stored.get("events", ())],
        Timeline(**stored["timeline"]) if stored.get("timeline") else None,
        [Rejections(**entry) for entry in stored.get("rejections", ())],
    )
