"""braindecode's EEGNet and ShallowFBCSPNet, trained as `methods.supervised` trains ours, in processes of their own."""

import copy
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn import functional

_BLOCK = 32
_built: dict[Any, tuple] = {}


class Variant(NamedTuple):
    """`reordered` is None for braindecode's own order of layers, or how the temporal filters are applied."""

    channels_last: bool = False
    compiled: bool = False
    reordered: str | None = None


class Task(NamedTuple):
    """A whole fit. Trials are for training, validation or testing by their `side`: 0, 1 or 2."""

    network: str
    sizes: tuple[tuple[str, int], ...]
    signals: np.ndarray
    labels: np.ndarray
    side: np.ndarray
    epochs: int
    patience: int | None = None
    moments: tuple[np.ndarray, ...] = ()


def workers(count: int) -> ProcessPoolExecutor:
    # By default glibc returns every large array to the system, and PyTorch spends half its time on page faults.
    os.environ.update(MALLOC_MMAP_MAX_="0", MALLOC_TRIM_THRESHOLD_=str(2**33))
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


class Reordered(torch.nn.Module):
    """An EEGNet that mixes the channels first. It is given each trial's moments for free."""

    def __init__(self, inner: Any, by: str) -> None:
        super().__init__()
        self.inner, self.by = inner, by
        self.rest = torch.nn.Sequential(*list(inner)[list(inner).index(inner.bnorm_1) :])

    def forward(self, x: torch.Tensor, first: torch.Tensor, second: torch.Tensor) -> torch.Tensor:
        temporal, norm = self.inner.conv_temporal.weight.flatten(1), self.inner.bnorm_temporal
        spatial, (_, taps), depth = self.inner.conv_spatial.weight.flatten(1), temporal.shape, self.inner.D
        mean, variance = norm.running_mean, norm.running_var
        if self.training:
            mean = temporal @ first.mean(0)
            variance = (temporal @ second.mean(0) * temporal).sum(1) - mean**2
            norm.running_mean.lerp_(mean.detach(), norm.momentum)
            norm.running_var.lerp_(variance.detach(), norm.momentum)
        gain = norm.weight * torch.rsqrt(variance + norm.eps)
        kernels = (temporal * gain[:, None]).repeat_interleave(depth, 0)
        offset = (norm.bias - gain * mean).repeat_interleave(depth) * spatial.sum(1)
        if self.by == "convolution":
            mixed = (x.mT @ spatial.T)[:, None].permute(0, 3, 1, 2)
            return self.rest(
                functional.conv2d(mixed, kernels[:, None, None], offset, 1, (0, taps // 2), 1, len(offset))
            )
        length = x.shape[2] + 1
        padded = functional.pad(spatial @ x, (taps // 2, taps // 2 + -length % _BLOCK))
        band = functional.pad(kernels, (_BLOCK - 1, _BLOCK - 1)).unfold(1, _BLOCK + taps - 1, 1).flip(1)
        blocks = torch.einsum("bgnw,gpw->bgnp", padded.unfold(2, _BLOCK + taps - 1, _BLOCK), band)
        return self.rest((blocks.flatten(2)[..., :length] + offset[:, None])[:, :, None])


def network_for(task: Task) -> Any:
    sizes = {
        "n_chans": task.signals.shape[1],
        "n_times": task.signals.shape[2],
        "n_outputs": int(task.labels.max()) + 1,
    }
    with warnings.catch_warnings(action="ignore"):
        from braindecode.models import EEGNet, ShallowFBCSPNet

        if task.network == "eegnet":
            return EEGNet(**sizes, **dict(task.sizes), batch_norm_momentum=0.1)
        return ShallowFBCSPNet(**sizes, **dict(task.sizes))


def training_outputs(task: Task, params: dict) -> list[np.ndarray]:
    """Scores in training mode with miirjax's weights and no dropout: braindecode's, then those of each reordering."""
    network = network_for(task._replace(sizes=(("drop_prob", 0),)))
    if task.network == "eegnet":
        spatial = network.conv_spatial.parametrizations.weight.original
        layers = [network.conv_temporal.weight, spatial, network.conv_separable_depth.weight]
        layers += [network.conv_separable_point.weight]
        names = ["temporal", "spatial", "depthwise", "pointwise"]
    else:
        layers = [network.conv_time_spat.conv_time.weight, network.conv_time_spat.conv_spat.weight]
        names = ["temporal", "spatial"]
    with torch.no_grad():
        for layer, name in zip([*layers, network.final_layer.conv_classifier.weight], [*names, "output"], strict=True):
            layer.copy_(torch.tensor(params[name]).reshape(layer.shape))
        inputs = [torch.tensor(array) for array in (task.signals, *task.moments)]
        others = [Reordered(network, by)(*inputs) for by in ("convolution", "products") if task.moments]
        return [scores.numpy() for scores in (network(inputs[0]), *others)]


def fit(task: Task, variant: Variant, threads: int, seed: int) -> tuple[float, np.ndarray]:
    """The seconds that the fit took, and the class that it gives each test trial."""
    torch.set_num_threads(threads)
    torch.manual_seed(seed)
    fresh, key = network_for(task), (task.network, task.signals.shape[1:], variant, threads)
    fresh = Reordered(fresh, variant.reordered) if variant.reordered else fresh
    if key not in _built:
        network = fresh.to(memory_format=torch.channels_last) if variant.channels_last else fresh
        torch._dynamo.config.recompile_limit = torch._dynamo.config.accumulated_recompile_limit = 1000
        _built[key] = network, torch.compile(network, dynamic=False) if variant.compiled else network
    network, call = _built[key]
    network.load_state_dict(fresh.state_dict())

    started = time.perf_counter()
    inputs = [torch.from_numpy(array) for array in (task.signals, *(task.moments if variant.reordered else ()))]
    labels, (train, held_out, test) = (
        torch.from_numpy(task.labels),
        (torch.tensor(task.side == n).nonzero()[:, 0] for n in range(3)),
    )
    sizes = torch.bincount(labels[task.side < 2])
    weights = sizes.sum() / len(sizes) / sizes
    optimizer = torch.optim.Adam(network.parameters(), 1e-3, fused=True)

    def total(rows: torch.Tensor) -> torch.Tensor:
        return functional.cross_entropy(call(*(a[rows] for a in inputs)), labels[rows], weights, reduction="sum")

    best = (np.inf, 0, network.state_dict())
    for epoch in range(1, task.epochs + 1):
        network.train()
        for rows in train[torch.randperm(len(train))].split(32):
            optimizer.zero_grad()
            (total(rows) / 32).backward()
            optimizer.step()
        network.eval()
        with torch.no_grad():
            loss = float(sum(map(total, held_out.split(32))))
        if loss < best[0]:
            best = loss, epoch, copy.deepcopy(network.state_dict())
        if epoch - best[1] == task.patience:
            break
    network.load_state_dict(best[2])
    seconds = time.perf_counter() - started
    with torch.no_grad():
        return seconds, network(*(a[test] for a in inputs)).argmax(1).numpy() if len(test) else np.zeros(0)
