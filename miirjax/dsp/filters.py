"""Zero-phase filtering and resampling through the Fourier transform."""

from fractions import Fraction
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from miirjax.dsp.shapes import count_samples, require_count, require_positive
from miirjax.errors import InputError

MUSIC_BAND_HZ = (0.5, 30.0)


def band_pass(
    x: Float[Array, "... time"], sfreq: float, low_hz: float | None, high_hz: float | None, *, order: int = 4
) -> Float[Array, "... time"]:
    """A Butterworth high-pass and low-pass, each forwards and backwards, so without delay. The ends are mirrored.

    Args:
        x: Signals, (..., time). The result has the same shape.
        sfreq: Samples a second.
        low_hz: Where the high-pass halves the amplitude; None for no high-pass.
        high_hz: Where the low-pass does; None, or `sfreq / 2` and above, for no low-pass.
        order: Of each filter in each direction.

    Example:
        >>> dsp.band_pass(signals, 64, 1, 8).shape
        (20, 4, 64)
    """
    edges = {"low_hz": low_hz, "high_hz": high_hz}
    require_positive(sfreq=sfreq, **{name: hz for name, hz in edges.items() if hz is not None})
    require_count("order", order)
    require_band(sfreq, low_hz, high_hz)
    return _filter_whole(x, sfreq, Fraction(1), low_hz, high_hz, order)


def resample(x: Float[Array, "... time"], sfreq: float, new_sfreq: float) -> Float[Array, "... new_time"]:
    """Fourier resampling with mirrored ends: (..., time) to (..., time * new_sfreq / sfreq), rounded down.

    The first sample keeps its time, and what lies above half the new rate is removed.

    Args:
        x: Signals, (..., time).
        sfreq: Their samples a second.
        new_sfreq: Those of the result. The ratio becomes the nearest fraction with a denominator up to 4096.

    Example:
        >>> dsp.resample(signals, 64, 50).shape
        (20, 4, 50)
    """
    require_positive(sfreq=sfreq, new_sfreq=new_sfreq)
    ratio = rate_ratio(sfreq, new_sfreq)
    if count_samples(x) * ratio < 1:
        raise InputError(f"{count_samples(x)} samples at {sfreq:g} Hz leave none at {new_sfreq:g} Hz. Raise new_sfreq.")
    return _filter_whole(x, sfreq, ratio, None, None)


def require_band(sfreq: float, low_hz: float | None, high_hz: float | None) -> None:
    if low_hz and low_hz >= min(high_hz or np.inf, sfreq / 2):
        raise InputError(f"The band must start below its end and below {sfreq / 2:g} Hz, not at {low_hz:g} Hz.")


def rate_ratio(sfreq: float, new_sfreq: float) -> Fraction:
    return Fraction(float(new_sfreq / sfreq)).limit_denominator(4096)


def cycle_sizes(length: int, sfreq: float, ratio: Fraction, low_hz: float | None) -> tuple[int, int]:
    """The samples of a cycle before and after resampling, with room for the filter to settle. Few sizes occur."""
    margin = round(sfreq * (3 / low_hz if low_hz else 0.5))
    count = 2 ** int(np.ceil(np.log2((length + 2 * margin) / ratio.denominator).clip(0)))
    return count * ratio.denominator, count * ratio.numerator


@partial(jax.jit, static_argnames=("n_in", "n_out", "sfreq", "low_hz", "high_hz", "order"))
def filter_mirrored(
    signals: Float[Array, "... time"],
    length: Int[Array, ""],
    n_in: int,
    n_out: int,
    sfreq: float,
    low_hz: float | None,
    high_hz: float | None,
    order: int = 4,
) -> Float[Array, "... n_out"]:
    """Mirror the first `length` samples into a cycle of `n_in`, band-pass it, and resample it to `n_out`."""
    cycle = mirror(signals, length, n_in)
    return resample_cycle(band_pass_cycle(cycle, sfreq, low_hz, high_hz, order) if low_hz or high_hz else cycle, n_out)


def _filter_whole(
    x: Array, sfreq: float, ratio: Fraction, low_hz: float | None, high_hz: float | None, order: int = 4
) -> Array:
    length, x = count_samples(x), jnp.asarray(x)
    # An amplifier's offset can dwarf the signal, and would cost float32 its digits.
    offset = x.mean(axis=-1, keepdims=True)
    sizes = cycle_sizes(length, sfreq, ratio, low_hz)
    done = filter_mirrored(x - offset, length, *sizes, sfreq, low_hz, high_hz, order)
    return done[..., : int(length * ratio)] + (0 if low_hz else offset)


@partial(jax.jit, static_argnames="n_out")
def resample_cycle(signals: Float[Array, "... time"], n_out: int) -> Float[Array, "... n_out"]:
    """Fourier resampling, as `scipy.signal.resample`."""
    n_in = signals.shape[-1]
    if n_out == n_in:
        return signals
    shorter = min(n_in, n_out)
    spectrum = jnp.fft.rfft(signals)[..., : shorter // 2 + 1]
    if shorter % 2 == 0:
        # The Nyquist bin stands for two frequencies in the shorter signal and one in the longer.
        spectrum = spectrum.at[..., -1].multiply(2.0 if n_out < n_in else 0.5)
    return jnp.fft.irfft(spectrum, n_out) * (n_out / n_in)


@partial(jax.jit, static_argnames=("sfreq", "low_hz", "high_hz", "order"))
def band_pass_cycle(
    signals: Float[Array, "... time"],
    sfreq: float,
    low_hz: float | None,
    high_hz: float | None,
    order: int = 4,
) -> Float[Array, "... time"]:
    """Butterworth high-pass and low-pass, each forwards and backwards. The ends wrap round: `mirror` first."""
    n_times = signals.shape[-1]
    warped = np.tan(np.pi * np.fft.rfftfreq(n_times).clip(1e-9, 0.5 - 1e-9))
    gain = np.ones_like(warped)
    if low_hz:
        gain /= 1 + (np.tan(np.pi * low_hz / sfreq) / warped) ** (2 * order)
    if high_hz and high_hz < sfreq / 2:
        gain /= 1 + (warped / np.tan(np.pi * high_hz / sfreq)) ** (2 * order)
    return jnp.fft.irfft(jnp.fft.rfft(signals) * gain.astype(np.float32), n_times)


@partial(jax.jit, static_argnames="n_out")
def mirror(signals: Float[Array, "... time"], length: Int[Array, ""], n_out: int) -> Float[Array, "... n_out"]:
    """Extend the first `length` samples by reflection into a cycle of `n_out` that starts with them."""
    time = jnp.arange(n_out)
    time = jnp.where(time < (n_out + length) // 2, time, time - n_out)
    period = jnp.maximum(2 * length - 2, 1)
    phase = time % period
    return signals[..., jnp.minimum(phase, period - phase)]
