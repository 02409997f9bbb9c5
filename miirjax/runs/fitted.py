"""One fitted model of a run, and how it is found among the others."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from miirjax.errors import InputError, listing, unknown


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    """What `Result.fitted` returns. `apply` and `activations` are pure functions for `jit`, `vmap` and `grad`.

    Attributes:
        state: The weights, and whatever else was learned: a tree of arrays.
        preprocess: `(trials) -> inputs`: the run's own label-free steps, on `Trials` or a path. For `decode` the
            inputs are (trial, channel, time), and for `sweep` (trial, channel, frame, step, bin).
        apply: `(state, inputs) -> scores`, with one score for each of `classes` on the last axis.
        activations: `(state, inputs) -> dict`: what each layer or stage puts out.
        classes: The class that each score stands for.
    """

    state: Any
    preprocess: Callable[[Any], np.ndarray]
    apply: Callable[[Any, Any], Any]
    activations: Callable[[Any, Any], dict[str, Any]]
    classes: np.ndarray


class ModelName(NamedTuple):
    """Which model of a run is meant. None stands for the only value that there is."""

    model: str
    group: object
    fold: object
    seed: int

    def among(self, models: pd.DataFrame) -> pd.Series:
        """Its row in a table with these four columns."""
        for column, wanted in self._asdict().items():
            known = models[column].astype(str)
            if wanted is None and known.nunique() > 1:
                raise InputError(f"The run has several models. Choose one with {column}=: {listing(known.unique())}.")
            if wanted is not None:
                if str(wanted) not in set(known):
                    raise unknown(column, wanted, known.unique(), "the run")
                models = models[known == str(wanted)]
        return models.iloc[0]
