"""What the decoders of `reconstruct` chose and estimated."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.audio.features import SFREQ
from miirjax.evaluation.splits import Fold
from miirjax.report.content import Chart, Lines, Table

_MOST_PANELS = 12


def penalties_table(folds: Sequence[Fold], penalties: Float[np.ndarray, " fold"]) -> Table:
    choices = {"group": [fold.group for fold in folds], "fold": [fold.name for fold in folds], "penalty": penalties}
    return Table("folds", "Each fold's penalty: fixed, or chosen inside its training trials", pd.DataFrame(choices))


def reconstructions_chart(averages: Mapping[str, Float[np.ndarray, "2 time"]], target: str) -> Chart:
    """`averages` are each stimulus's standardised feature and reconstruction."""
    panels = [
        Lines(
            title=f"{target} {label}: r = {(pair[0] * pair[1]).mean():.2f}",
            x=np.arange(pair[:, : round(10 * SFREQ)].shape[1]) / SFREQ,
            series=dict(zip(("Sound", "Reconstruction"), pair[:, : round(10 * SFREQ)], strict=True)),
            x_label="Time (s)",
            y_label="Standard deviations",
        )
        for label, pair in list(averages.items())[:_MOST_PANELS]
    ]
    caption = f"Means over each stimulus's held-out trials; at most {_MOST_PANELS} stimuli and ten seconds are drawn."
    return Chart("reconstructions", "The sound and its reconstruction", panels, caption, columns=2)
