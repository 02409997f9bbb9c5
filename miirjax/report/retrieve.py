"""What the models of `retrieve` chose and learned, and how they do on short windows and uncertain timing."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.evaluation.splits import Fold
from miirjax.report.content import Chart, Lines, Panel, Points, Scalp, Table, Values
from miirjax.trials import Trials

_WINDOWS = (
    "Identification is among all candidates. Otherwise the heard sound meets one mismatch: another song at the same "
    "moment, or the same song at another. Windows of one trial are not independent, so a trial counts once, with the "
    "share of its windows that are right."
)
_TASK_TITLES = {"another song": "Against another song", "the same song": "Against elsewhere in the same song"}
_TIMING = (
    "Where each trial matches its own sound best, relative to the training trials. A positive shift is a late start, "
    "and a factor above 1 a faster tempo. With a weak response, single estimates are mostly noise."
)


def windows_table(windows: pd.DataFrame) -> Table:
    return Table("windows", "Accuracy in short windows", windows, _WINDOWS)


def windows_chart(windows: pd.DataFrame) -> Chart:
    label = "Accuracy, with its 95% interval"
    panels = [
        Lines(
            title=_TASK_TITLES.get(task, "Identification"),
            x=rows["window_s"].to_numpy(),
            series={label: rows["accuracy_pct"].to_numpy()},
            bands={label: rows[["low_pct", "high_pct"]].to_numpy().T},
            levels={"Chance": rows["chance_pct"].iloc[0]},
            x_label="Window (s)",
            y_label="Accuracy (%)",
            y_limits=(0, 102),
        )
        for task, rows in windows.groupby("task", sort=False)
    ]
    return Chart("windows", "Accuracy against the length of the window", panels, _WINDOWS)


def timing_tables(gain: pd.DataFrame, timing: pd.DataFrame) -> list[Table]:
    caption = "The same models on the same trials. The interval and the one-sided p of the gain are over listeners."
    return [
        Table("tolerance", "Accuracy with rigid and with tolerant matching", gain, caption, headline=True),
        Table("timing", "Each trial's estimated shift and tempo", timing, _TIMING),
    ]


def timing_chart(timing: pd.DataFrame) -> Chart:
    points = {"A trial": (1000 * timing["shift_s"].to_numpy(), timing["tempo_factor"].to_numpy())}
    panel = Points(series=points, x_label="Shift (ms)", y_label="Tempo factor")
    return Chart("timing", "Estimated shift and tempo", [panel], _TIMING)


def choices_table(folds: Sequence[Fold], choices: Mapping[str, Values]) -> Table:
    frame = pd.DataFrame({"group": [fold.group for fold in folds], "fold": [fold.name for fold in folds], **choices})
    return Table("folds", "Settings chosen inside each fold's training trials", frame)


def response_chart(
    responses: Mapping[str, Float[np.ndarray, " lag"]],
    lags_s: Float[np.ndarray, " lag"],
    pattern: Float[np.ndarray, " channel"],
    trials: Trials,
) -> Chart:
    panels: list[Panel] = [
        Lines(
            x=1000 * lags_s,
            series=responses,
            x_label="Lag of the EEG behind the sound (ms)",
            y_label="Weight (standard deviations)",
        )
    ]
    if len(trials.channels) > 1:
        panels.append(Scalp(values=pattern, channels=trials.channels, positions=trials.positions, colour_label="Gain"))
    caption = "The first component of the whitened EEG, averaged over folds. Onset bands run from low to high."
    return Chart("response", "The forward model", panels, caption)
