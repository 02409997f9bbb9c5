"""Linear discriminant analysis with Ledoit-Wolf shrinkage. Every class is taken to be equally likely."""

from miirjax.linear.discriminant import fit_discriminant
from miirjax.methods.contract import Method
from miirjax.methods.scoring import linear_classifier
from miirjax.methods.step import Context, Step, StepSettings


def build(_: StepSettings, context: Context) -> Method:
    return linear_classifier(fit_discriminant, context.n_classes)


STEP = Step(build, about="a linear discriminant with shrinkage [@Ledoit2004]")
