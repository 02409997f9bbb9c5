"""What NMED-T publishes, and where."""

from collections.abc import Sequence
from pathlib import Path

from miirjax.datasets.contract import Remote, Source
from miirjax.datasets.hosts import MB, Host
from miirjax.datasets.nmedt import behaviour, design

_STANFORD = Host("https://stacks.stanford.edu/file/druid:jn859kj8079/", Path(__file__).with_name("nmedt.sha256"))
_BEHAVIOUR = [_STANFORD.file(name) for name in (behaviour.RATINGS, behaviour.DEMOGRAPHICS, "TapIt.zip")]


def _cleaned_files() -> list[Remote]:
    return _BEHAVIOUR + [_STANFORD.file(f"song{song}_Imputed.mat", 690 * MB) for song in design.SONGS]


def _raw_files(subjects: Sequence[str]) -> list[Remote]:
    names = [f"{subject[1:]}_{session}_raw.mat" for subject in subjects for session in (1, 2)]
    return _BEHAVIOUR + [Remote(f"raw/{name}", (_STANFORD.address + name,), 800 * MB) for name in names]


SOURCES = {
    "nmedt": Source(
        "NMED-T is by Losorelli, Nguyen, Dmochowski and Kaneshiro (ISMIR 2017), under CC BY.",
        "The files are listed at https://purl.stanford.edu/jn859kj8079",
        ready=_cleaned_files,
        raw=_raw_files,
        subjects=design.SUBJECTS,
    ),
}
