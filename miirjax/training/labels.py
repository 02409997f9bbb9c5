"""Let a method refuse labels beyond its classes, although the labels are traced. JAX would silently clip them."""

from contextlib import AbstractContextManager

import jax
import numpy as np
from jaxtyping import ArrayLike, Int

from miirjax.errors import InputError

_n_classes = jax.make_user_context(0)


def labels_below(n_classes: int) -> AbstractContextManager:
    """Tell the methods that are traced in here how many classes the labels have."""
    return _n_classes(n_classes)


def require_classes(labels: Int[ArrayLike, " trial"], n_scores: int) -> None:
    needed = _n_classes.value if isinstance(labels, jax.core.Tracer) else int(np.max(np.asarray(labels))) + 1
    if needed > n_scores:
        raise InputError(f"The labels go up to {needed - 1}, so the method needs {needed} classes, but has {n_scores}.")
