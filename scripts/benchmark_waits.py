"""What a user waits for: whole commands, each in a process of its own, beside those of another checkout.

The contenders take turns, after one run each that fills the compilation cache. DATA holds the real recordings.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from peers.timing import alternate, ratio

import miirjax

HERE = Path(__file__).resolve().parents[1]
NESTED_SVM = """
import sys, numpy as np
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, cross_val_score
from sklearn.svm import LinearSVC
data = np.load(sys.argv[1])
x = data["signals"] / data["signals"].std(axis=2, keepdims=True)
x = x.reshape(len(x), -1) / np.sqrt(x[0].size)
search = GridSearchCV(LinearSVC(), {"C": [0.3, 1]})
cross_val_score(search, x, data["label"], groups=data["block"], cv=LeaveOneGroupOut(), n_jobs=-1)
"""


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    out: Path

    def table(self, name: str) -> dict:
        return json.loads((self.out / "results.json").read_text())["tables"][name]["rows"][0]


def python(*arguments: object, checkout: Path = HERE, **variables: str) -> tuple[float, float]:
    environment = {name: value for name, value in os.environ.items() if name != "JAX_NUM_CPU_DEVICES"}
    environment |= {"PYTHONPATH": str(checkout), **variables}
    with tempfile.TemporaryFile() as log:
        started = time.perf_counter()
        command = [sys.executable, "-P", *map(str, arguments)]
        _, status, usage = os.wait4(subprocess.Popen(command, env=environment, stdout=log, stderr=log).pid, 0)
        if status:
            log.seek(0)
            raise SystemExit(log.read().decode())
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def command(*arguments: object, checkout: Path = HERE, **variables: str) -> Measured:
    out = Path(tempfile.mkdtemp(dir=SCRATCH))
    return Measured(*python("-m", "miirjax", *arguments, "--out", out, checkout=checkout, **variables), out)


def show(title: str, contenders: dict, warm: bool = True) -> None:
    """Each one's seconds, and their ratio to the first one's."""
    for measure in contenders.values() if warm else ():
        measure()
    seconds = alternate(contenders, OPTIONS.rounds)
    first = next(iter(seconds.values()))
    print(title, *(f"  {name}: {np.median(own):.1f} s, {ratio(own, first)}" for name, own in seconds.items()), sep="\n")
    sys.stdout.flush()


def both(*arguments: object, variables: Callable[[], dict[str, str]] = dict) -> dict:
    checkouts = {"the other checkout": OPTIONS.other, "this checkout": HERE}
    return {
        name: lambda path=path: command(*arguments, checkout=path, **variables()).seconds
        for name, path in checkouts.items()
    }


def empty_caches() -> dict[str, str]:
    return {name: tempfile.mkdtemp(dir=SCRATCH) for name in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}


def compare_pairs(title: str, data: Path, *more_settings: str) -> None:
    """The default of both checkouts, then this one with each further setting."""
    call = "cross-trial", data, "--target", "culture"
    contenders = {"the other checkout": (OPTIONS.other, call), "this checkout": (HERE, call)}
    contenders |= {setting: (HERE, (*call, "--set", setting)) for setting in more_settings}
    for name, (checkout, arguments) in contenders.items():
        found = command(*arguments, checkout=checkout, **empty_caches())
        levels = found.table("levels")
        accuracy = f"{levels['frame_pct']:.1f}% of frames and {levels['trial_pct']:.1f}% of trials"
        print(f"{title}, {name}: {found.seconds:.0f} s, {found.megabytes:.0f} MB, {accuracy}", flush=True)


def pairs() -> None:
    miirjax.simulate("rhythm", subjects=1, out=SCRATCH / "clear")
    compare_pairs("144 pairs", SCRATCH / "clear", "least_gain=0")
    miirjax.simulate("rhythm", subjects=1, effect=0.23, out=SCRATCH / "faint")
    compare_pairs("144 pairs with a faint effect", SCRATCH / "faint")


def study() -> None:
    miirjax.simulate("rhythm", out=SCRATCH / "study")
    compare_pairs("All 13 subjects' pairs", SCRATCH / "study")


def trials() -> None:
    rng = np.random.default_rng(0)
    responses = 0.24 * rng.standard_normal((4, 1, 64)) * np.linspace(1, 0, 8)[:, None]
    files = {count: SCRATCH / f"{count}.npz" for count in (600, 6000)}
    for count, path in files.items():
        labels, blocks = rng.permutation(count) % 4, np.arange(count) * 5 // count
        signals = 1e-5 * (rng.standard_normal((count, 8, 64)) + responses[labels])
        np.savez(path, signals=signals, sfreq=64, label=labels, block=blocks)
    for method in ("corrca+svm", "raw+svm"):
        calls = {count: ("decode", path, "--target", "label", "--method", method) for count, path in files.items()}
        print(f"{method}, 6000 trials: {command(*calls[6000]).megabytes:.0f} MB")
        command(*calls[600])
        sizes = {f"{count} trials": lambda call=call: command(*call).seconds for count, call in calls.items()}
        peer = {"scikit-learn, 6000 trials": lambda: python("-c", NESTED_SVM, files[6000])[0]}
        show(method, sizes | peer, warm=False)


def listening() -> None:
    excerpt = miirjax.load(OPTIONS.data / "openmiir-excerpt")
    more = excerpt.select(np.tile(np.arange(len(excerpt)), 10))
    noise = np.random.default_rng(0).standard_normal(more.signals.shape, np.float32) * excerpt.signals.std()
    more.replace(signals=more.signals + noise).save(SCRATCH / "more")
    for name in ("retrieve", "reconstruct"):
        few, many = (command(name, path) for path in (OPTIONS.data / "openmiir-excerpt", SCRATCH / "more"))
        print(f"{name}: 300 trials {few.seconds:.1f} s, 3000 trials {many.seconds:.1f} s and {many.megabytes:.0f} MB")


def start_jax() -> float:
    return python("-c", "import jax; jax.numpy.ones(2) + 1")[0]


def small() -> None:
    tones = "decode", OPTIONS.data / "muse" / "tones.npz", "--target", "tone", "--split", "leave-out:recording"
    tones += "--method", "auto"
    cvep = "decode", OPTIONS.data / "cvep" / "cvep.npz", "--target", "stimulus"
    contenders = {
        "starting JAX": start_jax,
        "tones, empty caches": lambda: command(*tones, **empty_caches()).seconds,
        "tones": lambda: command(*tones).seconds,
        "c-VEP": lambda: command(*cvep).seconds,
    }
    show("Small runs", contenders)


def first() -> None:
    for name, checkout in {"the other checkout": OPTIONS.other, "this checkout": HERE}.items():
        call, caches = ("retrieve", OPTIONS.data / "openmiir-excerpt"), empty_caches()
        cold, warm = (command(*call, checkout=checkout, **caches).seconds for _ in range(2))
        print(f"retrieve, {name}: first {cold:.1f} s, later {warm:.1f} s, {cold / warm:.2f}×", flush=True)


def demo() -> None:
    show("demo, with empty caches", both("demo", variables=empty_caches), warm=False)


MEASURES = {measure.__name__: measure for measure in (pairs, study, trials, listening, small, first, demo)}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path)
parser.add_argument("other", type=Path, help="the folder of the checkout to compare with")
parser.add_argument("measures", nargs="+", choices=MEASURES)
parser.add_argument("--rounds", type=int, default=1)
OPTIONS = parser.parse_args()
with tempfile.TemporaryDirectory() as scratch:
    SCRATCH = Path(scratch)
    for chosen in OPTIONS.measures:
        MEASURES[chosen]()
