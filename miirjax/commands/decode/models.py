"""The models that a call of `decode` names: each method under each point of the grid."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from miirjax.errors import InputError, listing
from miirjax.methods import catalogue, registry
from miirjax.methods.preprocessing import PreparationSettings
from miirjax.methods.stages import own_step
from miirjax.methods.step import Step
from miirjax.options import DecodeOptions
from miirjax.settings import as_begun, varying

FROM_THE_DATA = ("band_hz", "sfreq", "duration_s")
"""The settings whose defaults depend on the trials."""


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A method with one value for each setting.

    Attributes:
        name: The method as given, followed by the settings that vary within a grid.
        variant: Those settings alone.
        stage: The name of its classifiers' checkpoints.
        via_stimulus: It predicts the stimulus, and answers with that stimulus's class.
    """

    name: str
    variant: str
    number: int
    stage: str
    features_name: str | None
    features: Step | None
    classifier: Step
    via_stimulus: bool
    settings: Any

    @property
    def steps(self) -> list[Step]:
        return [step for step in (self.features, self.classifier) if step]

    @property
    def random(self) -> bool:
        """Whether the seed matters."""
        return any(step.random for step in self.steps)

    @property
    def fitted_features(self) -> Step | None:
        """The features, if they learn."""
        return self.features if self.features and self.features.learns_from != "nothing" else None


def settings_grid(options: DecodeOptions) -> list[Any]:
    """Every combination of the overrides, on the defaults that the run began with."""
    base = registry.default_settings(options.recipe, PreparationSettings)
    grid = registry.settings_grid(as_begun(base, options.begun, FROM_THE_DATA), options.settings)
    if fixed := [name for name in varying(grid) if hasattr(PreparationSettings, name)]:
        raise InputError(f"Give one value for {listing(fixed)}: all models of a run see the same signals.")
    return grid


def named_models(options: DecodeOptions) -> list[Model]:
    grid = settings_grid(options)
    shown = [name for name in varying(grid) if name in (options.settings or ())]
    spellings = options.method if isinstance(options.method, Mapping) else {name: name for name in options.method}
    models: list[Model] = []
    for name, text in spellings.items():
        if not isinstance(text, str):
            models.append(_user_model(name, len(models), grid[0]))
            continue
        for point in grid:
            variant = "".join(f" {setting}={getattr(point, setting)}" for setting in shown)
            models.append(_shipped_model(name, catalogue.parse(text), variant, len(models), point))
    return models


def _shipped_model(name: str, spelling: catalogue.Spelling, variant: str, number: int, settings: Any) -> Model:
    steps = registry.steps_of(spelling)
    step_names = "+".join(filter(None, (steps.features_name, steps.classifier_name)))
    return Model(
        name=name + variant,
        variant=variant,
        number=number,
        stage=f"{number}-{step_names}",
        features_name=steps.features_name,
        features=steps.features,
        classifier=steps.classifier,
        via_stimulus=spelling.via_stimulus,
        settings=settings,
    )


def _user_model(name: str, number: int, settings: Any) -> Model:
    return Model(
        name=name,
        variant="",
        number=number,
        stage=f"{number}-own",
        features_name=None,
        features=None,
        classifier=own_step(name),
        via_stimulus=False,
        settings=settings,
    )
