"""`spectrum`, `covariance` and `auto` on simulated responses whose phase varies from trial to trial."""

import jax
import numpy as np
import pytest
from scipy.optimize import nnls
from sklearn.covariance import oas

import miirjax
from miirjax import InputError, Trials, methods
from miirjax.dsp.cross_spectra import broad_covariance, spatial_snr
from miirjax.methods import Method
from miirjax.methods.selection import select_by_inner_folds, stack_by_inner_folds
from miirjax.methods.step import Context
from miirjax.methods.whole import auto
from tests.toys import finding_ids, tones

pytestmark = pytest.mark.usefixtures("no_figures")


def simulated(response, subjects=1, seconds=2, mixed=False):
    """Red noise under an average reference, with `response(rng, class, time)` strongest in the third channel."""
    rng, time = np.random.default_rng(0), np.arange(32 * seconds) / 32
    subject, block, turn = np.indices((subjects, 2, 16)).reshape(3, -1)
    noise = rng.normal(size=(len(turn), 5, len(time)))
    noise = noise + 0.7 * np.roll(noise, 1, axis=2)
    signals = noise + np.array([0, 0.2, 1, 0.2, 0])[:, None] * [[response(rng, n % 2, time)] for n in turn]
    if mixed:
        signals *= np.exp(rng.normal(0, 0.6, (subjects, 5, 1)))[subject]
    signals -= signals.mean(axis=1, keepdims=True)
    table = {"subject": [f"P{n}" for n in subject], "block": block, "kind": np.array(["a", "b"])[turn % 2]}
    return Trials(1e-5 * signals, 32, table)


def alpha(rng, label, time):
    return label * np.sin(2 * np.pi * (rng.uniform(8, 13, (8, 1)) * time + rng.random((8, 1)))).sum(axis=0)


def accuracies(result):
    return result.tables["accuracy"].set_index("model")["accuracy_pct"]


@pytest.mark.parametrize(("n_channels", "size", "reach"), [(3, 1, 20), (24, 3, 8)])
def test_the_spatial_signal_to_noise_ratio_is_its_definition(n_channels, size, reach):
    signal = np.random.default_rng(0).normal(size=(n_channels, 201)).cumsum(axis=1)
    signal -= signal.mean(axis=0)
    spectra = [np.outer(x, x.conj()).real for x in np.fft.rfft(signal).T[1:]]
    wanted = []
    for place, own in enumerate(spectra):
        noise = np.mean([s for n, s in enumerate(spectra) if abs(n // size - place // size) <= reach], axis=0)
        wanted.append(np.trace(np.linalg.solve(noise + 1e-3 * noise.diagonal().mean() * np.eye(n_channels), own)))
    np.testing.assert_allclose(jax.jit(spatial_snr)(signal), wanted, rtol=2e-3)


def test_the_broad_covariance_is_scikit_learns_shrunk_one_and_ignores_a_drift():
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(5, 5)) @ rng.normal(size=(5, 64))
    signal[:, -1] = signal[:, 0]
    bins = np.fft.rfft(signal)[:, 8:30]
    wanted, _ = oas(np.hstack([bins.real, bins.imag]).T, assume_centered=True)
    drifting = signal + rng.normal(0, 30, (5, 1)) * np.linspace(0, 1, 64)
    found = jax.jit(broad_covariance, static_argnums=1)(drifting, 64.0)
    np.testing.assert_allclose(found, wanted / wanted.diagonal().mean(), atol=1e-3)


def test_a_trial_is_transformed_once():
    """Two transforms in one program can wait for each other's threads for ever."""
    program = jax.jit(auto.measure, static_argnums=1).lower(np.ones((2, 16), np.float32), 32.0).compile()
    assert program.as_text().count(" fft(") == 1


def test_spectrum_finds_beat_rates_between_bins_and_says_where():
    trials = simulated(lambda rng, n, time: 0.6 * np.sin(2 * np.pi * ((1.91, 2.24)[n] * time + rng.random())), 1, 30)
    mask = np.ones((len(trials), 5), bool)
    mask[::5, 0] = False
    result = miirjax.decode(trials.replace(mask=mask), target="kind", method="spectrum+lda")
    assert accuracies(result).item() > 90 and "near-chance" not in finding_ids(result)
    best = result.tables["frequencies"].head(2).sort_values("low_hz")
    np.testing.assert_allclose(best["high_hz"], [1.91, 2.24], atol=1 / 30)
    assert set(best["strongest_channel"]) == {trials.channels[2]}


def test_a_change_of_band_power_is_found_and_a_time_locked_method_points_to_auto():
    result = miirjax.decode(simulated(alpha), target="kind", method="spectrum+lda")
    assert accuracies(result).item() > 85
    assert result.tables["frequencies"].loc[0, ["low_hz", "high_hz"]].tolist() == [8, 13]
    blind = miirjax.decode(simulated(alpha), target="kind", method="raw+lda")
    assert "--method auto" in next(finding.remedy for finding in blind.findings if finding.id == "near-chance")


def test_recentring_carries_a_model_to_new_subjects_and_says_so(tmp_path):
    everyone = simulated(alpha, subjects=4, mixed=True)
    # Uneven subjects leave empty slots, which must not count.
    trials = everyone.select(np.arange(4, 96))
    options = {"target": "kind", "method": "covariance+lda", "split": "leave-out:subject", "out": tmp_path / "run"}
    run = miirjax.decode(trials, **options, settings={"covariances": "bands", "recentre": [True, False]})
    centred, plain = accuracies(run)
    assert centred > 80 and centred > plain + 10
    (note,) = [finding for finding in run.findings if finding.id == "recentred"]
    assert "recentre=True" in note.evidence and "P0, P1, P2" in note.evidence

    new = miirjax.predict(tmp_path / "run", everyone.select(np.arange(4, 128))).predictions
    again = run.predictions.merge(new, on=["model", "fold", "trial"])
    assert len(again) == len(run.predictions) and (again["predicted_x"] == again["predicted_y"]).all()
    stranger = new[(new["subject"] == "P3") & new["model"].str.endswith("True")]
    assert (stranger["true"] == stranger["predicted"]).mean() > 0.8

    fitted = run.fitted("covariance+lda recentre=True", group="all", fold="P0")
    signals, apply = fitted.preprocess(everyone.select(np.arange(96, 128))), jax.jit(fitted.apply, static_argnums=2)
    together = fitted.classes[apply(fitted.state, signals, "P3").argmax(axis=1)]
    assert together.tolist() == stranger.loc[stranger["fold"] == "P0", "predicted"].tolist()
    # One trial is no mean: it is seen from the training subjects', like a trial of nobody in particular.
    np.testing.assert_allclose(
        apply(fitted.state, signals[:1], "P3"), apply(fitted.state, signals, None)[:1], rtol=1e-3
    )


def test_a_contest_is_judged_on_held_out_trials_with_every_class_alike():
    labels, inner = np.repeat([0, 1, -1], [16, 4, 4]), np.arange(24) % 2
    right = np.where(np.arange(24) < 6, 1, labels)
    memory = Method(lambda key, x, known, inner: known, lambda known, _: jax.nn.one_hot(known.clip(0), 2))
    fair = Method(lambda *_: {}, lambda *_: jax.nn.one_hot(right, 2))
    found = select_by_inner_folds([memory, fair], Context(2, 1.0, 2), jax.random.key(0), None, labels, inner)
    np.testing.assert_allclose(found.accuracies, [0.5, (10 / 16 + 1) / 2])
    assert found.winner == 1 and found.states[0].tolist() == labels.tolist()


def test_stacking_is_non_negative_least_squares_on_held_out_scores_of_any_unit():
    labels, inner = np.repeat([0, 1, -1], [16, 4, 4]), np.arange(24) % 2
    noise = np.random.default_rng(0).normal(size=(3, 24))
    margins = np.array([[1], [1], [-1]]) * (2 * labels - 1) + noise
    # All of one size, so that every inner fold has the same unit.
    margins = np.sign(margins) * np.array([[1], [1000], [1]])
    fixed = [Method(lambda *_: {}, lambda *_, row=row: np.c_[-row, row]) for row in margins]
    memory = Method(lambda key, x, known, inner: known, lambda known, _: jax.nn.one_hot(known, 2))
    stack = jax.jit(lambda key: stack_by_inner_folds([*fixed, memory], Context(2, 1.0, 2), key, None, labels, inner))
    emphasis = np.repeat([1 / 4, 1 / 2], [16, 4])
    wanted, _ = nnls((margins[:, :20] * emphasis).T, (labels[:20] - 0.5) * emphasis)
    assert (wanted > 0).tolist() == [True, True, False]
    np.testing.assert_allclose(stack(jax.random.key(0)).shares, [*wanted, 0], rtol=1e-3, atol=1e-7)


@pytest.mark.slow
def test_auto_chooses_for_each_subject_and_predicts_from_its_folder(tmp_path):
    trials = tones(per_class=16, seconds=1.0, effect=1.5)
    locked = np.random.default_rng(0).normal(size=(2, 1, 64))[(trials.labels("tone") == "8Hz").astype(int)]
    noise = tones(per_class=16, seconds=1.0, effect=0.0).signals
    first = (trials.labels("subject") == "P1")[:, None, None]
    trials = trials.replace(signals=np.where(first, trials.signals, noise + 6e-6 * locked).astype(np.float32))
    run = miirjax.decode(trials, target="tone", method="auto", out=tmp_path)
    fits = run.tables["fits"]
    assert accuracies(run).item() > 90 and run.tables["chosen"]["fits"].sum() == 4
    assert fits["chosen"].tolist() == ["spectrum+lda"] * 2 + ["corrca+template"] * 2
    assert set(run.tables["frequencies"]["low_hz"][:2]) == {8, 20}
    again = run.predictions.merge(miirjax.predict(tmp_path, trials).predictions, on=["fold", "trial"])
    assert len(again) == len(trials) and (again["predicted_x"] == again["predicted_y"]).all()


def test_a_temporal_network_is_refused_features_without_time():
    with pytest.raises(InputError, match="cnn filters time courses, and spectrum features are none"):
        methods.shipped("spectrum+cnn", 2, sfreq=64)
