"""The settings of `decode`, its two recipes, and the models that a call names."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

import flax.linen as nn

from miirjax.errors import InputError, listing, require_choice
from miirjax.linear.delays import Lags, centred_lags
from miirjax.linear.svm import Multiclass
from miirjax.settings import expand_grid, setting, varying

Arguments = Mapping[str, Any]
"""The keyword arguments of `decode`, as a run records them."""

FEATURES = ("raw", "mean", "pca", "sce", "corrca")
CLASSIFIERS = ("svm", "nn", "template", "cnn")
END_TO_END = "end-to-end"
DEFAULT_METHOD = "corrca+svm"

_PREPARATION = ("band_hz", "sfreq", "duration_s", "scaling")
_SEARCHED = ("costs", "shrinkage")
_FOLLOWERS = {
    "classifier_epochs": "epochs",
    "classifier_batch_size": "batch_size",
    "nn_rate": "learning_rate",
    "cnn_rate": "learning_rate",
}


@dataclasses.dataclass(frozen=True)
class Settings:
    """The default recipe. docs/decoding.md explains each field."""

    band_hz: tuple[float, float] | None = setting(None, least=0)
    sfreq: float | None = setting(None, above=0)
    duration_s: float | None = setting(None, above=0)
    scaling: Literal["trial", "peak"] = "trial"
    standardise: bool = True
    inner_folds: int = setting(5, least=2)

    component: int = setting(1, least=1)
    components: int = setting(4, least=1)
    taps: int = setting(3, least=1)
    tap_s: float = setting(1 / 64, above=0)
    shrinkage: tuple[float, ...] = setting((0.001, 0.03, 0.5), least=0, below=1)

    loss: Literal["triplet", "pair", "distance"] = "triplet"
    filters: int = setting(1, least=1)
    encoder_taps: int = setting(1, least=1)
    whiten: bool = True
    triplets: int | None = setting(16000, least=1)
    epochs: int = setting(10, least=1)
    batch_size: int = setting(4000, least=1)
    learning_rate: float = setting(0.01, traced=True, above=0)
    decay: float = setting(0.85, traced=True, above=0)
    polarity_channel: str | None = None

    costs: tuple[float, ...] = setting((0.3, 1.0), above=0)
    multiclass: Multiclass = "ovr"
    balanced: bool = True

    nn_loss: Literal["cross-entropy", "softmax-hinge"] = "cross-entropy"
    classifier_epochs: int = setting(100, least=1)
    classifier_batch_size: int | None = setting(None, least=1)
    nn_rate: float = setting(0.002, traced=True, above=0)
    cnn_rate: float = setting(0.01, traced=True, above=0)
    cnn_sizes_s: tuple[float, float, float] = setting((37 / 512, 21 / 512, 11 / 512), above=0)

    def samples(self, seconds: float) -> int:
        """A stretch of time at the rate that the models see; at least one sample."""
        assert self.sfreq is not None
        return max(1, round(seconds * self.sfreq))

    def lags(self, features: str) -> Lags:
        taps = {"corrca": self.taps, "sce": self.encoder_taps, END_TO_END: self.encoder_taps}.get(features, 1)
        return centred_lags(taps, self.samples(self.tap_s))


PUBLISHED = Settings(
    scaling="peak",
    standardise=False,
    components=1,
    taps=1,
    loss="pair",
    whiten=False,
    triplets=None,
    batch_size=1000,
    decay=1.0,
    polarity_channel="T7",
    costs=(0.01, 0.05, 0.1, 0.005, 0.001, 0.0005, 0.0001, 0.5, 1.0, 2.0),
    multiclass="ovo",
    balanced=False,
    nn_loss="softmax-hinge",
)


@dataclasses.dataclass(frozen=True)
class Model:
    """A method with one value for each setting.

    Attributes:
        name: The method as given, followed by the settings that vary within a grid.
        dummy: It predicts the stimulus, and answers with that stimulus's class.
        module: The user's encoder, which stands in for the spatial filter of `sce` features.
    """

    name: str
    features: str
    classifier: str
    dummy: bool
    settings: Settings
    module: nn.Module | None = None

    @property
    def random(self) -> bool:
        """Whether the seed matters."""
        return self.features == "sce" or self.classifier not in ("svm", "template")


def settings_grid(arguments: Arguments) -> list[Settings]:
    """Every combination of the overrides. Lists for searched settings are candidates for the inner folds."""
    overrides = dict(arguments.get("settings") or {})
    for name, given in overrides.items():
        # JSON turns tuples into lists.
        if isinstance(given, list) and name in (*_SEARCHED, "band_hz", "cnn_sizes_s") and _are_numbers(given):
            overrides[name] = tuple(given)
    grid = expand_grid(PUBLISHED if arguments["recipe"] == "published" else Settings(), overrides)
    if fixed := [name for name in varying(grid) if name in _PREPARATION]:
        raise InputError(f"Give one value for {listing(fixed)}: all models of a run see the same signals.")
    leaders = {name: leader for name, leader in _FOLLOWERS.items() if leader in overrides and name not in overrides}
    return [dataclasses.replace(one, **{name: getattr(one, by) for name, by in leaders.items()}) for one in grid]


def named_models(arguments: Arguments, sfreq: float, module: nn.Module | None = None) -> list[Model]:
    """Each method under each point of the grid, for prepared signals of the given rate."""
    grid = settings_grid(arguments)
    shown = [name for name in varying(grid) if name in arguments["settings"]]
    methods = [(method, *_parts(method)) for method in arguments["method"]]
    return [
        Model(
            " ".join([method, *(f"{name}={getattr(point, name)}" for name in shown)]),
            features,
            classifier,
            dummy,
            dataclasses.replace(point, sfreq=sfreq),
            module if features == "sce" else None,
        )
        for method, features, classifier, dummy in methods
        for point in grid
    ]


def _parts(method: str) -> tuple[str, str, bool]:
    text = "raw+svm+dummy" if method.lower() == "dummy" else method.lower()
    base = text.removesuffix("+dummy")
    if base == END_TO_END:
        return "raw", END_TO_END, base != text
    if base.count("+") != 1:
        raise InputError(
            f"There is no method '{method}'. Write FEATURES+CLASSIFIER, from {listing(FEATURES)} and "
            f"{listing(CLASSIFIERS)}; or {END_TO_END}, or dummy."
        )
    features, classifier = base.split("+")
    require_choice("kind of features", features, FEATURES)
    require_choice("classifier", classifier, CLASSIFIERS)
    return features, classifier, base != text


def _are_numbers(values: list) -> bool:
    try:
        return bool([float(value) for value in values])
    except (TypeError, ValueError):
        return False
