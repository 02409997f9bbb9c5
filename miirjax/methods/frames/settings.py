"""Every setting of a frame classifier that a user can change."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

from miirjax.dsp.spectra import count_frames
from miirjax.methods.own_code import OwnCode
from miirjax.settings import setting


@dataclasses.dataclass(frozen=True)
class FrameSettings:
    """One point of a grid. The defaults are those of the published recipe."""

    network: Literal["autoencoder", "cnn", "custom"] = setting(
        "cnn", "The kind of network, which follows from the model."
    )

    max_sfreq: float = setting(400.0, "Data above this rate are resampled to it.", above=0)
    duration_s: float | None = setting(None, "Use only the start of each trial.", above=0)
    input: Literal["waveform", "spectrum"] = setting("waveform", "`waveform` or `spectrum`.")
    stft_window: int = setting(64, "The Hann window in samples.", least=2)
    stft_hop: int = setting(16, "The samples from one window to the next.", least=1)
    bins: int | None = setting(None, "How many of the lowest bins to keep; by default all.", least=1)
    centre: bool = setting(
        False, "Remove each piece's mean, and give spectra relative to their mean level, not their peak."
    )
    standardise: bool = setting(False, "Standardise each bin with statistics of the training side.")
    frame: int = setting(100, "A frame's length, in samples of a waveform or steps of a spectrum.", least=1)
    frame_hop: int = setting(1, "From one frame to the next, in the same unit.", least=1)
    mask_artefacts: float = setting(
        0.0,
        "The share of quarter-second segments to leave out of training: those that a small autoencoder, "
        "fitted on the training side, reconstructs worst. Validation and test data stay whole.",
        least=0,
        below=1,
    )

    widths: tuple[int, ...] = setting((1, 9), "Each convolutional layer's width in steps.", least=1)
    filters: tuple[int, ...] = setting((20, 10), "Each convolutional layer's number of filters.", least=1)
    pools: tuple[int, ...] = setting((5, 5), "Each convolutional layer's pooling width in steps.", least=1)
    run_frames: int = setting(
        1, "Neighbouring frames that enter a batch together, and share their convolutions and dropout masks.", least=1
    )

    hidden: tuple[int, ...] = setting((50, 25, 10), "The sizes of the autoencoder's layers.", least=1)
    pretrain_on: Literal["all", "one"] = setting("all", "`all` subjects, or `one` (the second).")
    pretrain_epochs: int = setting(100, "For each stage of pre-training; 0 skips it.", least=0)
    pretrain_rate: float = setting(0.05, "The learning rate of pre-training.", above=0)
    corruption: tuple[float, ...] = setting(
        (0.2,), "The share of inputs zeroed while one layer is pre-trained, by depth.", least=0, below=1
    )
    joint_corruption: float = setting(0.2, "The share of inputs zeroed in the joint stages.", least=0, below=1)

    output: Literal["hinge", "softmax"] = setting(
        "hinge", "`hinge` or `softmax`: the loss, and whether scores or probabilities are summed."
    )
    epochs: int = setting(20, "An epoch visits each training frame once.", least=1)
    epoch_steps: int | None = setting(
        None,
        "Cut epochs of over three times this many steps down to it. Shorter ones stay whole, and all of them run.",
        least=1,
        formerly=None,
    )
    patience: int | None = setting(
        None, "Stop after this many epochs without a better validation accuracy.", least=1, formerly=None
    )
    least_gain: float = setting(
        0.0, "The rise in that accuracy, as a share, that `patience` waits for.", least=0, below=1, formerly=0.0
    )
    batch_size: int = setting(100, "Frames in one step of training.", least=1)
    learning_rate: float = setting(0.01, "The rate of momentum SGD.", traced=True, above=0)
    rate_decay: float = setting(1.08, "The rate is divided by this every epoch.", traced=True, least=1)
    momentum: float = setting(0.5, "The share of the last step that carries over.", traced=True, least=0, below=0.99)
    input_dropout: float = setting(
        0.2, "The share of inputs zeroed; the others are not rescaled.", traced=True, least=0, below=1
    )
    dropout: float = setting(0.5, "The share of hidden units dropped.", traced=True, least=0, below=1)
    validation: Literal["eighth", "trials"] = setting(
        "eighth", "`eighth`, or `trials` to validate on whole trials even when an eighth would do."
    )
    aggregation: Literal["rule", "plain", "fuzzy", "probabilistic"] = setting(
        "rule", "`rule`, `plain`, `fuzzy` or `probabilistic` (which needs `output=softmax`)."
    )

    @property
    def frame_samples(self) -> int:
        """The samples that one frame covers."""
        return self.frame if self.input == "waveform" else self.stft_window + (self.frame - 1) * self.stft_hop

    @property
    def n_bins(self) -> int:
        return 1 if self.input == "waveform" else self.bins or self.stft_window // 2 + 1

    def steps_in(self, samples: Any) -> Any:
        return samples if self.input == "waveform" else count_frames(samples, self.stft_window, self.stft_hop)

    def keeping(self, names: Sequence[str]) -> "FrameSettings":
        """Only these fields; the others at their defaults. Equal results share the work that needs only them."""
        return FrameSettings(**{name: getattr(self, name) for name in names})


# A short run reads on past its sequence, into frames that count for nothing. This much room follows the last one.
OVERHANG_STEPS = 8192
FRONT_END = ("max_sfreq", "duration_s", "input", "stft_window", "stft_hop", "bins", "centre")
FRAME_SIZES = ("max_sfreq", "input", "stft_window", "stft_hop", "frame", "widths", "pools")
PRETRAINING = ("hidden", "pretrain_on", "pretrain_epochs", "pretrain_rate", "corruption", "joint_corruption")
_SPECTRUM = ("stft_window", "stft_hop", "bins")
_CONVOLUTION = ("widths", "filters", "pools", "run_frames")
_MOMENTUM_SGD = ("learning_rate", "rate_decay", "momentum")


def idle_settings(settings: FrameSettings, own: OwnCode) -> tuple[str, ...]:
    """The names of the settings that have no effect."""
    return (
        (_SPECTRUM if settings.input == "waveform" else ())
        + (_CONVOLUTION if settings.network != "cnn" else ())
        + (PRETRAINING if settings.network != "autoencoder" else ())
        + (("input_dropout", "dropout") if settings.network == "custom" else ())
        + (_MOMENTUM_SGD if own.optimizer is not None else ())
    )
