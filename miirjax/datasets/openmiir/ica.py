"""The authors' ICA solutions. MNE refuses their `n_components` of 1.0, so their few arrays are read here."""

import dataclasses
import struct
from pathlib import Path

import mne
import numpy as np
from jaxtyping import Float, Int

from miirjax.errors import InputError, listing
from miirjax.recordings.preparation import Component
from miirjax.storage import guards

_TAG = struct.Struct(">iiii")
_BLOCK_START, _BLOCK_END = 104, 105
_ICA_BLOCKS = (123, 363)
_NAMES, _SCALE, _PCA, _MEAN, _UNMIXING, _EXCLUDED = 3502, 3603, 3604, 3606, 3607, 3608
_DTYPES = {3: ">i4", 4: ">f4", 5: ">f8"}
_SAMPLES_AT_ONCE = 1 << 16


@dataclasses.dataclass(frozen=True)
class Solution:
    """The components that the authors removed: their activity is `filters @ (volts - mean)`."""

    path: Path
    channels: list[str]
    excluded: Int[np.ndarray, " component"]
    mean: Float[np.ndarray, "channel 1"]
    filters: Float[np.ndarray, "component channel"]
    patterns: Float[np.ndarray, "channel component"]


def read_solution(path: Path) -> Solution:
    with guards.reading(path, "an ICA solution"):
        guards.require_within(path, path.stat().st_size, guards.MOST_TABLE_BYTES)
        tags = _ica_tags(path)
        channels = tags[_NAMES][1].decode().split(":")
        scale, mean = (_array(*tags[kind]).reshape(len(channels), 1) for kind in (_SCALE, _MEAN))
        unmixing, excluded = _array(*tags[_UNMIXING]), _array(*tags[_EXCLUDED]).astype(int)
        pca = _array(*tags[_PCA])[: len(unmixing)]
        filters, patterns = (unmixing @ pca)[excluded], (pca.T @ np.linalg.inv(unmixing))[:, excluded]
        return Solution(path, channels, excluded, scale * mean, filters / scale.T, scale * patterns)


def apply_solution(raw: mne.io.BaseRaw, solution: Solution) -> list[Component]:
    """Subtract the excluded components, in place."""
    if absent := [name for name in solution.channels if name not in raw.ch_names]:
        raise InputError(f"{solution.path} needs the channels {listing(absent)}. Fit ICA afresh with --ica.")
    picks = [raw.ch_names.index(name) for name in solution.channels]
    for start in range(0, raw.n_times, _SAMPLES_AT_ONCE):
        part = slice(start, start + _SAMPLES_AT_ONCE)
        volts = raw[picks, part][0]
        raw[picks, part] = volts - solution.patterns @ (solution.filters @ (volts - solution.mean))
    return [
        Component(int(number), "excluded by the authors", dict(zip(solution.channels, pattern.tolist(), strict=True)))
        for number, pattern in zip(solution.excluded, solution.patterns.T, strict=True)
    ]


def _ica_tags(path: Path) -> dict[int, tuple[int, bytes]]:
    """The type and content of each tag in the file's ICA block."""
    content, position, inside = path.read_bytes(), 0, False
    tags: dict[int, tuple[int, bytes]] = {}
    if content[:4] != (100).to_bytes(4, "big"):
        raise InputError(f"{path} is not a FIF file. Download it again.")
    while position < len(content):
        guards.require_complete(path, start := position + _TAG.size)
        kind, dtype, size, _ = _TAG.unpack_from(content, position)
        guards.require_complete(path, position := start + max(size, 0))
        if kind in (_BLOCK_START, _BLOCK_END) and int.from_bytes(content[start:position], "big") in _ICA_BLOCKS:
            if kind == _BLOCK_END:
                return tags
            inside = True
        elif inside:
            tags[kind] = dtype, content[start:position]
    raise InputError(f"{path} is truncated or holds no ICA solution. Download it again.")


def _array(dtype: int, content: bytes) -> np.ndarray:
    if dtype >> 16 == 0:
        return np.frombuffer(content, _DTYPES[dtype]).astype(float)
    # A matrix ends in its shape, last axis first, and its number of axes.
    values, shape = content[: (end := -4 * (1 + content[-1]))], np.frombuffer(content[end:-4], ">i4")
    return np.frombuffer(values, _DTYPES[dtype & 0xFFFF]).astype(float).reshape(shape[::-1])
