"""Zero-phase filtering and resampling through the Fourier transform."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int


@partial(jax.jit, static_argnames="n_out")
def resample(signals: Float[Array, "... time"], n_out: int) -> Float[Array, "... n_out"]:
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
def band_pass(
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
