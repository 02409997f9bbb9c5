"""What the forward models of `retrieve` chose and learned."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.evaluation.splits import Fold
from miirjax.report.content import Chart, Lines, Panel, Scalp, Table, Values
from miirjax.trials import Trials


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
