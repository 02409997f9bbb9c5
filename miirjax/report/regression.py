"""The tables and figures of `decode --regress`."""

from typing import NamedTuple

import pandas as pd

from miirjax.evaluation.group import Estimate
from miirjax.report.content import Chart, Means, Panel, Points, Table

MODEL = "ridge"
_MOST_POINTS = 2000
_AGREEMENT = (
    "Both figures are taken about the training mean, which is each listener's own where the models knew the listener. "
    "R² is the share of its squared error that the model saves, and is below 0 if the model does worse. The 95% "
    "interval and the one-sided p are those of r."
)


class Agreement(NamedTuple):
    """How the predictions follow the values. `listeners` is None where each has one value only."""

    r: Estimate
    r_squared: float
    over: str
    listeners: pd.DataFrame | None

    @property
    def interval(self) -> tuple[float, float]:
        return max(self.r.low, -1.0), min(self.r.high, 1.0)


def tables(agreement: Agreement, n_trials: int, fits: pd.DataFrame) -> list[Table]:
    low, high = agreement.interval
    row = {
        "model": MODEL,
        "trials": n_trials,
        "over": agreement.over,
        "r": agreement.r.mean,
        "low": low,
        "high": high,
        "p": agreement.r.p,
        "r_squared": agreement.r_squared,
    }
    every = [
        Table("regression", "Held-out agreement", pd.DataFrame([row]), _AGREEMENT),
        Table("subjects", "Each listener", agreement.listeners),
        Table("fits", "What the inner folds chose", fits),
    ]
    return [table for table in every if table.frame is not None]


def charts(agreement: Agreement, predictions: pd.DataFrame, target: str) -> list[Chart]:
    shown = predictions.iloc[:: -(-len(predictions) // _MOST_POINTS)]
    panels: list[Panel] = [
        Points(
            series={"A held-out trial": (shown["true"], shown["predicted"])},
            diagonal=True,
            x_label=f"True {target}",
            y_label=f"Predicted {target}",
        )
    ]
    if agreement.listeners is not None and len(agreement.listeners) > 1:
        means = Means(
            categories=["Listeners"],
            means=[agreement.r.mean],
            interval=[[end] for end in agreement.interval],
            members=[agreement.listeners["r"]],
            mean_label="Mean, with its 95% interval",
            member_label="One listener",
            levels={"No relation": 0},
            y_label="Held-out r",
        )
        panels.append(means)
    return [Chart("regression", f"Predictions of {target}", panels, "The line is where predictions would be exact.")]
