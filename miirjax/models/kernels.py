"""Convolution and pooling over time, written for speed.

Signals have the layout (feature, time × batch), in which a shift in time is a contiguous slice. That turns
convolutions into matrix products, and pooling into maxima of slices.
"""

import functools
from functools import partial

import jax
import jax.numpy as jnp
from jax.lax import optimization_barrier
from jaxtyping import Array, Float

Signal = Float[Array, "feature time_batch"]
Kernel = Float[Array, "tap feature filter"]


def convolve(signal: Signal, kernel: Kernel, batch: int) -> Signal:
    """Unpadded correlation over time, by whichever product needs the smallest intermediate."""
    taps, features, filters = kernel.shape
    n_in = signal.shape[1] // batch
    n_out = n_in - taps + 1
    if taps == 1:
        return kernel[0].T @ signal
    sizes = {
        _by_patches: taps * features * n_out * batch,
        _by_taps: taps * filters * n_in * batch,
        _by_band: filters * n_out * features * n_in * 3,
    }
    return min(sizes, key=sizes.__getitem__)(signal, kernel, batch)


def _by_patches(signal: Signal, kernel: Kernel, batch: int) -> Signal:
    """Stack shifted copies of the input, then multiply once."""
    taps, features, filters = kernel.shape
    patches = _windows(signal, taps, batch)
    return kernel.reshape(taps * features, filters).T @ patches.reshape(taps * features, -1)


def _by_taps(signal: Signal, kernel: Kernel, batch: int) -> Signal:
    """Multiply by every tap at once, then add the shifted products."""
    taps, features, filters = kernel.shape
    products = kernel.transpose(0, 2, 1).reshape(taps * filters, features) @ signal
    return _shift_and_add(products.reshape(taps, filters, -1), taps, batch)


def _by_band(signal: Signal, kernel: Kernel, batch: int) -> Signal:
    """Multiply by the banded matrix of the kernel: best when the kernel spans most of the input."""
    n_in = signal.shape[1] // batch
    return sliding_dense(signal, kernel, batch, n_in - len(kernel) + 1, 1).reshape(kernel.shape[2], -1)


def sliding_dense(
    signal: Signal, kernel: Kernel, batch: int, count: int, hop: int
) -> Float[Array, "filter count batch"]:
    """Apply a kernel at `count` places `hop` apart, which together span the signal."""
    band = _band(kernel.transpose(2, 1, 0), count, hop)
    return (band.reshape(len(band) * count, -1) @ signal.reshape(-1, batch)).reshape(-1, count, batch)


@partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def _band(
    kernel: Float[Array, "filter feature tap"], count: int, hop: int
) -> Float[Array, "filter count feature time"]:
    reach = (count - 1) * hop
    padded = _padded(kernel, reach)
    return jnp.stack([padded[..., reach - n * hop : padded.shape[-1] - n * hop] for n in range(count)], axis=1)


def _band_backward(count: int, hop: int, _: None, gradient: Array) -> tuple[Array]:
    taps = gradient.shape[-1] - (count - 1) * hop
    return (_total([gradient[:, n, :, n * hop : n * hop + taps] for n in range(count)]),)


_band.defvjp(lambda kernel, count, hop: (_band(kernel, count, hop), None), _band_backward)


def _windows(signal: Signal, taps: int, batch: int) -> Float[Array, "tap feature time_batch"]:
    size = signal.shape[1] - (taps - 1) * batch
    return jnp.stack([signal[:, tap * batch : tap * batch + size] for tap in range(taps)])


@partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def _shift_and_add(products: Float[Array, "tap filter time_batch"], taps: int, batch: int) -> Signal:
    size = products.shape[2] - (taps - 1) * batch
    return optimization_barrier(_total([products[tap, :, tap * batch : tap * batch + size] for tap in range(taps)]))


def _shift_and_add_backward(taps: int, batch: int, _: None, gradient: Signal) -> tuple[Array]:
    padded = _padded(gradient, (taps - 1) * batch)
    size = gradient.shape[1] + (taps - 1) * batch
    return (jnp.stack([padded[:, tap * batch : tap * batch + size] for tap in reversed(range(taps))]),)


_shift_and_add.defvjp(lambda products, *sizes: (_shift_and_add(products, *sizes), None), _shift_and_add_backward)


@partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def max_pool(signal: Signal, width: int, batch: int) -> Signal:
    """The maximum over each complete window, at stride 1. Of equal values, the first gets the gradient."""
    return functools.reduce(jnp.maximum, _shifts(signal, width, batch))


def _max_pool_forward(signal: Signal, width: int, batch: int) -> tuple[Signal, Array]:
    pooled = max_pool(signal, width, batch)
    winner = jnp.full(pooled.shape, width - 1, jnp.int32)
    for place, shifted in reversed(list(enumerate(_shifts(signal, width, batch)[:-1]))):
        winner = jnp.where(shifted == pooled, place, winner)
    return pooled, winner


def _max_pool_backward(width: int, batch: int, winner: Array, gradient: Signal) -> tuple[Signal]:
    gradients, winners = (_shifts(_padded(a, (width - 1) * batch), width, batch)[::-1] for a in (gradient, winner))
    return (_total([jnp.where(winners[place] == place, gradients[place], 0) for place in range(width)]),)


max_pool.defvjp(_max_pool_forward, _max_pool_backward)


def _shifts(signal: Array, count: int, batch: int) -> list[Array]:
    size = signal.shape[-1] - (count - 1) * batch
    return [signal[..., shift * batch : shift * batch + size] for shift in range(count)]


def _padded(values: Array, margin: int) -> Array:
    return optimization_barrier(jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(margin, margin)]))


def _total(terms: list[Array]) -> Array:
    return functools.reduce(jnp.add, terms)
