"""Loose electrodes: find each listener's far too noisy channels, and mask them if asked."""

import numpy as np
from jaxtyping import Float

from miirjax.errors import listing
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Rows, rows_by_value
from miirjax.trials import Trials

_NOISY_RATIO = 6.0
_LEAST_CHANNELS = 3
_PROBED_TRIALS, _PROBED_SAMPLES = 24, 1024


def screened(trials: Trials, mask: bool) -> tuple[Trials, list[Finding]]:
    """The trials, without their noisy channels if `mask`, and the finding that names those."""
    listeners = rows_by_value(trials.labels("subject"))
    ratios = {name: _ratios(trials, rows) for name, rows in listeners.items()}
    noisy = {name: np.flatnonzero(own > _NOISY_RATIO) for name, own in ratios.items() if (own > _NOISY_RATIO).any()}
    if not noisy:
        return trials, []
    places = [f"{trials.channels[c]} of {name} ({ratios[name][c]:.0f} times)" for name in noisy for c in noisy[name]]
    evidence = f"Some channels are far larger than the rest, as loose electrodes are: {listing(places, 12)}."
    if not mask:
        remedy = "Add --mask-noisy. Leaving a channel out with --channels leaves its noise in an average reference."
        return trials, [Finding("noisy-channel", evidence, remedy)]
    signals, usable = trials.signals.copy(), trials.mask.copy()
    for name, channels in noisy.items():
        for row in listeners[name]:
            signal, kept = signals[row, :, : trials.lengths[row]], usable[row].copy()
            kept[channels] = False
            if not kept.any():
                continue
            if kept.sum() > 1 and _average_referenced(signal[usable[row]]):
                signal[kept] -= signal[kept].mean(axis=0)
            signal[channels], usable[row] = 0, kept
    done = "They are masked for those listeners, and an average reference is taken anew without them."
    return trials.replace(signals=signals, mask=usable), [Finding("noisy-channel", evidence, done, "note")]


def _ratios(trials: Trials, rows: Rows) -> Float[np.ndarray, " channel"]:
    """The multiple of the median channel's amplitude that each channel reaches in a quarter of the trials."""
    probed = rows[:: -(-len(rows) // _PROBED_TRIALS)]
    ratios = np.zeros((len(probed), len(trials.channels)))
    for place, row in enumerate(probed):
        usable, length = trials.mask[row], trials.lengths[row]
        if usable.sum() < _LEAST_CHANNELS:
            continue
        signal = trials.signals[row, :, : length : -(-length // _PROBED_SAMPLES)][usable].astype(float)
        signal -= signal.mean(axis=1, keepdims=True)
        if _average_referenced(signal):
            # The average has put a share of the noise in every channel, and the median takes it out again.
            signal -= np.median(signal, axis=0)
        spreads = signal.std(axis=1)
        ratios[place, usable] = spreads / (np.median(spreads) or np.inf)
    return np.quantile(ratios, 0.75, axis=0, method="lower")


def _average_referenced(signal: Float[np.ndarray, "channel time"]) -> bool:
    return bool(signal.mean(axis=0).std() < 0.02 * np.median(signal.std(axis=1)))
