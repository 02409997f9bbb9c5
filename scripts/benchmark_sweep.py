"""Training speed of configurations C, H and J with dropout: PyTorch, plain JAX and miirjax, each on all cores.

miirjax is timed over whole fits, with shuffling and validation; the peers over training steps alone. A first pass finds
PyTorch's best variant. Then the contenders take turns, and the median ratio is given with its range.
Needs the `benchmarks` extra, and a C++ compiler for `torch.compile`.
"""

import argparse
import dataclasses

import jax
import numpy as np
import torch
from peers import plain_jax, torch_frames
from peers.timing import alternate, ratio

from miirjax.commands.bench import best_seconds, measure_fits, workload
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


def compare(settings: FrameSettings, options: argparse.Namespace) -> dict[str, list[float]]:
    """Frames a second in each round: miirjax's, the best standard PyTorch's, and the hand-tuned one's."""
    check_same_network(settings)
    load = workload(settings, sequences=600 if settings.network == "autoencoder" else 12 * settings.run_frames)
    params = jax.device_get(load.program.initial(load.job.key)[0])

    def peer(label: str) -> tuple[float, float]:
        variant, processes, threads = TORCH[label]
        return torch_frames.measure((variant, vars(settings), params, load.steps), processes, threads, options.seconds)

    def ours() -> float:
        jobs = [load.job] * CORES
        return (
            CORES * load.frames / best_seconds(lambda: Fleet().map(load.program, load.steps, jobs, stage="", label=""))
        )

    found = {label: peer(label) for label in TORCH}
    if options.plain_jax and settings.run_frames == 1:
        found["plain JAX"] = plain_jax.measure(vars(settings), params, load.steps)
    first = measure_fits(load, Fleet())
    for label, (rate, compile_s) in (found | {"miirjax": (first["frames_per_s"], first["compile_s"])}).items():
        print(f"  {label}: {rate:,.0f} frames/s, compile {compile_s:.1f} s", flush=True)
    best = max(set(TORCH) - {TUNED}, key=lambda label: found[label][0])
    return alternate(
        {"miirjax": ours, "standard": lambda: peer(best)[0], "tuned": lambda: peer(TUNED)[0]}, options.rounds
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="J,C,H")
    parser.add_argument("--seconds", type=float, default=0.3, help="for each of three timings of PyTorch")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--plain-jax", action="store_true", help="also time vmap over lax.conv")
    options = parser.parse_args()
    for name in options.model.split(","):
        default, rates = configuration(name, "default"), {}
        # Enough epochs for a fit to last about a second.
        default = dataclasses.replace(default, epochs=15 if default.network == "autoencoder" else 2)
        for size in sorted({1, default.run_frames}):
            print(f"{name}, runs of {size}", flush=True)
            rates[size] = compare(dataclasses.replace(default, run_frames=size), options)
            for peer in ("standard", "tuned"):
                print(f"  => against {peer} PyTorch: {ratio(rates[size]['miirjax'], rates[size][peer])}")
                if size > 1:
                    print(
                        f"     and on independent frames: {ratio(rates[size]['miirjax'], rates[1][peer])}", flush=True
                    )


if __name__ == "__main__":
    main()
