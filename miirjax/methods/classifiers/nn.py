"""One layer without bias: a learned template for each class."""

from jaxtyping import PyTree

from miirjax.methods.averaging import TemplateNetworkSettings, kept_epochs, template_network
from miirjax.methods.contract import Method
from miirjax.methods.step import Context, Learned, Step
from miirjax.models.templates import Templates


def build(settings: TemplateNetworkSettings, context: Context) -> Method:
    return template_network(Templates(context.n_classes), settings, context)


def describe(states: PyTree) -> Learned:
    return Learned(epochs=kept_epochs(states), templates=states["params"]["templates"])


STEP = Step(
    build,
    TemplateNetworkSettings,
    random=True,
    describe=describe,
    about="a network of one layer [@Stober2017]",
    shared_settings=("inner_folds",),
)
