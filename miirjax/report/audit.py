"""The charts of an audit."""

import numpy as np
import pandas as pd

from miirjax.report.content import Bars, Chart, Histogram


def controls_chart(by_model: dict[str, pd.DataFrame]) -> list[Chart]:
    panels = [
        Bars(
            title=model,
            categories=["as run" if np.isnan(row.low_pct) else row.control for row in ran.itertuples()],
            series={"Accuracy": ran["balanced_pct"], "Chance": ran["chance_pct"]},
            intervals={"Accuracy": (ran["low_pct"], ran["high_pct"])},
            x_label="Control",
            y_label="Balanced accuracy (%)",
        )
        for model, rows in by_model.items()
        if len(ran := rows.dropna(subset="p"))
    ]
    return (
        [Chart("controls", "Accuracy under each control", panels, "Whiskers are 95% intervals.", 1)] if panels else []
    )


def null_chart(null: dict[str, np.ndarray]) -> list[Chart]:
    panels = []
    for model, scores in null.items():
        counts, edges = np.histogram(scores[1:], bins=15)
        axes = {"x_label": "Balanced accuracy (%)", "y_label": "Shuffles", "marks": {"True labels": scores[:1]}}
        panels.append(Histogram(title=model, edges=edges, series={"Shuffled labels": counts}, **axes))  # type: ignore[arg-type]
    return [Chart("permutations", "Permutation test", panels)] if panels else []
