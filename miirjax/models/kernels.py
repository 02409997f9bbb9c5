"""Convolution and pooling over time, written for speed.

Signals have the layout (feature, time × batch), in which a shift in time is a contiguous slice. That turns
convolutions into matrix products, and pooling into maxima of slices.
"""

import functools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from miirjax.models.products import product, transposed
from miirjax.platforms import barrier, slices

Signal = Float[Array, "feature time_batch"]
Kernel = Float[Array, "tap feature filter"]

# Writing a number and reading it back costs about as much as this many multiplications.
_COPY_COST = 16


def convolve(signal: Signal, kernel: Kernel, batch: int) -> Signal:
    """Unpadded correlation over time, by whichever product costs least."""
    taps, features, filters = kernel.shape
    n_in = signal.shape[1] // batch
    n_out = n_in - taps + 1
    if taps == 1:
        return product(kernel[0].T, signal)
    transforms = batch * (features * n_in + filters * n_out) + features * filters * taps
    costs = {
        _by_patches: batch * n_out * taps * features * (filters + _COPY_COST),
        _by_taps: batch * n_in * taps * filters * (features + _COPY_COST),
        _by_spectra: n_in * (transforms + 4 * batch * (features * filters + _COPY_COST * (features + filters))),
    }
    return min(costs, key=costs.__getitem__)(signal, kernel, batch)


def _by_patches(signal: Signal, kernel: Kernel, batch: int) -> Signal:
    """Stack shifted copies of the input, then multiply once. Best with few features."""
    taps, features, filters = kernel.shape
    patches = slices(signal, np.arange(taps) * batch, signal.shape[1] - (taps - 1) * batch, axis=1)
    return product(kernel.reshape(taps * features, filters).T, patches.reshape(taps * features, -1))


def _by_taps(signal: Signal, kernel: Kernel, batch: int) -> Signal:
    """Multiply by every tap at once, then add the shifted products. Best with few filters."""
    taps, features, filters = kernel.shape
    products = product(kernel.transpose(0, 2, 1).reshape(taps * filters, features), signal)
    return _shift_and_add(products.reshape(taps, filters, -1), taps, batch)


def _by_spectra(signal: Signal, kernel: Kernel, batch: int) -> Signal:
    """Multiply frequency by frequency, with the Fourier transforms as matrices. Best with many taps."""
    taps, features, filters = kernel.shape
    n_in = signal.shape[1] // batch
    forward, inverse = fourier_matrices(n_in, n_in - taps + 1)
    exact = partial(product, precision="highest")

    by_time = transposed(signal.reshape(features, n_in, batch), (1, 0, 2)).reshape(n_in, -1)
    spectra = exact(forward, by_time).reshape(-1, 2 * features, batch)
    gains = exact(forward[:, :taps], kernel.transpose(0, 2, 1).reshape(taps, -1))
    mixed = mix_spectra(gains.reshape(-1, 2, filters, features), spectra)
    output = exact(inverse, mixed.reshape(len(forward), -1))
    return transposed(output.reshape(-1, filters, batch), (1, 0, 2)).reshape(filters, -1)


def fourier_matrices(n_in: int, n_out: int) -> tuple[Float[np.ndarray, "part time"], Float[np.ndarray, "time part"]]:
    """From samples to the real and imaginary part of each frequency, and from those to the first `n_out` samples."""
    frequency = np.arange(n_in // 2 + 1)
    angles = 2 * np.pi * np.outer(frequency, np.arange(n_in)) / n_in
    forward = np.stack([np.cos(angles), -np.sin(angles)], axis=1)
    weight = np.where(2 * frequency % n_in == 0, 1, 2)[:, None, None] / n_in
    inverse = (weight * forward)[..., :n_out].reshape(2 * len(frequency), -1).T
    return forward.reshape(-1, n_in).astype(np.float32), inverse.astype(np.float32)


def mix_spectra(
    gains: Float[Array, "frequency 2 filter feature"], spectra: Float[Array, "frequency 2*feature batch"]
) -> Float[Array, "frequency 2*filter batch"]:
    """The spectra of the correlations with some kernels, from the kernels' own."""
    real, imaginary = jnp.unstack(gains, axis=1)
    return product(jnp.block([[real, imaginary], [-imaginary, real]]), spectra, precision="highest")


def sliding_dense(
    signal: Signal, kernel: Kernel, batch: int, count: int, hop: int
) -> Float[Array, "filter count batch"]:
    """Apply a kernel at `count` places `hop` apart, which together span the signal, as one banded matrix."""
    taps, features, filters = kernel.shape
    n_in = signal.shape[1] // batch
    # Rows of n_in + hop, read back as rows of n_in, each start `hop` later than the one before.
    rows = jnp.pad(kernel.transpose(2, 1, 0), [(0, 0), (0, 0), (0, n_in + hop - taps)])
    band = jnp.tile(rows, count)[..., : count * n_in].reshape(filters, features, count, n_in).transpose(0, 2, 1, 3)
    flat = barrier(signal).reshape(-1, batch)
    return product(band.reshape(filters * count, -1), flat).reshape(filters, count, batch)


@partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def _shift_and_add(products: Float[Array, "tap filter time_batch"], taps: int, batch: int) -> Signal:
    size = products.shape[2] - (taps - 1) * batch
    return barrier(_total([products[tap, :, tap * batch : tap * batch + size] for tap in range(taps)]))


def _shift_and_add_backward(taps: int, batch: int, _: None, gradient: Signal) -> tuple[Array]:
    reach = (taps - 1) * batch
    return (slices(_padded(gradient, reach), reach - np.arange(taps) * batch, gradient.shape[1] + reach, axis=1),)


_shift_and_add.defvjp(lambda products, *sizes: (_shift_and_add(products, *sizes), None), _shift_and_add_backward)


@partial(jax.custom_vjp, nondiff_argnums=(3, 4))
def pool_and_rectify(signal: Signal, bias: Float[Array, " feature"], gain: Signal, width: int, batch: int) -> Signal:
    """Add a bias, apply ReLU, take the maximum of each complete window at stride 1, and multiply by a dropout mask.

    Of equal values in a window, the first gets the gradient. `gain` is zero or one positive constant.
    """
    # The bias and ReLU commute with the maximum, and are cheaper on its shorter output.
    pooled = functools.reduce(jnp.maximum, _shifts(signal, width, batch))
    return jnp.maximum(pooled + bias[:, None], 0) * gain


def _pool_forward(signal: Signal, bias: Array, gain: Signal, width: int, batch: int) -> tuple[Signal, tuple]:
    output = pool_and_rectify(signal, bias, gain, width, batch)
    return output, (signal, output, gain)


def _pool_backward(width: int, batch: int, saved: tuple, gradient: Signal) -> tuple[Signal, Array, None]:
    signal, output, gain = saved
    best, *others = _shifts(signal, width, batch)
    winner = jnp.zeros(best.shape, jnp.float32)
    for place, shifted in enumerate(others, 1):
        winner = jnp.where(shifted > best, place, winner)
        best = jnp.maximum(best, shifted)
    gradient = jnp.where(output > 0, gradient * gain, 0)
    gradient, winner = (_padded(a, (width - 1) * batch) for a in (gradient, winner))
    gradients, winners = (_shifts(a, width, batch)[::-1] for a in (gradient, winner))
    routed = _total([jnp.where(winners[place] == place, gradients[place], 0) for place in range(width)])
    return routed, gradient.sum(axis=1), None


pool_and_rectify.defvjp(_pool_forward, _pool_backward)


def _shifts(signal: Array, count: int, batch: int) -> list[Array]:
    size = signal.shape[-1] - (count - 1) * batch
    return [signal[..., shift * batch : shift * batch + size] for shift in range(count)]


def _padded(values: Signal, margin: int) -> Signal:
    zeros = barrier(jnp.zeros((len(values), margin), values.dtype))
    return barrier(jnp.concatenate([zeros, barrier(values), zeros], axis=1))


def _total(terms: list[Array]) -> Array:
    return functools.reduce(jnp.add, terms)
