"""The options of the commands that train classifiers, and of those that use them again."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from miirjax.methods.catalogue import method_help
from miirjax.options.declaration import Options, declared, option, own_code
from miirjax.options.listening import Features
from miirjax.options.parts import (
    CUE_HELP,
    POOL_HELP,
    SET_HELP,
    ByName,
    Classifying,
    Comparing,
    Cue,
    Designed,
    Filtering,
    Location,
    Masking,
    OnDevices,
    Seeded,
    Transferring,
    WithRecipe,
    WithSettings,
    Written,
)

if TYPE_CHECKING:
    import flax.linen as nn
    import optax
    import pandas as pd

    from miirjax.datasets.load import Data
    from miirjax.methods.contract import Method
    from miirjax.training.fit import Loss

_MODEL_HELP = "Configurations from A to J, such as J or I,J."


@declared
class Training(Classifying, Designed, Masking, WithRecipe, WithSettings, Seeded, Written, OnDevices):
    cue: Cue | None = option(
        default=None,
        help="Whether cued trials keep their cue. By default, only the published recipe does.",
        flag_help=CUE_HELP,
    )

    @property
    def even_folds(self) -> bool:
        """Whether folds keep the classes' shares in training alike. A run that began without that goes on without."""
        return self.begun is None or self.begun["settings"].get("even_folds", False)


@declared
class DecodeOptions(Comparing, Transferring, Training):
    """Classify trials by their time courses, through learned spatial filters."""

    method: "str | Sequence[str] | Mapping[str, Method | str]" = option(
        default="corrca+svm",
        help=lambda: f"{method_help()} Or a mapping of names to such texts, or to your own `methods.Method`s.",
        flag="text",
        flag_help=method_help,
    )
    module: "nn.Module | None" = own_code(
        default=None,
        help="A Flax module to train as the encoder of `sce` features, instead of the spatial filter. It takes "
        "(trial, channel, time) and returns an array for each trial.",
    )
    split: str | None = option(
        default=None, help="leave-out:COLUMN. By default, what the labels belong to; else blocks, else repetitions."
    )
    pool: bool = option(default=False, help=POOL_HELP)
    window: tuple[float, float] | None = option(
        default=None,
        help="Start and stop of the stretch to decode, in seconds from the start of the sound, or of the music if its "
        "cue is skipped. By default from there to the end of the shortest trial.",
        flag_help="START STOP, the seconds to decode, from the start of the sound.",
    )
    over_time: bool = option(
        default=False, help="Decode each moment on its own, and test every moment's model at every other."
    )
    regress: bool = option(default=False, help="The target is a quantity, such as a rating or a tempo, and no class.")
    features_from: str | None = option(
        default=None, help="Learn the filters on this column's labels, not the target's."
    )
    similarity: "Location | pd.DataFrame | Mapping | None" = option(
        default=None,
        help="A square table of how alike stimuli are, as constraints for `sce`: a file or a DataFrame.",
        flag="path",
        flag_help="A square table of how alike stimuli are, for sce.",
    )
    pairs: bool = option(default=False, help="Also classify every pair of classes.")
    ratings: "Location | pd.DataFrame | Mapping | None" = option(
        default=None, help="A square table of rated similarity, to set against errors.", flag="path"
    )
    settings: ByName | None = option(
        default=None,
        help="Name to value. Inner folds choose among `costs` and `shrinkage`; any other list makes a grid, and each "
        "of its points is reported.",
        flag="assignments",
        flag_name="--set",
        flag_help=SET_HELP,
    )

    @property
    def from_s(self) -> float:
        return self.window[0] if self.window else 0.0

    def recorded(self) -> dict[str, Any]:
        """In a mapping of methods, one of the user's own is recorded as None."""
        arguments = super().recorded()
        if isinstance(self.method, Mapping):
            arguments["method"] = {name: one if isinstance(one, str) else None for name, one in self.method.items()}
        return arguments


@declared
class FrameOptions(Training):
    """What `sweep` and `cross_trial` share."""

    model: str | Sequence[str] = option(default="J", help=_MODEL_HELP, flag="text")
    module: "nn.Module | None" = own_code(
        default=None,
        help="A Flax module to train instead of the configuration's network. It takes (frame, step, bin), and `train` "
        "if it has that argument, and returns (frame, class).",
    )
    loss: "Loss | None" = own_code(
        default=None,
        help="A function of (frame, class) scores and (frame,) labels that gives one value a frame, to minimise "
        "instead of the configuration's loss.",
    )
    optimizer: "optax.GradientTransformation | None" = own_code(
        default=None, help="An Optax optimiser, such as `optax.adamw(1e-3)`, instead of the configuration's."
    )
    settings: ByName | None = option(
        default=None,
        help="Name to value. A list makes a grid, from which validation data choose.",
        flag="assignments",
        flag_name="--set",
        flag_help=SET_HELP,
    )


@declared
class SweepOptions(FrameOptions):
    """Train a frame classifier for every subject, fold, seed and setting."""

    split: str = option(default="within-trial", help="within-trial, or leave-out:COLUMN.")
    pool: bool | str = option(
        default=False,
        help="True for one model of all subjects, or a column for one model of each of its values.",
        flag="grouping",
        flag_help=POOL_HELP,
    )


@declared
class CrossTrialOptions(FrameOptions):
    """Hold out every pair of one trial from each of two classes."""


@declared
class DemoOptions(Written):
    """See a sound design, 144 held-out pairs and a confounded design, on simulated EEG."""


@declared
class BenchOptions(WithRecipe, Written):
    """Check that this machine computes rightly, and measure its training speed."""

    model: str | Sequence[str] = option(
        default="C,H,J", help=f"{_MODEL_HELP} By default, one of each family.", flag="text"
    )
    devices: Sequence[int] | None = option(
        default=None, help="Device counts to try, such as 1,4. By default, one and all.", flag="counts"
    )
    in_flight: Sequence[int] | None = option(
        default=None,
        help="Numbers of models a device to try, such as 1,16. By default, 1 and 4 on a CPU, and 16 and 256 on an "
        "accelerator.",
        flag="counts",
    )
    skip: Sequence[str] | None = option(
        default=None,
        help="Parts to leave out: `check`, the comparison with the CPU, and `pairs`, the timing of the 144 pairs.",
        flag="list",
    )
    settings: ByName | None = option(
        default=None,
        help="Changes to the configurations.",
        flag="assignments",
        flag_name="--set",
        flag_help=SET_HELP,
        recorded=False,
    )


@declared
class Reusing(Options):
    module: "nn.Module | None" = own_code(
        default=None, help="The Flax module that the run trained, if it was your own."
    )
    method: "Mapping[str, Method | str] | None" = own_code(
        default=None, help="The mapping that `decode` was given, if it had methods of your own."
    )


@declared
class PredictOptions(Filtering, Designed, Reusing, Written):
    """Apply a run's saved models to new trials."""


@declared
class AuditOptions(Reusing, OnDevices):
    """Refit a run under controls, and say what its accuracy supports."""

    data: "Data | None" = option(
        default=None,
        help="The run's data, if they were not loaded from a path or have moved.",
        flag="path",
        flag_help="The run's data, if they have moved. Several files are given by a pattern in quotation marks.",
        recorded=False,
    )
    audio: Location | None = option(
        default=None,
        help="The audio of a `retrieve` or `reconstruct` run, if it has moved.",
        flag="path",
        recorded=False,
    )
    features: Features = option(
        default=None,
        help="The features of such a run, if they have moved or were arrays.",
        flag="path",
        flag_help="The features of such a run, if they have moved.",
        recorded=False,
    )
    permutations: int = option(default=99, help="How many times to shuffle the labels, or the sounds.")
    seed: int = option(default=0, help="The seed of the shuffles.")
    out: Location | None = option(
        default=None,
        help="The audit's own run folder; without it nothing is written.",
        flag="path",
        flag_help="The audit's folder. By default, RUN/audit.",
        recorded=False,
    )
    loss: "Loss | None" = own_code(default=None, help="The loss that the run minimised, if it was your own.")
    optimizer: "optax.GradientTransformation | None" = own_code(
        default=None, help="The optimiser that the run used, if it was your own."
    )
