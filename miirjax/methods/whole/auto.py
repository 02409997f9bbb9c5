"""The inner folds choose among a time-locked, a spectral and two covariance methods."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from miirjax.dsp.cross_spectra import Trial
from miirjax.evaluation.findings import Finding
from miirjax.methods.classifiers import lda, template
from miirjax.methods.contract import Labels, Method, chain
from miirjax.methods.features import corrca, covariance, spectrum
from miirjax.methods.selection import select_by_inner_folds
from miirjax.methods.step import Context, Learned, Measured, Step

# By the names of their states and columns, as the user would ask for them. The first of equals wins.
_CANDIDATES = {
    "corrca": "corrca+template",
    "spectrum": "spectrum+lda",
    "evoked": "covariance+lda covariances=evoked",
    "bands": "covariance+lda covariances=bands",
}


@dataclasses.dataclass(frozen=True)
class AutoSettings(corrca.CorrcaSettings, spectrum.SpectrumSettings, covariance.TangentSettings):
    pass


def measure(signal: Trial, sfreq: float) -> Measured:
    return spectrum.measure(signal, sfreq) | covariance.measure(signal, sfreq)


def build(settings: AutoSettings, context: Context) -> Method:
    signals = Method(lambda *_: {}, lambda _, trials: trials["signals"])
    untuned = (spectrum.build, covariance.evoked, covariance.filter_bank)
    candidates = [chain(chain(signals, corrca.build(settings, context)), template.build(settings, context))]
    candidates += [chain(features(settings, context), lda.build(settings, context)) for features in untuned]

    def fit(key: PRNGKeyArray, trials: Measured, labels: Labels, inner: Labels) -> PyTree:
        (((_, filters), means), *others), accuracies, _, shares = select_by_inner_folds(
            candidates, context, key, trials, labels, inner
        )
        params: PyTree = {"shares": shares}
        notes: PyTree = {"accuracies": accuracies}
        for name, (features, classifier) in zip(_CANDIDATES, [(filters, means), *others], strict=True):
            params[name] = {"weights": features.pop("weights"), "params": classifier.pop("params")}
            notes[name] = features | classifier
        return notes | {"params": params}

    def apply(state: PyTree, trials: Measured) -> Float[Array, "trial class"]:
        parts = [state["params"][name] for name in _CANDIDATES]
        states: PyTree = [(({}, parts[0]), parts[0]), *((part, part) for part in parts[1:])]
        scores = [method.apply(own, trials) for method, own in zip(candidates, states, strict=True)]
        shares = state["params"]["shares"][:, None, None]
        return jnp.where(shares > 0, shares * jnp.stack(scores), 0).sum(axis=0)

    return Method(fit, apply)


def describe(states: PyTree) -> Learned:
    accuracies, counted = states["accuracies"], states["params"]["shares"] > 0
    took = dict(zip(_CANDIDATES, counted.T, strict=True))
    choices = {"chosen": np.array([" and ".join(np.array(list(_CANDIDATES.values()))[row]) for row in counted])}
    choices |= {f"inner_{name}_pct": 100 * column for name, column in zip(_CANDIDATES, accuracies.T, strict=True)}
    findings = []
    if blind := np.isnan(accuracies[:, 0]).sum():
        evidence = f"{blind} fits of {{model}} had no training trial to spare, so they took {_CANDIDATES['corrca']}."
        findings.append(Finding("no-choice", evidence, "Choosing needs two training trials of a class. Try --pool."))
    used = spectrum.describe(states["spectrum"]).frequencies
    assert used is not None
    return Learned(
        choices=choices,
        chosen=choices["chosen"],
        findings=findings,
        frequencies=used._replace(shares=used.shares * took["spectrum"][:, None]),
        recentres=states["bands"]["recentres"] & (took["evoked"] | took["bands"]),
    )


STEP = Step(build, AutoSettings, measure=measure, describe=describe)
