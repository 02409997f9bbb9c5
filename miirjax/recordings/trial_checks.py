"""The check of channels that cannot be EEG, for data that come already cut into trials."""

import numpy as np

from miirjax.errors import listing
from miirjax.recordings.account import Account
from miirjax.recordings.electrodes import is_electrode, not_electrodes
from miirjax.recordings.signal_checks import why_not_eeg
from miirjax.trial_data import TrialData

_MOST_TRIALS = 40
_MOST_SAMPLES = 4096


def only_eeg(trials: TrialData, account: Account) -> TrialData:
    """Without counters, clocks and trigger lines. An electrode's name outweighs the samples, and gets a caution."""
    reasons = {name: why for place, name in enumerate(trials.channels) if (why := _why_not_eeg(trials, place))}
    left_out = [name for name in reasons if not is_electrode(name)]
    if 0 < len(left_out) < len(trials.channels):
        for name in left_out:
            account.add("channels", f"{name} is left out: it {reasons.pop(name)}.")
        trials = trials.select(channels=[name for name in trials.channels if name not in left_out])
    doubts = dict.fromkeys(not_electrodes(trials.channels), "is not named for an electrode") | reasons
    if doubts:
        account.caution(
            f"Channels of {account.source} may not be EEG: {listing(f'{name} {why}' for name, why in doubts.items())}. "
            "If they are not, leave them out with --channels."
        )
    return trials


def _why_not_eeg(trials: TrialData, channel: int) -> str | None:
    """Judged on the starts of some trials, end to end, so that a label shows as steady levels."""
    rows = np.flatnonzero(trials.mask[:, channel])
    if not len(rows):
        return None
    rows = rows[:: -(-len(rows) // _MOST_TRIALS)]
    starts = [trials.signals[row, channel, : min(trials.lengths[row], _MOST_SAMPLES)] for row in rows]
    return why_not_eeg(np.concatenate(starts))
