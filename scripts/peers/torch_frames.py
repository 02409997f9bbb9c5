"""The frame classifiers in PyTorch, in each way that might be fastest."""

import multiprocessing
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn import functional

Params = dict[str, torch.Tensor]
# Models under `vmap` in each process.
_MAPPED_MODELS = {"cnn": 8, "autoencoder": 32}


def dropout(values: torch.Tensor, rate: float, tuned: bool, rescale: bool = True) -> torch.Tensor:
    if not rate:
        return values
    if not tuned:
        return functional.dropout(values, rate) if rescale else values * torch.empty_like(values).bernoulli_(1 - rate)
    # On a CPU, drawing 64 bits for four units at a time is several times as fast as `bernoulli_`.
    bits = torch.empty((values.numel() + 3) // 4, dtype=torch.int64).random_(-(2**63), None).view(torch.int16)
    mask = (bits[: values.numel()].view(values.shape) >= round(rate * 2**16) - 2**15).float()
    return values * (mask.mul_(1 / (1 - rate)) if rescale else mask)


def scores(params: Params, runs: torch.Tensor, settings: dict[str, Any], tuned: bool) -> torch.Tensor:
    """(run, step, bin) to (run, frame, class). Kernels are laid out as PyTorch wants them."""
    values = dropout(runs, settings["input_dropout"], tuned, rescale=False)
    if settings["network"] == "autoencoder":
        values = values.flatten(1)
        for depth in range(1, len(settings["hidden"]) + 1):
            values = functional.linear(values, params[f"kernel{depth}"], params[f"bias{depth}"])
            values = dropout(functional.relu(values), settings["dropout"], tuned)
        return functional.linear(values, params["output_kernel"], params["output_bias"])[:, None]
    if not tuned:
        values = values.transpose(1, 2)
        for depth, pool in enumerate(settings["pools"], 1):
            values = functional.relu(functional.conv1d(values, params[f"kernel{depth}"], params[f"bias{depth}"]))
            values = dropout(functional.max_pool1d(values, pool, 1), settings["dropout"], tuned)
    else:
        # Channels last, which has the only vectorised pooling.
        for depth, pool in enumerate(settings["pools"], 1):
            kernel, bias = params[f"kernel{depth}"], params[f"bias{depth}"]
            if kernel.shape[2] == 1 or kernel.shape[1] == 1:
                values = functional.linear(values.unfold(1, kernel.shape[2], 1).flatten(2), kernel.flatten(1), bias)
                image = values[:, None].permute(0, 3, 1, 2)
            else:
                image = functional.conv2d(values[:, None].permute(0, 3, 1, 2), kernel[:, :, None], bias)
            values = functional.max_pool2d(image, (1, pool), 1).permute(0, 2, 3, 1)[:, 0]
            values = dropout(functional.relu(values), settings["dropout"], tuned)
        values = values.transpose(1, 2)
    windows = values.unfold(2, params["output_kernel"].shape[2], settings["frame_hop"]).transpose(1, 2).flatten(2)
    return functional.linear(windows, params["output_kernel"].flatten(1), params["output_bias"])


def loss(
    params: Params, runs: torch.Tensor, signs: torch.Tensor, settings: dict[str, Any], tuned: bool
) -> torch.Tensor:
    return functional.relu(1 - signs[:, None] * scores(params, runs, settings, tuned)).square().sum(-1).mean()


def from_flax(params: dict[str, np.ndarray]) -> Params:
    return {name: torch.tensor(np.ascontiguousarray(np.transpose(array))) for name, array in params.items()}


def _trainer(variant: str, settings: dict, params: dict, steps: np.ndarray) -> tuple[Callable[[], None], int]:
    """One training step with its batch drawn from shared steps, and the frames in it."""
    models = _MAPPED_MODELS[settings["network"]] if variant == "vmap" else 1
    weights = from_flax(params)
    if variant == "vmap":
        weights = {name: torch.stack([tensor] * models) for name, tensor in weights.items()}
    weights = {name: tensor.requires_grad_() for name, tensor in weights.items()}
    optimizer = torch.optim.SGD(weights.values(), settings["learning_rate"], settings["momentum"], fused=True)
    span = settings["frame"] + (settings["run_frames"] - 1) * settings["frame_hop"]
    windows = torch.from_numpy(steps).unfold(0, span, 1).transpose(1, 2)
    size = settings["batch_size"] // settings["run_frames"]
    signs = 2 * torch.eye(2)[torch.arange(size) % 2] - 1

    def objective(weights: Params, runs: torch.Tensor) -> torch.Tensor:
        return loss(weights, runs, signs, settings, variant == "tuned")

    if variant == "vmap":
        objective = torch.func.vmap(objective, randomness="different")
    elif variant == "compile":
        objective = torch.compile(objective)

    def step() -> None:
        runs = windows.index_select(0, torch.randint(len(windows), (models * size,)))
        value = objective(weights, runs.unflatten(0, (models, size)) if variant == "vmap" else runs)
        optimizer.zero_grad()
        value.sum().backward()
        optimizer.step()

    return step, models * settings["batch_size"]


def _work(arguments: tuple, threads: int, seconds: float, barrier: Any, results: Any) -> None:
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    step, frames = _trainer(*arguments)
    started = time.perf_counter()
    step()
    compile_s, rates = time.perf_counter() - started, []
    for _ in range(3):
        barrier.wait(600)
        started, count = time.perf_counter(), 0
        while time.perf_counter() - started < seconds:
            step()
            count += frames
        rates.append(count / (time.perf_counter() - started))
    results.put((rates, compile_s))


def measure(arguments: tuple, processes: int, threads: int, seconds: float) -> tuple[float, float]:
    """Frames a second over all processes (the best of three), and the seconds of the first step."""
    # Keeps the allocator from handing each step's buffers back to the system.
    os.environ.update(MALLOC_TRIM_THRESHOLD_=str(2**30), MALLOC_MMAP_THRESHOLD_=str(2**25))
    context = multiprocessing.get_context("spawn")
    barrier, results = context.Barrier(processes), context.Queue()
    workers = [
        context.Process(target=_work, args=(arguments, threads, seconds, barrier, results)) for _ in range(processes)
    ]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    if any(worker.exitcode for worker in workers):
        raise RuntimeError(f"PyTorch's {arguments[0]} variant failed.")
    rates, compile_s = zip(*(results.get() for _ in workers), strict=True)
    return float(np.sum(rates, axis=0).max()), max(compile_s)
