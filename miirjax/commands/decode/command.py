"""`decode`: check the input, then fit and report."""

from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import numpy as np

from miirjax.commands.decode.design import check_model, default_split, require_encoder, run_folds
from miirjax.commands.decode.pipeline import Pipeline
from miirjax.commands.decode.preparation import prepare
from miirjax.commands.decode.report import fit_and_report
from miirjax.commands.decode.settings import DEFAULT_METHOD, named_models, settings_grid
from miirjax.commands.decode.similarity import SimilarityTable, recorded_table
from miirjax.commands.inputs import Cue, Data, cue_seconds, onset_seconds, open_trials, resolve_cue
from miirjax.commands.own_module import described
from miirjax.errors import InputError
from miirjax.evaluation.design import length_confound
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import encode_classes
from miirjax.runs.result import Result
from miirjax.runs.run import Out, Run, describe_data, execute
from miirjax.settings import Overrides, Recipe, resolved
from miirjax.trials import Trials, Where


def decode(
    data: Data,
    *,
    target: str,
    method: str | Sequence[str] = DEFAULT_METHOD,
    module: nn.Module | None = None,
    split: str | None = None,
    pool: bool = False,
    train: Where | None = None,
    test: Where | None = None,
    features_from: str | None = None,
    similarity: SimilarityTable | None = None,
    pairs: bool = False,
    ratings: SimilarityTable | None = None,
    channels: Sequence[str] | None = None,
    where: Where | None = None,
    recipe: Recipe = "default",
    cue: Cue | None = None,
    settings: Overrides | None = None,
    seed: int = 0,
    seeds: int = 1,
    out: Out = None,
    devices: int | None = None,
    in_flight: int | None = None,
) -> Result:
    """Classify trials by their time courses, in nested cross-validation.

    Args:
        data: Trials, or a path that `load` reads.
        target: The column to predict.
        method: One or more of `FEATURES+CLASSIFIER`, `end-to-end` and `dummy`. Features are `raw`, `mean`, `pca`,
            `sce` and `corrca`; classifiers are `svm`, `nn`, `template` and `cnn`.
        module: A Flax module to train as the encoder of `sce` features, instead of the spatial filter. It takes
            (trial, channel, time) and returns an array for each trial.
        split: `leave-out:COLUMN`. By default, blocks or recordings if there are any, else repetitions.
        pool: Fit one model on all subjects instead of one for each.
        train: Column name to the values that may train, such as heard trials.
        test: Column name to the values to test, such as imagined trials or one block.
        features_from: The column whose labels the filters learn from, if not the target.
        similarity: A square table of how alike stimuli are, as constraints for `sce`: a file or a DataFrame.
        pairs: Also classify every pair of classes.
        ratings: A square table of how alike the classes were rated, to correlate with the errors.
        channels: The channels to use.
        where: Column name to the values to keep.
        recipe: `default` is the best we know; `published` is the authors'.
        cue: Whether cued trials keep their cue. By default, only the published recipe does.
        settings: Name to value. Inner folds choose among `costs` and `shrinkage`; any other list makes a grid,
            and each of its points is reported.
        seed: The first seed.
        seeds: How many seeds to run.
        out: The run folder; without it nothing is written.
        devices: How many devices to use; by default all.
        in_flight: Models that each device trains at once.
    """
    names = [name.strip() for name in (method.split(",") if isinstance(method, str) else method) if name.strip()]
    if seeds < 1 or not names:
        raise InputError("Give at least one --method, and --seeds of at least 1.")
    arguments: dict[str, Any] = {"target": target, "method": list(dict.fromkeys(names)), "split": split, "pool": pool}
    arguments |= {"train": train, "test": test, "features_from": features_from, "pairs": pairs, "recipe": recipe}
    arguments |= {"channels": channels, "where": where, "cue": resolve_cue(cue, recipe), "settings": settings}
    arguments |= {"seed": seed, "seeds": seeds}
    grid, models = settings_grid(arguments), named_models(arguments, sfreq=1.0)

    selected = open_trials(data, channels, where)
    classes, codes = encode_classes(selected, target)
    if similarity is not None:
        similarity = recorded_table(similarity, encode_classes(selected, features_from or "stimulus")[0])
    arguments |= {"similarity": similarity, "ratings": recorded_table(ratings, classes)}
    arguments["split"] = split or default_split(selected, arguments)
    folds = run_folds(selected, arguments)
    for option, kinds in (("features_from", {"sce", "corrca"}), ("similarity", {"sce"})):
        if arguments[option] and not kinds & {model.features for model in models}:
            raise InputError(
                f"--{option.replace('_', '-')} needs a --method with {' or '.join(sorted(kinds))} features."
            )
    for model in models:
        check_model(model, selected, arguments, folds)
    trials, used = prepare(selected, arguments, grid[0])
    require_separate(selected, folds, onset_seconds(selected, arguments["cue"]), trials.lengths / trials.sfreq)
    if module is not None:
        if "sce" not in {model.features for model in models}:
            raise InputError("module= is the encoder of sce features, so it needs a method such as sce+svm.")
        require_encoder(module, trials)

    def work(run: Run) -> Result:
        pipeline = Pipeline(trials, arguments, folds, codes[None], run.fleet, module)
        notes = [] if grid[0].duration_s else _short_trials(selected, trials) + _unequal_lengths(selected, target)
        return fit_and_report(pipeline, classes, notes)

    filled = {"band_hz": used.band_hz, "sfreq": used.sfreq, "duration_s": used.duration_s}
    return execute(
        work,
        command="decode",
        arguments=arguments,
        settings=resolved(grid) | filled | described(module),
        data=describe_data(selected),
        out=out,
        devices=devices,
        in_flight=in_flight,
    )


def _unequal_lengths(selected: Trials, target: str) -> list[Finding]:
    """The design has the confound, although these models cannot use it."""
    found = length_confound(selected, target, {"trial": selected.lengths / selected.sfreq})
    remedy = "These models cannot use it, because every trial was cut to the shortest."
    return [Finding(found.id, found.evidence, remedy, "note")] if found else []


def _short_trials(selected: Trials, prepared: Trials) -> list[Finding]:
    kept_s = prepared.lengths[0] / prepared.sfreq
    usual_s = np.median(selected.lengths / selected.sfreq + min(selected.start_s, 0) - cue_seconds(selected))
    if kept_s > usual_s / 2:
        return []
    evidence = (
        f"Every trial was cut to the shortest, {kept_s:.2f} s, although half of them have {usual_s:.2f} s or more."
    )
    return [Finding("short-trial", evidence, "Leave out the short trials with --where.", "note")]
