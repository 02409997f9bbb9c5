"""The inner folds weigh a time-locked, a spectral and three covariance methods."""

import dataclasses
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from miirjax.dsp.cross_spectra import Trial, broad_covariance
from miirjax.evaluation.findings import Finding
from miirjax.linear.discriminant import fit_isotropic_discriminant
from miirjax.methods.classifiers import lda, template
from miirjax.methods.contract import Labels, Method, chain
from miirjax.methods.features import corrca, covariance, spectrum
from miirjax.methods.scoring import linear_classifier
from miirjax.methods.selection import select_by_inner_folds, stack_by_inner_folds
from miirjax.methods.step import Context, Learned, Measured, Step
from miirjax.settings import setting

# By the names of their states and columns, as the table `chosen` spells them. The first of equals wins.
_CANDIDATES = {
    "corrca": "corrca+template",
    "spectrum": "spectrum+lda",
    "evoked": "covariance+lda covariances=evoked",
    "bands": "covariance+lda covariances=bands",
    "broad": "covariance at 8-30 Hz",
}


@dataclasses.dataclass(frozen=True)
class AutoSettings(corrca.CorrcaSettings, spectrum.SpectrumSettings, covariance.TangentSettings):
    combine: Literal["weighted", "close"] = setting(
        "weighted",
        "`auto` sums five candidates with fitted weights, or those of the first four that are `close` to the best",
        formerly="close",
    )


def measure(signal: Trial, sfreq: float) -> Measured:
    broad = {"broad_covariance": broad_covariance(signal, sfreq)}
    return spectrum.measure(signal, sfreq) | covariance.measure(signal, sfreq) | broad


def build(settings: AutoSettings, context: Context) -> Method:
    discriminant = lda.build(settings, context)
    features = {
        "corrca": _on_entry("signals", corrca.build(settings, context)),
        "spectrum": spectrum.build(settings, context),
        "evoked": covariance.evoked(settings, context),
        "bands": covariance.filter_bank(settings, context),
    }
    classifiers = dict.fromkeys(features, discriminant) | {"corrca": template.build(settings, context)}
    weighted = settings.combine == "weighted"
    if weighted:
        features["broad"] = covariance.broad_band(settings, context)
        classifiers["broad"] = linear_classifier(fit_isotropic_discriminant, context.n_classes)
    # These learn nothing from the labels, so one fit on the training trials serves all inner folds.
    label_free = ("bands", "broad") if weighted else ()
    combine = stack_by_inner_folds if weighted else select_by_inner_folds

    def fit(key: PRNGKeyArray, trials: Measured, labels: Labels, inner: Labels) -> PyTree:
        fitted = {name: features[name].fit(key, trials, labels, inner) for name in label_free}
        vectors = {name: features[name].apply(state, trials) for name, state in fitted.items()}
        candidates = [
            _on_entry(name, classifiers[name]) if name in fitted else chain(features[name], classifiers[name])
            for name in features
        ]
        selection = combine(candidates, context, key, trials | vectors, labels, inner)
        params: PyTree = {"shares": selection.shares}
        notes: PyTree = {"accuracies": selection.accuracies}
        if weighted:
            notes["parts"] = selection.parts
        for name, state in zip(features, selection.states, strict=True):
            of_features, of_classifier = (fitted[name], state) if name in fitted else state
            params[name] = {"weights": of_features.pop("weights"), "params": of_classifier.pop("params")}
            notes[name] = of_features | of_classifier
        return notes | {"params": params}

    def apply(state: PyTree, trials: Measured) -> Float[Array, "trial class"]:
        params = state["params"]
        # The features read the entry `weights`, and the classifier `params`.
        scores = [
            classifiers[name].apply(params[name], features[name].apply(params[name], trials)) for name in features
        ]
        shares = params["shares"][:, None, None]
        return jnp.where(shares > 0, shares * jnp.stack(scores), 0).sum(axis=0)

    return Method(fit, apply)


def _on_entry(name: str, method: Method) -> Method:
    """A method that takes one array, among those that take all that was measured."""

    def fit(key: PRNGKeyArray, trials: Measured, labels: Labels, inner: Labels) -> PyTree:
        return method.fit(key, trials[name], labels, inner)

    return Method(fit, lambda state, trials: method.apply(state, trials[name]))


def describe(states: PyTree) -> Learned:
    names = [name for name in _CANDIDATES if name in states]
    accuracies = states["accuracies"]
    counted = states["params"]["shares"] > 0
    # A fit is named after the candidates that have at least an even part in its answer.
    leading = states["parts"] >= 1 / len(names) - 1e-6 if "parts" in states else counted
    spellings = np.array([_CANDIDATES[name] for name in names])
    chosen = np.array([" and ".join(spellings[row]) for row in leading])
    choices = {"chosen": chosen}
    choices |= {f"inner_{name}_pct": 100 * column for name, column in zip(names, accuracies.T, strict=True)}
    if "parts" in states:
        choices |= {f"weight_{name}_pct": 100 * column for name, column in zip(names, states["parts"].T, strict=True)}
    findings = []
    if blind := np.isnan(accuracies[:, 0]).sum():
        evidence = f"{blind} fits of {{model}} had no training trial to spare, so they took {_CANDIDATES['corrca']}."
        findings.append(Finding("no-choice", evidence, "Choosing needs two training trials of a class. Try --pool."))
    used = spectrum.describe(states["spectrum"]).frequencies
    assert used is not None
    of_covariances = ["recentres" in states[name] for name in names]
    return Learned(
        choices=choices,
        chosen=chosen,
        findings=findings,
        frequencies=used._replace(shares=used.shares * leading[:, names.index("spectrum"), None]),
        recentres=states["bands"]["recentres"] & counted[:, of_covariances].any(axis=1),
    )


STEP = Step(
    build,
    AutoSettings,
    measure=measure,
    describe=describe,
    about=(
        "a weighted sum [@Breiman1996] of linear classifiers on correlated components [@Parra2019], on spectra, and on "
        "covariance matrices in their tangent space [@Barachant2012]"
    ),
    shared_settings=("standardise", "inner_folds", "tap_s"),
)
