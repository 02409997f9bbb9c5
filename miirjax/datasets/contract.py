"""What a study's folder gives to `load`, `prepare`, `simulate` and `download`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from miirjax.recordings.preparation import RecordingJob
from miirjax.trial_data import TrialData

Jobs = dict[str, RecordingJob]
Subjects = Sequence[str] | None


class ReadyEdition(NamedTuple):
    """Files that hold trials as their authors used them.

    Attributes:
        name: Recorded in trials folders, so it never changes.
        find: Something true if a path holds such files.
        read: All the trials.
        jobs: The chosen subjects' trials, a piece at a time.
        rank: Of several editions in one folder, that of the lowest rank is taken.
    """

    name: str
    find: Callable[[Path], object]
    read: Callable[[Path], TrialData]
    jobs: Callable[[Path, Subjects], Jobs]
    rank: int = 100


class RawEdition(NamedTuple):
    """Recordings that the study's own pipeline must clean. `name`, `find` and `rank` are as in `ReadyEdition`.

    Attributes:
        settings: The default settings of the pipeline.
        jobs: From the path, subjects, settings, seed and a scratch folder (None if nothing is written), to the
            jobs and the files that decide their outcome.
    """

    name: str
    find: Callable[[Path], object]
    settings: Any
    jobs: Callable[[Path, Subjects, Any, int, Path | None], tuple[Jobs, list[Path]]]
    rank: int = 100


class Simulator(NamedTuple):
    """`run` takes the settings, then `subjects`, `effect`, `seed`, `confounds`, `native` and `out` by name."""

    settings: Any
    confounds: tuple[str, ...]
    run: Callable[..., TrialData]


class Remote(NamedTuple):
    """`name` is the path in the study's folder. `n_bytes` is an estimate unless `exact`."""

    name: str
    urls: tuple[str, ...]
    n_bytes: int
    exact: bool = False
    sha256: str | None = None


class Source(NamedTuple):
    """What a study publishes. Each list of files has the small ones first.

    Attributes:
        credit: Its authors and licence.
        by_hand: Where else its files are.
        ready: Lists the files that hold trials, if there are any.
        raw: Lists the raw recordings of some subjects with what they need, if there are any.
        subjects: Whose raw recordings there are.
        left_out: Those of them who are fetched only if named.
    """

    credit: str
    by_hand: str
    ready: Callable[[], list[Remote]] | None = None
    raw: Callable[[Sequence[str]], list[Remote]] | None = None
    subjects: Sequence[str] = ()
    left_out: Sequence[str] = ()
