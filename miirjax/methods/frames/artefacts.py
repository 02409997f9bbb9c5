"""Leave out of training the stretches that an autoencoder reconstructs worst."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int

from miirjax.evaluation.splits import Fold
from miirjax.methods.frames.autoencoders import pretrain
from miirjax.methods.frames.pretraining import reconstruct_frames
from miirjax.methods.frames.sequences import FoldSide, Sequences, build_sequences, model_sfreq, pieces
from miirjax.methods.frames.settings import FrameSettings
from miirjax.methods.frames.stretches import Stretches
from miirjax.training.fleet import Fleet
from miirjax.trials import Trials

_SEGMENT_SAMPLES = 25
# No run records these, so they must not follow the defaults of a configuration.
_AUTOENCODER = FrameSettings(
    max_sfreq=100.0,
    input="waveform",
    centre=True,
    frame=_SEGMENT_SAMPLES,
    frame_hop=_SEGMENT_SAMPLES,
    hidden=(8,),
    pretrain_on="all",
    pretrain_epochs=5,
    pretrain_rate=0.01,
    corruption=(0.2,),
    joint_corruption=0.2,
)


@dataclasses.dataclass(frozen=True)
class Artefacts:
    """For each fold, the reconstruction error of every quarter second of its training side, by (row, channel)."""

    errors: dict[Fold, dict[tuple[int, int], Float[np.ndarray, " segment"]]]
    segment_s: float
    sfreq: float

    def clean_stretches(
        self,
        fold: Fold,
        sequences: Sequences,
        numbers: Int[np.ndarray, " sequence"],
        whole: Stretches,
        settings: FrameSettings,
    ) -> Stretches:
        """Cut the sequences' stretches so that no frame touches one of the worst segments."""
        errors = self.errors[fold]
        limit = np.quantile(np.concatenate(list(errors.values())), 1 - settings.mask_artefacts)
        sample_s = 1 / model_sfreq(self.sfreq, settings)
        hop_s = sample_s * settings.frame_hop * (settings.stft_hop if settings.input == "spectrum" else 1)
        kept = []
        for number, start, frames, label in zip(numbers, *whole, strict=True):
            bad = errors[sequences.row[number], sequences.channel[number]] > limit
            before = np.concatenate([[0], np.cumsum(bad)])
            first = np.floor(np.arange(frames) * hop_s / self.segment_s + 1e-6)
            stop = np.ceil((np.arange(frames) * hop_s + settings.frame_samples * sample_s) / self.segment_s - 1e-6)
            clean = before[stop.astype(int).clip(0, len(bad))] == before[first.astype(int).clip(0, len(bad))]
            kept += [(start + begin * settings.frame_hop, end - begin, label) for begin, end in _spans(clean)]
        return Stretches(*np.array(kept, int).reshape(-1, 3).T)


def find_artefacts(
    trials: Trials, training: dict[Fold, FoldSide], like: FrameSettings, seed: int, fleet: Fleet
) -> Artefacts:
    """Fit a narrow autoencoder on each fold's training side, and measure how badly it does there."""
    settings = dataclasses.replace(_AUTOENCODER, duration_s=like.duration_s)
    sequences = build_sequences(trials, list(training.values()), settings)
    label = "Artefact autoencoders"
    fitted = pretrain(
        trials, sequences, training, settings, range(seed, seed + 1), fleet, stage="artefacts", label=label
    )
    peaks = _peaks(trials, sequences, settings)
    subjects = np.unique(trials.labels("subject"), return_inverse=True)[1]
    errors = {}
    for fold, side in training.items():
        numbers = sequences.of(side)
        counts = sequences.frames(numbers, settings)
        owner = np.repeat(numbers, counts)
        starts = sequences.start[owner] + settings.frame_hop * np.concatenate([np.arange(n) for n in counts])
        frames, output = reconstruct_frames(fitted[fold.name, seed].params, sequences.steps, starts, settings)
        # Back in the signal's own size, or scaling by the peak would hide the very artefact that set it.
        error = np.square(output - frames).sum(axis=1) * peaks[owner] ** 2
        electrode = subjects[sequences.row[owner]] * len(trials.channels) + sequences.channel[owner]
        for number in np.unique(electrode):
            at_electrode = electrode == number
            error[at_electrode] /= np.median(error[at_electrode]) or 1
        places = zip(sequences.row[numbers], sequences.channel[numbers], strict=True)
        errors[fold] = dict(zip(places, np.split(error, np.cumsum(counts)[:-1]), strict=True))
    return Artefacts(errors, _SEGMENT_SAMPLES / model_sfreq(trials.sfreq, settings), trials.sfreq)


def _peaks(trials: Trials, sequences: Sequences, settings: FrameSettings) -> Float[np.ndarray, " sequence"]:
    """What the front end divided each sequence by."""
    peaks = np.zeros(len(sequences.row))
    for part, numbers in sequences.numbers.items():
        for row in np.flatnonzero((numbers >= 0).any(axis=1)):
            usable = numbers[row] >= 0
            signal = pieces(trials, FoldSide(np.array([row]), part), settings).signals[0, usable]
            peaks[numbers[row, usable]] = np.abs(signal - signal.mean(axis=1, keepdims=True)).max(axis=1)
    return peaks


def _spans(flags: Bool[np.ndarray, " item"]) -> Int[np.ndarray, "span 2"]:
    """The start and stop of each unbroken series of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
