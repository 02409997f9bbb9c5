"""One principal component of the training trials."""

import dataclasses

from jaxtyping import PRNGKeyArray, PyTree

from miirjax.errors import InputError
from miirjax.linear.components import principal_components
from miirjax.linear.delays import apply_filters, delayed_scatter
from miirjax.methods.contract import Labels, Method, Signals
from miirjax.methods.filtering import learned_filters, standardised, with_pattern
from miirjax.methods.step import Context, Design, Step, StepSettings
from miirjax.settings import setting


@dataclasses.dataclass(frozen=True)
class PcaSettings(StepSettings):
    component: int = setting(1, "Which component `pca` takes, counted from 1", least=1)


def build(settings: PcaSettings, _: Context) -> Method:
    def fit(key: PRNGKeyArray, signals: Signals, labels: Labels, inner: Labels) -> PyTree:
        _require_component(settings, signals.shape[1], "The data")
        covariance = delayed_scatter(signals, (labels >= 0)[:, None], (0,))[0]
        filters = principal_components(covariance, settings.component).filters
        return with_pattern(filters[None, :, -1:], covariance)

    def apply(state: PyTree, signals: Signals) -> Signals:
        return standardised(apply_filters(state["weights"], signals, (0,)), settings)

    return Method(fit, apply)


def check(settings: PcaSettings, design: Design) -> None:
    _require_component(settings, design.n_channels, design.source)


def _require_component(settings: PcaSettings, n_channels: int, source: str) -> None:
    if settings.component > n_channels:
        raise InputError(
            f"{source} has {n_channels} channels, so no principal component {settings.component}. "
            "Lower --set component."
        )


STEP = Step(
    build,
    PcaSettings,
    learns_from="signals",
    check=check,
    describe=learned_filters,
    about="a principal component of the training trials",
    shared_settings=("standardise",),
)
