"""Tempo histograms of trials and of audio, with the settings of `tempo`."""

import dataclasses
import math
from typing import Any, Literal

import numpy as np
from jaxtyping import Float, Int

from miirjax.analysis.mixing import Spatial
from miirjax.audio.features import onset_strength
from miirjax.dsp.filters import MUSIC_BAND_HZ
from miirjax.dsp.tempogram import levelled, tempo_histograms, with_harmonics
from miirjax.inputs.sounds import Sound
from miirjax.settings import setting

LONGEST_WINDOW_S = 8.0
_AVERAGE_S = 0.5
_CONTEXT_BPM = (30, 480)
_AUDIO_SFREQ = 64.0


@dataclasses.dataclass(frozen=True)
class TempoSettings:
    tempi_bpm: tuple[int, int] = setting((30, 240), "The slowest and the fastest tempo tried.", least=1)
    window_s: float | None = setting(
        None, "The sliding window. With none, 8 s or the shortest trial if that is less.", above=0
    )
    hop_s: float = setting(0.2, "The step from one window to the next.", above=0)
    level: bool = setting(True, "Divide histograms by their trend, which otherwise favours fast tempi.")
    harmonics: int = setting(8, "The multiples that count for a tempo, itself included.", least=1, below=17)
    spatial: Spatial = setting("correlated", "How the channels are mixed into one signal.")
    band_hz: tuple[float, float] | None = setting(MUSIC_BAND_HZ, "The band-pass.", above=0)
    sfreq: float | None = setting(64.0, "The rate to resample to.", least=16)
    reference: Literal["table", "audio"] = setting(
        "table", "The truth: the column tempo, or the peak of the audio's own histogram, which --audio implies."
    )

    @property
    def tempi(self) -> range:
        return range(self.tempi_bpm[0], self.tempi_bpm[1] + 1)


def window_and_hop(chosen: TempoSettings, sfreq: float) -> tuple[int, int]:
    """The window and the hop in samples."""
    return round((chosen.window_s or LONGEST_WINDOW_S) * sfreq), math.ceil(chosen.hop_s * sfreq - 1e-9)


def tempogram_sizes(chosen: TempoSettings, sfreq: float) -> dict[str, Any]:
    """The authors' windows have an odd length."""
    size, hop = window_and_hop(chosen, sfreq)
    return {"sfreq": sfreq, "tempi": chosen.tempi, "size": size - 1 + size % 2, "hop": hop}


def novelty_average_size(sfreq: float) -> int:
    return max(3, math.ceil(_AVERAGE_S * sfreq))


def trial_histograms(
    signals: Float[np.ndarray, "trial time"], lengths: Int[np.ndarray, " trial"], sfreq: float, chosen: TempoSettings
) -> Float[np.ndarray, "trial tempo"]:
    tempi = wide = chosen.tempi
    if chosen.level or chosen.harmonics > 1:
        # The trend and the harmonics must not depend on how narrow a range is searched.
        stop = min(max(_CONTEXT_BPM[1], 2 * tempi[-1]) + 1, math.ceil(30 * sfreq))
        wide = range(min(_CONTEXT_BPM[0], tempi[0]), max(stop, tempi.stop))
    sizes: dict[str, Any] = tempogram_sizes(chosen, sfreq) | {"tempi": wide}
    found = tempo_histograms(signals, lengths, **sizes, average_size=novelty_average_size(sfreq))
    found = levelled(found, wide) if chosen.level else found
    return np.asarray(with_harmonics(found, wide, chosen.harmonics, sizes["size"] / sfreq))[
        :, np.array(tempi) - wide[0]
    ]


def audio_tempo(sound: Sound, harmonics: int) -> float:
    """The highest peak in the tempo histogram of the onset strength."""
    curve, chosen = onset_strength(sound.wave(), _AUDIO_SFREQ), TempoSettings(level=False, harmonics=harmonics)
    return chosen.tempi[trial_histograms(curve, np.array([curve.shape[1]]), _AUDIO_SFREQ, chosen).argmax()]


def at_unit_peak(signals: Float[np.ndarray, "trial time"]) -> Float[np.ndarray, "trial time"]:
    """Squares of squares of volts would underflow."""
    return signals / np.abs(signals).max(axis=1, keepdims=True).clip(1e-30)
