"""The quality page of prepared trials."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from miirjax.errors import listing
from miirjax.evaluation.findings import Finding
from miirjax.recordings.preparation import MARKS, NOT_CHOSEN, Preparation, Quality
from miirjax.recordings.rejection import rejection_table
from miirjax.report.content import Bars, Chart, Lines, Panel, Points, Scalp, Table, Verdict
from miirjax.trial_data import TrialData

_MOST_PANELS = 24
_MOST_BARS = 60
_MOST_ROWS = 2000
_HIGHEST_CODE = 32


class QualityPage(NamedTuple):
    verdict: Verdict
    tables: list[Table]
    charts: list[Chart]
    findings: list[Finding]


def quality_page(preparation: Preparation) -> QualityPage:
    trials, quality = preparation.trials, preparation.quality
    lost, channels = _entries(quality, "lost"), _entries(quality, "channels")
    components = _entries(quality, "components").drop(columns="weights", errors="ignore")
    classes, events = _classes(trials, lost), _events(quality)
    # Where the classes are the events, the terminal need not list them twice.
    relabelled = "event" in trials.table or not 0 < len(events) <= _MOST_BARS
    rejections = rejection_table(count for one in quality for count in one.rejections)
    tables = [
        Table("events", "Events", events[:_MOST_ROWS], headline=len(events) <= _MOST_BARS),
        Table("classes", "Trials per class", classes, headline=relabelled and len(classes) <= _MOST_BARS),
        Table("losses", "Trials lost", _grouped(lost, ["reason"], "trials", "size"), headline=True),
        Table("rejections", "Trials rejected by amplitude", rejections, headline=len(rejections) <= _MOST_BARS),
        Table("channels", "Channels", _channels(trials, channels, len(quality)), headline=True),
        Table("components", "Components removed", components, headline=len(components) <= 12),
        Table("recordings", "Recordings", _recordings(trials, quality)),
        Table("lost", "Each trial lost", lost[:_MOST_ROWS], "All of them are listed in quality.json."),
    ]
    charts = [_timelines(quality), _spectra(quality), _class_chart(classes), _component_chart(trials, quality)]
    return QualityPage(
        verdict=_verdict(trials, quality, lost),
        tables=[table for table in tables if len(table.frame)],
        charts=[chart for chart in charts if chart.panels],
        findings=_findings(trials, quality),
    )


def _verdict(trials: TrialData, quality: Sequence[Quality], lost: pd.DataFrame) -> Verdict:
    def count(number: int, noun: str) -> str:
        return f"{number} {noun}{'s' * (number != 1)}"

    shortest, longest = (f"{length / trials.sfreq:.4g}" for length in (trials.lengths.min(), trials.lengths.max()))
    losses = "; ".join(f"{n} {reason}" for reason, n in lost["reason"].value_counts().items()) if len(lost) else ""
    claim = (
        f"{count(len(trials), 'trial')} of {longest if shortest == longest else f'{shortest} to {longest}'} s "
        f"with {count(len(trials.channels), 'channel')} at {trials.sfreq:g} Hz, from "
        f"{count(len(quality), 'recording')} of {count(trials.table['subject'].nunique(), 'subject')}"
    )
    account = (f"Lost: {losses}. " if losses else "") + _account(trials, quality)
    return Verdict(claim, account.strip().removesuffix("."))


def _account(trials: TrialData, quality: Sequence[Quality]) -> str:
    """Only a count of every event can show that nothing was lost."""
    if not all(one.events for one in quality):
        return ""
    counts = [count for one in quality for count in one.events]
    reasons = sum((collections.Counter(count.left_out) for count in counts), collections.Counter())
    found = sum(count.found for count in counts)
    text = f"Events: {found} found, {len(trials)} became trials, {reasons.total()} left out."
    if found != len(trials) + reasons.total():
        return f"{text} These do not add up, so check the table of events."
    return text + " No trial was lost." * (set(reasons) <= {NOT_CHOSEN, *MARKS.values()})


def _by_number(name: str) -> str:
    return name.zfill(20) if name.isdecimal() else name


def _events(quality: Sequence[Quality]) -> pd.DataFrame:
    by_name = collections.defaultdict(list)
    for count in (count for one in quality for count in one.events):
        by_name[count.event].append(count)
    rows = []
    for name in sorted(by_name, key=_by_number):
        reasons = sum((collections.Counter(count.left_out) for count in by_name[name]), collections.Counter())
        totals = {field: sum(getattr(count, field) for count in by_name[name]) for field in ("found", "trials")}
        why = "; ".join(f"{n} {reason}" for reason, n in reasons.most_common())
        rows.append({"event": name, **totals, "left_out": reasons.total(), "why": why})
    return pd.DataFrame(rows)


def _timelines(quality: Sequence[Quality]) -> Chart:
    timelines = {one.recording: one.timeline for one in quality if one.timeline}
    names = sorted({name for timeline in timelines.values() for name in timeline.events}, key=_by_number)
    coded = all(name.isdecimal() and int(name) <= _HIGHEST_CODE for name in names)
    heights = {name: int(name) if coded else place for place, name in enumerate(names, 1)}
    kinds = {"Break": "breaks_s", "Bad stretch begins": "bad_s"}
    kinds = {label: field for label, field in kinds.items() if any(getattr(one, field) for one in timelines.values())}
    panels: list[Panel] = []
    for recording, timeline in timelines.items():
        marks = {label: getattr(timeline, field) for label, field in kinds.items()}
        shared: dict[str, Any] = {"marks": marks | {"Start and end": [0, timeline.duration_s]}, "x_label": "Time (s)"}
        x, y = np.array(timeline.onsets_s), np.array([heights[name] for name in timeline.events], float)
        cut = np.array(timeline.became_trials, bool)
        series = {"Became a trial": (x[cut], y[cut]), "Left out": (x[~cut], y[~cut])}
        label, limits = "Code" if coded else "Event", (0, max(heights.values()) + 1)
        panels.append(Points(title=f"{recording}: events", series=series, y_label=label, y_limits=limits, **shared))
        if timeline.levels:
            steps_s, levels = (
                np.repeat([*timeline.steps_s, timeline.duration_s], 2)[1:-1],
                np.repeat(timeline.levels, 2),
            )
            # Beside a button at 256, the codes 1 and 2 could not be seen.
            label, levels = (
                ("Level", levels) if levels.max() <= _HIGHEST_CODE else ("log₂(1 + level)", np.log2(1 + levels))
            )
            line = {"Trigger line": levels}
            panels.append(Lines(title=f"{recording}: trigger line", x=steps_s, series=line, y_label=label, **shared))
    key = listing((f"{place} is '{name}'" for name, place in heights.items()), 40)
    caption = "Time counts recorded samples, so a pause takes none." + f" Event {key}." * (not coded) + _shown(panels)
    return Chart("events", "Events over time", panels[:_MOST_PANELS], caption, 2)


def _entries(quality: Sequence[Quality], field: str) -> pd.DataFrame:
    return pd.DataFrame(
        [{"recording": one.recording} | dataclasses.asdict(entry) for one in quality for entry in getattr(one, field)]
    )


def _grouped(entries: pd.DataFrame, by: list[str], name: str, how: Any) -> pd.DataFrame:
    return entries.groupby(by, sort=False)["recording"].agg(how).reset_index(name=name) if len(entries) else entries


def _channels(trials: TrialData, entries: pd.DataFrame, n_recordings: int) -> pd.DataFrame:
    """The channels of the trials, then one row for channels that met the same fate in the same recordings."""
    kept = pd.DataFrame([{"channels": ", ".join(trials.channels), "action": "kept", "reason": "", "recordings": "all"}])
    if not len(entries):
        return kept

    def where(names: pd.Series) -> str:
        return "all" if len(names) == n_recordings else listing(names, 1000)

    rows = _grouped(entries, ["channel", "action", "reason"], "recordings", where)
    merged = rows.groupby(["action", "reason", "recordings"], sort=False)["channel"].agg(", ".join)
    return pd.concat([kept, merged.reset_index(name="channels")], ignore_index=True)


def _classes(trials: TrialData, lost: pd.DataFrame) -> pd.DataFrame:
    if "stimulus" not in trials.table:
        return pd.DataFrame()

    def counts(labels: pd.Series) -> pd.Series:
        return labels.astype(object).map(str).value_counts()

    columns = {"trials": counts(trials.table["stimulus"]), "lost": counts(lost.get("stimulus", pd.Series()))}
    frame = pd.DataFrame(columns).fillna(0).astype(int)
    frame = frame.loc[sorted(frame.index, key=_by_number)]
    return frame.reset_index(names="stimulus")


def _recordings(trials: TrialData, quality: Sequence[Quality]) -> pd.DataFrame:
    counts = trials.table["recording"].map(str).value_counts() if "recording" in trials.table else pd.Series()
    frame = pd.DataFrame(
        {
            "recording": one.recording,
            "trials": counts.get(one.recording, 0),
            "lost": len(one.lost),
            "channels_dropped_or_mended": len(one.channels),
            "components_removed": len(one.components),
        }
        for one in quality
    )
    return frame if frame["trials"].any() else frame.drop(columns="trials")


def _findings(trials: TrialData, quality: Sequence[Quality]) -> list[Finding]:
    cautions = [*(text for one in quality for text in one.cautions), *trials.provenance.get("warnings", ())]
    findings = [Finding("data-warning", text) for text in dict.fromkeys(cautions)]
    for note in dict.fromkeys(text for one in quality for text in one.notes):
        names = [one.recording for one in quality if note in one.notes]
        text = note if len(names) == len(quality) else f"{listing(names)}: {note}"
        findings.append(Finding("preparation", text, level="note"))
    return findings


def _spectra(quality: Sequence[Quality]) -> Chart:
    panels = []
    for one in quality:
        stages = {name: stage for name, stage in (("Before", one.before), ("After", one.after)) if stage}
        if stages and all(stage.frequencies_hz for stage in stages.values()):
            x = next(iter(stages.values())).frequencies_hz
            series = {n: np.interp(x, s.frequencies_hz, s.power_db, np.nan, np.nan) for n, s in stages.items()}
            first = next(iter(series.values()))
            top = max(np.nanmax(values, initial=first.max()) for values in series.values())
            panels.append(
                Lines(
                    title=one.recording,
                    x=x,
                    series=series,
                    x_label="Frequency (Hz)",
                    y_label="dB re 1 µV²/Hz",
                    y_limits=(first.min() - 15, top + 3),
                )
            )
    caption = "The median over the good channels. Where nothing was filtered or removed, the curves coincide."
    return Chart("spectra", "Spectra before and after", panels[:_MOST_PANELS], caption + _shown(panels))


def _class_chart(classes: pd.DataFrame) -> Chart:
    panels = []
    if 1 < len(classes) <= _MOST_BARS:
        series = {"Kept": classes["trials"]} | ({"Lost": classes["lost"]} if classes["lost"].any() else {})
        panels = [Bars(categories=list(classes["stimulus"]), series=series, x_label="Stimulus", y_label="Trials")]
    return Chart("classes", "Trials kept and lost", panels)


def _component_chart(trials: TrialData, quality: Sequence[Quality]) -> Chart:
    panels = []
    for one in quality:
        for component in one.components:
            weights = {name.casefold(): weight for name, weight in component.weights.items()}
            values = np.array([weights.get(name.casefold(), np.nan) for name in trials.channels])
            if np.isfinite(values).any():
                panels.append(
                    Scalp(
                        title=f"{one.recording}\ncomponent {component.number}",
                        values=values / (values[np.nanargmax(np.abs(values))] or 1),
                        channels=trials.channels,
                        positions=trials.positions,
                        colour_label="Relative weight",
                    )
                )
    caption = "Blinks are strongest at the front; sideways eye movements have opposite signs at the temples."
    return Chart("components", "Patterns of the components removed", panels[:_MOST_PANELS], caption + _shown(panels), 4)


def _shown(panels: Sequence[object]) -> str:
    return f" The first {_MOST_PANELS} of {len(panels)} are shown." if len(panels) > _MOST_PANELS else ""
