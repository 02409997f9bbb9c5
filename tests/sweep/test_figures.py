"""The figures of a sweep show the numbers that its models gave."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import miirjax
from miirjax.report import sweep as report
from tests.toys import SFREQ, SMALL, tones

BY_BLOCK = {"target": "tone", "split": "leave-out:block"}


@pytest.fixture(scope="module")
def swept():
    return miirjax.sweep(tones(), **BY_BLOCK, settings=SMALL)


def picture(result, name):
    return result.figure(name).axes[0].images[0]


def test_the_confusion_of_frames_has_the_frame_accuracy_on_its_diagonal(swept):
    frames, trials = (picture(swept, name).get_array() for name in ("frame-confusion", "confusion"))
    np.testing.assert_allclose(frames.sum(axis=1), 100)
    assert frames.diagonal().mean() == pytest.approx(swept.tables["levels"]["frame_pct"][0])
    assert frames.diagonal().mean() != pytest.approx(trials.diagonal().mean())


def test_the_filters_are_those_of_the_first_fit_over_frequency(swept):
    shown, kernel = picture(swept, "filters"), swept.fitted("J", group="P1", fold=1).state["params"]["kernel1"]
    np.testing.assert_allclose(shown.get_array(), kernel[0].T)
    assert list(shown.get_extent()[:2]) == [-2, SFREQ / 2 + 2]


def test_an_autoencoder_has_a_training_error_and_filters_over_time():
    settings = {"frame": 8, "frame_hop": 4, "hidden": (4, 3), "epochs": 3, "pretrain_epochs": 2, "batch_size": 20}
    trials = miirjax.load(Path(__file__).parents[1] / "formats" / "v1" / "trials")
    result = miirjax.sweep(trials, **BY_BLOCK, model="C", settings=settings)
    test, training = result.tables["levels"].loc[0, ["MSRE", "training_MSRE"]]
    assert training != test and training == pytest.approx(test, rel=0.5)
    assert picture(result, "filters").get_array().shape == (4, 8)


def test_learning_curves_leave_out_epochs_that_did_not_run():
    empty = dict.fromkeys(field.name for field in dataclasses.fields(report.SweepOutcome))
    losses = [np.array([4, 2, np.inf, np.inf]), np.array([2, 2, 1, np.inf])]
    outcome = report.SweepOutcome(**empty | {"name": "J", "losses": losses, "validation": [-one for one in losses]})
    training, validation = report._learning_curves([outcome], 2).panels
    assert list(training.series["J"]) == [3, 2, 1]
    assert list(validation.series["J"]) == [-300, -200, -100]
