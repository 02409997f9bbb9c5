"""ShallowConvNet (Schirrmeister et al. 2017), with the paper's sizes in seconds at any sampling rate."""

from miirjax.methods.contract import Method
from miirjax.methods.deep import DeepSettings, deep_method, describe
from miirjax.methods.step import Context, Step
from miirjax.models.shallow import ShallowConvNet


def build(settings: DeepSettings, context: Context) -> Method:
    taps = context.samples(0.1)
    stride = context.samples(0.06)
    return deep_method(ShallowConvNet(context.n_classes, taps=taps, pool=5 * stride, stride=stride), settings)


STEP = Step(
    build,
    DeepSettings,
    random=True,
    describe=describe,
    about="ShallowConvNet [@Schirrmeister2017]",
    shared_settings=("inner_folds",),
)
