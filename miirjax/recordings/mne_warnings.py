"""Keep MNE quiet, and read what its warnings say of a file."""

import contextlib
import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from miirjax.errors import DataWarning, InputError, warn

_HARMLESS = re.compile(
    r"naming conventions|(high|low)pass|filter (settings|cutoff)|meas(urement|_)? ?date|patient information|birthday"
    r"|'boundary' events|expanding outside the data range|^Omitted \d+ annotation|coordinate|fiducial|head radius"
    r"|positions? of|preload|number of records|multiple events|Did not find any event code",
    re.IGNORECASE,
)


@contextlib.contextmanager
def quiet_mne() -> Iterator[list[warnings.WarningMessage]]:
    """Silence MNE, and collect the warnings raised meanwhile. Our own are raised again afterwards."""
    import mne

    def mute(_record: logging.LogRecord) -> bool:
        return False

    caught: list[warnings.WarningMessage] = []
    try:
        # At a stricter level MNE would not raise its warnings at all.
        with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            mne.utils.logger.addFilter(mute)
            yield caught
    finally:
        mne.utils.logger.removeFilter(mute)
        for ours in (warning for warning in caught if warning.category is DataWarning):
            warn(str(ours.message))


def pass_on(path: Path, caught: Iterable[warnings.WarningMessage]) -> None:
    """Tell the user what MNE has said of a file, unless it has no bearing on the trials."""
    for text in dict.fromkeys(" ".join(str(one.message).split()) for one in caught if one.category is RuntimeWarning):
        if not _HARMLESS.search(text):
            warn(f"{path}: {text}")


def require_no_damage(path: Path, caught: Iterable[warnings.WarningMessage]) -> None:
    """Refuse a FIF file of which MNE, with no more than a warning, has read only the start."""
    if any(re.search("Invalid tag|FIF tag directory missing|tag.*beyond", str(w.message)) for w in caught):
        raise InputError(f"{path} is truncated: it ends in the middle of its data. Copy or download it again.")
