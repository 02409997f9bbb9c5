"""The tables and figures of `erp`."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from miirjax.errors import listing
from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.tempo_errors import Estimates, octave_error
from miirjax.report.content import Chart, Lines, Table, Verdict, p_text
from miirjax.report.tempo import octave_marks
from miirjax.report.tempo_errors import beats_constant, estimates_frame, verdict

UNIT = "bars a minute"
_MOST_PANELS = 36
_MOST_LISTENERS = 12
_TOGETHER = "All listeners together. For beats alone, stretches start at every beat"
_BARS = (
    "Whether the beats of a bar differ in the same way from bar to bar. p comes from changing the sign of that "
    "difference in whole bars, for all listeners at once, and is corrected over conditions."
)


class Averages(NamedTuple):
    """Bar-aligned averages with their autocorrelation, and the true tempo of their bars. `names` has a row for each."""

    names: pd.DataFrame
    signals: Float[np.ndarray, "item offset"]
    curves: Float[np.ndarray, "item tempo"]
    true: Float[np.ndarray, " item"]


def epoch_table(
    level: Estimates, epochs: Int[np.ndarray, " item"], downbeats: Int[np.ndarray, " item"], headline: bool
) -> Table:
    frame = estimates_frame(level).assign(epochs=epochs, downbeats=downbeats)
    title = f"Stretches and the autocorrelation's peak per {level.per} ({UNIT})"
    return Table(f"per_{level.per}", title, frame, headline=headline)


def with_beats_alone(octaves: Table, levels: Sequence[Estimates]) -> Table:
    """An `octave_table` with the errors of `levels`, which come from epochs at every beat."""
    errors = [octave_error(ranked[:, 0], true).mean() for ranked, true in (level.known() for level in levels)]
    caption = f"{octaves.caption} For beats alone, stretches start at every beat, which averages the bars away."
    return dataclasses.replace(octaves, frame=octaves.frame.assign(beats_alone_error=errors), caption=caption)


def bars_table(tests: pd.DataFrame) -> Table:
    return Table("bars", "Bars against beats alone", tests, _BARS)


def bars_verdict(tests: pd.DataFrame, octaves: pd.DataFrame) -> tuple[list[Verdict], str, list[Finding]]:
    """From a row for each condition, with its `bars` and `p`, and an `octave_table`."""
    verdicts = []
    for row in tests.to_dict("records"):
        subject = f"In condition {row['condition']} the EEG" if "condition" in row else "The EEG"
        verb = "follows" if row["p"] <= SIGNIFICANCE else "is not shown to follow"
        claim = f"{subject} {verb} the bars beyond their beats"
        figures = f"{p_text(row['p'])}, over {row['bars']} bars"
        verdicts.append(Verdict(claim, figures, "shown" if row["p"] <= SIGNIFICANCE else "not shown"))
    failed = tests[tests["p"] > SIGNIFICANCE]
    where = f" in condition {listing(failed['condition'])}" if "condition" in tests else ""
    evidence = (
        f"No response to the bars is shown{where}. The same response to every beat also puts the peak at a multiple "
        "of the bars' tempo, so a small error says nothing of meter."
    )
    caution = Finding("beats-alone", evidence, "Report the error beside that of beats alone, or record more bars.")
    errors, findings = verdict(octaves, UNIT, shown=len(failed) < len(tests))
    misleading = len(failed) > 0 and beats_constant(octaves)
    return verdicts, errors, [caution, *findings] if misleading else findings


def charts(
    listeners: Averages,
    stimuli: Averages,
    beats_alone: Averages,
    *,
    titles: Sequence[str],
    time_s: Float[np.ndarray, " offset"],
    tempi: range,
    unit: str,
) -> list[Chart]:
    """Each stimulus's average, in `unit`, and its autocorrelation: of all listeners together, then of each."""

    def pair(source: Averages, lines: list[dict[str, int | None]], key: str, title: str, caption: str) -> list[Chart]:
        def series(values: np.ndarray, rows: dict[str, int | None]) -> dict[str, np.ndarray]:
            return {name: np.full(values.shape[1], np.nan) if n is None else values[n] for name, n in rows.items()}

        items = list(zip(titles[:_MOST_PANELS], lines, stimuli.true, strict=False))
        shapes = [
            Lines(
                title=name,
                x=time_s,
                series=series(source.signals, rows),
                marks={"Downbeats, in strict time": np.arange(0, time_s[-1], 60 / bars)},
                x_label="Time from the downbeat (s)",
                y_label=f"Amplitude ({unit})",
            )
            for name, rows, bars in items
        ]
        peaks = [
            Lines(
                title=name,
                x=np.array(tempi),
                series=series(source.curves, rows),
                marks=octave_marks(bars, tempi),
                x_label=f"Tempo ({UNIT})",
                y_label="Autocorrelation",
            )
            for name, rows, bars in items
        ]
        caption += f"; at most {_MOST_PANELS} stimuli are drawn."
        return [
            Chart(f"averages{key}", f"Bar-aligned averages{title}", shapes, caption),
            Chart(f"autocorrelation{key}", f"Their autocorrelation over tempo{title}", peaks, caption),
        ]

    both = stimuli._replace(
        signals=np.vstack([stimuli.signals, beats_alone.signals]),
        curves=np.vstack([stimuli.curves, beats_alone.curves]),
    )
    count = len(titles)
    found = pair(both, [{"Average": n, "Beats alone": count + n} for n in range(count)], "", "", _TOGETHER)
    places = {tuple(row): n for n, row in enumerate(listeners.names.itertuples(index=False))}
    subjects = list(dict.fromkeys(key[0] for key in places))[:_MOST_LISTENERS]
    if len(subjects) > 1:
        # A listener who missed a stimulus keeps an empty line there, and so one colour throughout.
        lines = [{str(s): places.get((s, *row)) for s in subjects} for row in stimuli.names.itertuples(index=False)]
        found += pair(listeners, lines, "-by-listener", ", by listener", f"The first {len(subjects)} listeners")
    return found
