"""The tables and figures of `erp`."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from miirjax.evaluation.tempo_errors import Estimates
from miirjax.report.content import Chart, Lines, Table
from miirjax.report.tempo_errors import estimates_frame

UNIT = "bars a minute"
_MOST_PANELS = 36


def epoch_table(
    level: Estimates, epochs: Int[np.ndarray, " item"], downbeats: Int[np.ndarray, " item"], headline: bool
) -> Table:
    frame = estimates_frame(level).assign(epochs=epochs, downbeats=downbeats)
    title = f"Epochs and the autocorrelation's peak per {level.per} ({UNIT})"
    return Table(f"per_{level.per}", title, frame, headline=headline)


def charts(
    averages: Float[np.ndarray, "item offset"],
    curves: Float[np.ndarray, "item tempo"],
    true: Float[np.ndarray, " item"],
    *,
    titles: Sequence[str],
    time_s: Float[np.ndarray, " offset"],
    tempi: range,
    unit: str,
) -> list[Chart]:
    """Each stimulus's average, in `unit`, and its autocorrelation, beside the true tempo of its bars."""
    shapes, peaks = [], []
    items = zip(titles[:_MOST_PANELS], averages, curves, true, strict=False)
    for title, average, curve, bars in items:
        octaves = [factor * bars for factor in (0.5, 1, 2) if tempi[0] <= factor * bars <= tempi[-1]]
        shapes.append(
            Lines(
                title=title,
                x=time_s,
                series={"Average": average},
                marks={"Downbeats": np.arange(0, time_s[-1], 60 / bars)},
                x_label="Time from the downbeat (s)",
                y_label=f"Amplitude ({unit})",
            )
        )
        peaks.append(
            Lines(
                title=title,
                x=np.array(tempi),
                series={"Autocorrelation": curve},
                marks={"Half, once and twice the true tempo": octaves},
                x_label=f"Tempo ({UNIT})",
                y_label="Autocorrelation",
            )
        )
    caption = f"All listeners together; at most {_MOST_PANELS} stimuli are drawn."
    return [
        Chart("averages", "Bar-aligned averages", shapes, caption),
        Chart("autocorrelation", "Their autocorrelation over tempo", peaks, caption),
    ]
