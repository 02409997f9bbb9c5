"""MAT files of version 5 and 7.3 alike, with MATLAB's order of axes."""

import math
import struct
from pathlib import Path
from typing import Any

import h5py
import pymatreader
import scipy.io

from miirjax.errors import InputError, listing
from miirjax.storage import guards

_HEADER_BYTES = 128


def variable_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Each variable's shape, without reading its values. A truncated or oversized file is refused."""
    with guards.reading(path, "a MAT file"):
        if h5py.is_hdf5(path):
            return _hdf5_shapes(path)
        _require_whole_elements(path)
        shapes = {name: shape for name, shape, _ in scipy.io.whosmat(path)}
    guards.require_within(path, 8 * sum(map(math.prod, shapes.values())))
    return shapes


def require_variables(path: Path, *names: str) -> dict[str, tuple[int, ...]]:
    """The shapes of a file that must have these variables."""
    shapes = variable_shapes(path)
    if absent := [name for name in names if name not in shapes]:
        raise InputError(
            f"{path} has no variable {listing(absent)}, only {listing(shapes) or 'a header'}. It may be truncated, "
            "or another study's file of the same name. Download it again."
        )
    return shapes


def read_variables(path: Path, *names: str) -> dict[str, Any]:
    """Axes of length one are dropped, and cell arrays are lists."""
    require_variables(path, *names)
    with guards.reading(path, "a MAT file"):
        return pymatreader.read_mat(path, variable_names=names)


def as_list(cell: Any) -> list[Any]:
    """A cell array's items in MATLAB's linear order: down each column in turn."""
    if not isinstance(cell, list):
        return [cell]
    if cell and isinstance(cell[0], list):  # Version 5 gives rows.
        return [item for column in zip(*cell, strict=True) for item in column]
    return cell


def _require_whole_elements(path: Path) -> None:
    """Walk the variables of a version 5 file, each of which starts with its size."""
    with path.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
        guards.require_complete(path, _HEADER_BYTES)
        if header.startswith(b"MATLAB 7.3"):
            raise InputError(f"{path} is truncated: it has only its header. Copy or download it again.")
        if header[-2:] not in (b"IM", b"MI"):
            raise InputError(f"{path} is not a MAT file of version 5 or later. Download or save it again.")
        while tag := stream.read(8):
            _, n_bytes = struct.unpack("<II" if header[-2:] == b"IM" else ">II", tag)
            guards.require_complete(path, stream.seek(n_bytes, 1))


def _hdf5_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit_links(names.append)
        if not all(isinstance(file.get(name, getlink=True), h5py.HardLink) for name in names):
            raise InputError(f"{path} links to other places, which MATLAB's files never do. Download it again.")
        arrays = [item for item in map(file.get, names) if isinstance(item, h5py.Dataset)]
        if any(array.external or array.is_virtual for array in arrays):
            raise InputError(f"{path} keeps values in other files, which MATLAB's files never do. Download it again.")
        guards.require_within(path, sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays))
        return {name: getattr(item, "shape", (1, 1))[::-1] for name, item in file.items() if name != "#refs#"}
