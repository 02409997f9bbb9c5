"""Every shipped method keeps the one contract, and a new file is a new method."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import miirjax
from miirjax import InputError, methods
from miirjax.methods import catalogue, classifiers, registry
from miirjax.training.checkpoints import restore_models, save_models, unflatten
from tests.toys import evoked

SMALL = {"triplets": 200, "batch_size": 100, "epochs": 3, "classifier_epochs": 20, "inner_folds": 2}
SMALL |= {"network_epochs": 100, "network_rate": 0.01}
SHIPPED = [name for kind in ("features", "classifiers", "whole") for name in catalogue.names(kind)]


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_method_under_jit_and_vmap_with_other_test_trials_saved_and_restored(name, tmp_path):
    trials, method = evoked(subjects=1), methods.shipped(name, 2, sfreq=64, settings=SMALL)
    signals, true = trials.signals / trials.signals.std(), np.arange(len(trials)) % 2
    if name == "shallow":  # It measures power, and the two waves have the same.
        signals[true == 1, 3] *= 5
    tested = trials.labels("block") == 3
    labels, inner = np.where(tested, -1, true), trials.labels("block") % 2
    # The held-out trials trade their classes and grow, and then the training trials trade theirs.
    other = np.where(tested[:, None, None], 50 * signals[np.arange(len(signals)) ^ 1], signals)
    faulty = with_faulty_channels(signals)
    trained_on = np.stack([signals, other, signals, *faulty])
    labelings = np.stack([labels, labels, np.where(tested, -1, 1 - true), *[labels] * len(faulty)])
    shown = np.stack([signals] * 3 + faulty)
    states = jax.jit(jax.vmap(method.fit, (None, 0, 0, None)))(jax.random.key(0), trained_on, labelings, inner)
    apply = jax.jit(jax.vmap(method.apply))
    outputs = np.asarray(apply(states, shown))
    if jax.tree.leaves(states):
        save_models(tmp_path, np.arange(len(shown)), jax.device_get(states))
        restored = unflatten(restore_models(tmp_path, range(len(shown))), states)
        np.testing.assert_array_equal(apply(restored, shown), outputs)
    else:
        np.testing.assert_allclose(method.apply(states, signals), outputs[0], rtol=1e-5)
    assert np.isfinite(outputs).all() and outputs[0].std() > 0
    np.testing.assert_allclose(outputs[1], outputs[0], atol=1e-4 * np.abs(outputs[:3]).max())
    if name not in catalogue.names("features"):
        assert outputs.shape == (len(shown), len(signals), 2)
        accuracy = (outputs.argmax(axis=2) == true).mean(axis=1)
        assert accuracy[0] > 0.8 > 0.2 > accuracy[2]
        assert accuracy[3:].min() > 0.8, accuracy


def with_faulty_channels(signals):
    """One channel constant, masked or a copy of another, and then all of them low-passed."""
    versions = []
    for fault in (0.37, 0, signals[:, 0]):
        versions.append(signals.copy())
        versions[-1][:, 2] = fault
    return [*versions, np.float32(np.fft.irfft(np.fft.rfft(signals)[..., :12], signals.shape[2]))]


def test_a_chain_is_its_steps_one_after_the_other():
    trials, key = evoked(subjects=1), jax.random.key(0)
    given = trials.signals * 1e5, np.arange(len(trials)) % 2, trials.labels("block")
    first, second = (methods.shipped(name, 2, sfreq=64) for name in ("pca", "template"))
    features = first.apply(first.fit(key, *given), given[0])
    wanted = second.apply(second.fit(key, features, *given[1:]), features)
    for both in (methods.chain(first, second), methods.shipped("pca+template", 2, sfreq=64)):
        np.testing.assert_allclose(both.apply(both.fit(key, *given), given[0]), wanted, rtol=1e-5)
    with pytest.raises(InputError, match="each as an argument"):
        methods.chain([first, second])


NEW_FILE = '''
"""The class whose median trial is most alike."""

import dataclasses

import jax.numpy as jnp

from miirjax.methods import Method
from miirjax.methods.step import Step, StepSettings
from miirjax.settings import setting


@dataclasses.dataclass(frozen=True)
class MedianSettings(StepSettings):
    quantile: float = setting(0.5, "Which quantile stands for a class", traced=True, above=0, below=1)


def build(settings, context):
    def fit(key, features, labels, inner):
        own = (labels == jnp.arange(context.n_classes)[:, None])[..., None, None]
        return {"params": jnp.nanquantile(jnp.where(own, features, jnp.nan), settings.quantile, axis=1)}

    return Method(fit, lambda state, features: jnp.einsum("kct,nct->nk", state["params"], features))


STEP = Step(build, MedianSettings)
'''


@pytest.fixture
def new_file(tmp_path, monkeypatch):
    (tmp_path / "more").mkdir()
    monkeypatch.setattr(classifiers, "__path__", [*classifiers.__path__, str(tmp_path / "more")])
    yield tmp_path / "more" / "median.py"
    sys.modules.pop("miirjax.methods.classifiers.median", None)


@pytest.mark.slow
def test_one_new_file_is_a_method_in_help_decode_predict_and_audit(new_file, cli, no_figures):
    new_file.write_text(NEW_FILE)
    code = f"import sys, miirjax.methods.classifiers as c; c.__path__.append({str(new_file.parent)!r})\n"
    code += "import miirjax.cli; miirjax.cli.run(['decode', '--help']); assert 'jax' not in sys.modules"
    assert "median" in subprocess.check_output([sys.executable, "-c", code], text=True)
    evoked(subjects=1).save("data")
    flags = ["--target", "stimulus", "--method", "mean+median", "--set", "quantile=0.4", "--out", "run"]
    for call in (["decode", "data", *flags], ["predict", "run", "data", "--out", "new"], ["audit", "run"]):
        status, output = cli(*call, *["--permutations", 19] * (call[0] == "audit"))
        assert status == 0, output
    run, new = miirjax.load_run("run"), miirjax.load_run("new")
    assert run.record["settings"]["quantile"] == 0.4
    assert run.tables["accuracy"]["accuracy_pct"][0] == new.tables["accuracy"]["accuracy_pct"][0] == 100
    assert miirjax.load_run("run/audit").tables["controls"]["p"][0] == 0.05


def test_two_files_cannot_declare_one_setting(new_file):
    new_file.write_text(NEW_FILE.replace("quantile: float", "epochs: float"))
    with pytest.raises(TypeError, match="MedianSettings declares epochs again"):
        registry.default_settings("default")
