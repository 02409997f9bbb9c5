import dataclasses

import numpy as np
import pytest

import miirjax
from miirjax import DataWarning, InputError, evaluation, methods
from tests.toys import SMALL, tones

TRIALS = tones(subjects=1, per_class=4, effect=0.2)
CLASSES, LABELS = evaluation.encode_classes(TRIALS, "tone")
PAIRS = evaluation.pair_folds(TRIALS, "tone")


def assert_same(decisions, folds, result):
    table = result.predictions
    assert [folds[place].name for place in decisions.fold] == table["fold"].tolist()
    assert decisions.seed.tolist() == table["seed"].tolist()
    assert decisions.trial.tolist() == table["trial"].tolist()
    assert CLASSES[decisions.predicted].tolist() == table["predicted"].tolist()
    np.testing.assert_array_equal(decisions.scores, table[[f"score_{name}" for name in CLASSES]])


def test_a_script_predicts_what_cross_trial_does(no_figures):
    """As published, pairs train for fewer epochs than other folds."""
    options = {"recipe": "published", "settings": {name: value for name, value in SMALL.items() if name != "epochs"}}
    decisions = methods.fit_frames(TRIALS, LABELS, PAIRS, model="J", **options)
    assert_same(decisions, PAIRS, miirjax.cross_trial(TRIALS, target="tone", model="J", **options))


def test_a_script_chooses_from_a_grid_as_sweep_does(no_figures):
    settings = SMALL | {"learning_rate": [1e-5, 0.03]}
    folds = evaluation.make_folds(TRIALS, "within-trial")
    decisions = methods.fit_frames(TRIALS, LABELS, folds, settings=settings, seeds=range(2))
    assert_same(decisions, folds, miirjax.sweep(TRIALS, target="tone", model="J", settings=settings, seeds=2))
    with pytest.warns(DataWarning, match="1 of 1 models diverged"):
        methods.fit_frames(TRIALS, LABELS, folds, settings=SMALL | {"learning_rate": 1e9})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trials": TRIALS.signals}, "takes Trials"),
        ({"trials": TRIALS.replace(signals=TRIALS.signals[[0] * 8])}, "share samples"),
        ({"labels": CLASSES[LABELS]}, "class number"),
        ({"labels": LABELS[1:]}, "each of the 8 trials"),
        ({"labels": 0 * LABELS}, "one class only"),
        ({"folds": []}, "one or more"),
        ({"folds": 2 * PAIRS}, "differ in their names"),
        ({"folds": [dataclasses.replace(PAIRS[0], test=[8])]}, "positions among the 8"),
        ({"folds": [dataclasses.replace(PAIRS[0], train=range(8))]}, "trials that it tests"),
        ({"seeds": 3}, "such as range"),
        ({"model": "K"}, "model"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        methods.fit_frames(**{"trials": TRIALS, "labels": LABELS, "folds": PAIRS, "settings": SMALL} | changes)
