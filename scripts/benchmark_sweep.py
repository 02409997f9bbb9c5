"""Training speed of configurations C, H and J with dropout: PyTorch, plain JAX and miirjax, each on all cores.

miirjax is timed over whole fits, with shuffling and validation; the peers over training steps alone. A first pass finds
PyTorch's best variant. Then the contenders take turns, and the median ratio is given with its range.
Needs the `benchmarks` extra, and a C++ compiler for `torch.compile`.
"""

import argparse
import dataclasses
import itertools
from collections.abc import Callable

import jax
import numpy as np
import torch
from peers import plain_jax, torch_frames
from peers.timing import alternate, ratio

from miirjax.commands.bench import frames_per_s, measure_fits, workload
from miirjax.cores import usable_cores
from miirjax.methods.frames.configurations import configuration
from miirjax.methods.frames.settings import FrameSettings
from miirjax.training.fleet import Fleet

CORES = usable_cores()
TUNED = "hand-tuned, a process a core"
# Label: variant, processes, threads in each.
TORCH = {
    "eager, one process": ("eager", 1, CORES),
    "eager, a process a core": ("eager", CORES, 1),
    "torch.func.vmap, a process a core": ("vmap", CORES, 1),
    "torch.compile, a process a core": ("compile", CORES, 1),
    TUNED: ("tuned", CORES, 1),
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


def finalists(settings: FrameSettings, options: argparse.Namespace) -> dict[str, Callable[[], float]]:
    """What measures the frames a second of miirjax, of the best standard PyTorch, and of the hand-tuned one."""
    check_same_network(settings)
    load = workload(settings, sequences=600 if settings.network == "autoencoder" else 12 * settings.run_frames)
    params = jax.device_get(load.program.initial(load.job.key)[0])

    def peer(label: str) -> tuple[float, float]:
        variant, processes, threads = TORCH[label]
        return torch_frames.measure((variant, vars(settings), params, load.steps), processes, threads, options.seconds)

    def ours() -> float:
        return frames_per_s(load, Fleet(), CORES)

    found = {label: peer(label) for label in TORCH}
    if options.plain_jax and settings.run_frames == 1:
        found["plain JAX"] = plain_jax.measure(vars(settings), params, load.steps)
    first = measure_fits(load, Fleet())
    for label, (rate, compile_s) in (found | {"miirjax": (first["frames_per_s"], first["compile_s"])}).items():
        print(f"  {label}: {rate:,.0f} frames/s, compile {compile_s:.1f} s", flush=True)
    best = max(set(TORCH) - {TUNED}, key=lambda label: found[label][0])
    return {"miirjax": ours, "standard": lambda: peer(best)[0], "tuned": lambda: peer(TUNED)[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="J,C,H")
    parser.add_argument("--seconds", type=float, default=0.3, help="for each of three timings of PyTorch")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--plain-jax", action="store_true", help="also time vmap over lax.conv")
    options = parser.parse_args()
    for name in options.model.split(","):
        default, contenders = configuration(name, "default"), {}
        # Enough epochs for a fit to last about a second.
        default = dataclasses.replace(default, epochs=15 if default.network == "autoencoder" else 2)
        sizes = sorted({1, default.run_frames})
        for size in sizes:
            print(f"{name}, runs of {size}", flush=True)
            found = finalists(dataclasses.replace(default, run_frames=size), options)
            contenders |= {f"{side} {size}": measure for side, measure in found.items()}
        # Both sizes share the rounds, since some ratios are between them.
        rates = alternate(contenders, options.rounds)
        for size, peer in itertools.product(sizes, ("standard", "tuned")):
            for theirs in sorted({1, size}):
                times = ratio(rates[f"miirjax {size}"], rates[f"{peer} {theirs}"])
                print(f"=> {name}, runs of {size}, against {peer} PyTorch on runs of {theirs}: {times}", flush=True)


if __name__ == "__main__":
    main()
