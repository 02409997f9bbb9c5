"""`decode`: check the input, then fit and report."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from miirjax.commands.decode.default_split import with_split
from miirjax.commands.decode.design import check_model, quantity_notes, require_use, run_folds
from miirjax.commands.decode.models import FROM_THE_DATA, named_models, settings_grid
from miirjax.commands.decode.outcome import fit_and_report
from miirjax.commands.decode.over_time import decode_over_time
from miirjax.commands.decode.pipeline import Pipeline
from miirjax.commands.decode.regression import decode_quantity
from miirjax.commands.decode.saved import open_fitted
from miirjax.datasets.load import load
from miirjax.errors import InputError
from miirjax.evaluation.confounds import length_confound
from miirjax.evaluation.design import Design, describe_design
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import encode_classes
from miirjax.inputs.cutting import onset_seconds, resolve_cue, short_trial_notes
from miirjax.inputs.noisy import screened
from miirjax.inputs.opening import Data, open_trials
from miirjax.inputs.similarity import recorded_table
from miirjax.methods.contract import Method
from miirjax.methods.own_code import module_setting, require_encoder, require_scores
from miirjax.methods.preprocessing import prepare
from miirjax.options import DecodeOptions, command
from miirjax.runs.own_code import describe, foreign_method, own_code, under_recorded_names
from miirjax.runs.result import Result
from miirjax.runs.run import Run, begun_run, describe_data, execute
from miirjax.settings import resolved
from miirjax.trials import Trials
from miirjax.workflow.comparison import Analysis, accuracies, compare_values


@command(DecodeOptions)
def decode(data: Data, options: DecodeOptions) -> Result:
    """Classify whole trials, in nested cross-validation.

    Args:
        data: Trials, or a path that `load` reads.
    """
    if options.by is None:
        return _decode(data, options)
    trials = load(data)
    design = describe_design(trials.select(where=options.where), options.target)
    analysis = Analysis(
        "decode",
        _decode,
        _scores,
        pooled=options.pool or options.split == "leave-out:subject",
        one_window=True,
        classes=not options.regress,
        blocks=design.blocks.name if design.blocks else None,
    )
    if design.by_listener:
        raise InputError(f"--by compares listeners' scores, and each listener has one {options.target} only.")
    return compare_values(trials, options, analysis)


def _scores(result: Result) -> pd.DataFrame:
    subjects = result.tables["subjects"]
    if "model" in subjects:
        return accuracies(result)
    return subjects.set_index("subject").filter(["accuracy_pct", "r"])


def _decode(data: Data, options: DecodeOptions) -> Result:
    if options.over_time:
        return decode_over_time(data, options)
    return decode_quantity(data, options) if options.regress else _decode_classes(data, options)


def _decode_classes(data: Data, options: DecodeOptions) -> Result:
    own = own_code(options.module, method=options.method)
    target = options.target
    cue = resolve_cue(options.cue, options.recipe)
    begun = begun_run(options.out, "decode")
    options = dataclasses.replace(options, method=_method_names(options.method), cue=cue, begun=begun)
    own = under_recorded_names(own, begun and begun["own_code"])
    if options.seeds < 1 or not options.method:
        raise InputError("Give at least one --method, and --seeds of at least 1.")
    grid = settings_grid(options)
    models = named_models(options)

    selected, noisy = screened(open_trials(data, options.channels, options.where, options.out), options.mask_noisy)
    classes, codes = encode_classes(selected, target)
    quantities = quantity_notes(selected, target)
    design = describe_design(selected, target, options.units)
    options = _completed(options, selected, classes, design)
    folds = run_folds(selected, options)
    require_use(models, options)
    for model in models:
        check_model(model, selected, options, folds)
    trials, used = prepare(selected, options.recipe, cue, grid[0], options.window)
    require_separate(selected, folds, onset_seconds(selected, cue) + options.from_s, trials.lengths / trials.sfreq)
    example = trials.signals.shape[1:]
    if own.module is not None:
        require_encoder(own.module, example)
    for name, method in own.methods.items():
        require_scores(name, method, example, len(classes))

    def work(run: Run) -> Result:
        pipeline = Pipeline(trials, options, folds, codes[None], run.fleet, own)
        chosen = grid[0].duration_s or options.window
        notes = [] if chosen else short_trial_notes(selected, trials) + _unequal_lengths(selected, design)
        return fit_and_report(pipeline, design, classes, noisy + notes + quantities)

    return execute(
        work,
        command="decode",
        arguments=options.recorded(),
        settings=resolved(grid)
        | {name: getattr(used, name) for name in FROM_THE_DATA}
        | module_setting(own.module)
        | {"even_folds": options.even_folds},
        data=describe_data(selected),
        out=options.out,
        devices=options.devices,
        in_flight=options.in_flight,
        own_code=describe(own, example, len(classes)),
        opener=open_fitted,
        own=own,
    )


def _completed(options: DecodeOptions, selected: Trials, classes: np.ndarray, design: Design) -> DecodeOptions:
    """With the tables read, as the run records them, and with the default split."""
    if options.similarity is not None:
        constrained, _ = encode_classes(selected, options.features_from or "stimulus")
        options = dataclasses.replace(options, similarity=recorded_table(options.similarity, constrained))
    options = dataclasses.replace(options, ratings=recorded_table(options.ratings, classes))
    return with_split(selected, options, design)


def _method_names(method: Any) -> Any:
    """A list without repetitions, or the mapping that was given."""
    if isinstance(method, Method) or not isinstance(method, Iterable) or hasattr(method, "fit"):
        raise foreign_method(method)
    names = method.split(",") if isinstance(method, str) else list(method)
    if not all(isinstance(name, str) for name in names):
        raise foreign_method(next(name for name in names if not isinstance(name, str)))
    if isinstance(method, Mapping):
        return dict(method)
    return list(dict.fromkeys(name.strip() for name in names if name.strip()))


def _unequal_lengths(selected: Trials, design: Design) -> list[Finding]:
    """The design has the confound, although these models cannot use it."""
    confound = length_confound(design, {"trial": selected.lengths / selected.sfreq})
    if not confound:
        return []
    remedy = "These models cannot use it, because every trial was cut to the shortest."
    return [Finding(confound.id, confound.evidence, remedy, "note")]
