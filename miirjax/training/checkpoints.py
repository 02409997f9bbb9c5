"""Finished models on disk. The only module that uses Orbax.

A stage's folder holds one Orbax checkpoint per group of models that finished together. Each has the models'
numbers under `index` and their arrays under `arrays`, by flattened name, with the model as first axis.

Orbax works only on copies in the temporary folder. It reads paths as patterns and addresses, and needs file locks,
so it cannot be given whichever folder a user chose.
"""

import contextlib
import logging
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Int, PyTree

from miirjax.errors import InputError
from miirjax.files import copy_folder

_PARTIAL = "partial"
_METADATA_BYTES = 2**18


def flatten(tree: PyTree) -> dict[str, Any]:
    """A tree's leaves by path, in the tree's order."""
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator=":") or "value": leaf for path, leaf in leaves}


def save_models(folder: Path, index: Int[np.ndarray, " model"], models: PyTree) -> None:
    """Add models to a stage. They appear whole or not at all, and only once they have been read back."""
    partial = folder / _PARTIAL
    for leftover in folder.glob(f"{_PARTIAL}*"):
        shutil.rmtree(leftover)
    folder.mkdir(parents=True, exist_ok=True)
    content = {"index": index, "arrays": {name: array for name, array in flatten(models).items() if array.size}}
    with _scratch() as scratch:
        # A write that fails leaves TensorStore's threads printing tracebacks, so the usual cause is caught beforehand.
        for place in (folder, scratch.parent):
            _require_room(place, sum(array.nbytes for array in jax.tree.leaves(content)) + _METADATA_BYTES)
        try:
            with _unlogged(), _checkpointer() as checkpointer:
                checkpointer.save(scratch, content)
        except ValueError as error:
            # TensorStore reports a failed write, a full disk included, as a ValueError.
            cause = "the disk is full" if "RESOURCE_EXHAUSTED" in str(error) else str(error).split("[")[0]
            raise OSError(f"Could not write a checkpoint in {scratch.parent} (TMPDIR moves it): {cause}") from error
        _complete(scratch)
        copy_folder(scratch, partial, durable=True)
    if not _holds(partial, content):
        raise OSError(f"Could not write a checkpoint in {folder}: it does not read back as it was written")
    partial.rename(folder / f"{index.min():06d}")


def saved_models(folder: Path) -> Iterator[tuple[Int[np.ndarray, " model"], dict[str, np.ndarray]]]:
    """Each saved group of a stage: its models' numbers and flattened arrays."""
    return map(_read, sorted(folder.glob("[0-9]*")))


def restore_models(folder: Path, numbers: Sequence[int]) -> dict[str, np.ndarray]:
    """The flattened arrays of some models of a stage, stacked in the order given."""
    found = {
        number: (arrays, place) for index, arrays in saved_models(folder) for place, number in enumerate(index.tolist())
    }
    if any(number not in found for number in numbers):
        raise InputError(f"Saved models are missing from {folder}. Restore them, or repeat the run in a new folder.")
    chosen = [found[number] for number in numbers]
    return {name: np.stack([arrays[name][place] for arrays, place in chosen]) for name in chosen[0][0]}


def unflatten(arrays: Mapping[str, np.ndarray], like: PyTree) -> PyTree:
    """The stacked arrays that `like` names, in its structure. Its empty leaves were never saved."""
    count = len(next(iter(arrays.values())))
    leaves = [
        arrays[name] if getattr(leaf, "size", 1) else np.zeros((count, *leaf.shape), leaf.dtype)
        for name, leaf in flatten(like).items()
    ]
    return jax.tree.unflatten(jax.tree.structure(like), leaves)


def _read(path: Path) -> tuple[Int[np.ndarray, " model"], dict[str, np.ndarray]]:
    with _scratch() as scratch:
        copy_folder(path, scratch)
        _complete(scratch)
        try:
            with _checkpointer() as checkpointer:
                saved = checkpointer.restore(scratch)
            return saved["index"], saved["arrays"]
        # Orbax raises a plain Exception for an array that it cannot read.
        except Exception as error:
            if isinstance(error, MemoryError):
                raise
            raise InputError(
                f"The checkpoint {path} is damaged ({type(error).__name__}). "
                "Delete it and run the command again to refit its models."
            ) from error


def _holds(path: Path, content: dict[str, Any]) -> bool:
    try:
        index, arrays = _read(path)
    except InputError:
        return False
    found = flatten({"index": index, "arrays": arrays})
    wanted = flatten(content)
    return found.keys() == wanted.keys() and all(found[name].tobytes() == wanted[name].tobytes() for name in wanted)


def _complete(checkpoint: Path) -> None:
    """Under a path with brackets Orbax skips merging the writers' stores. There is one writer, whose store is whole."""
    if not (checkpoint / "manifest.ocdbt").exists():
        for store in list(checkpoint.glob("ocdbt.process_*")):
            copy_folder(store, checkpoint)
            shutil.rmtree(store)


def _require_room(folder: Path, n_bytes: int) -> None:
    disk = shutil.disk_usage(folder)
    if disk.total and disk.free < n_bytes:
        raise OSError(f"Could not write a checkpoint in {folder}: the disk is full")


@contextlib.contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="miirjax-", ignore_cleanup_errors=True) as folder:
        yield Path(folder).resolve() / "checkpoint"


@contextlib.contextmanager
def _unlogged() -> Iterator[None]:
    """Orbax logs a traceback for each array that it fails to write, besides raising the error."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp

    class InTurn(ocp.type_handlers.NumpyHandler):
        """At a damaged array Orbax abandons the other reads under way, and each then prints a traceback."""

        async def deserialize(self, infos: Sequence[Any], args: Sequence[Any] | None = None) -> list[np.ndarray]:
            read = super().deserialize
            return [(await read([info], args and [args[place]]))[0] for place, info in enumerate(infos)]

    # Orbax warns without a handler for JAX's arrays, although none is saved.
    handlers = ocp.type_handlers.create_type_handler_registry(
        (np.ndarray, InTurn()), (jax.Array, ocp.type_handlers.get_type_handler(jax.Array))
    )
    # Only one process writes, so Orbax must not wait for the others.
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(me, {me}, barrier_sync_key_prefix=f"miirjax{me}")
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone, type_handler_registry=handlers)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)
