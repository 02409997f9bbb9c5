"""The time and peak memory of `trf`, `retrieve` and `reconstruct` when simulated listeners hear ten times as much.

Each size runs in a process of its own, and the time includes compiling.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import miirjax

SFREQ, SONGS, CHANNELS = 64, 10, 64
OPTIONS: dict[str, dict[str, str]] = {"trf": {}, "retrieve": {"split": "leave-out:stimulus"}, "reconstruct": {}}


def measure(command: str, listeners: int, repeats: int, seconds: int) -> tuple[float, float]:
    """Seconds, and gigabytes with the trials themselves."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product(map(range, (listeners, repeats, SONGS)), names=["subject", "block", "stimulus"])
    envelopes = rng.random((SONGS, seconds * SFREQ), np.float32)
    signals = rng.standard_normal((len(table), CHANNELS, seconds * SFREQ), np.float32)
    signals[:, 0, 8:] += envelopes[table.get_level_values("stimulus"), :-8]
    signals *= 1e-6
    trials, run = miirjax.Trials(signals, SFREQ, table.to_frame(index=False)), getattr(miirjax, command)
    started = time.perf_counter()
    run(trials, features=dict(enumerate(envelopes)), **OPTIONS[command])
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - started, peak_bytes / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commands", nargs="+", choices=list(OPTIONS), default=list(OPTIONS))
    parser.add_argument("--grow", choices=("length", "repeats"), default="length", help="what there is more of")
    parser.add_argument("--listeners", type=int, default=12)
    given = parser.parse_args()
    for command in given.commands:
        found = []
        for repeats, seconds in [(5, 5), (5, 50) if given.grow == "length" else (50, 5)]:
            spawn = multiprocessing.get_context("spawn")
            with tempfile.TemporaryDirectory() as cache, ProcessPoolExecutor(1, spawn) as pool:
                os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
                found.append(pool.submit(measure, command, given.listeners, repeats, seconds).result())
            size = f"{given.listeners} listeners × {repeats * SONGS} trials of {seconds} s"
            print(f"{command}, {size}: {found[-1][0]:.1f} s, {found[-1][1]:.2f} GB", flush=True)
        print(f"{command}: ten times the listening takes {found[1][0] / found[0][0]:.1f}× the time", flush=True)


if __name__ == "__main__":
    main()
