"""EEGNet (Lawhern et al. 2018), with the paper's sizes in seconds at any sampling rate."""

from miirjax.methods.contract import Method
from miirjax.methods.deep import DeepSettings, deep_method, describe
from miirjax.methods.step import Context, Step
from miirjax.models.eegnet import EEGNet


def build(settings: DeepSettings, context: Context) -> Method:
    network = EEGNet(context.n_classes, taps=context.samples(0.5), pools=(context.samples(1 / 32), 8))
    return deep_method(network, settings)


STEP = Step(
    build,
    DeepSettings,
    random=True,
    describe=describe,
    about="EEGNet [@Lawhern2018], with a batch-norm momentum of 0.9 and no max-norm on its last layer",
    shared_settings=("inner_folds",),
)
