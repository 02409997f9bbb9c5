"""The result of `ssep`: its tables, charts and findings."""

import dataclasses
from functools import partial

import pandas as pd

from miirjax.analysis.mixing import amplitude_unit
from miirjax.analysis.peaks import (
    Heard,
    Outcome,
    amplitude_spectrum,
    filter_maps,
    found_peaks,
    peak_tempi,
    repeat_correlations,
    tagged_amplitudes,
    tested_peaks,
    untested_bars,
)
from miirjax.analysis.spectra import CORRELATED, MEAN, PRINCIPAL, Spectra, SsepSettings
from miirjax.audio.features import envelope_spectrum
from miirjax.errors import listing
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.tempo_errors import mixed_tempi
from miirjax.report import ssep as report
from miirjax.report.content import Chart
from miirjax.runs.result import Result, with_verdicts

_MAINS_HZ = (50, 60)
_EMPTY_MEAN = "The channels sum to zero, so little but rounding error is left in their mean. Note the scale."
_TITLES = {MEAN: "the channel mean", PRINCIPAL: "the principal component", CORRELATED: "the correlated component"}


def ssep_result(heard: list[Heard], outcome: Outcome, target: str, named: list[float], chosen: SsepSettings) -> Result:
    scale, unit = amplitude_unit(heard[0].average.signal)
    found, tested = found_peaks(heard, outcome), tested_peaks(heard, outcome, named, chosen)
    tempi = None if tested is None or named else peak_tempi(heard, tested)
    correlations = repeat_correlations(heard, chosen) if outcome.locked else None
    peaks = report.Peaks(found, tested, tempi, correlations, tagged_amplitudes(heard, outcome.locked, named))
    scalps = report.scalp_charts(filter_maps(heard, outcome.locked, chosen), heard[0].layout)
    result = Result(
        "Steady-state responses",
        summary=report.summary(peaks, target, outcome.locked, len(heard)),
        tables=report.tables(peaks, target, scale, unit),
        charts=[*_spectrum_charts(heard, outcome, target, named), *scalps],
        findings=[
            *mixed_tempi([f"{target} {one.name}" for one in heard], [one.tempi_bpm for one in heard]),
            *(finding for one in heard for finding in one.findings),
            *_findings(found, outcome),
            *_slow_bars([] if named else untested_bars(heard, outcome, chosen), target),
        ],
    )
    return with_verdicts(result, [report.verdict(peaks)])


def _findings(found: pd.DataFrame, outcome: Outcome) -> list[Finding]:
    findings = []
    if mains := [hz for hz in _MAINS_HZ if ((found["peak_hz"] - hz).abs() < 0.5).any()]:
        findings.append(Finding("mains", f"The peak at {listing(mains)} Hz is probably mains hum.", level="note"))
    if MEAN not in outcome.spectra[0].filters:
        evidence = "The channels sum to zero, as after an average reference, so their mean is drawn but not tested."
        findings.append(Finding("empty-mean", evidence, level="note"))
    if outcome.looks > 1:
        evidence = "Signals and power were both averaged and the one with more peaks is shown, so p is doubled."
        findings.append(Finding("phase-locking", evidence, "Decide with --phase-locked or --no-phase-locked.", "note"))
    return findings


def _slow_bars(names: list[str], target: str) -> list[Finding]:
    evidence = f"The window holds too few bars of {target} {listing(names)} for their rate to be tested."
    remedy = "Use longer trials, lower neighbours with --set, or run miirjax erp."
    return [Finding("bar-not-tested", evidence, remedy, "note")] if names else []


def _marks(one: Heard, own: Spectra, scan: pd.DataFrame, named: list[float]) -> dict[str, list[float]]:
    """The frequencies that were tested, or else the peaks that were found."""
    if not (expected := one.expected_hz(named)):
        return {"Peaks in the EEG, under any filter": list(scan["peak_hz"])}
    label = "Named frequencies" if named else "Tested multiples of the beat"
    return {label: [hz for hz in expected if len(own.near(hz, 0))]}


def _spectrum_charts(heard: list[Heard], outcome: Outcome, target: str, named: list[float]) -> list[Chart]:
    scale, unit = amplitude_unit(heard[0].average.signal)
    marked = [_marks(*stimulus, named) for stimulus in zip(heard, outcome.spectra, outcome.scans, strict=True)]
    places_hz = [hz for marks in marked for places in marks.values() for hz in places]
    nyquist_hz = heard[0].layout.sfreq / 2
    high_hz = min(nyquist_hz, 1.1 * max(places_hz, default=nyquist_hz))
    shown = list(zip(heard, outcome.spectra, marked, strict=True))[: report.MOST_PANELS]
    chart, charts = partial(report.spectrum_chart, high_hz=high_hz), []
    reported = {name for scan in outcome.scans for name in scan["filter"]}
    best = pd.concat([scan for scan in outcome.scans if len(scan)] or outcome.scans)["filter"].mode()
    clearest = next(iter(best), outcome.spectra[0].filters[0])
    names = dict.fromkeys([MEAN, *outcome.spectra[0].filters])
    for name in [name for name in names if name in _TITLES or name in reported][:8]:
        panels = [
            report.Spectrum(f"{target} {one.name}", marks, own.hz, scale * amplitude_spectrum(own, name))
            for one, own, marks in shown
            if name in (MEAN, *own.filters)
        ]
        key, of = f"spectra-{name.replace(' ', '-')}", _TITLES.get(name, name)
        empty = name not in outcome.spectra[0].filters
        drawn = chart(key, of, panels, y_label=f"Amplitude ({unit})", log=not (outcome.locked or empty))
        charts.append(dataclasses.replace(drawn, caption=_EMPTY_MEAN * empty, lead=name == clearest))
    envelopes = [
        report.Spectrum(f"{target} {one.name}", marks, *envelope_spectrum(one.sound.wave(), high_hz))
        for one, _, marks in shown
        if one.sound.path is not None
    ]
    if envelopes:
        charts.append(chart("envelopes", "the audio's envelope", envelopes, y_label="Share of the mean"))
    return charts
