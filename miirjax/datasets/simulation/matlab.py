"""Write MAT files of version 7.3, which SciPy cannot."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

_HEADER = b"MATLAB 7.3 MAT-file, simulated by miirjax".ljust(124) + b"\x00\x02IM"
_CLASSES = {"float64": "double", "float32": "single"}


def write_v73(path: Path, variables: Mapping[str, Any]) -> None:
    """Values are numbers, text, arrays, dicts as structs, or arrays of objects as cells, in MATLAB's order of axes."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _write(file, name, value)
    with path.open("r+b") as stream:
        stream.write(_HEADER)


def _write(file: h5py.File, name: str, value: Any) -> h5py.Dataset | h5py.Group:
    if isinstance(value, Mapping):
        group = file.create_group(name)
        group.attrs["MATLAB_class"] = np.bytes_("struct")
        for field, item in value.items():
            _write(file, f"{name}/{field}", item)
        return group
    if isinstance(value, str):
        array, kind = np.array([[ord(letter) for letter in value]], np.uint16), "char"
    elif (array := np.atleast_2d(value)).dtype == object:
        items = [
            _write(file, f"#refs#/{name.replace('/', '.')}-{place}", item).ref for place, item in enumerate(array.flat)
        ]
        array, kind = np.array(items, h5py.ref_dtype).reshape(array.shape), "cell"
    else:
        kind = _CLASSES.get(array.dtype.name, array.dtype.name)
    dataset = file.create_dataset(name, data=array.T)
    dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    return dataset
