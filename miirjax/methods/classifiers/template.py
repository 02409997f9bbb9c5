"""The nearest class mean, corrected for the noise in the means of rare classes."""

from miirjax.linear.centroids import fit_centroids
from miirjax.methods.contract import Method
from miirjax.methods.scoring import linear_classifier
from miirjax.methods.step import Context, Step, StepSettings


def build(_: StepSettings, context: Context) -> Method:
    return linear_classifier(fit_centroids, context.n_classes)


STEP = Step(build, about="the nearest class mean")
