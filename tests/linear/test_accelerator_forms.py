"""An accelerator's form of each linear program gives the CPU's values, and takes no trials one by one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

from miirjax import platforms
from miirjax.dsp.warps import warps_within
from miirjax.linear import svm
from miirjax.linear.cholesky import solve_positive
from miirjax.linear.delays import delayed_scatter
from miirjax.linear.forward import Forward
from miirjax.methods import backward, forward, responses
from miirjax.methods.features import sce
from miirjax.methods.listening import FoldRows, Paired
from miirjax.methods.step import Context, Step
from miirjax.methods.triplet_costs import triplet_costs
from miirjax.training.layout import FoldJob

# More than a batch, and a prime: the last batch needs filling, and no other loop has this length.
N_TRIALS = 37
N_TIMES = 48
LAGS = range(-1, 3)
RNG = np.random.default_rng(0)
TRIALS = np.arange(N_TRIALS)
HEARD = TRIALS % 3
LENGTHS = np.full(N_TRIALS, N_TIMES)
FEATURES = RNG.standard_normal((3, 2, N_TIMES), np.float32)
EEG = FEATURES[HEARD] + RNG.standard_normal((N_TRIALS, 2, N_TIMES), np.float32)
PAIRED = Paired(EEG, LENGTHS, HEARD, FEATURES)
PENALTIES = np.float32([0.1, 100])


def scan_lengths(jaxpr):
    for operation in jaxpr.eqns:
        if operation.primitive.name == "scan":
            yield operation.params["length"]
        for inner in jaxprs_in_params(operation.params):
            yield from scan_lengths(inner)


def traced_for(platform, function, *arguments):
    with platforms.tuned_for(platform):
        return jax.jit(function).trace(*arguments)


def assert_forms_agree(function, *arguments, serial=N_TRIALS, tolerance=1e-4):
    """Only the CPU's form may have a loop of `serial` turns."""
    results = []
    for platform in ("cpu", "tpu"):
        traced = traced_for(platform, function, *arguments)
        assert (serial in scan_lengths(traced.jaxpr)) == (platform == "cpu")
        results.append(jax.tree.leaves(traced.lower().compile()(*arguments)))
    for expected, found in zip(*results, strict=True):
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("count", [1, 32, 37, 67])
def test_every_example_counts_once(count):
    examples = np.arange(1, 2 * count + 1, dtype=np.float32).reshape(count, 2)
    with platforms.tuned_for("tpu"):
        each = jax.jit(lambda rows: platforms.each_example(jnp.square, rows))(examples)
        total = jax.jit(lambda rows: platforms.add_examples(jnp.ones(2), jnp.square, rows))(examples)
    np.testing.assert_array_equal(each, examples**2)
    np.testing.assert_array_equal(total, 1 + (examples**2).sum(axis=0))


def test_a_large_system_is_solved_block_by_block():
    rng = np.random.default_rng(1)
    matrix = np.cov(rng.standard_normal((300, 200))).astype(np.float32)
    sides = rng.standard_normal((300, 2), np.float32)
    traced = traced_for("tpu", solve_positive, matrix, sides)
    assert set(scan_lengths(traced.jaxpr)) == {3}
    solve = traced.lower().compile()
    penalised = matrix + np.eye(300, dtype=np.float32) / 10
    np.testing.assert_allclose(solve(penalised, sides), np.linalg.solve(np.float64(penalised), sides), atol=1e-3)
    assert np.isnan(solve(penalised - np.eye(300, dtype=np.float32) / 5, sides)).all()


def test_scatter():
    assert_forms_agree(lambda eeg: delayed_scatter(eeg, np.eye(3)[HEARD], (-1, 0, 1)), EEG)


def test_measuring():
    step = Step(lambda *_: None, measure=lambda signal, _: {"power": signal.var(axis=1)})
    assert_forms_agree(lambda eeg: step.inputs(eeg, 64.0), EEG)


def test_reconstruction():
    inner = np.stack([np.where(half == TRIALS % 2, TRIALS, -1) for half in (0, 1)])
    fit_fold = backward.FitFold(LAGS, None, N_TIMES)
    assert_forms_agree(fit_fold, backward.Decoding(PAIRED, PENALTIES), FoldRows(inner, TRIALS))


def test_retrieval():
    def matched(paired, model):
        eeg, moments = forward._reduce(*paired, LAGS, 0)
        warps = jax.tree.map(jnp.asarray, warps_within(1, 0.02, N_TIMES))
        return moments, forward.MatchTolerantly(LAGS)((eeg, paired.features, warps), (model, TRIALS))

    model = Forward(RNG.standard_normal((8, 2), np.float32), np.eye(2, dtype=np.float32))
    assert_forms_agree(matched, PAIRED, model)


def test_response_functions():
    null = responses.draw_null("shifted", np.arange(3), LENGTHS[:3], 0)
    stimuli = responses.Stimuli(
        FEATURES, LENGTHS[:3], *null, PENALTIES[:1], np.tile(np.eye(4, 8, dtype=np.float32), (3, 1, 1))
    )
    listener = responses.Listener(EEG, LENGTHS, HEARD, HEARD, np.ones((N_TRIALS, 2), bool))
    assert_forms_agree(responses.FitListener(LAGS, (0, 0), 3, by_fold=True), stimuli, listener)


def test_machines_for_pairs_of_classes():
    def search(gram):
        labels, inner = jnp.asarray(HEARD), jnp.asarray(TRIALS % 2)
        return svm.search(gram, labels, inner, jnp.ones(1), n_classes=3, n_inner=2, class_size=13)

    flat = EEG.reshape(N_TRIALS, -1) / 10
    assert_forms_agree(lambda gram: search(gram)[:-1], flat @ flat.T, serial=3, tolerance=5e-3)


@pytest.mark.parametrize("loss", ["triplet", "distance"])
def test_triplet_costs_and_their_gradient(loss):
    encoded = RNG.standard_normal((2, 5, 4), np.float32)
    triplets = np.array([[0, 1, 2], [0, 1, 2], [7, 0, 4], [9, 3, 1]])
    cost = jax.value_and_grad(lambda encoded: triplet_costs(encoded, triplets, loss).sum())
    expected, found = (traced_for(platform, cost, encoded).lower().compile()(encoded) for platform in ("cpu", "tpu"))
    jax.tree.map(lambda *both: np.testing.assert_allclose(*both, atol=1e-5), found, expected)


def test_the_published_encoder():
    settings = sce.SceSettings(loss="pair", whiten=False, triplets=50, epochs=2, batch_size=25)
    job = FoldJob(np.zeros(2, np.uint32), 0, HEARD, TRIALS % 2)
    blocks, jobs = sce.plan(settings, Context(3, 64.0, 2), [job], None)
    method = sce.build(settings, Context(3, 64.0, 2, plan=blocks))
    assert_forms_agree(method.fit, job.key, EEG, HEARD, job.inner, jobs[0].plan["drawn"], tolerance=1e-3)
