"""The mean of the channels."""

from miirjax.methods.contract import Method
from miirjax.methods.filtering import fixed_channels
from miirjax.methods.step import Context, Step, StepSettings


def build(settings: StepSettings, _: Context) -> Method:
    return fixed_channels(lambda signals: signals.mean(axis=1, keepdims=True), settings)


STEP = Step(build, learns_from="nothing", about="the mean of the channels", shared_settings=("standardise",))
