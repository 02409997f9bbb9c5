"""Where a run goes without `--out`."""

import hashlib
import time
from collections.abc import Sequence
from pathlib import Path

from miirjax.options import Options

# The first release hashed these even at their defaults. Any change here loses users their stopped runs.
_ALWAYS_HASHED = {
    "components": "by channels cue recipe settings where",
    "cross-trial": "channels cue model recipe seed seeds settings target where",
    "decode": "channels cue features_from method pairs pool ratings recipe seed seeds settings similarity split "
    "target test train where",
    "erp": "audio channels recipe settings target where",
    "predict": "where",
    "reconstruct": "audio channels cue pool recipe seed settings split target where",
    "retrieve": "audio channels cue pool seed settings split target where",
    "ssep": "audio channels cue frequencies phase_locked recipe settings target where",
    "sweep": "channels cue model pool recipe seed seeds settings split target where",
    "tapping": "settings where",
    "tempo": "audio channels cue method recipe settings target where",
}


def hashed(command: str, inputs: Sequence[Path], options: Options) -> Path:
    """The same command gets the same folder, so that repeating it resumes it. A later option counts once it is used."""
    always, defaults = _ALWAYS_HASHED.get(command, "").split(), {one.name: one.default for one in options.listed()}
    decisive = sorted(item for item in options.recorded().items() if item[0] in always or item[1] != defaults[item[0]])
    paths = [path.resolve() for path in inputs]
    digest = hashlib.sha256(repr((paths, decisive)).encode()).hexdigest()
    return Path("runs") / "-".join([command, *(path.stem for path in paths[:1]), digest[:6]])


def dated(command: str, _inputs: Sequence[Path], _options: Options) -> Path:
    """A measurement is there to be repeated, so each gets a folder of its own."""
    return Path("runs") / time.strftime(f"{command}-%Y%m%d-%H%M%S")


def inside_run(command: str, inputs: Sequence[Path], _options: Options) -> Path:
    return inputs[0] / command
