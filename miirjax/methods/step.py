"""What the file of a shipped method declares: a `STEP`, with its settings and a function that builds its `Method`."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from miirjax.evaluation.findings import Finding
from miirjax.linear.delays import Lags, centred_lags
from miirjax.methods.contract import Method, Signals
from miirjax.methods.own_code import NO_OWN_CODE, OwnCode
from miirjax.platforms import each_example
from miirjax.settings import setting
from miirjax.training.layout import FoldJob

Measured = dict[str, Any]
"""Arrays with a row for each trial: what a step's `measure` gives, the `signals`, and each trial's `subject`, which
counts from 0 within the pool and is -1 where it is unknown."""

LEAST_TO_RECENTRE = 8
"""The trials that a subject needs to be centred on their own mean."""


@dataclasses.dataclass(frozen=True)
class StepSettings:
    """What every step may read. A step's own settings extend it, under names that no other step declares."""

    standardise: bool = setting(
        True,
        "Scale each trial's features (each channel, for `raw`). C then applies to features of unit length",
        published=False,
    )
    inner_folds: int = setting(5, "The most inner folds", least=2)
    tap_s: float = setting(1 / 64, "Delay between a filter's taps", above=0)


@dataclasses.dataclass(frozen=True)
class Context:
    """What fixes a step's shapes, besides its settings.

    Attributes:
        n_inner: The most inner folds of any fit.
        class_size: An upper bound on the training trials of a class; None if nothing is known.
        n_subjects: The trials come subject by subject, in this many equal shares.
        plan: What the step's `plan` found out about all its jobs.
    """

    n_classes: int
    sfreq: float
    n_inner: int
    class_size: int | None = None
    n_subjects: int = 1
    channels: tuple[str, ...] = ()
    own: OwnCode = NO_OWN_CODE
    plan: Hashable = None

    def samples(self, seconds: float) -> int:
        """At least one."""
        return max(1, round(seconds * self.sfreq))

    def lags(self, taps: int, tap_s: float) -> Lags:
        return centred_lags(taps, self.samples(tap_s))


@dataclasses.dataclass(frozen=True)
class Design:
    """What a step may check before any fit.

    Attributes:
        column: The name of the labels that the step learns from; `classes` are their values.
        training: The training rows of each fold, by a phrase that names the fold at the start of a message.
        likeness: How alike the user says that the classes are.
    """

    source: str
    n_channels: int
    column: str
    classes: np.ndarray
    labels: Int[np.ndarray, " trial"]
    subjects: Int[np.ndarray, " trial"]
    training: Mapping[str, Int[np.ndarray, " row"]]
    likeness: Float[np.ndarray, "class class"] | None = None


class Frequencies(NamedTuple):
    """The bins and bands that fits chose.

    Attributes:
        shares: Of each one's variance, the part between the classes; 0 if the fit did not use it.
        maps: The same for each channel's power there.
    """

    edges_hz: Float[np.ndarray, "fit feature 2"]
    shares: Float[np.ndarray, "fit feature"]
    maps: Float[np.ndarray, "fit feature channel"]


@dataclasses.dataclass(frozen=True)
class Learned:
    """What a step's fits have to show, each array with one fit along its first axis.

    Attributes:
        choices: Columns of the table `fits`.
        epochs: The epoch that each usable inner fold kept. A fit without any learned nothing.
        findings: `{model}` in their evidence stands for the model's name.
        patterns: The forward model of the first filter.
        first_filter: States that put out the first filter's time course alone.
        temporal_filters: A filter over time, with a tap a sample, whose pooled output the `templates` then match.
        chosen: The method that each fit took, if it chose among several.
        recentres: Whether a fit centres a subject that it never trained on with that subject's unlabelled trials.
    """

    choices: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    epochs: Sequence[Int[np.ndarray, " inner"]] | None = None
    findings: Sequence[Finding] = ()
    filters: Float[np.ndarray, "fit tap channel filter"] | None = None
    patterns: Float[np.ndarray, "fit tap channel"] | None = None
    first_filter: PyTree = None
    templates: Float[np.ndarray, "fit class feature time"] | None = None
    temporal_filters: Float[np.ndarray, "fit tap feature"] | None = None
    frequencies: Frequencies | None = None
    chosen: np.ndarray | None = None
    recentres: Bool[np.ndarray, " fit"] | None = None

    @property
    def spatial(self) -> tuple[np.ndarray, np.ndarray] | None:
        return None if self.filters is None or self.patterns is None else (self.filters, self.patterns)


Planner = Callable[[Any, Context, Sequence[FoldJob], np.ndarray | None], tuple[Hashable, Sequence[FoldJob]]]


@dataclasses.dataclass(frozen=True)
class Step:
    """A shipped method. Only `build` is needed.

    Its state is a dict. `apply` reads the entry `weights` of features, or `params` of a classifier, and no other.

    Attributes:
        build: Takes the settings and the `Context`. Settings marked `traced` may be JAX's tracers.
        learns_from: Features that learn from `nothing` are computed once for all folds, so their `apply` must take
            NumPy's arrays too. Those that learn from the `signals` alone are not fitted again for shuffled labels.
        random: Whether the key matters.
        takes: Which of the options `module` and `similarity` it uses.
        behind: The features that a whole method is given, if not the prepared signals themselves.
        measure: Label-free work on one trial, (channel, time), and its rate, which is done once for all folds. The
            method then takes `Measured` for signals. Only for features that learn, and whole methods.
        gives_time: Whether the last axis of its features is time.
        needs_time: Whether a classifier makes sense only for such features.
        check: Takes the settings and the `Design`, and raises `InputError` if they do not go together.
        plan: Work on the host. From the settings, the context, all jobs and the design's likeness to
            `Context.plan` and jobs with an entry `plan`, which `fit` gets as keywords.
        share: From a group's fixed features, (group, slot, channel, time), to arrays that all its folds need, which
            `fit_and_predict` gets as keywords.
        fit_and_predict: Takes the settings, the context and `fit`'s arguments, and returns the state and each
            trial's class, where that is cheaper than `apply`.
        describe: Takes the stacked states.
        about: What it is, for `methods.md`: it follows "decoded by", and cites from `references.bib` as `[@Key]`.
        shared_settings: Those of `StepSettings` that change what it does.
    """

    build: Callable[[Any, Context], Method]
    settings: type[StepSettings] = StepSettings
    learns_from: Literal["nothing", "signals", "labels"] = "labels"
    random: bool = False
    takes: tuple[str, ...] = ()
    behind: str | None = None
    measure: Callable[[Float[Array, "channel time"], float], Measured] | None = None
    gives_time: bool = True
    needs_time: bool = False
    check: Callable[[Any, Design], None] | None = None
    plan: Planner | None = None
    share: Callable[[Float[np.ndarray, "group slot channel time"]], dict[str, np.ndarray]] | None = None
    fit_and_predict: Callable[..., tuple[PyTree, Int[Array, " trial"]]] | None = None
    describe: Callable[[PyTree], Learned] = lambda _: Learned()
    about: str = ""
    shared_settings: tuple[str, ...] = ()

    @property
    def used_settings(self) -> list[str]:
        names = [field.name for field in dataclasses.fields(self.settings)]
        return [name for name in names if name in self.shared_settings or not hasattr(StepSettings, name)]

    def inputs(self, signals: Signals, sfreq: float, subjects: Int[ArrayLike, " trial"] | None = None) -> Any:
        """What its method takes for these signals."""
        if (measure := self.measure) is None:
            return signals
        signals = jnp.asarray(signals)
        unknown = jnp.full(len(signals), -1)
        measured = each_example(lambda signal: measure(signal, sfreq), signals)
        return measured | {"signals": signals, "subject": unknown if subjects is None else jnp.asarray(subjects)}

    def on_signals(self, settings: Any, context: Context) -> Method:
        """Its method with the measuring included."""
        method = self.build(settings, context)
        if self.measure is None:
            return method
        return Method(
            lambda key, signals, labels, inner: method.fit(key, self.inputs(signals, context.sfreq), labels, inner),
            lambda state, signals: method.apply(state, self.inputs(signals, context.sfreq)),
        )

    def own_settings(self, settings: Any) -> Any:
        """Its part of a run's settings."""
        return self.settings(**{f.name: getattr(settings, f.name) for f in dataclasses.fields(self.settings)})
