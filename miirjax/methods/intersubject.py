"""What `isc` computes for each song: correlations between listeners, as they are and with each shifted in time."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from miirjax.arrays import AnyArray
from miirjax.dsp.filters import MUSIC_BAND_HZ
from miirjax.linear.intersubject import intersubject_correlation
from miirjax.platforms import each_example, windows_at
from miirjax.settings import setting


@dataclasses.dataclass(frozen=True)
class IscSettings:
    band_hz: tuple[float, float] = setting(MUSIC_BAND_HZ, "Band-pass, such as `1-30`; 0 turns an edge off", least=0)
    sfreq: float = setting(64.0, "Faster data are resampled to this rate", least=8)
    start_s: float = setting(1.0, "The seconds left out at the start, which hold the response to it", least=0)
    components: int = setting(3, "How many correlated components", least=1)
    shrinkage: float = setting(0.05, "Of the covariance within listeners", least=0, below=1)
    window_s: float = setting(5.0, "The windows of the time course; at most a quarter of the shortest song", above=0)
    shifts: int = setting(199, "Draws of the null", least=19)


class Song(NamedTuple):
    """The components of one song. Listeners who did not hear it are zero.

    Attributes:
        courses: The song's `length` samples, over and over, for twice as long as the longest song.
        shifts: Where each listener starts in each draw. The first draw has no shift.
    """

    courses: Float[AnyArray, "listener time component"]
    length: Int[AnyArray, ""]
    shifts: Int[AnyArray, "draw listener"]


class SongCorrelations(NamedTuple):
    """NaN where a listener or a window is missing. The fields are stored names.

    Attributes:
        later: Of the first component, over the second half.
        windows: Of the first component, as a mean over listeners.
    """

    whole: Float[AnyArray, "... draw listener component"]
    later: Float[AnyArray, "... draw listener"]
    windows: Float[AnyArray, "... draw window"]


@dataclasses.dataclass(frozen=True)
class CorrelateSong:
    """`window` is in samples."""

    window: int

    def __call__(self, _: tuple, song: Song) -> SongCorrelations:
        n_listeners, twice, n_components = song.courses.shape
        n_times = twice // 2
        n_windows = n_times // self.window
        rows = jnp.asarray(song.courses).reshape(-1, n_components)
        inside = jnp.arange(n_times) < song.length
        later = inside & (2 * jnp.arange(n_times) >= song.length)
        complete = (jnp.arange(1, n_windows + 1) * self.window <= song.length)[:, None]

        def correlate(shifts: Int[Array, " listener"]) -> SongCorrelations:
            shifted = windows_at(rows, twice * jnp.arange(n_listeners) + shifts, n_times)
            by_component = shifted.transpose(2, 0, 1)
            first = by_component[0]
            cut = first[:, : n_windows * self.window].reshape(n_listeners, n_windows, -1).swapaxes(0, 1)
            by_window = intersubject_correlation(cut, jnp.broadcast_to(complete, (n_windows, self.window)))
            return SongCorrelations(
                whole=intersubject_correlation(by_component, inside).T,
                later=intersubject_correlation(first, later),
                windows=jnp.nanmean(by_window, axis=1),
            )

        return each_example(correlate, song.shifts)
