import json

import numpy as np
import pytest

import miirjax
from tests.toys import finding_ids

SOURCE, DISTRACTOR = np.array([1, -1, 1, -1]) / 2, np.array([1, 1, -1, -1]) / 2
UNFILTERED = {"components": 2, "component": 1, "band_hz": (0, 0)}


@pytest.fixture(scope="module")
def trials():
    """The source cancels over the two stimuli, and is upside down in condition 2 after 3 s. Stimulus b lasts longer.

    A weaker wave is common to both stimuli.
    """
    condition, stimulus, _ = np.indices((2, 2, 6)).reshape(3, -1)
    time_s = np.arange(512) / 64
    signs = np.where((condition[:, None] == 1) & (time_s >= 3), -1, 1) * (1 - 2 * stimulus[:, None])
    signals = SOURCE[:, None] * (signs * np.sin(2 * np.pi * 3 * time_s))[:, None]
    signals += 0.4 * DISTRACTOR[:, None] * np.sin(2 * np.pi * 5 * time_s)
    signals += 0.05 * np.random.default_rng(0).normal(size=signals.shape)
    table = {"condition": condition + 1, "stimulus": np.array(["a", "b"])[stimulus]}
    return miirjax.Trials(1e-5 * signals, 64, table, lengths=384 + 128 * stimulus)


def first_component(result, analysis):
    return result.tables["weights"].query("analysis == @analysis and group == '1'")["component_1"].to_numpy()


def test_the_grand_average_keeps_what_differs_between_stimuli(trials):
    result = miirjax.components(trials, settings=UNFILTERED)
    assert abs(first_component(result, "grand average") @ SOURCE) > 0.99
    heard = [trials.select(where={"condition": 1, "stimulus": name}) for name in "ab"]
    whole = [one.signals[..., : one.lengths[0]] for one in heard]
    whole = [x - x.mean(axis=2, keepdims=True) for x in whole]
    joined = np.hstack([(x / x.std(axis=(1, 2), keepdims=True)).mean(axis=0) for x in whole])
    shares = np.linalg.eigvalsh(np.cov(joined))[::-1] / np.trace(np.cov(joined))
    found = result.tables["variance"].query("analysis == 'grand average' and group == '1'")["variance_pct"]
    np.testing.assert_allclose(found, 100 * shares[:2], rtol=1e-4)
    assert "6.00 to 8.00 s" in result.summary


def test_the_published_time_courses_are_the_first_three_seconds(trials):
    published, whole = (miirjax.components(trials, recipe=r, settings=UNFILTERED) for r in ("published", "default"))
    same = [one.tables["correlations"].query("component == 1")["same_stimulus_r"] for one in (published, whole)]
    assert (same[0] > 0.99).all() and (same[1].abs() < 0.1).all()
    panels = published.figure("courses").axes
    assert [axes.get_title() for axes in panels] == ["stimulus a", "stimulus b"]
    heard, imagined = panels[0].lines
    assert len(heard.get_xdata()) == 3 * 64
    assert np.corrcoef(heard.get_ydata(), imagined.get_ydata())[0, 1] > 0.99


def test_trials_need_not_name_a_stimulus(trials):
    for table in (trials.table[["condition"]], trials.table.replace({"stimulus": {"b": None}})):
        assert "courses" in miirjax.components(trials.replace(table=table), settings=UNFILTERED).figures


def test_runs_stored_with_one_length_for_all_stimuli_open_and_resume(trials, tmp_path, no_figures):
    miirjax.components(trials, settings=UNFILTERED, out=tmp_path)
    for path in (tmp_path / "run.json", tmp_path / "results.json"):
        stored = json.loads(path.read_text())
        del stored["settings"]["courses_s"]
        stored["settings"]["duration_s"] = 6.0
        path.write_text(json.dumps(stored))
    assert "outdated-average" in finding_ids(miirjax.components(trials, settings=UNFILTERED, out=tmp_path))
    (tmp_path / "results.json").unlink()
    resumed = miirjax.components(trials, settings=UNFILTERED, out=tmp_path)
    assert not resumed.findings and "of 6.00 s" in resumed.summary
