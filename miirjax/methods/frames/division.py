"""Divide a fold into what a frame classifier trains, validates and is tested on."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from miirjax.errors import InputError, listing
from miirjax.evaluation.splits import Fold, describe_group
from miirjax.methods.frames.sequences import FoldSide, Part, Sequences, build_sequences, model_sfreq, part_samples
from miirjax.methods.frames.settings import FrameSettings
from miirjax.training.randomness import identity_key
from miirjax.trials import Trials


class FoldDivision(NamedTuple):
    train: FoldSide
    validation: FoldSide
    test: FoldSide


def shortest_parts(trials: Trials, settings: FrameSettings, within_trial: bool) -> Int[np.ndarray, " trial"]:
    """The samples, at the model's rate, in which each trial must hold a frame."""
    parts: tuple[Part, ...] = ("head", "tail") if within_trial else ("whole",)
    return np.min([part_samples(trials, part, settings) for part in parts], axis=0)


def require_frames(trials: Trials, name: str, grid: list[FrameSettings], within_trial: bool) -> None:
    """Refuse trials too short for the model's frame."""
    for settings in grid:
        samples = shortest_parts(trials, settings, within_trial)
        if (short := samples < settings.frame_samples).any():
            sfreq = model_sfreq(trials.sfreq, settings)
            smaller = "frame=N" if settings.input == "waveform" else "stft_hop=N or frame=N"
            raise InputError(
                f"Model {name}'s frame takes {settings.frame_samples / sfreq:.3g} s, "
                f"but {'an eighth of trial' if within_trial else 'trial'} {listing(trials.table.index[short], 4)} of "
                f"{trials.source} is shorter (down to {samples.min() / sfreq:.3g} s). Shorten the frame with --set "
                f"{smaller}{', or test on whole trials with --split leave-out:COLUMN' if within_trial else ''}."
            )


def training_side(trials: Trials, fold: Fold, grid: list[FrameSettings]) -> FoldSide:
    """A fold's training data before any validation trials are drawn. It is the same for a whole grid."""
    if fold.within_trial:
        return FoldSide(fold.train, "body")
    eighths = all(
        settings.validation == "eighth"
        and part_samples(trials, "head", settings)[fold.train].min() >= settings.frame_samples
        for settings in grid
    )
    return FoldSide(fold.train, "rest" if eighths else "whole")


def divide(fold: Fold, training: FoldSide, codes: Int[np.ndarray, " trial"], seed: int) -> FoldDivision:
    """Validate on the first eighth of each training trial, or else on an eighth of each class's training trials."""
    test = FoldSide(fold.test, "tail" if fold.within_trial else "whole")
    if training.part != "whole":
        return FoldDivision(training, FoldSide(fold.train, "head"), test)
    rng = np.random.default_rng(identity_key("validation", seed, fold.group, fold.name))
    drawn = rng.permutation(fold.train)
    by_class = [drawn[codes[drawn] == code] for code in np.unique(codes[drawn])]
    held = np.sort(np.concatenate([rows[: min(len(rows) - 1, max(1, round(len(rows) / 8)))] for rows in by_class]))
    if not len(held):
        raise InputError(
            f"{describe_group(fold.group)} has one training trial a class in fold '{fold.name}', and none to spare "
            "for validation. Add trials, --pool, or shorten the frame to fit an eighth of a trial."
        )
    return FoldDivision(FoldSide(np.setdiff1d(fold.train, held), "whole"), FoldSide(held, "whole"), test)


def whole_sequences(trials: Trials, model: str, settings: FrameSettings) -> tuple[Sequences, FoldSide]:
    require_frames(trials, model, [settings], within_trial=False)
    side = FoldSide(np.arange(len(trials)), "whole")
    return build_sequences(trials, [side], settings), side
