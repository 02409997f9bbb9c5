"""The contract of all that classifies whole trials."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from miirjax.errors import InputError
from miirjax.training.labels import require_classes
from miirjax.training.numerics import standard_key, with_standard_numerics

Signals = Float[Array, "trial channel time"]
Labels = Int[Array, " trial"]


class Method(NamedTuple):
    """A pair of pure functions, which `jit` and `vmap` can transform.

    Attributes:
        fit: `(key, signals, labels, inner) -> state`. Signals are (trial, channel, time). Labels are (trial,) and
            count from 0; a trial labelled -1 is not to be trained on. `inner` is (trial,): the inner fold, from 0,
            that may hold each training trial out for validation. The state is any tree of arrays.
        apply: `(state, signals) -> output`: features with a row for each trial, or (trial, class) scores of which
            the highest wins.

    Example:
        >>> def fit(key, signals, labels, inner):
        ...     members = jax.nn.one_hot(labels, 2)  # all zeros for a label of -1
        ...     return jnp.einsum("nk,nct->kct", members / members.sum(axis=0), signals)
        >>> means = methods.Method(fit, lambda state, signals: jnp.einsum("kct,nct->nk", state, signals))
        >>> means.apply(means.fit(key, signals, labels, inner), signals).shape
        (20, 2)
    """

    fit: Callable[..., PyTree]
    apply: Callable[[PyTree, Any], Float[Array, "trial ..."]]


def standardised(method: Method, n_classes: int | None = None) -> Method:
    """A method that `jax_enable_x64` and `jax_default_prng_impl` do not change, and that refuses too many classes."""
    fit_standard = with_standard_numerics(method.fit)

    def fit(key: PRNGKeyArray, signals: Signals, labels: Labels, inner: Labels) -> PyTree:
        if n_classes is not None:
            require_classes(labels, n_classes)
        return fit_standard(standard_key(key), signals, labels, inner)

    return Method(fit, with_standard_numerics(method.apply))


def chain(*steps: Method) -> Method:
    """Fit each step on the output of the one before, as `corrca+svm` does. The state is a tuple of the steps'.

    Args:
        steps: Methods that give features, then usually one that gives scores.

    Example:
        >>> method = methods.chain(methods.shipped("pca", 2, sfreq=64), methods.shipped("template", 2, sfreq=64))
        >>> filters, templates = state = method.fit(key, signals, labels, inner)
        >>> method.apply(state, signals).shape
        (20, 2)
    """
    if not steps or not all(isinstance(step, Method) for step in steps):
        raise InputError("chain takes one or more methods.Method, each as an argument of its own.")

    def fit(key: PRNGKeyArray, signals: Signals, labels: Labels, inner: Labels) -> tuple[PyTree, ...]:
        states: list[PyTree] = []
        for number, step in enumerate(steps):
            if number:
                signals = steps[number - 1].apply(states[-1], signals)
            states.append(step.fit(jax.random.fold_in(standard_key(key), number), signals, labels, inner))
        return tuple(states)

    def apply(states: tuple[PyTree, ...], signals: Signals) -> Float[Array, "trial ..."]:
        for step, state in zip(steps, states, strict=True):
            signals = step.apply(state, signals)
        return signals

    return Method(fit, apply)
