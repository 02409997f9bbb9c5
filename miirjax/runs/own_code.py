"""A run folder holds no code, so it records what a researcher's own code computes, to know it again.

With the same libraries, the traced programs must be equal. Other versions trace the same code differently, so there
the values of a small sample are compared instead.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, Protocol

import jax
import numpy as np
from jaxtyping import PyTree

from miirjax.errors import InputError, listing, warn
from miirjax.methods.contract import Method
from miirjax.methods.own_code import NO_OWN_CODE, OwnCode, Probe, module_setting, probes
from miirjax.methods.renaming import Aliases, Renamed, aliases_for, naming_classes, renamed_method
from miirjax.training.fingerprints import libraries_hash, program_hash

_PROJECTIONS = 4
_TOLERANCE = 1e-3


class Recorded(Protocol):
    record: dict[str, Any]


def own_code(module: Any = None, loss: Any = None, optimizer: Any = None, method: Any = None) -> OwnCode:
    """The own code among a call's arguments. `method` may also name shipped methods, which are none."""
    named = method if isinstance(method, Mapping) else {}
    methods = {name: one for name, one in named.items() if not isinstance(one, str)}
    if wrong := [name for name, one in methods.items() if not isinstance(one, Method)]:
        if hasattr(methods[wrong[0]], "get_params"):
            raise foreign_method(methods[wrong[0]])
        raise InputError(f"method= needs a methods.Method for '{wrong[0]}', not {methods[wrong[0]]!r}.")
    if module is None and loss is None and optimizer is None and not methods:
        return NO_OWN_CODE
    return OwnCode(module, loss, optimizer, methods)


def foreign_method(method: Any) -> InputError:
    if hasattr(method, "get_params"):
        return InputError(
            f"method= cannot take scikit-learn's {type(method).__name__}, since models are fitted in JAX. Ours are "
            'named by text, such as "raw+svm" or "spectrum+lda". To run yours on the same folds, give it the signals '
            "of methods.preprocess and the rows of evaluation.make_folds."
        )
    return InputError('Methods are named by text. Give one of your own as method={"its name": method}.')


def under_recorded_names(own: OwnCode, recorded: Mapping[str, Any] | None) -> OwnCode:
    """The code with any renamed inner classes under the names that a run's `own_code` has for them."""
    if not recorded or own is NO_OWN_CODE:
        return own
    found = probes(dataclasses.replace(own, optimizer=None), tuple(recorded["example"]), recorded["classes"], None)

    def aliases(part: str) -> Aliases:
        names = recorded["parts"].get(part, {}).get("inner_classes")
        if not names:
            return ()
        with naming_classes() as classes:
            jax.eval_shape(found[part].whole)
        return aliases_for(classes, names)

    module = own.module
    if module is not None and (renamed := aliases("module")):
        module = Renamed(module, renamed)
    methods = {name: renamed_method(method, aliases(f"method '{name}'")) for name, method in own.methods.items()}
    return dataclasses.replace(own, module=module, methods=methods)


def describe(own: OwnCode, example: tuple[int, ...], n_classes: int, params: PyTree = None) -> dict[str, Any] | None:
    """What a run records of its own code. The arguments are those of `probes`."""
    if not (found := probes(own, example, n_classes, params)):
        return None
    shapes = None if own.optimizer is None else jax.tree.map(lambda leaf: list(leaf.shape), params)
    parts = {name: _fingerprint(probe) for name, probe in found.items()}
    return {"example": example, "classes": n_classes, "params": shapes, "libraries": libraries_hash(), "parts": parts}


def run_code(run: Recorded, *, training: bool = False, model: str | None = None, **given: Any) -> OwnCode:
    """The own code given for a finished run, once it is known to be the run's.

    Only `training` needs the loss and the optimiser, and one `model` needs no other's method.
    """
    before = run.record.get("own_code")
    own = under_recorded_names(own_code(**given), before)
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
            found.append(
                f"the module computed something else ({old})"
                if name == "module"
                else f"the {name} computed something else"
            )
    return found


def _parts(record: Mapping[str, Any]) -> set[str]:
    return set((record.get("own_code") or {}).get("parts", ())) | ({"module"} & set(record["settings"]))


def _same(name: str, before: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    old = before["parts"][name]
    new = now["parts"][name]
    if old["program"] == new["program"] or before["libraries"] == now["libraries"]:
        return old["program"] == new["program"]
    if np.linalg.norm(np.subtract(old["sample"], new["sample"])) > _TOLERANCE * np.linalg.norm(old["sample"]):
        return False
    warn(f"The run used other library versions, so the {name} was compared by its output only, not by how it trains.")
    return True


def _fingerprint(probe: Probe) -> dict[str, Any]:
    with naming_classes() as classes:
        program = program_hash(probe.whole)
    with jax.default_matmul_precision("highest"):
        leaves = jax.tree.leaves(jax.jit(lambda: probe.sample())())
    values = np.nan_to_num(np.concatenate([np.ravel(leaf) for leaf in leaves], dtype=float), posinf=0, neginf=0)
    sample = np.random.RandomState(0).standard_normal((_PROJECTIONS, len(values))) @ values
    return {
        "program": program,
        "sample": [float(f"{value:.6g}") for value in sample],
        "inner_classes": list(classes.values()),
    }


def _is_shape(value: Any) -> bool:
    return isinstance(value, list)
