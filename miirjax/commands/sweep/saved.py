"""Apply the frame classifiers of a finished run to new trials."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import flax.linen as nn
import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from miirjax.commands.sweep.command import prepared
from miirjax.commands.sweep.division import require_frames
from miirjax.commands.sweep.fitting import stretches_of
from miirjax.commands.sweep.outcomes import scheme_for
from miirjax.commands.sweep.sequences import Side, build_sequences
from miirjax.evaluation.aggregation import Tally, pooled
from miirjax.methods.frames.classifier import Classifier, Scaling, Steps
from miirjax.methods.frames.configurations import Settings
from miirjax.methods.frames.stretches import Stretches
from miirjax.runs.result import Result
from miirjax.settings import override, static_part
from miirjax.training.checkpoints import restore_models, unflatten
from miirjax.training.fleet import Fleet, LazyJobs
from miirjax.trials import Trials


def apply_saved(folder: Path, result: Result, trials: Trials, module: nn.Module | None = None) -> pd.DataFrame:
    """Each chosen model's prediction for each trial. The trials have the run's channels and rate."""
    trials = prepared(trials, result.record["arguments"])
    classes = np.array(result.record["classes"])
    return pd.concat(
        [_apply(folder, s, trials, classes, module) for s in result.record["saved_models"]], ignore_index=True
    )


@dataclasses.dataclass(frozen=True)
class _Scoring:
    classifier: Classifier
    capacity: int

    def __call__(self, shared: tuple[Steps, Stretches], job: tuple[PyTree, Scaling]) -> Tally:
        return self.classifier.tally(job[0], shared[0], job[1], shared[1], self.capacity)


def _apply(
    folder: Path, saved: Mapping[str, Any], trials: Trials, classes: np.ndarray, module: nn.Module | None
) -> pd.DataFrame:
    stored = {name: tuple(value) if isinstance(value, list) else value for name, value in saved["settings"].items()}
    settings = static_part(override(Settings(), stored))
    require_frames(trials, saved["model"], [settings], within_trial=False)
    classifier = Classifier(settings, len(classes), module)
    params = jax.eval_shape(lambda key: classifier.initial(key, settings.n_bins), jax.random.key(0))
    like = {"fit": {"params": params, "best_score": 0}, "scaling": Scaling(0, 0)}
    models = unflatten(restore_models(folder / "checkpoints" / saved["stage"], saved["number"]), like)

    side = Side(np.arange(len(trials)), "whole")
    sequences = build_sequences(trials, [side], settings)
    stretches = stretches_of(sequences, side, np.zeros(len(trials), int), settings).padded(len(sequences.row))
    jobs = LazyJobs(
        len(saved["number"]), lambda n: jax.tree.map(lambda a: a[n], (models["fit"]["params"], models["scaling"]))
    )
    program = _Scoring(classifier, int(stretches.count_runs(classifier.scored_run_frames)))
    tallies = Fleet().map(program, (sequences.steps, stretches), jobs, stage="", label=f"Model {saved['model']}")

    tables = []
    for n, accuracy in enumerate(models["fit"]["best_score"]):
        _, sums = pooled(Tally(*(part[n] for part in tallies)), sequences.row)
        predicted = classes[getattr(sums, scheme_for(settings, accuracy, len(classes))).argmax(axis=1)]
        names = {"model": saved["model"]} | {column: saved[column][n] for column in ("seed", "group", "fold")}
        found = {"trial": trials.table.index, "subject": trials.labels("subject"), "predicted": predicted}
        tables.append(pd.DataFrame(names | found))
    return pd.concat(tables)
