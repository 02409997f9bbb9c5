"""Mixing channels into one signal: by their mean, a principal component or a correlated component."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from miirjax.dsp.filters import MUSIC_BAND_HZ
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Rows
from miirjax.linear.components import correlated_components, principal_components
from miirjax.trials import Trials

Spatial = Literal["mean", "pca", "correlated"]
Signal = Float[np.ndarray, "channel time"]
Scatter = Float[np.ndarray, "channel channel"]

_SHRINKAGE = 0.05
# Slow waves dominate EEG, so a second of it holds only a few independent values.
_INDEPENDENT_HZ = 5
_LEAST_Z = 3


class Repeats(NamedTuple):
    """The scatter of some responses to one stimulus: within them, between them, and of their average."""

    size: int
    within: Scatter
    between: Scatter
    average: Scatter


def default_band(trials: Trials) -> tuple[float, float] | None:
    """The band-pass against drift, unless the data have had one that is as strict."""
    low_hz = (trials.provenance.get("band_hz") or [None])[0]
    return None if (low_hz or 0) >= MUSIC_BAND_HZ[0] else MUSIC_BAND_HZ


def short_window(trials: Trials) -> list[Finding]:
    """A note where one trial, which sets the window for all, is far shorter than the others."""
    shortest = trials.lengths.min()
    evidence = (
        f"Trial {trials.table.index[trials.lengths.argmin()]} limits the window to {shortest / trials.sfreq:.3g} s."
    )
    finding = Finding("short-window", evidence, "Leave short trials out with --where.", "note")
    return [finding] if shortest < 0.5 * np.median(trials.lengths) else []


def centred_trial(trials: Trials, row: int, start: int, stop: int) -> Signal:
    """A stretch of a trial minus each channel's mean, with zeros in masked channels."""
    signal = np.where(trials.mask[row, :, None], trials.signals[row, :, start:stop], 0)
    return signal - signal.mean(axis=1, keepdims=True)


def summarise(responses: Iterable[Signal]) -> tuple[Signal, Repeats]:
    """The average and the scatter of responses, holding one at a time."""
    count, total, within = 0, np.zeros((1, 1), np.float32), np.zeros((1, 1), np.float32)
    for response in responses:
        count, total, within = count + 1, total + response, within + response @ response.T
    of_total = total @ total.T
    return total / count, Repeats(count, within, (of_total - within) / max(count - 1, 1), of_total / count**2)


def principal_filter(groups: Sequence[Repeats]) -> Float[np.ndarray, " channel"]:
    """The first principal component of the averages, shared by all stimuli."""
    return np.asarray(principal_components(np.sum([group.average for group in groups], axis=0), 1).filters[:, 0])


def correlated_filter(groups: Sequence[Repeats], without: int | None) -> Float[np.ndarray, " channel"] | None:
    """The first correlated component of the other stimuli, of unit length; None if none of them is repeated."""
    others = [group for place, group in enumerate(groups) if place != without and group.size > 1]
    if not others:
        return None
    within, between = np.sum([(group.within, group.between) for group in others], axis=0)
    weights = np.asarray(correlated_components(within, between, 1, _SHRINKAGE).filters[:, 0])
    return weights / np.linalg.norm(weights)


def correlation(repeats: Repeats, weights: Float[np.ndarray, " channel"]) -> float:
    """The mean covariance between different responses over the mean variance, under a filter."""
    variance = weights @ repeats.within @ weights
    return float(weights @ repeats.between @ weights / variance) if repeats.size > 1 and variance else np.nan


def cancels(weights: Float[np.ndarray, " channel"], within: Scatter) -> bool:
    """Whether a filter leaves only rounding error, as the channel mean does after an average reference."""
    return bool(weights @ within @ weights <= 1e-6 * (weights @ weights) * np.trace(within) / len(within))


def one_signal(
    trials: Trials, groups: Sequence[Rows], spatial: Spatial
) -> tuple[Float[np.ndarray, "trial time"], list[Finding]]:
    """Each trial as one centred signal. `groups` hold the trials that repeat one stimulus."""
    findings: list[Finding] = []
    weights = trials.mask / trials.mask.sum(axis=1, keepdims=True)
    if len(trials.channels) > 1:
        stops = [trials.lengths[rows].min() for rows in groups]
        repeats = [
            summarise(centred_trial(trials, row, 0, stop) for row in rows)[1]
            for rows, stop in zip(groups, stops, strict=True)
        ]
        if spatial == "correlated":
            filters, findings = _correlated_or_principal(repeats, np.array(stops) / trials.sfreq)
            for rows, own in zip(groups, filters, strict=True):
                weights[rows] = own
        elif spatial == "pca":
            weights[:] = principal_filter(repeats)
        elif cancels(np.ones(len(trials.channels)), np.sum([group.within for group in repeats], axis=0)):
            evidence = "The channels sum to zero, as after an average reference, so their mean is rounding error."
            findings = [Finding("empty-mean", evidence, "Use --set spatial=correlated, or choose --channels.")]
    signals = np.zeros((len(trials), trials.lengths.max()), np.float32)
    for row, length in enumerate(trials.lengths):
        signals[row, :length] = weights[row] @ centred_trial(trials, row, 0, length)
    return signals, findings


def _correlated_or_principal(
    groups: Sequence[Repeats], seconds: Float[np.ndarray, " group"]
) -> tuple[list[Float[np.ndarray, " channel"]], list[Finding]]:
    """Each stimulus's filter. Where repetitions share no phase, a correlated component would hold only noise."""
    name, cause = "no-repetitions", "A correlated component needs two repeated stimuli"
    if sum(group.size > 1 for group in groups) > 1:
        filters = [np.asarray(correlated_filter(groups, place)) for place in range(len(groups))]
        products = _INDEPENDENT_HZ * seconds * [group.size * (group.size - 1) / 2 for group in groups]
        if np.nansum(products * list(map(correlation, groups, filters))) > _LEAST_Z * np.sqrt(products.sum()):
            return filters, []
        name, cause = "no-correlation", "Repetitions of a stimulus do not correlate"
    evidence = f"{cause}, so the first principal component is used."
    remedy = "If blinks or one noisy channel dominate it, choose --channels or --set spatial=mean."
    return [principal_filter(groups)] * len(groups), [Finding(name, evidence, remedy, "note")]


def amplitude_unit(signals: Float[np.ndarray, "... time"]) -> tuple[float, str]:
    """The factor and the name to show amplitudes with: microvolts, unless these cannot be EEG in volts."""
    return (1e6, "µV") if 1e-9 < np.median(signals.std(axis=-1)) < 1e-3 else (1.0, "a.u.")
