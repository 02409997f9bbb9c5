"""From the spectra of all stimuli to the peaks, correlations and maps that `ssep` reports."""

import dataclasses

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.analysis import spectra
from miirjax.analysis.mixing import correlated_filter, correlation
from miirjax.analysis.spectra import CORRELATED, MEAN, PRINCIPAL, Average, Spectra, SsepSettings
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.statistics import holm
from miirjax.inputs.columns import known_median
from miirjax.inputs.sounds import Sound
from miirjax.linear.components import forward_model
from miirjax.trials import Trials

_MULTIPLES = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_SHARED_P = 0.001
# Where frequencies are expected, they get this share of a run's chance of a false alarm, and the search the rest.
_EXPECTED_SHARE = 0.8


@dataclasses.dataclass(frozen=True)
class Heard:
    """What is kept of one stimulus. `layout` is its trials without their samples."""

    name: str
    layout: Trials
    tempi_bpm: Float[np.ndarray, " trial"]
    meter: float
    sound: Sound
    average: Average
    findings: list[Finding]
    amplitudes: pd.DataFrame | None = None

    @property
    def tempo_bpm(self) -> float:
        return known_median(self.tempi_bpm)

    def expected_hz(self, named: list[float]) -> list[float]:
        """The named frequencies, or else multiples of the beat, with the rate of the bar and twice that."""
        if named or not np.isfinite(self.tempo_bpm):
            return named
        of_bars = (1 / self.meter, 2 / self.meter) if self.meter > 1 else ()
        return [factor * self.tempo_bpm / 60 for factor in sorted({*_MULTIPLES, *of_bars})]


@dataclasses.dataclass(frozen=True)
class Outcome:
    """Each stimulus's spectra and significant peaks, under one of the `looks` ways of averaging that were tried."""

    locked: bool
    looks: int
    spectra: list[Spectra]
    scans: list[pd.DataFrame]


def scanned(
    heard: list[Heard], found: list[Spectra], named: list[float], looks: int, alpha: float
) -> list[pd.DataFrame]:
    """Each stimulus's significant peaks, corrected for the search of all stimuli."""
    share = 1 - _EXPECTED_SHARE if any(one.expected_hz(named) for one in heard) else 1
    return [own.scan(alpha, looks * len(found) / share) for own in found]


def untested_bars(heard: list[Heard], outcome: Outcome, chosen: SsepSettings) -> list[str]:
    """The stimuli whose bars are too slow to have neighbouring bins on both sides."""
    return [
        one.name
        for one, own in zip(heard, outcome.spectra, strict=True)
        if one.meter > 1 and one.tempo_bpm > 0 and not len(own.near(one.tempo_bpm / 60 / one.meter, chosen.tolerance))
    ]


def found_peaks(heard: list[Heard], outcome: Outcome) -> pd.DataFrame:
    """Each stimulus's peaks. `elsewhere` counts the other stimuli that show one too, in that bin under that filter."""
    parts = []
    for one, own, scan in zip(heard, outcome.spectra, outcome.scans, strict=True):
        others = [other for other in outcome.spectra if other is not own]
        places = zip(scan["filter"], scan["peak_hz"], strict=True)
        shared = [sum(other.p_at(*place) < _SHARED_P for other in others) for place in places]
        parts.append(scan.assign(name=one.name, elsewhere=np.array(shared, int))[["name", *scan, "elsewhere"]])
    found = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    return found.sort_values("elsewhere", key=lambda counts: counts > 0, kind="stable", ignore_index=True)


def tested_peaks(heard: list[Heard], outcome: Outcome, named: list[float], chosen: SsepSettings) -> pd.DataFrame | None:
    """The peak at each expected frequency, with p corrected over those of all stimuli."""
    parts = []
    for one, own in zip(heard, outcome.spectra, strict=True):
        windows = {hz: bins for hz in one.expected_hz(named) if len(bins := own.near(hz, chosen.tolerance))}
        if windows:
            peaks = own.peaks(list(windows.values()), outcome.looks / _EXPECTED_SHARE)
            head = pd.DataFrame({"name": one.name, "frequency_hz": list(windows)})
            if not named:
                head.insert(1, "multiple", (60 * head["frequency_hz"] / one.tempo_bpm).round(2))
            parts.append(head.join(peaks))
    if not parts:
        return None
    tested = pd.concat(parts, ignore_index=True)
    p = holm(tested["p"].to_numpy())
    return tested.assign(p=p, significant=p < chosen.alpha)


def tagged_amplitudes(heard: list[Heard], locked: bool, named: list[float]) -> pd.DataFrame | None:
    """A row for each stimulus, listener and expected frequency."""
    parts = []
    for one in heard:
        if one.amplitudes is not None and len(one.amplitudes):
            own = one.amplitudes[one.amplitudes["locked"] == locked].drop(columns="locked")
            own.insert(1, "name", one.name)
            if not named:
                own.insert(2, "multiple", (60 * own["frequency_hz"] / one.tempo_bpm).round(2))
            parts.append(own)
    return pd.concat(parts, ignore_index=True) if parts else None


def peak_tempi(heard: list[Heard], tested: pd.DataFrame) -> pd.DataFrame:
    best = tested.sort_values(["p", "snr_db"], ascending=[True, False]).drop_duplicates("name").sort_index()
    tempo = best["name"].map({one.name: one.tempo_bpm for one in heard})
    best = best.assign(
        tempo=tempo, peak_tempo=tempo * best["peak_hz"] / best["frequency_hz"], found=best["significant"]
    )
    return best[["name", "tempo", "found", "peak_tempo", "multiple", "filter", "snr_db", "p"]].reset_index(drop=True)


def repeat_correlations(heard: list[Heard], chosen: SsepSettings) -> pd.DataFrame:
    groups, rows = [one.average.repeats for one in heard], []
    for place, one in enumerate(heard):
        filters = spectra.locked_filters(groups, place, chosen)
        values = {name: correlation(groups[place], weights) for name, weights in filters.items()}
        seconds = one.average.signal.shape[1] / one.layout.sfreq
        head = {"name": one.name, "between": one.average.between, "count": groups[place].size, "seconds": seconds}
        rows.append(head | values)
    return pd.DataFrame(rows)


def amplitude_spectrum(own: Spectra, name: str) -> Float[np.ndarray, " bin"]:
    return np.sqrt(own.mean_power if name == MEAN else own.power[own.filters.index(name)])


def filter_maps(heard: list[Heard], locked: bool, chosen: SsepSettings) -> dict[str, Float[np.ndarray, " channel"]]:
    groups = [one.average.repeats for one in heard]
    filters = spectra.locked_filters(groups, 0, chosen) if locked else spectra.power_filters(groups, (), chosen)
    maps = {"Principal component": filters[PRINCIPAL]} if PRINCIPAL in filters else {}
    if CORRELATED in filters and (weights := correlated_filter(groups, None)) is not None:
        within = np.sum([group.within for group in groups], axis=0)
        maps["Correlated component, as it projects"] = np.asarray(
            forward_model(jax.device_put(weights[:, None]), within)
        )[:, 0]
    return maps
