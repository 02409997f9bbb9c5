"""The network of Sternin (2016): a temporal filter, tanh, max pooling and templates, trained by momentum SGD."""

import dataclasses

import optax
from jaxtyping import PyTree

from miirjax import losses
from miirjax.methods.averaging import NetworkSettings, averaged_network, kept_epochs
from miirjax.methods.contract import Method
from miirjax.methods.step import Context, Learned, Step
from miirjax.models.templates import PooledTemplates
from miirjax.settings import setting

_MOMENTUM = 0.9
_BATCH = 128


@dataclasses.dataclass(frozen=True)
class CnnSettings(NetworkSettings):
    cnn_rate: float = setting(0.01, "The learning rate of `cnn`", traced=True, above=0, follows="learning_rate")
    cnn_sizes_s: tuple[float, float, float] = setting(
        (37 / 512, 21 / 512, 11 / 512),
        "Its filter, pooling and stride in seconds: 37, 21 and 11 samples at 512 Hz",
        above=0,
        candidates=True,
    )


def build(settings: CnnSettings, context: Context) -> Method:
    taps, pool, stride = map(context.samples, settings.cnn_sizes_s)
    # Clipping lets one rate serve trials of any length.
    optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.sgd(settings.cnn_rate, _MOMENTUM))
    network = PooledTemplates(context.n_classes, taps, pool, stride)
    return averaged_network(network, losses.squared_hinge, optimizer, _BATCH, settings, context)


def describe(states: PyTree) -> Learned:
    kernels = states["params"]["kernel"][..., 0]
    templates = states["params"]["output"]["templates"]
    return Learned(epochs=kept_epochs(states), temporal_filters=kernels, templates=templates)


STEP = Step(
    build,
    CnnSettings,
    random=True,
    needs_time=True,
    describe=describe,
    about="a convolutional network with a template for each class [@Sternin2016]",
    shared_settings=("inner_folds",),
)
