"""Equally much data for each value of a column, so that more training cannot pass for a difference."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from miirjax.evaluation.splits import Rows

_CELL = ["listener", "value"]


def matched_rows(cells: pd.DataFrame, pooled: bool) -> Rows:
    """The positions of the trials to keep.

    A listener with several values keeps as much of each as of the scarcest. The listeners with one value keep so much
    that every group has the same distribution.

    Args:
        cells: A row for each trial, in the order of recording, with its `listener`, its `value`, its class or song as
            `label`, and the `block` that a fold would hold out.
        pooled: Listeners share a model, so every value keeps equally many of them.
    """
    cells = cells.reset_index(drop=True)
    if pooled:
        cells = _equal_listeners(cells)
    # The labels that most cells have come first, so that the values keep the same ones if they can.
    labels = cells.drop_duplicates([*_CELL, "label"])
    labels = labels.iloc[np.argsort(-labels.groupby("label")["label"].transform("size").to_numpy(), kind="stable")]
    kept = labels[labels.groupby(_CELL).cumcount().to_numpy() < _allowed(labels)]
    cells = cells[_keys(cells, "label").isin(_keys(kept, "label"))]
    # Blocks from all through the session: the first few would make one value earlier than the other.
    kept = cells.loc[_thinned(cells.drop_duplicates([*_CELL, "block"]))]
    cells = cells[_keys(cells, "block").isin(_keys(kept, "block"))]
    ranks = cells.groupby(_CELL)["label"].rank(method="dense")
    return np.sort(np.concatenate([_thinned(own) for _, own in cells.groupby(ranks)]))


def _keys(cells: pd.DataFrame, column: str) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(cells[[*_CELL, column]])


def _equal_listeners(cells: pd.DataFrame) -> pd.DataFrame:
    """Those with the most values stay, and among them those with the most trials."""
    members = cells.groupby(_CELL).size().rename("trials").reset_index()
    members["values"] = members.groupby("listener")["value"].transform("size")
    members = members.sort_values(["values", "trials"], ascending=False, kind="stable")
    kept = members.groupby("value").head(members.groupby("value").size().min())
    return cells[pd.MultiIndex.from_frame(cells[_CELL]).isin(pd.MultiIndex.from_frame(kept[_CELL]))]


def _thinned(cells: pd.DataFrame) -> Rows:
    """Of each cell's rows, as many as it may keep, evenly spaced."""
    place = cells.groupby(_CELL).cumcount().to_numpy()
    size = cells.groupby(_CELL)["label"].transform("size").to_numpy()
    allowed = _allowed(cells)
    before, after = ((steps * allowed + size // 2) // size for steps in (place, place + 1))
    return cells.index[after > before].to_numpy()


def _allowed(cells: pd.DataFrame) -> Int[np.ndarray, " row"]:
    """For each row, how many rows its cell may keep."""
    counts = cells.groupby(_CELL).size()
    several = counts.groupby("listener").transform("size") > 1
    allowed = counts.groupby("listener").transform("min")
    groups = [own for _, own in counts[~several].groupby("value")]
    for own in groups:
        shares: Float[np.ndarray, " listener"] = (own.rank(method="first").to_numpy() - 0.5) / len(own)
        allowed[own.index] = np.min([np.sort(other)[(shares * len(other)).astype(int)] for other in groups], axis=0)
    return allowed.reindex(pd.MultiIndex.from_frame(cells[_CELL])).to_numpy()
