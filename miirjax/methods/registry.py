"""The shipped steps by name, and the one set of settings that they make up."""

import dataclasses
import functools
import importlib
import typing
from typing import Any, NamedTuple

from miirjax.errors import InputError, listing, require_choice
from miirjax.methods import catalogue
from miirjax.methods.catalogue import Kind
from miirjax.methods.contract import Method, chain, standardised
from miirjax.methods.step import Context, Step
from miirjax.settings import RECIPES, Overrides, Recipe, expand_grid, for_recipe
from miirjax.training.numerics import standard_numerics

# The models of a grid are named after their settings in this order, so it must last. Others come after these.
_RELEASED_ORDER = (
    "band_hz sfreq duration_s scaling standardise inner_folds component components taps tap_s shrinkage loss filters "
    "encoder_taps whiten triplets epochs batch_size learning_rate decay polarity_channel costs multiclass balanced "
    "nn_loss classifier_epochs classifier_batch_size nn_rate cnn_rate cnn_sizes_s"
)


class NamedSteps(NamedTuple):
    """A method's features, if it has any, and its classifier."""

    features_name: str | None
    features: Step | None
    classifier_name: str
    classifier: Step


def shipped(
    name: str, n_classes: int, *, sfreq: float, recipe: Recipe = "default", settings: Overrides | None = None
) -> Method:
    """One of `decode`'s methods, or one half of it, for (trial, channel, time) signals of about unit size.

    Args:
        name: Features such as `corrca`, a classifier such as `svm`, or anything that `--method` takes but `dummy`.
        n_classes: How many classes the labels have.
        sfreq: The signals' samples a second.
        recipe: `default` is the best we know; `published` is the authors'.
        settings: Name to value, as for `decode`. Nothing is filtered, cut or scaled here.

    Example:
        >>> features = methods.shipped("corrca", 2, sfreq=64, settings={"components": 3})
        >>> features.apply(features.fit(key, signals, labels, inner), signals).shape
        (20, 3, 64)
    """
    halves: list[Kind] = [kind for kind in typing.get_args(Kind)[:2] if name in catalogue.names(kind)]
    if halves:
        chosen = [find_step(halves[0], name)]
    elif (spelling := catalogue.parse(name)).via_stimulus:
        raise InputError(f"{name} needs the stimulus of each trial, so only decode can run it.")
    else:
        steps = steps_of(spelling)
        chosen = [step for step in (steps.features, steps.classifier) if step]
    point, *others = settings_grid(default_settings(recipe), settings)
    if others or n_classes < 2 or not sfreq > 0:
        raise InputError("A method takes one value for each setting, at least two classes, and a positive sfreq.")
    context = Context(n_classes, sfreq, point.inner_folds)
    with standard_numerics():
        built = [standardised(step.on_signals(step.own_settings(point), context), n_classes) for step in chosen]
    return chain(*built) if len(built) > 1 else built[0]


def find_step(kind: Kind, name: str) -> Step:
    return importlib.import_module(catalogue.module_name(kind, name)).STEP


def all_steps(kind: Kind) -> dict[str, Step]:
    return {name: find_step(kind, name) for name in catalogue.names(kind)}


def steps_of(spelling: catalogue.Spelling) -> NamedSteps:
    classifier = find_step("classifiers" if spelling.features else "whole", spelling.classifier)
    features = spelling.features or classifier.behind
    front = find_step("features", features) if features else None
    if front and classifier.needs_time and not front.gives_time:
        able = [name for name, step in all_steps("classifiers").items() if not step.needs_time]
        raise InputError(
            f"{spelling.classifier} filters time courses, and {features} features are none. Use {listing(able)}."
        )
    return NamedSteps(features, front, spelling.classifier, classifier)


def default_settings(recipe: Recipe, *extra: type) -> Any:
    """The settings of every step and of the `extra` dataclasses, as one frozen dataclass."""
    require_choice("recipe", recipe, RECIPES)
    parts = [step.settings for kind in typing.get_args(Kind) for step in all_steps(kind).values()]
    return for_recipe(_joined((*extra, *dict.fromkeys(parts)))(), recipe)


def settings_grid(base: Any, overrides: Overrides | None) -> list[Any]:
    """Every combination of the overrides. A setting that was not given takes the value of the one that it follows."""
    fields = {field.name: field for field in dataclasses.fields(base)}
    given = dict(overrides or {})
    for name, values in given.items():
        # JSON turns tuples into lists.
        if name in fields and fields[name].metadata.get("candidates") and _are_numbers(values):
            given[name] = tuple(values)
    leaders = {name: by for name, field in fields.items() if (by := field.metadata.get("follows")) in given}
    return [
        dataclasses.replace(point, **{name: getattr(point, by) for name, by in leaders.items() if name not in given})
        for point in expand_grid(base, given)
    ]


@functools.cache
def _joined(parts: tuple[type, ...]) -> type:
    declared: dict[str, dataclasses.Field] = {}
    types: dict[str, Any] = {}
    for part in parts:
        types |= typing.get_type_hints(part)
        for field in dataclasses.fields(part):
            if declared.setdefault(field.name, field) is not field:
                raise TypeError(f"{part.__name__} declares {field.name} again. Inherit it, or choose another name.")
    released = [name for name in _RELEASED_ORDER.split() if name in declared]
    fields = []
    for name in dict.fromkeys([*released, *declared]):
        copy = dataclasses.field(default=declared[name].default, metadata=declared[name].metadata)
        fields.append((name, types[name], copy))
    return dataclasses.make_dataclass("DecodeSettings", fields, frozen=True)


def _are_numbers(values: Any) -> bool:
    try:
        return isinstance(values, list) and bool([float(value) for value in values])
    except (TypeError, ValueError):
        return False
