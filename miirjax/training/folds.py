"""Map any fit over folds, seeds and a grid of settings."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PRNGKeyArray, PyTree, UInt32
from numpy.typing import ArrayLike

from miirjax.arrays import AnyArray
from miirjax.errors import InputError
from miirjax.training import hosts
from miirjax.training.descent import count_rows
from miirjax.training.fleet import Fleet, LazyJobs
from miirjax.training.fold_checks import require_finite, require_seeds, training_rows, warn_of_padding
from miirjax.training.fold_folder import digest, resumed_in
from miirjax.training.inner_folds import TrainingFold, labelled_side
from miirjax.training.labels import labels_below
from miirjax.training.numerics import standard_key
from miirjax.training.randomness import identity_key

FoldFit = Callable[[PRNGKeyArray, PyTree, Bool[Array, " row"], dict[str, Any]], PyTree]


def map_folds(
    fit: FoldFit,
    data: PyTree,
    folds: Sequence[TrainingFold],
    *,
    grid: Mapping[str, Iterable[float]] | None = None,
    each: Mapping[str, PyTree] | None = None,
    seeds: Iterable[int] = (0,),
    out: str | os.PathLike | None = None,
    devices: int | None = None,
    in_flight: int | None = None,
) -> PyTree:
    """Run a fit for every point of a grid, seed and fold, on every device, with one compiled program.

    Args:
        fit: `(key, data, used, given) -> any tree of arrays`. Its `data` are the fold's training rows. Smaller folds
            are filled up with copies of theirs, for which `used` is false. `given` is a dict, with one point of `grid`
            and this fold's part of `each`.
        data: An array, or any tree of arrays, with a row for each trial.
        folds: From `evaluation.make_folds`, or your own `evaluation.Fold`s.
        grid: For each name, the numbers to try. Every combination is a point, and the last name changes fastest. The
            numbers are traced, so they can be rates or weights, but no sizes.
        each: For each name, an array or a tree of arrays with a row for each fold.
        seeds: With a fold's group and name, a seed fixes the key. The points of a grid share it.
        out: A folder for finished fits. The same call resumes there, and any other is refused.
        devices: How many devices to use; by default all.
        in_flight: Models that each device trains at once.

    Returns:
        What `fit` returns, as NumPy arrays with the leading axes (point, seed, fold).

    Example:
        >>> def fit(key, data, used, given):
        ...     return given["shrink"] * data.mean(axis=0, where=used[:, None, None])
        >>> folds = [evaluation.Fold("S1", "late", train=np.arange(10), test=np.arange(10, 20))]
        >>> training.map_folds(fit, signals, folds, grid={"shrink": [0.5, 0.9, 1.0]}, seeds=range(2)).shape
        (3, 2, 1, 4, 64)
    """
    if not callable(fit):
        raise InputError(f"map_folds takes a function fit(key, data, used, given) first, not {fit!r}.")

    # A new function at each call, or JAX would run what it traced before a variable of the script was changed.
    def traced_anew(*arguments: Any) -> PyTree:
        return fit(*arguments)

    data = _as_arrays(data)
    n_rows = count_rows(data)
    sides = [training_rows(fold, n_rows) for fold in folds]
    study = _Study(data, folds, sides, _points(grid or {}), _as_arrays(dict(each or {})), require_seeds(seeds))
    return study.run(traced_anew, Fleet(in_flight=in_flight, devices=devices), out)


def fit_folds(
    method: Any,
    signals: ArrayLike,
    labels: ArrayLike,
    folds: Sequence[TrainingFold],
    *,
    seed: int = 0,
    inner_folds: int = 5,
    devices: int | None = None,
    in_flight: int | None = None,
    out: str | os.PathLike | None = None,
) -> PyTree:
    """`map_folds` for a method that classifies: fit it on each fold's training trials.

    `fit` is given nothing but training trials. Smaller folds are filled up with copies of theirs, labelled -1.

    Args:
        method: A `methods.Method`.
        signals: (trial, channel, time), or any other shape with a row for each trial.
        labels: (trial,) classes from 0, as from `evaluation.encode_classes`. A trial labelled -1 is left out.
        folds: From `evaluation.make_folds`, or your own `evaluation.Fold`s.
        seed: With a fold's group and name it fixes the fold's key, whatever other folds there are.
        inner_folds: Each subject's training trials of each class are divided into at most this many consecutive parts.
        devices: How many devices to use; by default all.
        in_flight: Models that each device trains at once.
        out: A folder for finished fits. The same call resumes there, and any other is refused.

    Returns:
        The states as NumPy arrays, with one fold along the first axis of each.

    Example:
        >>> folds = [evaluation.Fold("S1", "late", train=np.arange(10), test=np.arange(10, 20))]
        >>> method = methods.shipped("template", 2, sfreq=64)
        >>> states = training.fit_folds(method, signals, labels, folds)
        >>> method.apply(jax.tree.map(lambda leaf: leaf[0], states), signals[folds[0].test]).shape
        (10, 2)
    """
    data = np.asarray(signals, np.float32)
    codes = np.asarray(labels)
    if not callable(getattr(method, "fit", None)) or inner_folds < 2 or not len(folds):
        raise InputError("fit_folds needs a methods.Method, at least one fold, and inner_folds of at least 2.")
    if np.ndim(seed):
        raise InputError(f"seed is one number, not {seed}. Call fit_folds for each, or use map_folds with seeds=.")
    if codes.shape != data.shape[:1] or codes.dtype.kind not in "iub" or codes.min() < -1:
        raise InputError(
            f"labels must be {len(data)} whole numbers from 0, one for each trial, not {codes.dtype} of shape "
            f"{codes.shape}. evaluation.encode_classes makes them."
        )
    sides = []
    for fold in folds:
        training_rows(fold, len(data))
        sides.append(labelled_side(fold, codes.astype(np.int32), inner_folds, getattr(fold, "subjects", None)))
        if not len(sides[-1].rows):
            raise InputError(f"Fold '{fold.name}' of {fold.group} has no labelled trial to train on.")
    size = max(len(side.rows) for side in sides)

    def filled_up(values: Int[np.ndarray, " row"]) -> Int[np.ndarray, " size"]:
        return np.pad(values, (0, size - len(values)), constant_values=-1).astype(np.int32)

    each = {
        "labels": np.stack([filled_up(side.labels) for side in sides]),
        "inner": np.stack([filled_up(side.inner) for side in sides]),
    }
    study = _Study(data, folds, [side.rows for side in sides], [{}], each, [seed])
    fit = _FitMethod(method.fit, n_classes=int(each["labels"].max()) + 1)
    states = study.run(fit, Fleet(in_flight=in_flight, devices=devices), out)
    return jax.tree.map(lambda leaf: leaf[0, 0], states)


def fold_key(seed: int, fold: TrainingFold) -> UInt32[np.ndarray, " 2"]:
    return identity_key("decode", seed, fold.group, fold.name)


class _Job(NamedTuple):
    key: UInt32[AnyArray, " 2"]
    rows: Int[AnyArray, " row"]
    used: Bool[AnyArray, " row"]
    given: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class _OnTrainingRows:
    fit: FoldFit

    def __call__(self, data: PyTree, job: _Job) -> PyTree:
        training = jax.tree.map(lambda leaf: leaf[job.rows], data)
        result = self.fit(standard_key(jnp.asarray(job.key)), training, jnp.asarray(job.used), job.given)
        leaves = jax.tree.leaves(result)
        if any(jax.dtypes.issubdtype(jax.dtypes.result_type(leaf), jax.dtypes.prng_key) for leaf in leaves):
            raise InputError("The fit returns a key, which cannot be saved. Return its jax.random.key_data instead.")
        return jax.tree.map(jnp.asarray, result)


@dataclasses.dataclass(frozen=True)
class _FitMethod:
    fit: Callable[..., PyTree]
    n_classes: int

    def __call__(self, key: PRNGKeyArray, signals: Array, used: Array, given: dict[str, Any]) -> PyTree:
        with labels_below(self.n_classes):
            return self.fit(key, signals, given["labels"], given["inner"])


@dataclasses.dataclass(frozen=True)
class _Study:
    """Everything that the fits depend on, but their code. `sides` are each fold's training rows."""

    data: PyTree
    folds: Sequence[TrainingFold]
    sides: list[Int[np.ndarray, " row"]]
    points: list[dict[str, np.generic]]
    each: dict[str, PyTree]
    seeds: list[int]

    def __post_init__(self) -> None:
        if not len(self.folds):
            raise InputError("There is no fold to fit.")
        if jax.tree.leaves(self.each) and count_rows(self.each, "each") != len(self.folds):
            raise InputError(f"each needs a row for each of the {len(self.folds)} folds, not {count_rows(self.each)}.")
        if twice := set(self.each) & set(self.points[0]):
            raise InputError(f"'{twice.pop()}' is a name in both grid and each. Rename one.")
        trained_on = np.unique(np.concatenate(self.sides))
        require_finite(self.data, trained_on)
        warn_of_padding(self.data, trained_on)

    def run(self, fit: FoldFit, fleet: Fleet, out: str | os.PathLike | None) -> PyTree:
        shape = (len(self.points), len(self.seeds), len(self.folds))
        size = max(map(len, self.sides))
        jobs = LazyJobs(int(np.prod(shape)), lambda number: self._job(number, shape, size))
        program = _OnTrainingRows(fit)
        if jax.process_count() > 1 and (hosts.joined() or fleet.devices != 1):
            places = {"devices": str(fleet.devices), "in_flight": str(fleet.in_flight), "out=": out is not None}
            hosts.require_same(self._facts() | places)
        if out is None:
            results = fleet.map(program, self.data, jobs, stage="folds", label="Fitting folds")
        else:
            results = resumed_in(out, self._facts(), fleet, program, self.data, jobs)
        return jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), results)

    def _job(self, number: int, shape: tuple[int, int, int], size: int) -> _Job:
        point, seed, fold = map(int, np.unravel_index(number, shape))
        rows = self.sides[fold]
        return _Job(
            key=fold_key(self.seeds[seed], self.folds[fold]),
            rows=np.resize(rows, size).astype(np.int32),
            used=np.arange(size) < len(rows),
            given=self.points[point] | jax.tree.map(lambda leaf: leaf[fold], self.each),
        )

    def _facts(self) -> dict[str, str]:
        """Stored folders hold these under the same names."""
        return {
            "the data's hash": digest(self.data),
            "the folds' hash": digest([self.sides, [fold_key(0, fold) for fold in self.folds]]),
            "the hash of what each fold is given": digest(self.each),
            "the grid's hash": digest(self.points),
            "seeds": ", ".join(map(str, self.seeds)),
        }


def _as_arrays(tree: PyTree) -> PyTree:
    """A list of numbers stands for an array."""

    def is_numbers(part: Any) -> bool:
        return isinstance(part, list | range) and len(part) > 0 and all(np.isscalar(item) for item in part)

    def as_array(path: jax.tree_util.KeyPath, leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        if array.dtype.kind in "OSUMm":
            raise InputError(
                f"Only arrays of numbers can reach a fit, but {jax.tree_util.keystr(path) or 'the data'} holds "
                f"{type(leaf).__name__} of {array.dtype}. Pass trials.signals, and evaluation.encode_classes for text."
            )
        return array

    return jax.tree.map_with_path(as_array, tree, is_leaf=is_numbers)


def _points(grid: Mapping[str, Iterable[float]]) -> list[dict[str, np.generic]]:
    axes = {}
    for name, values in grid.items():
        axes[name] = np.asarray(list(values) if isinstance(values, Iterable) else values)
        if axes[name].ndim != 1 or not axes[name].size or axes[name].dtype.kind not in "biuf":
            raise InputError(
                f"grid['{name}'] must be a list of numbers, not {values!r}. Loop over any other kind of setting."
            )
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]
