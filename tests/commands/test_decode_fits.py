"""The encoder and its triplets against plain versions, and every training step on other platforms."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import miirjax
from miirjax.commands.decode import refit, run_folds
from miirjax.commands.decode.pipeline import Pipeline
from miirjax.methods.triplet_costs import triplet_costs
from miirjax.methods.triplets import Triplets, TripletSource
from miirjax.models.encoder import SpatialEncoder
from miirjax.models.templates import PooledTemplates
from miirjax.options import DecodeOptions
from miirjax.training.fleet import Fleet
from miirjax.training.layout import Layout

OPTIONS = DecodeOptions(target="stimulus", split="leave-out:subject")


def design(subjects, stimuli, blocks, channels=3, samples=40):
    subject, stimulus, block = np.indices((subjects, stimuli, blocks)).reshape(3, -1)
    signals = np.random.default_rng(0).normal(size=(len(block), channels, samples))
    return miirjax.Trials(signals, 64, {"subject": subject, "stimulus": stimulus, "block": block})


@pytest.mark.parametrize(
    ("classes", "counts"),
    [
        (np.arange(12), (50_688, 21_120)),
        (np.arange(12) // 4, (184_320, 72_960)),
        (np.arange(12) % 2, (211_968, 83_520)),
    ],
    ids=["stimulus", "group", "meter"],
)
def test_triplet_counts_are_the_papers(classes, counts):
    trials = design(9, 12, 5, 1, 4)
    folds = run_folds(trials, OPTIONS)
    job = Layout.of(trials.labels("subject"), trials.labels("block"), folds).job(
        folds[0], classes[trials.labels("stimulus")], 5
    )
    source = TripletSource(np.eye(12), 9, 5, None)
    assert source.counts(source.sides(job.labels, job.inner)).tolist() == [list(counts)] * 5


@pytest.mark.parametrize("likeness", [np.eye(3), np.array([[3.0, 2, 0], [2, 3, 1], [0, 1, 3]]), np.eye(3)[::-1]])
def test_triplets_are_those_of_an_exhaustive_search(likeness):
    rng = np.random.default_rng(1)
    labels, (anchors, partners) = rng.integers(3, size=(2, 9)), rng.random((2, 2, 9)) < 0.8
    expected = [
        (9 * s + a, b, c)
        for s in range(2)
        for a, b, c in itertools.permutations(range(9), 3)
        if anchors[s, a] and partners[s, [b, c]].all()
        if likeness[labels[s, a], labels[s, b]] > likeness[labels[s, a], labels[s, c]]
    ]
    triplets = Triplets(labels, likeness, anchors, partners)
    assert sorted(map(tuple, triplets.take(np.arange(triplets.count)).tolist())) == expected


def plain_loss(kind, weights, first, second, third):
    a, b, c = (jnp.tanh(weights @ trial) for trial in (first, second, third))
    if kind == "distance":
        return jax.nn.softmax(jnp.array([jnp.linalg.norm(a - b), jnp.linalg.norm(a - c)]))[0] ** 2
    return jnp.maximum(0, 1 - a @ b) ** 2 + 1 if kind == "pair" else jnp.maximum(0, 1 - a @ b + a @ c) ** 2


@pytest.mark.parametrize("loss", ["pair", "triplet", "distance"])
def test_the_encoder_equals_one_that_encodes_every_triplet(loss):
    trials = design(3, 3, 3).select(np.arange(1, 27))
    trials = trials.replace(channels=["Cz", "T7", "Pz"])
    settings = {"loss": loss, "epochs": 3, "inner_folds": 3}
    options = dataclasses.replace(OPTIONS, method=["sce+svm"], recipe="published", settings=settings)
    folds = run_folds(trials, options)[-1:]
    pipeline = Pipeline(trials, options, folds, trials.labels("stimulus")[None], Fleet(devices=1))
    fitted, job = pipeline.features(pipeline.models[0]).arrays, pipeline.features_stage(pipeline.models[0])[1].jobs[0]
    signals = pipeline.layout.arranged(trials.signals)[0]
    start = SpatialEncoder().init(jax.random.split(job.key)[0], signals)["params"]["weights"].ravel()
    cost = jax.jit(jax.value_and_grad(lambda w, x: jax.vmap(lambda t: plain_loss(loss, w, *t))(x).mean()))

    kept = []
    for fold, counts in enumerate(job.plan["drawn"].counts):
        sides = [part[fold, :count] for part, count in zip(job.plan["drawn"][:2], counts, strict=True)]
        train, held_out = (signals[side + side[:, :1] // 9 * 9 * [0, 1, 1]] for side in sides)
        weights, state, history = start, optax.adam(0.01).init(start), []
        for _ in range(3):
            change, state = optax.adam(0.01).update(cost(weights, train)[1], state)
            weights += change
            history.append((float(cost(weights, held_out)[0]), weights * np.sign(weights[1])))
        np.testing.assert_allclose(fitted["validation"][0, fold], [value for value, _ in history], rtol=1e-4)
        kept.append(history[fitted["epoch"][0, fold] - 1][1])
        assert fitted["validation"][0, fold].min() == fitted["validation"][0, fold, fitted["epoch"][0, fold] - 1]
    np.testing.assert_allclose(fitted["weights"].ravel(), np.mean(kept, axis=0), atol=1e-4)


def test_the_thesis_network_equals_convolution_and_pooling():
    signals, network = design(1, 2, 2, 1, 100).signals, PooledTemplates(3)
    variables = network.init(jax.random.key(0), signals)
    kernel, templates = variables["params"]["kernel"].ravel(), variables["params"]["output"]["templates"][:, 0]
    filtered = np.tanh([np.convolve(trial[0], kernel, "same") for trial in signals])
    pooled = np.lib.stride_tricks.sliding_window_view(filtered, 21, axis=1)[:, ::11].max(axis=2)
    expected = (pooled - pooled.mean(axis=1, keepdims=True)) @ templates.T
    np.testing.assert_allclose(network.apply(variables, signals), expected, atol=1e-5)


@dataclasses.dataclass(frozen=True)
class ExportingFleet(Fleet):
    """Lowers each stage, two models wide, instead of running it."""

    lowered: list = dataclasses.field(default_factory=list)

    def map(self, fit_one, shared, jobs, *, stage, label):
        program, pair = jax.jit(jax.vmap(fit_one, (None, 0))), jax.tree.map(lambda *a: np.stack(a), jobs[0], jobs[1])
        exported = jax.export.export(program, platforms=("cuda", "tpu"))(shared, pair)
        self.lowered.append((stage.split("-", 1)[1], exported.platforms))
        zeros = [np.zeros((len(jobs), *out.shape[1:]), out.dtype) for out in exported.out_avals]
        return jax.tree.unflatten(exported.out_tree, zeros)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "stages"),
    [("default", "sce sce+nn corrca corrca+svm pca pca+cnn"), ("published", "sce sce+svm raw+end-to-end")],
)
def test_every_fit_lowers_for_cuda_and_tpu(recipe, stages):
    trials, fleet = design(2, 2, 3), ExportingFleet()
    methods = [stage.removeprefix("raw+") for stage in stages.split() if "+" in stage]
    options = dataclasses.replace(OPTIONS, method=methods, recipe=recipe)
    refit(trials, options, run_folds(trials, options), trials.labels("stimulus")[None], fleet)
    assert fleet.lowered == [(stage, ("cuda", "tpu")) for stage in stages.split()]


@pytest.mark.parametrize("loss", ["triplet", "distance"])
def test_a_few_triplets_among_many_trials_cost_what_they_do_among_all(loss):
    rng = np.random.default_rng(0)
    encoded, triplets = rng.normal(size=(2, 40, 3)), rng.integers([80, 40, 40], size=(100, 3))
    costs = jax.jit(triplet_costs, static_argnums=2)
    np.testing.assert_allclose(costs(encoded, triplets[:5], loss), costs(encoded, triplets, loss)[:5], rtol=1e-4)
