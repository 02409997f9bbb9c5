"""A run folder holds no code, so it records what a researcher's own code computes, to know it again.

With the same libraries, the traced programs must be equal. Other versions trace the same code differently, so there
the values of a small sample are compared instead.
"""

import functools
import hashlib
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, Protocol

import jax
import numpy as np
from jaxtyping import PyTree

from miirjax.errors import InputError, listing, warn
from miirjax.methods.contract import Method
from miirjax.methods.own_code import NO_OWN_CODE, OwnCode, Probe, module_setting, probes

_PROJECTIONS = 4
_TOLERANCE = 1e-3


class Recorded(Protocol):
    record: dict[str, Any]


def own_code(module: Any = None, loss: Any = None, optimizer: Any = None, method: Any = None) -> OwnCode:
    """The own code among a call's arguments. `method` may also name shipped methods, which are none."""
    named = method if isinstance(method, Mapping) else {}
    methods = {name: one for name, one in named.items() if not isinstance(one, str)}
    if wrong := [name for name, one in methods.items() if not isinstance(one, Method)]:
        raise InputError(f"method= needs a methods.Method for '{wrong[0]}', not {methods[wrong[0]]!r}.")
    if module is None and loss is None and optimizer is None and not methods:
        return NO_OWN_CODE
    return OwnCode(module, loss, optimizer, methods)


def describe(own: OwnCode, example: tuple[int, ...], n_classes: int, params: PyTree = None) -> dict[str, Any] | None:
    """What a run records of its own code. The arguments are those of `probes`."""
    if not (found := probes(own, example, n_classes, params)):
        return None
    shapes = None if own.optimizer is None else jax.tree.map(lambda leaf: list(leaf.shape), params)
    parts = {name: _fingerprint(probe) for name, probe in found.items()}
    return {"example": example, "classes": n_classes, "params": shapes, "libraries": _libraries(), "parts": parts}


def run_code(run: Recorded, *, training: bool = False, model: str | None = None, **given: Any) -> OwnCode:
    """The own code given for a finished run, once it is known to be the run's.

    Only `training` needs the loss and the optimiser, and one `model` needs no other's method.
    """
    own, before = own_code(**given), run.record.get("own_code")
    needed = _parts(run.record) - (set() if training else {"loss", "optimizer"})
    present = set(probes(own, (1,), 1, None))
    if model is not None:
        needed -= {name for name in needed - present if name.startswith("method") and name != f"method '{model}'"}
    if missing := sorted(needed - present):
        raise InputError(f"The run trained your own {missing[0]}. Pass it as {missing[0].split()[0]}= from Python.")
    if extra := sorted(present - needed):
        raise InputError(f"The run trained no {extra[0]} of yours. Leave it out.")
    now: dict[str, Any] = {"settings": module_setting(own.module)}
    if before:
        params = jax.tree.map(lambda s: jax.ShapeDtypeStruct(s, "f4"), before["params"], is_leaf=_is_shape)
        now["own_code"] = describe(own, tuple(before["example"]), before["classes"], params)
    if found := own_code_differences(run.record, now, only=needed):
        raise InputError(f"This is not the run's code: {listing(found)}. Pass what the run was given.")
    return own


def own_code_differences(before: Mapping[str, Any], now: Mapping[str, Any], only: set[str] | None = None) -> list[str]:
    """How the own code in two runs' records differs."""
    old, new = (one["settings"].get("module") for one in (before, now))
    if old != new and not (old and new and before.get("own_code")):
        return [f"module was {old} and is now {new}"]
    found = []
    for name in sorted(_parts(before) | _parts(now) if only is None else only):
        if name not in _parts(before) & _parts(now):
            found.append(f"it had {'an' if name in _parts(before) else 'no'} own {name}")
        elif before.get("own_code") and not _same(name, before["own_code"], now["own_code"]):
            found.append(f"the {name} computed something else" + f" ({old})" * (name == "module"))
    return found


def _parts(record: Mapping[str, Any]) -> set[str]:
    return set((record.get("own_code") or {}).get("parts", ())) | ({"module"} & set(record["settings"]))


def _same(name: str, before: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    old, new = before["parts"][name], now["parts"][name]
    if old["program"] == new["program"] or before["libraries"] == now["libraries"]:
        return old["program"] == new["program"]
    if np.linalg.norm(np.subtract(old["sample"], new["sample"])) > _TOLERANCE * np.linalg.norm(old["sample"]):
        return False
    warn(f"The run used other library versions, so the {name} was compared by its output only, not by how it trains.")
    return True


def _fingerprint(probe: Probe) -> dict[str, Any]:
    # New functions each time, or JAX would answer with what it traced before the code was edited.
    program = jax.jit(lambda: probe.whole()).lower().as_text()
    with jax.default_matmul_precision("highest"):
        leaves = jax.tree.leaves(jax.jit(lambda: probe.sample())())
    values = np.nan_to_num(np.concatenate([np.ravel(leaf) for leaf in leaves], dtype=float), posinf=0, neginf=0)
    sample = np.random.RandomState(0).standard_normal((_PROJECTIONS, len(values))) @ values
    return {"program": hashlib.sha256(program.encode()).hexdigest()[:16], "sample": [float(f"{v:.6g}") for v in sample]}


@functools.cache
def _libraries() -> str:
    """Changes with anything that own code may call. Our source counts, since a checkout changes within a version."""
    versions = [metadata.version(name) for name in ("jax", "jaxlib", "flax", "optax")]
    digest = hashlib.sha256(repr((versions, jax.default_backend())).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _is_shape(value: Any) -> bool:
    return isinstance(value, list)
