"""The models of a finished sweep: opened, and used again after a default has changed."""

import dataclasses
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import miirjax
from miirjax import InputError
from miirjax.commands import sweep as pipeline
from miirjax.evaluation.splits import encode_classes
from miirjax.methods.frames.configurations import PUBLISHED
from miirjax.methods.own_code import NO_OWN_CODE
from miirjax.training.fleet import Fleet
from tests.formats.samples import CALLS
from tests.toys import SMALL, tones

TRIALS = tones()
ARGUMENTS = {"target": "tone", "split": "leave-out:block", "settings": SMALL}
V1 = Path(__file__).parents[1] / "formats" / "v1"


@pytest.fixture(scope="module")
def run():
    return miirjax.sweep(TRIALS, **ARGUMENTS)


def test_weights_and_activations_equal_a_plain_computation(run):
    fitted = run.fitted("J", group="P2", fold=1)
    frames, p, scaling = fitted.preprocess(TRIALS), fitted.state["params"], fitted.state["scaling"]
    assert frames.shape == (32, 2, 118, 8, 9)
    values, layers = (frames - scaling["mean"]) * scaling["gain"], fitted.activations(fitted.state, frames)
    for depth in (1, 2):
        kernel = p[f"kernel{depth}"]
        values = np.einsum("...siw,wif->...sf", sliding_window_view(values, len(kernel), axis=-2), kernel)
        values = sliding_window_view((values + p[f"bias{depth}"]).clip(0), 2, axis=-2).max(axis=-1)
        np.testing.assert_allclose(layers[f"hidden{depth}"], values, atol=1e-4)
    scores = np.einsum("...sf,sfc->...c", values, p["output_kernel"]) + p["output_bias"]
    np.testing.assert_allclose(jax.jit(fitted.apply)(fitted.state, frames), scores, atol=1e-4)
    np.testing.assert_allclose(fitted.apply(fitted.state, frames[3, 1, 5]), scores[3, 1, 5], atol=1e-4)
    tested = run.predictions[(run.predictions["group"] == "P2") & (run.predictions["fold"].astype(str) == "1")]
    recorded = tested[[f"score_{name}" for name in fitted.classes]]
    np.testing.assert_allclose(scores[tested["trial"]].mean(axis=(1, 2)), recorded, atol=1e-4)


def test_what_a_model_cannot_read_is_refused_or_marked(run):
    with pytest.raises(InputError, match="group="):
        run.fitted("J")
    fitted = run.fitted("J", group="P1", fold=1)
    with pytest.raises(InputError, match=r"\(8, 9\).*preprocess"):
        fitted.apply(fitted.state, TRIALS.signals)
    with pytest.raises(InputError, match=r"32 Hz.*64 Hz"):
        fitted.preprocess(TRIALS.replace(sfreq=32))
    mask, lengths = TRIALS.mask.copy(), TRIALS.lengths.copy()
    mask[0, 1], lengths[1] = False, 504
    missing = np.isnan(fitted.preprocess(TRIALS.replace(mask=mask, lengths=lengths))).any(axis=(3, 4))
    assert missing.sum(axis=2)[:3].tolist() == [[0, 118], [2, 2], [0, 0]]


@pytest.mark.parametrize("name", ["sweep", "autoencoder", "sweep-module"])
def test_a_released_runs_models_open(name):
    stored = miirjax.load_run(V1 / name)
    first = stored.predictions.iloc[0]
    module = CALLS.get(name, ("", {}))[1].get("module")
    fitted = stored.fitted(first["model"], fold=first["fold"], module=module)
    layers = fitted.activations(fitted.state, fitted.preprocess(V1 / "trials")[first["trial"]])
    assert len(layers) > 1
    recorded = first.filter(like="score_").astype(float)
    np.testing.assert_allclose(np.nanmean(layers["output"], axis=(0, 1)), recorded, atol=1e-4)


def test_a_run_keeps_the_defaults_that_it_began_with(run, tmp_path, monkeypatch):
    monkeypatch.setattr(miirjax.Result, "_pictures", lambda _: [])
    miirjax.sweep(TRIALS, **ARGUMENTS, out=tmp_path)
    answers = pipeline.apply_saved(run, TRIALS, NO_OWN_CODE)
    # With this default, frames would no longer fit the trials.
    monkeypatch.setitem(PUBLISHED, "J", dataclasses.replace(PUBLISHED["J"], duration_s=0.1))
    with pytest.raises(InputError, match="frame takes"):
        miirjax.sweep(TRIALS, **ARGUMENTS)

    (tmp_path / "results.json").unlink()
    shutil.rmtree(tmp_path / "checkpoints")
    pd.testing.assert_frame_equal(miirjax.sweep(TRIALS, **ARGUMENTS, out=tmp_path).predictions, run.predictions)
    stored = miirjax.load_run(tmp_path)
    pd.testing.assert_frame_equal(pipeline.apply_saved(stored, TRIALS, NO_OWN_CODE), answers)
    options, (classes, codes) = pipeline.recorded_options(stored.record), encode_classes(TRIALS, "tone")
    again = pipeline.refit(TRIALS, options, pipeline.run_folds(TRIALS, options), codes[None], Fleet(), NO_OWN_CODE)
    assert classes[again["predicted"]].tolist() == run.predictions["predicted"].tolist()
    with pytest.raises(InputError, match="epochs was 4 and is now 5"):
        miirjax.sweep(TRIALS, **ARGUMENTS | {"settings": SMALL | {"epochs": 5}}, out=tmp_path)
