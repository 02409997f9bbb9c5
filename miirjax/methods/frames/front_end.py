"""Single channels to the steps that frames are cut from: a scaled waveform or a spectrogram."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from miirjax.dsp.spectra import unit_free_levels, waveform
from miirjax.methods.frames.settings import FrameSettings

_SAMPLES_AT_ONCE = 1 << 20


def front_end(
    signals: Float[np.ndarray, "sequence time"],
    lengths: Int[np.ndarray, " sequence"],
    n_times: int,
    settings: FrameSettings,
) -> list[Float[np.ndarray, "step bin"]]:
    """Transform each signal, in batches of `n_times` samples so that one program serves them all."""
    signals = signals[:, :n_times]
    batch = int(np.clip(_SAMPLES_AT_ONCE // n_times, 1, 64))
    signals = np.pad(signals, ((0, -len(signals) % batch), (0, n_times - signals.shape[1])))
    padded = np.pad(lengths, (0, -len(lengths) % batch), constant_values=n_times)
    done = [_transform(signals[n : n + batch], padded[n : n + batch], settings) for n in range(0, len(signals), batch)]
    return [result for results in done for result in np.asarray(results)][: len(lengths)]


@partial(jax.jit, static_argnames="settings")
def _transform(
    signals: Float[Array, "sequence time"], lengths: Int[Array, " sequence"], settings: FrameSettings
) -> Float[Array, "sequence step bin"]:
    if settings.input == "waveform":
        return jax.vmap(partial(waveform, centre=settings.centre))(signals, lengths)
    sizes = {"window": settings.stft_window, "hop": settings.stft_hop, "bins": settings.bins}
    return jax.vmap(partial(unit_free_levels, centre=settings.centre, **sizes))(signals, lengths)
