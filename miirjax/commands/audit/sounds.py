"""The controls of `retrieve` and `reconstruct`: refit with sounds that the listeners did not hear then."""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from miirjax.analysis.identification import Identifier, by_trial, candidate_scores, rotated, song_column
from miirjax.commands.audit.refits import not_run
from miirjax.commands.reconstruct import backward_identifier
from miirjax.commands.retrieve import forward_identifier
from miirjax.errors import InputError
from miirjax.evaluation.accuracy import chance_level, scored
from miirjax.evaluation.control_figures import alarm_figures, permutation_row
from miirjax.evaluation.controls import mismatches
from miirjax.evaluation.group import Marks, Sample
from miirjax.inputs.sounds import audio_fingerprint
from miirjax.methods.backward import ReconstructSettings
from miirjax.methods.forward import RetrieveSettings
from miirjax.methods.listening import Paired
from miirjax.options import AuditOptions, ReconstructOptions, RetrieveOptions
from miirjax.progress import say, tracked
from miirjax.settings import as_recorded
from miirjax.training.fleet import Fleet
from miirjax.trials import Trials

MISMATCHED = "mismatched sounds"
SHIFTED = "time-shifted sounds"

IDENTIFIERS: dict[str, tuple[Any, Any, Any]] = {
    "retrieve": (RetrieveOptions, RetrieveSettings(), forward_identifier),
    "reconstruct": (ReconstructOptions, ReconstructSettings(), backward_identifier),
}


def recorded_identifier(record: Mapping[str, Any], trials: Trials, moved: AuditOptions) -> Identifier:
    """The model of a finished run, on its own sounds or on the same at another place."""
    kind, defaults, identifier = IDENTIFIERS[record["command"]]
    options = kind.from_record(record)
    options = dataclasses.replace(
        options, audio=moved.audio or options.audio, features=moved.features or options.features
    )
    found = identifier(trials, options, as_recorded(defaults, record["settings"]))
    if audio_fingerprint(found.listening.sounds) != record["settings"]["audio_fingerprint"]:
        raise InputError("These are not the run's sounds. Give the original folder with --audio or --features.")
    return found


@dataclasses.dataclass
class SoundRefits:
    """The controls of one run. `null` is filled in with its accuracy under every pairing, the true one first."""

    identifier: Identifier
    permutations: int
    seed: int
    fleet: Fleet
    null: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def rows(self) -> Iterator[dict[str, Any]]:
        for name, control in {MISMATCHED: self._mismatched, SHIFTED: self._shifted}.items():
            say(f"Control: {name}")
            try:
                row = control(self.fleet.within(name.replace(" ", "-")))
                yield {"control": name, "model": self.identifier.model} | row
            except InputError as error:
                yield not_run(name, error)

    @cached_property
    def _paired(self) -> Paired:
        return self.identifier.paired()

    @property
    def _true(self) -> np.ndarray:
        return self.identifier.listening.trials.labels(self.identifier.listening.target)[self.identifier.tested]

    def _right(self, features: Float[np.ndarray, "sound feature time"], fleet: Fleet) -> Marks:
        fitted = self.identifier.fit(self._paired._replace(features=features), fleet)
        listening, folds = self.identifier.listening, self.identifier.folds
        scores = candidate_scores(listening, by_trial(folds, fitted["scores"]), self.identifier.tested)
        return 1.0 * (scores.to_numpy().argmax(axis=1) == scores.columns.get_indexer(self._true))

    def _mismatched(self, fleet: Fleet) -> dict[str, Any]:
        listening, features = self.identifier.listening, np.asarray(self._paired.features)
        labels = listening.trials.labels(listening.target)
        _, first, stimulus = np.unique(labels, return_index=True, return_inverse=True)
        orders = mismatches(listening.trials.labels(song_column(listening))[first], self.permutations, self.seed)
        right = []
        for number, order in enumerate(tracked([np.arange(len(first)), *orders], "Mismatches")):
            sounds, moved = np.arange(len(features)), order[stimulus] != stimulus
            sounds[listening.heard[moved]] = listening.heard[first[order[stimulus[moved]]]]
            right.append(self._right(features[sounds], fleet.within(str(number))))
        row, self.null[self.identifier.model] = permutation_row(np.array(right), self._true)
        return row | {"note": f"{self.permutations} shuffles of the sounds among songs; chance is their mean."}

    def _shifted(self, fleet: Fleet) -> dict[str, Any]:
        listening = self.identifier.listening
        features = rotated(listening, np.asarray(self._paired.features), self.seed)
        right = self._right(features, fleet)
        chance = chance_level(self._true, np.inf)
        sample = Sample.in_folds(self.identifier.design, self.identifier.folds, self.identifier.tested)
        figures = alarm_figures(sample, right, chance, over_units=True)
        note = f"Each rotated by a quarter to three quarters of the window. {figures['note']}"
        return scored(right, self._true, chance) | figures | {"note": note}
