"""Run each control through the audited run's own pipeline."""

import dataclasses
import math
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from miirjax.errors import InputError
from miirjax.evaluation.accuracy import accuracy_row, choices, per_trial
from miirjax.evaluation.confounds import Labelings
from miirjax.evaluation.control_figures import alarm_figures, corrected_for_models, group_figures, permutation_row
from miirjax.evaluation.controls import drift_task, shuffled_labels, stratified_folds
from miirjax.evaluation.design import Design
from miirjax.evaluation.group import Marks, Sample
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import (
    Fold,
    encode_classes,
    left_out_column,
    make_folds,
    model_groups,
    require_learnable,
    rows_by_value,
)
from miirjax.evaluation.units import Units
from miirjax.inputs.cutting import cue_seconds, cut, onset_seconds, resolve_cue
from miirjax.methods.own_code import OwnCode
from miirjax.options.classifiers import Training
from miirjax.progress import say, tracked
from miirjax.training.fleet import Fleet
from miirjax.trials import Trials

PERMUTATION = "shuffled labels"
NEW_TRIAL, NEW_BLOCK, NEW_STIMULUS, NEW_SUBJECT = "new trial", "new block", "new stimulus", "new subject"
BEFORE, CUE_ONLY, MUSIC_ONLY = "before the stimulus", "cue only", "music only"
DRIFT = "early against late"

Judge = Callable[[Sample, Marks, float], dict[str, Any]]
"""From a control's tested trials, which of them are right, and chance, to its interval, p and note."""


def not_run(control: str, error: InputError) -> dict[str, Any]:
    # Only the cause: the remedy speaks of a command that the user did not type.
    return {"control": control, "note": str(error).split(". ")[0].rstrip(".") + "."}


def _stage_name(column: str) -> str:
    """A column's name is the user's text, and a stage's is a folder's."""
    return re.sub(r"[^A-Za-z0-9]", "_", column)[:40]


@dataclasses.dataclass
class Refits:
    """The controls of one run.

    Attributes:
        trials: The run's selection, before its own pre-processing.
        design: That of these trials.
        options: Those of the audited run.
        even_folds: False only to resume an audit that began before its splits were `evened`.
        whole_trials: False only to resume an audit that began before windows of one trial were held out together.
        null: Filled in by the permutation test: each model's accuracy under every labelling, the true one first.
    """

    pipeline: ModuleType
    trials: Trials
    design: Design
    options: Training
    own: OwnCode
    permutations: int
    seed: int
    fleet: Fleet
    even_folds: bool = True
    whole_trials: bool = True
    null: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def rows(self) -> Iterator[dict[str, Any]]:
        """One row for each control and model, or one with the reason why the control could not run."""
        controls: dict[str, Callable[[Fleet], list[dict[str, Any]]]] = {
            PERMUTATION: self.permutation,
            NEW_TRIAL: self._new_trial,
            NEW_BLOCK: self._new_block,
            NEW_STIMULUS: self._new_stimulus,
            NEW_SUBJECT: self._new_subject,
            BEFORE: self._before,
            **({CUE_ONLY: self._cue_only, MUSIC_ONLY: self._music_only} if cue_seconds(self.trials).any() else {}),
            DRIFT: self._drift,
        }
        for name, control in controls.items():
            say(f"Control: {name}")
            try:
                yield from [{"control": name} | row for row in control(self.fleet.within(name.replace(" ", "-")))]
            except InputError as error:
                yield not_run(name, error)

    @property
    def target(self) -> str:
        return self.options.target

    @property
    def split(self) -> str | None:
        """None where pairs are held out."""
        return getattr(self.options, "split", None)

    @cached_property
    def prepared(self) -> Trials:
        return self.pipeline.prepared(self.trials, self.options)

    @property
    def _held_out(self) -> str | None:
        return self.split and left_out_column(self.split)

    @property
    def _groups(self) -> dict[str, np.ndarray]:
        return model_groups(self.trials, getattr(self.options, "pool", False) or self._held_out == "subject")

    @property
    def _claim(self) -> Judge | None:
        """A window's trials count singly, unless their labels belong to larger units."""
        return group_figures if self.design.units else None

    def _changed(self, **changes: Any) -> Training:
        """The run's options, with those of the changes that its command has."""
        return dataclasses.replace(self.options, **{n: v for n, v in changes.items() if hasattr(self.options, n)})

    def own_folds(self, trials: Trials) -> list[Fold]:
        return self.pipeline.run_folds(trials, self.options)

    def _refit(
        self, trials: Trials, folds: list[Fold], labelings: Labelings, fleet: Fleet, **changes: Any
    ) -> pd.DataFrame:
        return self.pipeline.refit(trials, self._changed(**changes), folds, labelings, fleet, self.own)

    def _score(
        self,
        trials: Trials,
        folds: list[Fold],
        fleet: Fleet,
        note: str = "",
        judge: Judge | None = None,
        **changes: Any,
    ) -> list[dict]:
        """Without a `judge`, the interval and p count trials."""
        codes = encode_classes(trials, self.target)[1]
        require_learnable(trials, self.target, folds)
        by_model = self._refit(trials, folds, codes[None], fleet, **changes).groupby("model", sort=False)
        rows = []
        for model, predictions in by_model:
            row = {"model": model, "note": note} | accuracy_row(predictions, choices(codes, folds))
            if judge:
                marked = per_trial(predictions)
                sample = Sample.in_folds(self.design, folds, trials.table.index.get_indexer(marked.index))
                figures = judge(sample, marked["correct"].to_numpy(), row["chance_pct"] / 100)
                row |= figures | {"note": f"{note} {figures['note']}".strip()}
            rows.append(row)
        return rows

    def _alarm(self, sample: Sample, right: Marks, chance: float) -> dict[str, Any]:
        return alarm_figures(sample, right, chance, over_units=bool(self.design.units))

    def permutation(self, fleet: Fleet) -> list[dict[str, Any]]:
        trials = self.prepared
        level, labelings = shuffled_labels(self.design, trials.table, self._held_out, self.permutations, self.seed)

        def folds_of(number: int) -> list[Fold]:
            return self.own_folds(trials.replace(table=trials.table.assign(**{self.target: labelings[number]})))

        if self.split and not self._folds_follow_labels:
            predictions = self._refit(trials, self.own_folds(trials), labelings, fleet)
        else:
            # Pairs and evened folds take something from each class, so each shuffle has folds of its own.
            predictions = pd.concat(
                self._refit(trials, folds_of(n), labelings[[n]], fleet.within(str(n))).assign(labeling=n)
                for n in tracked(range(len(labelings)), "Shuffles")
            )
        marked = predictions.assign(right=predictions["true"] == predictions["predicted"])
        rows = []
        for model, own in marked.groupby("model", sort=False):
            by_trial = own.groupby(["labeling", "trial"]).agg(right=("right", "mean"), true=("true", "first"))
            right, true = (by_trial[name].to_numpy().reshape(len(labelings), -1) for name in ("right", "true"))
            row, self.null[model] = permutation_row(right, true)
            rows.append(
                row | {"model": model, "note": f"{self.permutations} shuffles by {level}; chance is their mean."}
            )
        corrected = corrected_for_models(self.null)
        return [row | {"p": corrected[row["model"]]} for row in rows]

    @property
    def _folds_follow_labels(self) -> bool:
        """Whether what is held out has one class within some model's trials."""
        if not (self.options.even_folds and self._held_out):
            return False
        labels, folds = self.prepared.labels(self.target), self.own_folds(self.prepared)
        mixed = {fold.group for fold in folds if len(set(labels[fold.test])) > 1}
        return any(fold.group not in mixed for fold in folds)

    def _stricter(self, folds: list[Fold], fleet: Fleet, note: str = "") -> list[dict[str, Any]]:
        seen_s = self.prepared.lengths / self.prepared.sfreq
        require_separate(
            self.trials, folds, onset_seconds(self.trials, resolve_cue(self.options.cue, self.options.recipe)), seen_s
        )
        return self._score(self.prepared, folds, fleet, note, group_figures)

    def _new_trial(self, fleet: Fleet) -> list[dict[str, Any]]:
        if self.design.labelled_stretches and self.whole_trials:
            return self._whole(self.design.labelled_stretches, fleet)
        units, labels = np.arange(len(self.trials)), self.trials.labels(self.target)
        return self._stricter(stratified_folds(self._groups, units, labels, "trial", self.even_folds), fleet)

    def _new_block(self, fleet: Fleet) -> list[dict[str, Any]]:
        columns = ["block", "recording", "run", "session", *([self.design.blocks.name] if self.design.blocks else [])]
        whole = self.design.labelled_stretches
        if whole and not set(columns) & set(self.trials.table):
            return self._whole(whole, fleet)
        return self._new_unit(columns, fleet, whole)

    def _new_stimulus(self, fleet: Fleet) -> list[dict[str, Any]]:
        # A song joins versions of one piece, but cannot be held out when the versions are the classes.
        return self._new_unit(["song", *([self.design.sounds.name] if self.design.sounds else []), "stimulus"], fleet)

    def _whole(self, units: Units, fleet: Fleet) -> list[dict[str, Any]]:
        labels = self.trials.labels(self.target)
        folds = stratified_folds(self._groups, units.codes, labels, units.name, self.even_folds)
        return self._stricter(folds, fleet.within(_stage_name(units.name)), f"By {units.name}.")

    def _new_unit(self, columns: list[str], fleet: Fleet, whole: Units | None = None) -> list[dict[str, Any]]:
        """Hold out the first column that allows it, and never a part of one of the units to keep `whole`."""
        error = InputError(f"The table has no column {', '.join(columns[:-1])} or {columns[-1]}.")
        labels = self.trials.labels(self.target)
        for column in (column for column in dict.fromkeys(columns) if column in self.trials.table):
            try:
                folds = stratified_folds(self._groups, self.trials.labels(column), labels, column, self.even_folds)
                if whole and whole.straddle(folds):
                    return self._whole(whole, fleet)
                return self._stricter(folds, fleet.within(_stage_name(column)), f"By {column}.")
            except InputError as refusal:
                error = refusal
        raise error

    def _new_subject(self, fleet: Fleet) -> list[dict[str, Any]]:
        if self.trials.table["subject"].nunique() < 2:
            raise InputError("There is only one subject.")
        target = self.target if self.even_folds else None
        return self._stricter(make_folds(self.trials, "leave-out:subject", target=target), fleet)

    def _shorter(self, trials: Trials, **changes: Any) -> Trials:
        """Prepare a part of the trials, whole if it does not fill the run's `duration_s`."""
        try:
            return self.pipeline.prepared(trials, self._changed(**changes))
        except InputError:
            settings = {name: value for name, value in (self.options.settings or {}).items() if name != "duration_s"}
            return self.pipeline.prepared(trials, self._changed(**changes, settings=settings))

    def _window(self, start_s: float, stop_s: float, fleet: Fleet, judge: Judge | None) -> list[dict[str, Any]]:
        """The same stretch of every trial, cut before any filter can smear later samples into it."""
        start, stop = (math.floor((s - self.trials.start_s) * self.trials.sfreq + 1e-6) for s in (start_s, stop_s))
        window = cut(self.trials, max(start, 0), stop)
        window = window.replace(table=window.table.drop(columns="cue_s", errors="ignore"), start_s=0.0)
        trials = self._shorter(window, window=None)
        return self._score(trials, self.own_folds(trials), fleet, f"From {start_s:.2f} to {stop_s:.2f} s.", judge)

    def _before(self, fleet: Fleet) -> list[dict[str, Any]]:
        if self.trials.start_s >= 0:
            raise InputError("The trials hold nothing from before the stimulus.")
        rows = self._window(self.trials.start_s, 0, fleet, self._alarm)
        return [row | {"p": min(1.0, row["p"] * len(rows))} for row in rows]

    def _cue_only(self, fleet: Fleet) -> list[dict[str, Any]]:
        if not (shortest_s := cue_seconds(self.trials).min()):
            raise InputError("Only some of the trials have a cue.")
        return self._window(0, shortest_s, fleet, self._claim)

    def _music_only(self, fleet: Fleet) -> list[dict[str, Any]]:
        trials = self._shorter(self.trials, cue="skip", window=None)
        return self._score(trials, self.own_folds(trials), fleet, "From the end of the cue.", self._claim, cue="skip")

    def _drift(self, fleet: Fleet) -> list[dict[str, Any]]:
        rows, halves, groups = drift_task(self.prepared, self.design)
        trials = self.prepared.select(rows)
        trials = trials.replace(table=trials.table.assign(**{self.target: halves}))
        folds = stratified_folds(rows_by_value(groups), np.arange(len(rows)), halves, "early trial", self.even_folds)
        # Filters that learned from the stimuli would not be looking for drift, and a condition may be all early.
        without = dict.fromkeys(("similarity", "features_from", "train", "test"))
        return self._score(trials, folds, fleet, "Within each class.", **without)
