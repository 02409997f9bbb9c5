"""Keep MNE quiet, and read what its warnings say of a file."""

import contextlib
import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from miirjax.errors import InputError


@contextlib.contextmanager
def quiet_mne() -> Iterator[list[warnings.WarningMessage]]:
    """Silence MNE, and collect the warnings raised meanwhile."""
    import mne

    def mute(_record: logging.LogRecord) -> bool:
        return False

    # At a stricter level MNE would not raise its warnings at all.
    with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mne.utils.logger.addFilter(mute)
        try:
            yield caught
        finally:
            mne.utils.logger.removeFilter(mute)


def require_no_damage(path: Path, caught: Iterable[warnings.WarningMessage]) -> None:
    """Refuse a FIF file of which MNE, with no more than a warning, has read only the start."""
    if any(re.search("Invalid tag|FIF tag directory missing|tag.*beyond", str(w.message)) for w in caught):
        raise InputError(f"{path} is truncated: it ends in the middle of its data. Copy or download it again.")
