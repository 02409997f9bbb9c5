"""Linear discriminant analysis with Ledoit-Wolf shrinkage. Every class is taken to be equally likely."""

from jaxtyping import PRNGKeyArray, PyTree

from miirjax.linear.discriminant import fit_discriminant
from miirjax.methods.contract import Labels, Method, Signals
from miirjax.methods.scoring import linear_scores
from miirjax.methods.step import Context, Step, StepSettings


def build(_: StepSettings, context: Context) -> Method:
    def fit(key: PRNGKeyArray, features: Signals, labels: Labels, inner: Labels) -> PyTree:
        weights, biases = fit_discriminant(features.reshape(len(features), -1), labels, context.n_classes)
        return {"params": {"weights": weights, "biases": biases}}

    return Method(fit, linear_scores)


STEP = Step(build)
