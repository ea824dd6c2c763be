"""The variables of a NumPy or MATLAB file, as arrays by name."""

import math
import os
import zipfile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fastbci.files._columns.limits import check_claim, check_size
from fastbci.files._formats.mat_validation import LARGEST_INFLATION, check_mat, is_hdf5_mat
from fastbci.files._formats.truncation import open_zip

Arrays = dict[str, NDArray[Any]]


def load_numpy(path: str) -> tuple[Arrays, list[str]]:
    """The arrays, and the names of those that hold Python objects: loading them would run code from the file."""
    found = {}
    if path.lower().endswith(".npy"):
        with open(path, "rb") as file:
            found["data"] = _read_npy(file, os.path.getsize(path))
    else:
        with open_zip(path) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            check_size(1, sum(member.file_size for member in members) / 8)
            for member in members:
                packed = min(member.compress_size, os.path.getsize(path))
                most = packed if member.compress_type == zipfile.ZIP_STORED else packed * LARGEST_INFLATION
                with archive.open(member) as stream:
                    found[member.filename.removesuffix(".npy")] = _read_npy(stream, min(member.file_size, most))
    arrays = {name: array for name, array in found.items() if array is not None}
    return arrays, [name for name in found if name not in arrays]


def _read_npy(file: IO[bytes], held: int) -> NDArray[Any] | None:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return None
    check_claim(math.prod(shape) * max(dtype.itemsize, 1), held - file.tell())
    check_size(1, math.prod(shape))
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def load_mat(path: str) -> Arrays:
    """A structure's field is named as in `nfo.fs`, and one of a list of structures as in `data.0.X`."""
    check_mat(path)
    if is_hdf5_mat(path):
        from pymatreader import read_mat

        variables = _as_scipy_gives(read_mat(path, ignore_fields=["#subsystem#"]), top=True)
    else:
        from scipy.io import loadmat

        variables = loadmat(path, simplify_cells=True)
    arrays: Arrays = {}
    pending = [item for item in variables.items() if not item[0].startswith("__")]
    for name, value in pending:
        if isinstance(value, dict):
            pending += [(f"{name}.{field}", inner) for field, inner in value.items()]
        elif isinstance(value, list):
            pending += [(f"{name}.{index}", inner) for index, inner in enumerate(value) if isinstance(inner, dict)]
        else:
            array = np.asarray(value)
            words = array.dtype.hasobject and all(isinstance(item, str) for item in array.flat)
            arrays[name] = array.astype(str) if words else array
    return arrays


def _as_scipy_gives(value: Any, *, top: bool = False) -> Any:
    """pymatreader gives a cell as a list, and an array of structures as one structure of lists."""
    if isinstance(value, dict):
        lengths = {len(inner) if isinstance(inner, list) else 0 for inner in value.values()}
        if not top and len(value) > 1 and len(lengths) == 1 and 0 not in lengths:
            return [_as_scipy_gives(dict(zip(value, row, strict=True))) for row in zip(*value.values(), strict=True)]
        return {field: _as_scipy_gives(value[field]) for field in sorted(value)}
    if not isinstance(value, list):
        return value
    items = [_as_scipy_gives(item) for item in value]
    return items if any(isinstance(item, dict) for item in items) else np.fromiter(items, object, len(items))


def strings(array: NDArray[Any]) -> list[str]:
    items = array.ravel().tolist()
    return [(item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip() for item in items]
