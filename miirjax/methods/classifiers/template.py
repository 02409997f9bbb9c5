"""The nearest class mean, corrected for the noise in the means of rare classes."""

from jaxtyping import PRNGKeyArray, PyTree

from miirjax.linear.centroids import fit_centroids
from miirjax.methods.contract import Labels, Method, Signals
from miirjax.methods.scoring import linear_scores
from miirjax.methods.step import Context, Step, StepSettings


def build(_: StepSettings, context: Context) -> Method:
    def fit(key: PRNGKeyArray, features: Signals, labels: Labels, inner: Labels) -> PyTree:
        weights, biases = fit_centroids(features.reshape(len(features), -1), labels, context.n_classes)
        return {"params": {"weights": weights, "biases": biases}}

    return Method(fit, linear_scores)


STEP = Step(build)
