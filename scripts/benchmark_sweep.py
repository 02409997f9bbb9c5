"""Training speed of configurations C, H and J with dropout: PyTorch, plain JAX and miirjax, each on all cores.

miirjax is timed over whole fits, with shuffling and validation; the peers over training steps alone.
Needs the `benchmarks` extra, and a C++ compiler for `torch.compile`.
"""

import argparse
import dataclasses
from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd
import torch
from peers import plain_jax, torch_frames

from miirjax.commands.bench import measure_fits, workload
from miirjax.cores import usable_cores
from miirjax.methods.frames.configurations import configuration
from miirjax.methods.frames.settings import FrameSettings
from miirjax.training.fleet import Fleet

CORES = usable_cores()
# Label: variant, processes, threads in each.
TORCH = {
    "eager, one process": ("eager", 1, CORES),
    "eager, a process a core": ("eager", CORES, 1),
    "torch.func.vmap, a process a core": ("vmap", CORES, 1),
    "torch.compile, a process a core": ("compile", CORES, 1),
    "hand-tuned, a process a core": ("tuned", CORES, 1),
}


def check_same_network(settings: FrameSettings) -> None:
    """Without dropout, both sides must give the same scores."""
    load = workload(settings, sequences=2)
    params = jax.device_get(load.program.initial(load.job.key)[0])
    runs = load.steps[None, : settings.frame + (settings.run_frames - 1) * settings.frame_hop]
    ours = load.program.network.scores(params, {}, runs)
    for tuned in (False, True):
        quiet = vars(settings) | {"dropout": 0, "input_dropout": 0}
        theirs = torch_frames.scores(torch_frames.from_flax(params), torch.tensor(runs), quiet, tuned)
        np.testing.assert_allclose(theirs, ours, atol=1e-5)


def measurements(settings: FrameSettings, seconds: float) -> Iterator[tuple[str, str, float, float]]:
    check_same_network(settings)
    load = workload(settings, sequences=600 if settings.network == "autoencoder" else 12 * settings.run_frames)
    params = jax.device_get(load.program.initial(load.job.key)[0])
    for label, (variant, processes, threads) in TORCH.items():
        yield (
            "PyTorch",
            label,
            *torch_frames.measure((variant, vars(settings), params, load.steps), processes, threads, seconds),
        )
    if settings.run_frames == 1:
        yield "JAX", "plain vmap", *plain_jax.measure(vars(settings), params, load.steps)
    ours = measure_fits(load, Fleet())
    yield "miirjax", "a model a core", ours["frames_per_s"], ours["compile_s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="J,C,H")
    parser.add_argument("--seconds", type=float, default=1.0, help="for each of three timings of PyTorch")
    options = parser.parse_args()
    for name in options.model.split(","):
        default, rows = configuration(name, "default"), []
        # Enough epochs for a fit to last about a second.
        default = dataclasses.replace(default, epochs=15 if default.network == "autoencoder" else 2)
        for run_frames in sorted({1, default.run_frames}):
            for row in measurements(dataclasses.replace(default, run_frames=run_frames), options.seconds):
                rows.append((run_frames, *row))
                print(
                    f"{name}, runs of {run_frames}: {row[0]}, {row[1]}: {row[2]:,.0f} frames/s, compile {row[3]:.1f} s",
                    flush=True,
                )
        table = pd.DataFrame(rows, columns=["run_frames", "side", "variant", "rate", "compile_s"])
        ours = table[table["side"] == "miirjax"].groupby("run_frames")["rate"].last()
        for peers, left_out in (
            ("the best PyTorch", ""),
            ("PyTorch without hand-tuning", "hand-tuned, a process a core"),
        ):
            best = (
                table[(table["side"] == "PyTorch") & (table["variant"] != left_out)].groupby("run_frames")["rate"].max()
            )
            same = ", ".join(f"{ours[size] / best[size]:.1f}× on runs of {size}" for size in ours.index)
            recipe = ours.iloc[-1] / best[1]
            print(f"{name} against {peers}: {same}; default recipe against independent frames {recipe:.1f}×")


if __name__ == "__main__":
    main()
