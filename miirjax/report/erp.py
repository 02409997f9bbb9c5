"""The tables and figures of `erp`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from miirjax.evaluation.tempo_errors import Estimates
from miirjax.report.content import Chart, Lines, Table
from miirjax.report.tempo import octave_marks
from miirjax.report.tempo_errors import estimates_frame

UNIT = "bars a minute"
_MOST_PANELS = 36
_MOST_LISTENERS = 12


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
    title = f"Epochs and the autocorrelation's peak per {level.per} ({UNIT})"
    return Table(f"per_{level.per}", title, frame, headline=headline)


def charts(
    listeners: Averages,
    stimuli: Averages,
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
                marks={"Downbeats": np.arange(0, time_s[-1], 60 / bars)},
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

    found = pair(stimuli, [{"Average": n} for n in range(len(titles))], "", "", "All listeners together")
    places = {tuple(row): n for n, row in enumerate(listeners.names.itertuples(index=False))}
    subjects = list(dict.fromkeys(key[0] for key in places))[:_MOST_LISTENERS]
    if len(subjects) > 1:
        # A listener who missed a stimulus keeps an empty line there, and so one colour throughout.
        lines = [{str(s): places.get((s, *row)) for s in subjects} for row in stimuli.names.itertuples(index=False)]
        found += pair(listeners, lines, "-by-listener", ", by listener", f"The first {len(subjects)} listeners")
    return found
