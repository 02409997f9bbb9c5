"""What a family of commands gives the calibration."""

import importlib
import pkgutil
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from miirjax import Result


class Conclusion(NamedTuple):
    """What a run printed.

    Attributes:
        claimed: It says, without reservation, that there is an effect.
        cautioned: It has a caution, or calls the result confounded.
    """

    claimed: bool
    cautioned: bool


class Scenario(NamedTuple):
    """One row of the table of rates.

    Attributes:
        command: With the options that matter.
        design: The kind of design, in a few words.
        study: Draws a design and its noise, plants an effect of the given size (0 for none), and runs the command.
        effect: The size at which power is measured. None for a design that must never get a plain claim.
    """

    command: str
    design: str
    study: Callable[[np.random.Generator, float], Conclusion]
    effect: float | None

    @property
    def name(self) -> str:
        return f"{self.command}: {self.design}"

    def run(self, seed: int, planted: bool) -> Conclusion:
        random = np.random.default_rng([zlib.crc32(self.name.encode()), seed, planted])
        return self.study(random, self.effect if planted and self.effect else 0.0)


def has_caution(result: Result) -> bool:
    return any(finding.level == "caution" for finding in result.findings)


def all_scenarios() -> list[Scenario]:
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = [importlib.import_module(f"{__package__}.{name}") for name in names]
    return [scenario for module in modules for scenario in getattr(module, "SCENARIOS", ())]
