"""The ten configurations, their two recipes, and every setting a user can change."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

from miirjax.dsp.spectra import count_frames
from miirjax.errors import InputError, listing, require_choice
from miirjax.models.cnn import remaining_steps
from miirjax.settings import Overrides, Recipe, expand_grid, setting


@dataclasses.dataclass(frozen=True)
class Settings:
    """One point of a grid. The defaults are those of the published recipe; docs/sweeps.md explains each."""

    network: Literal["autoencoder", "cnn", "custom"] = setting("cnn")

    max_sfreq: float = setting(400.0, above=0)
    duration_s: float | None = setting(None, above=0)
    input: Literal["waveform", "spectrum"] = setting("waveform")
    stft_window: int = setting(64, least=2)
    stft_hop: int = setting(16, least=1)
    bins: int | None = setting(None, least=1)
    centre: bool = setting(False)
    standardise: bool = setting(False)
    frame: int = setting(100, least=1)
    frame_hop: int = setting(1, least=1)
    mask_artefacts: float = setting(0.0, least=0, below=1)

    widths: tuple[int, ...] = setting((1, 9), least=1)
    filters: tuple[int, ...] = setting((20, 10), least=1)
    pools: tuple[int, ...] = setting((5, 5), least=1)
    run_frames: int = setting(1, least=1)

    hidden: tuple[int, ...] = setting((50, 25, 10), least=1)
    pretrain_on: Literal["all", "one"] = setting("all")
    pretrain_epochs: int = setting(100, least=0)
    pretrain_rate: float = setting(0.05, above=0)
    corruption: tuple[float, ...] = setting((0.2,), least=0, below=1)
    joint_corruption: float = setting(0.2, least=0, below=1)

    output: Literal["hinge", "softmax"] = setting("hinge")
    epochs: int = setting(20, least=1)
    batch_size: int = setting(100, least=1)
    learning_rate: float = setting(0.01, traced=True, above=0)
    rate_decay: float = setting(1.08, traced=True, least=1)
    momentum: float = setting(0.5, traced=True, least=0, below=0.99)
    input_dropout: float = setting(0.2, traced=True, least=0, below=1)
    dropout: float = setting(0.5, traced=True, least=0, below=1)
    validation: Literal["eighth", "trials"] = setting("eighth")
    aggregation: Literal["rule", "plain", "fuzzy", "probabilistic"] = setting("rule")

    @property
    def frame_samples(self) -> int:
        """The samples that one frame covers."""
        return self.frame if self.input == "waveform" else self.stft_window + (self.frame - 1) * self.stft_hop

    @property
    def n_bins(self) -> int:
        return 1 if self.input == "waveform" else self.bins or self.stft_window // 2 + 1

    def steps_in(self, samples: Any) -> Any:
        return samples if self.input == "waveform" else count_frames(samples, self.stft_window, self.stft_hop)

    def keeping(self, names: Sequence[str]) -> "Settings":
        """Only these fields; the others at their defaults. Equal results share the work that needs only them."""
        return Settings(**{name: getattr(self, name) for name in names})


# A short run reads on past its sequence, into frames that count for nothing. This much room follows the last one.
OVERHANG_STEPS = 8192
FRONT_END = ("max_sfreq", "duration_s", "input", "stft_window", "stft_hop", "bins", "centre")
PRETRAINING = ("hidden", "pretrain_on", "pretrain_epochs", "pretrain_rate", "corruption", "joint_corruption")
_SPECTRUM = ("stft_window", "stft_hop", "bins")
_CONVOLUTION = ("widths", "filters", "pools", "run_frames")

_B = Settings(network="autoencoder", max_sfreq=100.0, frame_hop=25, epochs=100, learning_rate=0.1)
_G = Settings(max_sfreq=100.0, frame_hop=5, widths=(15, 70), filters=(10, 10), pools=(7, 7))
PUBLISHED = {
    "A": dataclasses.replace(
        _B, pretrain_on="one", pretrain_rate=0.01, corruption=(0.3, 0.2, 0.1), joint_corruption=0.1, learning_rate=0.3
    ),
    "B": _B,
    "C": dataclasses.replace(_B, hidden=(50, 25)),
    "D": dataclasses.replace(_B, max_sfreq=400.0),
    "E": dataclasses.replace(_B, max_sfreq=400.0, hidden=(50, 25)),
    "F": dataclasses.replace(_B, max_sfreq=400.0, frame=80, frame_hop=20),
    "G": _G,
    "H": dataclasses.replace(_G, frame=200, widths=(25, 151)),
    "I": Settings(input="spectrum", frame=22),
    "J": Settings(input="spectrum", frame=47),
}
_DEFAULT_RECIPE: dict[str, dict[str, Any]] = {
    "autoencoder": {"epochs": 30, "learning_rate": 0.2, "dropout": 0.2, "pretrain_epochs": 5, "pretrain_rate": 0.01},
    "cnn": {"run_frames": 5},
}


def configuration(name: str, recipe: Recipe) -> Settings:
    require_choice("model", name.upper(), PUBLISHED)
    published = PUBLISHED[name.upper()]
    if recipe == "published":
        return published
    return dataclasses.replace(published, centre=True, standardise=True, **_DEFAULT_RECIPE[published.network])


def grids(
    models: Sequence[str], recipe: Recipe, overrides: Overrides | None, *, custom: bool = False, **presets: Any
) -> dict[str, list[Settings]]:
    """Each model's grid. A setting that means nothing to a model is left alone there."""
    if "network" in (overrides or {}):
        raise InputError("The kind of network is not a setting. Choose it with --model.")
    result, used = {}, set()
    for name in models:
        base = dataclasses.replace(configuration(name, recipe), **presets)
        if custom:
            base = dataclasses.replace(base, network="custom", run_frames=1)
        points = []
        for point in expand_grid(base, overrides):
            idle = idle_settings(point)
            used |= set(overrides or {}) - set(idle)
            points.append(_checked(name, dataclasses.replace(point, **{n: getattr(base, n) for n in idle})))
        result[name] = list(dict.fromkeys(points))
    if unused := set(overrides or {}) - used:
        raise InputError(
            f"The setting {listing(sorted(unused))} has no effect on model {listing(models)}. Leave it out."
        )
    return result


def idle_settings(settings: Settings) -> tuple[str, ...]:
    return (
        (_SPECTRUM if settings.input == "waveform" else ())
        + (_CONVOLUTION if settings.network != "cnn" else ())
        + (PRETRAINING if settings.network != "autoencoder" else ())
        + (("input_dropout", "dropout") if settings.network == "custom" else ())
    )


def _checked(name: str, settings: Settings) -> Settings:
    problem = None
    if not len(settings.widths) == len(settings.filters) == len(settings.pools):
        problem = "widths, filters and pools need one number for each layer"
    elif settings.network == "cnn" and (left := remaining_steps(settings.frame, settings.widths, settings.pools)) < 1:
        problem = f"these widths and pools need a frame of at least {settings.frame - left + 1} steps"
    elif (settings.bins or 0) > settings.stft_window // 2 + 1:
        problem = f"a window of {settings.stft_window} samples has only {settings.stft_window // 2 + 1} bins"
    elif (settings.run_frames - 1) * settings.frame_hop > OVERHANG_STEPS:
        problem = f"a run's frames may start at most {OVERHANG_STEPS} steps apart, so lower run_frames"
    elif settings.batch_size < settings.run_frames:
        problem = f"batch_size must be at least run_frames ({settings.run_frames})"
    elif settings.aggregation == "probabilistic" and settings.output != "softmax":
        problem = "probabilistic aggregation needs probabilities, so also --set output=softmax"
    if problem:
        raise InputError(f"Model {name}: {problem}.")
    return settings
