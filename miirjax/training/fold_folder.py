"""The folder in which `map_folds` keeps its finished fits: `folds.json` says whose they are, and `fits` holds them."""

import contextlib
import dataclasses
import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from miirjax.errors import InputError, listing, warn
from miirjax.files import locked, write_json
from miirjax.training import hosts
from miirjax.training.checkpoints import flatten, saved_models
from miirjax.training.fingerprints import libraries_hash, program_hash
from miirjax.training.fleet import Fleet
from miirjax.training.rounds import FitOne

FORMAT_VERSION = 1

_MANIFEST = "folds.json"
_STAGE = "fits"
_LOCK = ".lock"
# Of a result's size. Another library's rounding moves a fit by less than this, and another seed or rate by more.
_TOLERANCE = 0.01


def resumed_in(
    out: str | os.PathLike, facts: Mapping[str, str], fleet: Fleet, program: FitOne, shared: PyTree, jobs: Sequence
) -> PyTree:
    """`Fleet.map` in a folder that is new, or that the same code began with the same `facts`."""
    folder = Path(out).expanduser()
    manifest = {
        "format_version": FORMAT_VERSION,
        "facts": dict(facts),
        "program": program_hash(program, shared, jobs[0]),
        "libraries": libraries_hash(),
    }
    with hosts.failing_together(), contextlib.ExitStack() as stack:
        if hosts.is_writer():
            _require_ours(folder)
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder / _LOCK, f"Another process is writing in {folder}."))
            if (folder / _MANIFEST).exists():
                _require_same_call(folder, manifest, program, shared, jobs)
            else:
                write_json(folder / _MANIFEST, manifest)
        hosts.messages_from_all("the claim of a folder")
        saving = dataclasses.replace(fleet, checkpoints=folder)
        return saving.map(program, shared, jobs, stage=_STAGE, label="Fitting folds")


def digest(tree: PyTree) -> str:
    hashed = hashlib.sha256()
    for name, leaf in flatten(tree).items():
        array = np.ascontiguousarray(leaf)
        hashed.update(f"{name} {array.shape} {array.dtype.name}".encode())
        hashed.update(array.reshape(-1).view(np.uint8).data)
    return hashed.hexdigest()[:12]


def _require_ours(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. out= takes a folder.")
    # Hidden files are the lock, a manifest that was being written, or the system's own.
    if not (folder / _MANIFEST).exists() and any(folder.glob("[!.]*")):
        raise InputError(f"{folder} holds other files, and no {_MANIFEST}. Give out= a new or an empty folder.")


def _require_same_call(folder: Path, now: Mapping[str, Any], program: FitOne, shared: PyTree, jobs: Sequence) -> None:
    before = _read_manifest(folder / _MANIFEST)
    differences = [
        f"{name} was {value} and is now {now['facts'][name]}"
        for name, value in before["facts"].items()
        if value != now["facts"][name]
    ]
    if not differences and before["program"] != now["program"]:
        # Other versions trace the same code differently.
        if before["libraries"] != now["libraries"] and _repeats_a_saved_fit(folder, program, shared, jobs):
            warn(f"{folder} was begun with other library versions, so the code was compared by repeating one fit.")
        else:
            differences.append("the fit computed something else")
    if differences:
        raise InputError(f"{folder} holds other fits: {listing(differences)}. Give out= another folder, or delete it.")


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format_version"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Restore it, or give out= another folder.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer miirjax. Upgrade to resume it.")
    return manifest


def _repeats_a_saved_fit(folder: Path, program: FitOne, shared: PyTree, jobs: Sequence) -> bool:
    for numbers, saved in saved_models(folder / _STAGE):
        result = jax.jit(program)(shared, jobs[int(numbers[0])])
        again = {name: np.asarray(array) for name, array in flatten(result).items() if array.size}
        return again.keys() == saved.keys() and all(_close(again[name], saved[name][0]) for name in saved)
    return True


def _close(found: np.ndarray, wanted: np.ndarray) -> bool:
    if found.shape != wanted.shape:
        return False
    size = np.abs(wanted[np.isfinite(wanted)] * 1.0).max(initial=0)
    return np.allclose(found, wanted, rtol=0, atol=_TOLERANCE * size, equal_nan=True)
