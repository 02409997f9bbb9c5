"""The encoder of `sce` and the templates of `nn`, trained together on the labels."""

import dataclasses

from jaxtyping import PyTree

from miirjax.methods.averaging import TemplateNetworkSettings, Usable, kept_epochs, template_network
from miirjax.methods.contract import Method
from miirjax.methods.features.sce import EncoderSettings
from miirjax.methods.filtering import polarities
from miirjax.methods.step import Context, Learned, Step
from miirjax.models.encoder import SpatialEncoder
from miirjax.models.templates import EndToEnd


@dataclasses.dataclass(frozen=True)
class EndToEndSettings(EncoderSettings, TemplateNetworkSettings):
    pass


def build(settings: EndToEndSettings, context: Context) -> Method:
    encoder = SpatialEncoder(settings.filters, context.lags(settings.encoder_taps, settings.tap_s))
    return template_network(EndToEnd(encoder, context.n_classes), settings, context, _aligned)


def _aligned(params: PyTree, usable: Usable) -> PyTree:
    """tanh is odd, so a filter and its templates can change sign together."""
    signs = polarities(params["encoder"]["weights"], usable)
    return {
        "encoder": {"weights": params["encoder"]["weights"] * signs[:, None, None]},
        "output": {"templates": params["output"]["templates"] * signs[:, None, :, None]},
    }


def describe(states: PyTree) -> Learned:
    weights = states["params"]["encoder"]["weights"]
    templates = states["params"]["output"]["templates"]
    return Learned(epochs=kept_epochs(states), filters=weights, patterns=weights[..., 0], templates=templates)


STEP = Step(
    build,
    EndToEndSettings,
    random=True,
    behind="raw",
    describe=describe,
    about="a spatial filter and class templates that were trained together [@Stober2017]",
    shared_settings=("inner_folds", "tap_s"),
)
