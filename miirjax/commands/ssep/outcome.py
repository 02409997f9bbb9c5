"""From the spectra of all stimuli to the peaks, correlations and maps that `ssep` reports."""

import dataclasses
from functools import partial

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.audio.features import envelope_spectrum
from miirjax.commands.columns import known_median
from miirjax.commands.mixing import amplitude_unit, correlated_filter, correlation
from miirjax.commands.sounds import Sound
from miirjax.commands.ssep import spectra
from miirjax.commands.ssep.spectra import CORRELATED, MEAN, PRINCIPAL, Average, Spectra, SsepSettings
from miirjax.errors import listing
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.tempo_errors import mixed_tempi
from miirjax.linear.components import forward_model
from miirjax.report import ssep as report
from miirjax.report.content import Chart
from miirjax.runs.result import Result
from miirjax.trials import Trials

_MULTIPLES = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_MAINS_HZ = (50, 60)
_SHARED_P = 0.001
_EMPTY_MEAN = "The channels sum to zero, so little but rounding error is left in their mean. Note the scale."
_TITLES = {MEAN: "the channel mean", PRINCIPAL: "the principal component", CORRELATED: "the correlated component"}


@dataclasses.dataclass(frozen=True)
class Heard:
    """What is kept of one stimulus. `layout` is its trials without their samples."""

    name: str
    layout: Trials
    tempi_bpm: Float[np.ndarray, " trial"]
    sound: Sound
    average: Average
    findings: list[Finding]

    @property
    def tempo_bpm(self) -> float:
        return known_median(self.tempi_bpm)

    def expected_hz(self, named: list[float]) -> list[float]:
        return named or [factor * self.tempo_bpm / 60 for factor in _MULTIPLES if np.isfinite(self.tempo_bpm)]


@dataclasses.dataclass(frozen=True)
class Outcome:
    """Each stimulus's spectra and significant peaks, under one of the `looks` ways of averaging that were tried."""

    locked: bool
    looks: int
    spectra: list[Spectra]
    scans: list[pd.DataFrame]


def ssep_result(heard: list[Heard], outcome: Outcome, target: str, named: list[float], chosen: SsepSettings) -> Result:
    scale, unit = amplitude_unit(heard[0].average.signal)
    found, tested = _found(heard, outcome), _tested(heard, outcome, named, chosen)
    tempi = None if tested is None or named else _tempi(heard, tested)
    peaks = report.Peaks(found, tested, tempi, _correlations(heard, chosen) if outcome.locked else None)
    scalps = report.scalp_charts(_maps(heard, outcome.locked, chosen), heard[0].layout)
    return Result(
        "Steady-state responses",
        summary=report.summary(peaks, target, outcome.locked, len(heard)),
        tables=report.tables(peaks, target, scale, unit),
        charts=[*_spectrum_charts(heard, outcome, target, named), *scalps],
        findings=[
            *mixed_tempi([f"{target} {one.name}" for one in heard], [one.tempi_bpm for one in heard]),
            *(finding for one in heard for finding in one.findings),
            *_findings(found, outcome),
        ],
    )


def _found(heard: list[Heard], outcome: Outcome) -> pd.DataFrame:
    """Each stimulus's peaks. `elsewhere` counts the other stimuli that show one too, in that bin under that filter."""
    parts = []
    for one, own, scan in zip(heard, outcome.spectra, outcome.scans, strict=True):
        others = [other for other in outcome.spectra if other is not own]
        places = zip(scan["filter"], scan["peak_hz"], strict=True)
        shared = [sum(other.p_at(*place) < _SHARED_P for other in others) for place in places]
        parts.append(scan.assign(name=one.name, elsewhere=np.array(shared, int))[["name", *scan, "elsewhere"]])
    found = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    return found.sort_values("elsewhere", key=lambda counts: counts > 0, kind="stable", ignore_index=True)


def _tested(heard: list[Heard], outcome: Outcome, named: list[float], chosen: SsepSettings) -> pd.DataFrame | None:
    parts = []
    for one, own in zip(heard, outcome.spectra, strict=True):
        windows = {hz: bins for hz in one.expected_hz(named) if len(bins := own.near(hz, chosen.tolerance))}
        if windows:
            peaks = own.peaks(list(windows.values()), outcome.looks * sum(map(len, windows.values())))
            head = pd.DataFrame({"name": one.name, "frequency_hz": list(windows)})
            if not named:
                head.insert(1, "multiple", (60 * head["frequency_hz"] / one.tempo_bpm).round(2))
            parts.append(head.join(peaks).assign(significant=peaks["p"] < chosen.alpha))
    return pd.concat(parts, ignore_index=True) if parts else None


def _tempi(heard: list[Heard], tested: pd.DataFrame) -> pd.DataFrame:
    best = tested.sort_values(["p", "snr_db"], ascending=[True, False]).drop_duplicates("name").sort_index()
    best = best.assign(
        tempo=best["name"].map({one.name: one.tempo_bpm for one in heard}),
        peak_tempo=60 * best["peak_hz"] / best["multiple"],
        found=best["significant"],
    )
    return best[["name", "tempo", "found", "peak_tempo", "multiple", "filter", "snr_db", "p"]].reset_index(drop=True)


def _correlations(heard: list[Heard], chosen: SsepSettings) -> pd.DataFrame:
    groups, rows = [one.average.repeats for one in heard], []
    for place, one in enumerate(heard):
        filters = spectra.locked_filters(groups, place, chosen)
        values = {name: correlation(groups[place], weights) for name, weights in filters.items()}
        seconds = one.average.signal.shape[1] / one.layout.sfreq
        head = {"name": one.name, "between": one.average.between, "count": groups[place].size, "seconds": seconds}
        rows.append(head | values)
    return pd.DataFrame(rows)


def _findings(found: pd.DataFrame, outcome: Outcome) -> list[Finding]:
    findings = []
    if mains := [hz for hz in _MAINS_HZ if (np.abs(found["peak_hz"] - hz) < 0.5).any()]:
        findings.append(Finding("mains", f"The peak at {listing(mains)} Hz is probably mains hum.", level="note"))
    if MEAN not in outcome.spectra[0].filters:
        evidence = "The channels sum to zero, as after an average reference, so their mean is drawn but not tested."
        findings.append(Finding("empty-mean", evidence, level="note"))
    if outcome.looks > 1:
        evidence = "Signals and power were both averaged and the one with more peaks is shown, so p is doubled."
        findings.append(Finding("phase-locking", evidence, "Decide with --phase-locked or --no-phase-locked.", "note"))
    return findings


def _spectrum_charts(heard: list[Heard], outcome: Outcome, target: str, named: list[float]) -> list[Chart]:
    scale, unit = amplitude_unit(heard[0].average.signal)
    marked = [one.expected_hz(named) or list(scan["peak_hz"]) for one, scan in zip(heard, outcome.scans, strict=True)]
    nyquist_hz = heard[0].layout.sfreq / 2
    high_hz = min(nyquist_hz, 1.1 * max((hz for places in marked for hz in places), default=nyquist_hz))
    label = "Named frequencies" if named else "1/4 to 8 times the beat" if heard[0].expected_hz([]) else "Peaks found"
    shown = list(zip(heard, outcome.spectra, marked, strict=True))[: report.MOST_PANELS]
    chart, charts = partial(report.spectrum_chart, high_hz=high_hz, marked=label), []
    reported = {name for scan in outcome.scans for name in scan["filter"]}
    names = dict.fromkeys([MEAN, *outcome.spectra[0].filters])
    for name in [name for name in names if name in _TITLES or name in reported][:8]:
        panels = [
            report.Spectrum(f"{target} {one.name}", marks, own.hz, scale * _amplitude(own, name))
            for one, own, marks in shown
            if name in (MEAN, *own.filters)
        ]
        key, of = f"spectra-{name.replace(' ', '-')}", _TITLES.get(name, name)
        empty = name not in outcome.spectra[0].filters
        drawn = chart(key, of, panels, y_label=f"Amplitude ({unit})", log=not (outcome.locked or empty))
        charts.append(dataclasses.replace(drawn, caption=_EMPTY_MEAN * empty))
    envelopes = [
        report.Spectrum(f"{target} {one.name}", marks, *envelope_spectrum(one.sound.wave(), high_hz))
        for one, _, marks in shown
        if one.sound.path is not None
    ]
    if envelopes:
        charts.append(chart("envelopes", "the audio's envelope", envelopes, y_label="Share of the mean"))
    return charts


def _amplitude(own: Spectra, name: str) -> Float[np.ndarray, " bin"]:
    return np.sqrt(own.mean_power if name == MEAN else own.power[own.filters.index(name)])


def _maps(heard: list[Heard], locked: bool, chosen: SsepSettings) -> dict[str, Float[np.ndarray, " channel"]]:
    groups = [one.average.repeats for one in heard]
    filters = spectra.locked_filters(groups, 0, chosen) if locked else spectra.power_filters(groups, (), chosen)
    maps = {"Principal component": filters[PRINCIPAL]} if PRINCIPAL in filters else {}
    if CORRELATED in filters and (weights := correlated_filter(groups, None)) is not None:
        within = np.sum([group.within for group in groups], axis=0)
        maps["Correlated component, as it projects"] = np.asarray(
            forward_model(jax.device_put(weights[:, None]), within)
        )[:, 0]
    return maps
