"""The curves that `reconstruct` estimates, and their means for each stimulus."""

import numpy as np
from jaxtyping import Float

from miirjax.analysis import identification
from miirjax.analysis.identification import Listening
from miirjax.audio.beats import track_beats
from miirjax.audio.features import SFREQ, beat_envelope, envelope, onset_strength
from miirjax.audio.files import RATE_HZ
from miirjax.errors import InputError
from miirjax.evaluation.splits import rows_by_value
from miirjax.inputs.columns import positive_numbers
from miirjax.methods import backward


def target_curves(
    listening: Listening, place: int, chosen: backward.ReconstructSettings
) -> Float[np.ndarray, "row time"]:
    """The audio's feature, then the user's own. The first is the one that is drawn and heard."""
    own = identification.own_curves(listening, place, SFREQ, listening.samples(place))
    return identification.stacked([*([_feature(listening, place, chosen.feature)] if listening.waves else []), *own])


def _feature(listening: Listening, place: int, feature: str) -> Float[np.ndarray, "1 time"]:
    sound, wave, trials = listening.sounds[place], listening.waves[place], listening.trials
    if feature != "beats":
        return envelope(wave, SFREQ)[None] if feature == "envelope" else onset_strength(wave, SFREQ)
    tempi = positive_numbers(trials.table, "tempo", trials.source)[listening.heard == place]
    if not sound.beats_s and not np.isfinite(tempi).any():
        raise InputError(
            f"Tracking the beats of {sound.path} needs its tempo. Add a column 'tempo' in BPM, or take the file out of "
            "--audio if no trial heard it."
        )
    beats_s = np.array(sound.beats_s) if sound.beats_s else track_beats(wave, np.nanmedian(tempi))
    return beat_envelope(beats_s, int(np.ceil(len(wave) * SFREQ / RATE_HZ)), SFREQ)[None]


def stimulus_averages(
    listening: Listening, estimates: Float[np.ndarray, "trial time"], features: Float[np.ndarray, "sound row time"]
) -> dict[str, Float[np.ndarray, "2 time"]]:
    """For each stimulus, the standardised means of its trials' features and reconstructions."""
    pairs = np.stack([features[listening.heard, 0, : listening.window], estimates], axis=1)

    def standard(curves: np.ndarray) -> np.ndarray:
        return (curves - curves.mean(axis=-1, keepdims=True)) / curves.std(axis=-1, keepdims=True).clip(1e-30)

    groups = rows_by_value(listening.trials.labels(listening.target))
    return {label: standard(standard(pairs[rows]).mean(axis=0)) for label, rows in groups.items()}
