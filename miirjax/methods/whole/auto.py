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
    discriminant = lda.build(settings, context)
    candidates = [
        chain(_on_signals(corrca.build(settings, context)), template.build(settings, context)),
        chain(spectrum.build(settings, context), discriminant),
        chain(covariance.evoked(settings, context), discriminant),
        chain(covariance.filter_bank(settings, context), discriminant),
    ]

    def fit(key: PRNGKeyArray, trials: Measured, labels: Labels, inner: Labels) -> PyTree:
        selection = select_by_inner_folds(candidates, context, key, trials, labels, inner)
        params: PyTree = {"shares": selection.shares}
        notes: PyTree = {"accuracies": selection.accuracies}
        for name, (features, classifier) in zip(_CANDIDATES, selection.states, strict=True):
            params[name] = {"weights": features.pop("weights"), "params": classifier.pop("params")}
            notes[name] = features | classifier
        return notes | {"params": params}

    def apply(state: PyTree, trials: Measured) -> Float[Array, "trial class"]:
        params = state["params"]
        scores = []
        for name, candidate in zip(_CANDIDATES, candidates, strict=True):
            # Its features read the entry `weights`, and its classifier `params`.
            scores.append(candidate.apply((params[name], params[name]), trials))
        shares = params["shares"][:, None, None]
        return jnp.where(shares > 0, shares * jnp.stack(scores), 0).sum(axis=0)

    return Method(fit, apply)


def _on_signals(method: Method) -> Method:
    """A method that measures nothing, among those that do."""

    def fit(key: PRNGKeyArray, trials: Measured, labels: Labels, inner: Labels) -> PyTree:
        return method.fit(key, trials["signals"], labels, inner)

    return Method(fit, lambda state, trials: method.apply(state, trials["signals"]))


def describe(states: PyTree) -> Learned:
    accuracies = states["accuracies"]
    counted = states["params"]["shares"] > 0
    took = dict(zip(_CANDIDATES, counted.T, strict=True))
    spellings = np.array(list(_CANDIDATES.values()))
    chosen = np.array([" and ".join(spellings[row]) for row in counted])
    choices = {"chosen": chosen}
    choices |= {f"inner_{name}_pct": 100 * column for name, column in zip(_CANDIDATES, accuracies.T, strict=True)}
    findings = []
    if blind := np.isnan(accuracies[:, 0]).sum():
        evidence = f"{blind} fits of {{model}} had no training trial to spare, so they took {_CANDIDATES['corrca']}."
        findings.append(Finding("no-choice", evidence, "Choosing needs two training trials of a class. Try --pool."))
    used = spectrum.describe(states["spectrum"]).frequencies
    assert used is not None
    return Learned(
        choices=choices,
        chosen=chosen,
        findings=findings,
        frequencies=used._replace(shares=used.shares * took["spectrum"][:, None]),
        recentres=states["bands"]["recentres"] & (took["evoked"] | took["bands"]),
    )


STEP = Step(build, AutoSettings, measure=measure, describe=describe)
