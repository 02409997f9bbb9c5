"""Check that a researcher's module, loss and optimiser suit the frame classifiers, before any work."""

from collections.abc import Sequence

import jax
from jaxtyping import PyTree

from miirjax.errors import InputError, listing
from miirjax.methods.frames.classifier import FrameClassifier
from miirjax.methods.frames.settings import FrameSettings
from miirjax.methods.module_checks import output_shape
from miirjax.methods.own_code import OwnCode, require_loss


def require_trainable(own: OwnCode, points: Sequence[FrameSettings], n_classes: int) -> None:
    if own.module is not None:
        for frames in dict.fromkeys((3, point.frame, point.n_bins) for point in points):
            if (shape := output_shape(own.module, frames)) != (3, n_classes):
                raise InputError(
                    f"The module turns frames of shape {frames} into {shape or 'something that is no array'}, "
                    f"but must give one score for each of the {n_classes} classes: (3, {n_classes})."
                )
    if own.loss is not None:
        require_loss(own.loss, n_classes)
    if own.optimizer is not None:
        for params in _parameters(own, points, n_classes):
            try:
                jax.eval_shape(own.optimizer.init, params)
            except (TypeError, ValueError, KeyError) as error:
                raise InputError(
                    f"The optimizer fails on the parameters {listing(params, 12)}: {error}\nIts masks must name these."
                ) from error


def optimised_shapes(own: OwnCode, points: Sequence[FrameSettings], n_classes: int) -> PyTree:
    """Every layer that an own optimiser meets in these models, since it may treat each differently."""
    if own.optimizer is None:
        return None
    return {name: shapes for params in _parameters(own, points, n_classes) for name, shapes in params.items()}


def _parameters(own: OwnCode, points: Sequence[FrameSettings], n_classes: int) -> list[PyTree]:
    shaping = ("network", "input", "stft_window", "bins", "frame", "widths", "filters", "pools", "hidden")
    distinct = dict.fromkeys(point.keeping(shaping) for point in points)
    return [FrameClassifier(point, n_classes, own).shapes()[0] for point in distinct]
