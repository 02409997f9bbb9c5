import pickle

import flax.linen as nn
import mne
import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from miirjax import InputError, estimators

LABELS = np.tile(["jig", "reel", "waltz"], 8)


@pytest.fixture(scope="module")
def epochs():
    """A weak response on two channels, under noise that only a filter can cancel."""
    rng = np.random.default_rng(0)
    response = np.tile(rng.normal(size=(3, 1, 128)), (8, 1, 1)) * [[1], [-1], [0], [0]]
    volts = 1e-6 * (0.7 * response + rng.normal(size=(24, 4, 128)) + 10 * rng.normal(size=(24, 1, 128)))
    return mne.EpochsArray(volts, mne.create_info(4, 64.0, "eeg"), verbose=False).get_data()


class Mixer(nn.Module):
    @nn.compact
    def __call__(self, signals):
        return nn.Dense(2, kernel_init=nn.initializers.normal(0.01))(signals.mT).mT


@pytest.mark.parametrize(
    "steps",
    [
        (estimators.CorrelatedComponents(), estimators.TemplateClassifier()),
        (estimators.SimilarityEncoder(epochs=4), estimators.SupportVectorClassifier()),
        (estimators.SimilarityEncoder(module=Mixer(), epochs=4), estimators.TemplateClassifier()),
        (estimators.PrincipalComponent(component=2), estimators.NetworkClassifier(epochs=20)),
    ],
    ids=["corrca", "sce", "own module", "pca"],
)
def test_pipelines_cross_validate_on_epochs(epochs, steps):
    assert cross_val_score(make_pipeline(*steps), epochs, LABELS, cv=2, error_score="raise").mean() > 0.9


def test_the_first_principal_component_is_the_noise(epochs):
    pipeline = make_pipeline(estimators.PrincipalComponent(), estimators.TemplateClassifier())
    assert cross_val_score(pipeline, epochs, LABELS, cv=2).mean() < 0.6


def test_a_fitted_pipeline_survives_pickling_and_a_change_of_unit(epochs):
    pipeline = make_pipeline(estimators.CorrelatedComponents(), estimators.TemplateClassifier())
    restored = pickle.loads(pickle.dumps(pipeline.fit(epochs[:12], LABELS[:12])))
    assert list(restored.predict(1e6 * epochs[12:])) == list(LABELS[12:])


def test_an_amplifiers_offset_changes_no_answer(epochs):
    shifted = epochs + 1000 * epochs.std() * np.arange(1.0, 5)[:, None]
    plain, other = (estimators.TemplateClassifier().fit(x[:12], LABELS[:12]).predict(x) for x in (epochs, shifted))
    assert list(plain) == list(other)


def test_mistakes_are_named(epochs):
    classifier = estimators.TemplateClassifier()
    with pytest.raises(NotFittedError):
        classifier.predict(epochs)
    with pytest.raises(InputError, match=r"shape \(4, 128\)"):
        classifier.fit(epochs, LABELS).predict(epochs[..., :100])
    with pytest.raises(InputError, match="too few repetitions"):
        estimators.SimilarityEncoder().fit(epochs[:6], LABELS[:6])


@pytest.mark.parametrize(
    "classifier",
    [
        estimators.TemplateClassifier(),
        estimators.SupportVectorClassifier(multiclass="ovo"),
        estimators.NetworkClassifier(epochs=20),
    ],
    ids=type,
)
def test_margins_give_an_area_under_the_curve(epochs, classifier):
    pipeline, two = make_pipeline(estimators.PrincipalComponent(component=2), classifier), LABELS != "jig"
    assert cross_val_score(pipeline, epochs[two], LABELS[two], cv=2, scoring="roc_auc").min() > 0.9
    assert len(set(pipeline.fit(epochs[two], LABELS[two]).decision_function(epochs))) == len(epochs)


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator",
    [
        estimators.TemplateClassifier(),
        estimators.SupportVectorClassifier(),
        estimators.NetworkClassifier(learning_rate=0.05, epochs=20),
        estimators.PrincipalComponent(),
        estimators.CorrelatedComponents(taps=1, shrinkage=0.03),
        estimators.SimilarityEncoder(epochs=1),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_scikit_learns_own_checks(estimator):
    results = check_estimator(estimator, on_fail=None, on_skip=None)
    assert len(results) > 30
    assert not {one["check_name"]: one["exception"] for one in results if one["status"] == "failed"}
