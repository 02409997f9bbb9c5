"""The default recipe spends steps by need, and fits its frame to the trials."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

import miirjax
from miirjax.methods.frames.configurations import configuration, fitted_frame
from miirjax.training.descent import descend
from miirjax.training.fit import Examples
from miirjax.training.randomness import identity_key
from tests.toys import SMALL, finding_ids, tones

BY_NEED = {name: value for name, value in SMALL.items() if name != "epochs"}


def test_long_epochs_are_cut_short_but_keep_one_whole_pass_between_them():
    def visits(count):
        options = {"optimizer": optax.sgd(4.0), "batch_size": 4, "epochs": 4, "epoch_steps": 2}
        return descend(
            identity_key(0), jnp.zeros(40), lambda p, rows, _: -p[rows], Examples(count, 40), **options
        ).params

    counts = np.array([23, 30, 40])
    seen = jax.jit(jax.vmap(visits))(counts)
    assert seen.sum(axis=1).tolist() == [4 * 23, 4 * 8, 4 * 12]
    assert not (seen * (np.arange(40) >= counts[:, None])).any()
    assert ((seen > 0).sum(axis=1) > np.array([22, 8, 12])).all()


@pytest.mark.parametrize(
    ("scores", "rule", "epochs_run"),
    [
        ([0.6, 0.601, 0.602, 0.603, 0.604, 0.605], {}, 6),
        ([0.6, 0.601, 0.602, 0.603, 0.604, 0.605], {"least_gain": 0.005}, 3),
        ([0.6, 0.603, 0.606, 0.609, 0.612, 0.615], {"least_gain": 0.005}, 6),
        ([0.6, 0.998, 0.999, 1.0, 1.0, 1.0], {"least_gain": 0.005, "perfect_score": 1.0}, 2),
    ],
)
def test_patience_waits_for_a_gain_that_counts_and_that_can_come(scores, rule, epochs_run):
    """The parameter counts the epochs."""
    options = {"optimizer": optax.sgd(1.0), "batch_size": 4, "epochs": 6, "patience": 2, **rule}
    options["validate"] = lambda epoch: jnp.array([0, *scores])[epoch.round().astype(int)]
    found = descend(identity_key(0), jnp.zeros(()), lambda p, rows, _: -p * rows, jnp.ones(4), **options)
    assert np.isfinite(found.scores).sum() == epochs_run == found.params


def test_each_model_stops_by_itself_alone_in_company_and_side_by_side():
    options = {"target": "tone", "split": "leave-out:block", "settings": BY_NEED | {"epoch_steps": 25, "least_gain": 0}}
    run = miirjax.sweep(tones(), **options)
    assert run.tables["levels"]["frame_pct"][0] > 90 and "diverged" not in finding_ids(run)
    curves = run._stages["J-0"]["fit:scores"]
    ran = np.isfinite(curves).sum(axis=1)
    for curve, count in zip(curves, ran, strict=True):
        # Some sit at chance for more than five epochs first.
        assert count == 20 or (count == curve[:count].argmax() + 6 and curve[:count].max() > 0.55)
    assert ran.min() < ran.max()
    alone = miirjax.sweep(tones(), **options, where={"subject": "P2"}, in_flight=2, devices=1).predictions
    pd.testing.assert_frame_equal(alone, run.predictions.query("subject == 'P2'").reset_index(drop=True), atol=1e-4)


def test_small_data_train_as_a_run_from_before_these_settings_does(tmp_path, no_figures):
    options = {"target": "tone", "split": "leave-out:block", "settings": BY_NEED}
    run = miirjax.sweep(tones(), **options, out=tmp_path / "new")
    stored = json.loads((tmp_path / "new" / "run.json").read_text())
    assert (stored["settings"]["J"].pop("epoch_steps"), stored["settings"]["J"].pop("patience")) == (100, 5)
    assert stored["settings"]["J"].pop("least_gain") == 0.005
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "run.json").write_text(json.dumps(stored))
    old = miirjax.sweep(tones(), **options, out=tmp_path / "old")
    assert (old.record["settings"]["J"]["epoch_steps"], old.record["settings"]["J"]["patience"]) == (None, None)
    assert old.record["settings"]["J"]["least_gain"] == 0
    pd.testing.assert_frame_equal(run.predictions, old.predictions, atol=1e-4)


def test_explicit_epochs_all_run_whole():
    used = miirjax.sweep(tones(), target="tone", split="leave-out:block", settings=SMALL).record["settings"]["J"]
    assert (used["epochs"], used["epoch_steps"], used["patience"]) == (4, None, None)


@pytest.mark.parametrize(
    ("model", "samples", "sizes"),
    [("J", 800, (16, 47)), ("J", 768, (8, 47)), ("J", 150, (1, 37)), ("J", 96, (1, 17)), ("C", 60, (16, 40))],
)
def test_a_frame_is_shortened_only_if_it_must_be(model, samples, sizes):
    found = fitted_frame(configuration(model, "default"), samples)
    assert (found.stft_hop, found.frame) == sizes
    assert fitted_frame(configuration("J", "default"), 79) == configuration("J", "default")


@pytest.mark.slow
def test_the_default_sweep_takes_three_second_trials_and_says_how(real_data):
    run = miirjax.sweep(real_data / "muse" / "tones.npz", target="tone")
    (note,) = [finding for finding in run.findings if finding.id == "frame-fitted"]
    assert "3.12 s" in note.evidence and "stft_hop=1, frame=17" in note.evidence
    with pytest.raises(miirjax.InputError, match="frame takes"):
        miirjax.sweep(real_data / "muse" / "tones.npz", target="tone", recipe="published")
