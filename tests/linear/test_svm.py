import jax
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import NearestCentroid
from sklearn.svm import SVC

from miirjax.linear import svm
from miirjax.linear.centroids import fit_centroids

TRAIN, COSTS = 120, [0.01, 0.1, 1.0]
search = jax.jit(svm.search, static_argnames=("n_classes", "n_inner", "class_size", "multiclass", "balanced", "gram"))


def problem(features, seed=0):
    """Four uneven classes that overlap; the last 480 trials are for testing."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(4, 600, p=[0.4, 0.3, 0.2, 0.1])
    x = rng.normal(size=(600, features)) + 2 * rng.normal(size=(4, features))[labels] / features**0.4 + 1
    return np.float32(x / features**0.25), labels


def run(x, labels, multiclass, n_classes=4, **options):
    trains = np.arange(len(x)) < TRAIN
    known, inner = np.where(trains, labels, -1), np.where(trains, np.arange(len(x)) % 3, -1)
    sizes = {"n_classes": n_classes, "n_inner": 3, "class_size": 60, "multiclass": multiclass}
    return search(x @ x.T if options.get("gram", True) else x, known, inner, np.float32(COSTS), **sizes, **options)


@pytest.mark.parametrize(("features", "gram"), [(3, True), (300, True), (20, False)])
@pytest.mark.parametrize("multiclass", ["ovo", "ovr"])
def test_the_search_agrees_with_scikit_learn(features, gram, multiclass):
    x, labels = problem(features)
    model, name = SVC(kernel="linear"), "C"
    if multiclass == "ovr":
        model, name = OneVsRestClassifier(model), "estimator__C"
    theirs = GridSearchCV(model, {name: COSTS}, cv=PredefinedSplit(np.arange(TRAIN) % 3)).fit(x[:TRAIN], labels[:TRAIN])
    ours = run(x, labels, multiclass, gram=gram)
    assert ours.violation <= svm.TOLERANCE
    assert ours.cost == pytest.approx(theirs.best_params_[name])
    assert np.mean(ours.predicted[TRAIN:] == theirs.predict(x[TRAIN:])) >= 0.99
    from_weights = svm.decide(x[TRAIN:] @ (ours.duals @ x).T + ours.biases, 4, multiclass)
    assert np.mean(from_weights == ours.predicted[TRAIN:]) >= 0.995


def test_balancing_agrees_with_scikit_learns_class_weights():
    x, labels = problem(300)
    ours = run(x, labels, "ovo", balanced=True)
    weights = dict(enumerate((TRAIN / 4 / np.bincount(labels[:TRAIN])) ** 0.75))
    theirs = SVC(kernel="linear", C=float(ours.cost), class_weight=weights).fit(x[:TRAIN], labels[:TRAIN])
    assert np.mean(ours.predicted[TRAIN:] == theirs.predict(x[TRAIN:])) >= 0.99


def test_noise_does_not_beat_chance_in_the_class_that_lacks_its_held_out_trial():
    labels, guesses = np.r_[np.arange(1, 36) % 12, [-1] * 40], []
    sizes = {"n_classes": 12, "n_inner": 3, "class_size": 3, "multiclass": "ovr", "balanced": True}
    for seed in range(200):
        x = np.random.default_rng(seed).normal(0, 1000**-0.5, (75, 1000)).astype(np.float32)
        weights, biases = fit_centroids(x, labels, 12)
        machine = search(x @ x.T, labels, np.full(75, -1), np.float32([0.3]), **sizes)
        guesses.append([(x[35:] @ weights.T + biases).argmax(axis=1), machine.predicted[35:]])
    templates, machines = np.equal(guesses, 0).mean(axis=(0, 2))
    assert templates == pytest.approx(1 / 12, abs=0.02)
    assert machines < 1 / 12 + 0.02


@pytest.mark.parametrize("multiclass", ["ovo", "ovr"])
@pytest.mark.parametrize("absent", [0, 3])
def test_a_class_without_training_trials_is_never_predicted(multiclass, absent):
    x, labels = problem(300)
    found = run(x, np.where(labels == absent, 2, labels), multiclass)
    assert set(np.asarray(found.predicted)) == {0, 1, 2, 3} - {absent}


def test_centroids_of_even_classes_are_the_nearest_mean():
    x, _ = problem(300)
    labels = np.arange(600) % 4
    means, biases = fit_centroids(x, np.where(np.arange(600) < TRAIN, labels, -1), 4)
    expected = NearestCentroid().fit(x[:TRAIN], labels[:TRAIN]).predict(x)
    np.testing.assert_array_equal((x @ means.T + biases).argmax(axis=1), expected)


def test_centroids_do_not_pass_over_a_rare_class():
    noise = np.random.default_rng(0).normal(size=(600, 2000)).astype(np.float32)
    means, biases = fit_centroids(noise, np.r_[[0] * 5, [1] * 45, [-1] * 550], 2)
    assert 0.2 < (noise[50:] @ means.T + biases).argmax(axis=1).mean() < 0.8
