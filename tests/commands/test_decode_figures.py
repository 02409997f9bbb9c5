"""The figures of a network show the numbers that it computes with."""

import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax.report.pair_confusions import pair_confusion_chart
from tests.toys import evoked

TRIALS = evoked(subjects=1)


@pytest.fixture(scope="module")
def decoded():
    settings = {"classifier_epochs": 10, "inner_folds": 2, "cnn_sizes_s": (5 / 64, 2 / 64, 2 / 64)}
    return miirjax.decode(TRIALS, target="stimulus", method="pca+nn,pca+cnn", test={"block": 0}, settings=settings)


def test_the_outputs_over_time_end_at_the_networks_scores(decoded):
    model, tested = decoded.fitted("pca+nn"), TRIALS.select(where={"block": 0})
    scores = np.asarray(model.apply(model.state, model.preprocess(tested)))
    for code, axes in enumerate(decoded.figure("scores-pca+nn").axes):
        means = scores[tested.labels("stimulus") == model.classes[code]].mean(axis=0)
        np.testing.assert_allclose([line.get_ydata()[-1] for line in axes.lines], means[[code, 1 - code]], rtol=1e-3)


def test_the_thesis_networks_filter_and_templates_are_drawn(decoded):
    params = decoded.fitted("pca+cnn").state["params"]
    (kernel,) = decoded.figure("temporal-filter-pca+cnn").axes[0].lines
    np.testing.assert_allclose(kernel.get_xdata(), np.arange(-2, 3) * 1000 / 64)
    np.testing.assert_allclose(np.abs(kernel.get_ydata()), np.abs(params["kernel"][:, 0, 0]))
    templates = [axes.lines[0] for axes in decoded.figure("templates-pca+cnn").axes]
    np.testing.assert_allclose([line.get_ydata() for line in templates], params["output"]["templates"][:, 0])
    np.testing.assert_allclose(templates[0].get_xdata(), (2 * np.arange(32) + 0.5) / 64)


def test_each_pair_has_its_own_confusion_matrix():
    rows = [(0, 0, 0), (0, 1, 1), (1, 0, 0), (1, 0, 1), (1, 1, 0), (2, 1, 1)]
    answers = pd.DataFrame(rows, columns=["labeling", "true", "predicted"]).assign(model="m")
    (panel,) = pair_confusion_chart(answers, np.array(list("abc")), "song").panels
    assert (panel.rows, panel.columns) == (["a", "a", "", "b", "b"], ["b", "b", "", "c", "c"])
    assert panel.values[:2, :2].tolist() == [[100, 0], [0, 100]]
    assert panel.values[:2, 3:].tolist() == [[50, 50], [100, 0]]
    np.testing.assert_equal(panel.values[3:], [[np.nan] * 5, [np.nan] * 3 + [0, 100]])
