"""The ten configurations, their two recipes, and the grids that a user's settings make of them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from miirjax.errors import InputError, listing, require_choice
from miirjax.methods.frames.settings import OVERHANG_STEPS, FrameSettings, idle_settings
from miirjax.methods.own_code import OwnCode
from miirjax.models.cnn import remaining_steps
from miirjax.settings import Overrides, Recipe, expand_grid

_B = FrameSettings(network="autoencoder", max_sfreq=100.0, frame_hop=25, epochs=100, learning_rate=0.1)
_G = FrameSettings(max_sfreq=100.0, frame_hop=5, widths=(15, 70), filters=(10, 10), pools=(7, 7))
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
    "I": FrameSettings(input="spectrum", frame=22),
    "J": FrameSettings(input="spectrum", frame=47),
}
_DEFAULT_RECIPE: dict[str, dict[str, Any]] = {
    "autoencoder": {"epochs": 30, "learning_rate": 0.2, "dropout": 0.2, "pretrain_epochs": 5, "pretrain_rate": 0.01},
    "cnn": {"run_frames": 5},
}
_BUDGET: dict[str, Any] = {"epoch_steps": 100, "patience": 5, "least_gain": 0.005}
_MOST_FILLED = 2 / 3
_LEAST_FRAME = 8


def configuration(name: str, recipe: Recipe) -> FrameSettings:
    require_choice("model", name.upper(), PUBLISHED)
    published = PUBLISHED[name.upper()]
    if recipe == "published":
        return published
    return dataclasses.replace(published, centre=True, standardise=True, **_DEFAULT_RECIPE[published.network])


def budgeted(settings: FrameSettings) -> FrameSettings:
    """Spend steps by need. Convolutional networks learn a full-size subject in less than one epoch."""
    return dataclasses.replace(settings, **_BUDGET) if settings.network == "cnn" else settings


def fitted_frame(settings: FrameSettings, samples: int) -> FrameSettings:
    """Settings whose frame fits in so many samples, if any do: with closer windows first, and then fewer steps."""
    if settings.frame_samples <= samples:
        return settings
    hops = [settings.stft_hop]
    while settings.input == "spectrum" and hops[-1] > 1:
        hops.append(hops[-1] // 2)
    lost = 1 - remaining_steps(1, settings.widths, settings.pools) if settings.network == "cnn" else 0
    sizes = [(hop, settings.frame) for hop in hops]
    sizes += [(hops[-1], frame) for frame in range(settings.frame - 1, max(lost, _LEAST_FRAME - 1), -1)]
    smaller = [dataclasses.replace(settings, stft_hop=hop, frame=frame) for hop, frame in sizes]
    # A frame that filled its stretch would leave one example in each.
    for candidate in smaller:
        if candidate.frame_samples <= _MOST_FILLED * samples:
            return candidate
    return smaller[-1] if smaller[-1].frame_samples <= samples else settings


def grids(
    defaults: Mapping[str, FrameSettings], overrides: Overrides | None, own: OwnCode
) -> dict[str, list[FrameSettings]]:
    """Each model's grid. A setting that means nothing to a model is left alone there."""
    if "network" in (overrides or {}):
        raise InputError("The kind of network is not a setting. Choose it with --model.")
    result = {}
    used = set()
    for name, base in defaults.items():
        if own.module is not None:
            base = dataclasses.replace(base, network="custom", run_frames=1)
        points = []
        for point in expand_grid(base, overrides):
            idle = idle_settings(point, own)
            used |= set(overrides or {}) - set(idle)
            points.append(_checked(name, dataclasses.replace(point, **{n: getattr(base, n) for n in idle})))
        result[name] = list(dict.fromkeys(points))
    if unused := set(overrides or {}) - used:
        yours = " and ".join(part for part in ("module", "optimizer") if getattr(own, part) is not None)
        raise InputError(
            f"The setting {listing(sorted(unused))} has no effect on model {listing(defaults)}"
            f"{yours and f' with your own {yours}'}. Leave it out."
        )
    return result


def _checked(name: str, settings: FrameSettings) -> FrameSettings:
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
