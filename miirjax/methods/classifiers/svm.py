"""Fitting a classifier to one outer fold, and predicting with it."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PyTree

from miirjax import losses
from miirjax.commands.decode.settings import END_TO_END, Settings
from miirjax.linear import svm
from miirjax.linear.centroids import fit_centroids
from miirjax.methods.features.corrca import FIXED, Signals, learned_features
from miirjax.methods.features.sce import average, polarities
from miirjax.models.encoder import SpatialEncoder
from miirjax.models.templates import EndToEnd, PooledTemplates, Templates
from miirjax.training.fit import Fit, fit
from miirjax.training.folds import Job, of_group

_MOMENTUM = 0.9
_NN_BATCH, _CNN_BATCH = 120, 128


@dataclasses.dataclass(frozen=True)
class Classifier:
    """A classifier behind its features. A fitted one is a tree: `params`, the features' `weights`, and `answers`,
    the class of the target that each of its own classes stands for."""

    features: str
    kind: str
    settings: Settings
    n_classes: int
    module: nn.Module | None = None

    def predict(self, model: PyTree, signals: Signals) -> Int[Array, " trial"]:
        """Classes for prepared signals, or for fixed features."""
        return model["answers"][self.decide(model["params"], self.features_of(model, signals))]

    def features_of(self, model: PyTree, signals: Signals) -> Signals:
        if self.features in FIXED:
            return signals
        return learned_features(self.features, model["weights"], signals, self.settings, self.module)

    def decide(self, params: PyTree, features: Signals) -> Int[Array, " trial"]:
        if self.kind not in ("svm", "template"):
            return jnp.argmax(jnp.asarray(self.network.apply({"params": params}, features)), axis=1)
        flat = features.reshape(len(features), -1)
        scores = jnp.matmul(flat, params["weights"].T, precision="highest") + params["biases"]
        return svm.decide(scores, self.n_classes, self.settings.multiclass if self.kind == "svm" else "ovr")

    @property
    def network(self) -> nn.Module:
        settings = self.settings
        if self.kind == END_TO_END:
            return EndToEnd(SpatialEncoder(settings.filters, settings.lags(END_TO_END)), self.n_classes)
        if self.kind == "cnn":
            taps, pool, stride = map(settings.samples, settings.cnn_sizes_s)
            return PooledTemplates(self.n_classes, taps, pool, stride)
        return Templates(self.n_classes)


@dataclasses.dataclass(frozen=True)
class FitClassifier:
    """One outer fold, with its inner selection. It predicts every slot of the job's group.

    The shared data are `signals` and, for an SVM on fixed features, their `gram` matrices.

    Attributes:
        class_size: An upper bound on the training trials of a class.
        keep: Return the fitted model as well as its predictions.
    """

    classifier: Classifier
    n_inner: int
    class_size: int
    keep: bool = True

    def __call__(self, shared: PyTree, job: Job) -> PyTree:
        classifier = self.classifier
        features = classifier.features_of(job, of_group(shared["signals"], job))
        flat = features.reshape(len(features), -1)
        if classifier.kind == "svm":
            gram = of_group(shared["gram"], job) if "gram" in shared else jnp.matmul(flat, flat.T, precision="highest")
            params, predicted, notes = self._svm(gram, flat, job)
        else:
            if classifier.kind == "template":
                weights, biases = fit_centroids(flat, job["labels"], classifier.n_classes)
                params, notes = {"weights": weights, "biases": biases}, {}
            else:
                params, notes = self._network(features, job)
            predicted = classifier.decide(params, features)
        model = {name: job[name] for name in ("weights", "answers") if name in job} | {"params": params}
        return {"predicted": job["answers"][predicted]} | (notes | {"model": model} if self.keep else {})

    def _svm(self, gram: Float[Array, "slot slot"], flat: Array, job: Job) -> tuple[PyTree, Array, PyTree]:
        settings = self.classifier.settings
        # Standardised features count as having unit length, so that one grid of C suits any number of them.
        scale = 1 / flat.shape[1] if settings.standardise else 1.0
        found = svm.search(
            gram * scale,
            job["labels"],
            job["inner"],
            jnp.array(settings.costs),
            n_classes=self.classifier.n_classes,
            n_inner=self.n_inner,
            class_size=self.class_size,
            multiclass=settings.multiclass,
            balanced=settings.balanced,
        )
        params = {"weights": jnp.matmul(found.duals * scale, flat, precision="highest"), "biases": found.biases}
        return params, found.predicted, {"cost": found.cost, "violation": found.violation}

    def _network(self, features: Signals, job: Job) -> tuple[PyTree, PyTree]:
        """Each inner fold keeps its most accurate epoch, and the folds' weights are averaged."""
        start_key, order_key = jax.random.split(job["key"])
        start = self.classifier.network.init(start_key, features[:1])["params"]
        held_out = job["inner"] == jnp.arange(self.n_inner)[:, None]
        # A class's only trial cannot be spared for validation.
        alone = jnp.bincount(job["labels"] + 1, length=self.classifier.n_classes + 1)[job["labels"] + 1] == 1
        fits = jax.lax.map(lambda out: self._train(start, order_key, features, out & ~alone, job), held_out)
        usable, params = held_out.any(axis=1) & (fits.best_epoch > 0), fits.params
        if self.classifier.kind == END_TO_END:
            # tanh is odd, so a filter and its templates can change sign together.
            signs = polarities(params["encoder"]["weights"], usable)
            params = {
                "encoder": {"weights": params["encoder"]["weights"] * signs[:, None, None]},
                "output": {"templates": params["output"]["templates"] * signs[:, None, :, None]},
            }
        return average(params, usable), {"usable": usable, "epoch": fits.best_epoch}

    def _train(self, start: PyTree, key: Array, features: Signals, held_out: Bool[Array, " slot"], job: Job) -> Fit:
        network, settings, labels = self.classifier.network, self.classifier.settings, job["labels"]
        trains = (labels >= 0) & ~held_out
        train = jnp.flatnonzero(trains, size=len(labels))
        if self.classifier.kind == "cnn":
            # Clipping lets one rate serve trials of any length.
            optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.sgd(job["cnn_rate"], _MOMENTUM))
            per_trial, batch = losses.squared_hinge, _CNN_BATCH
        else:
            per_trial = losses.softmax_hinge if settings.nn_loss == "softmax-hinge" else losses.softmax_cross_entropy
            optimizer, batch = optax.adam(job["nn_rate"]), _NN_BATCH

        def loss(params: PyTree, rows: Array, real: Array, _: Array) -> Array:
            scores = jnp.asarray(network.apply({"params": params}, features[rows]))
            return jnp.where(real, per_trial(scores, labels[rows]), 0).sum() / real.sum().clip(1)

        def validate(params: PyTree) -> Array:
            return ((self.classifier.decide(params, features) == labels) & held_out).sum()

        return fit(
            start,
            key,
            loss=loss,
            optimizer=lambda _: optimizer,
            validate=validate,
            count=trains.sum(),
            capacity=len(labels),
            batch_size=min(settings.classifier_batch_size or batch, len(labels)),
            epochs=settings.classifier_epochs,
            lookup=lambda numbers, _: train[numbers],
        )
