"""The variables of a NumPy or MATLAB file, as arrays by name. Large ones may be read-only maps of the file.

The libraries take sizes and types on trust, so those are checked first.
"""

import math
import mmap
import os
import struct
import zipfile
import zlib
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fastbci._utils.extras import require
from fastbci.errors import FileError
from fastbci.files._columns.limits import check_claim, check_size
from fastbci.files._formats.truncation import open_zip

Arrays = dict[str, NDArray[Any]]
_LARGEST_INFLATION = 1100  # zlib cannot pack tighter.
_MAT_HEADER, _MAT_MATRIX, _MAT_COMPRESSED = 128, 14, 15
_MAT_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MAT_VALUES = {*_MAT_NUMBERS, 16, 17, 18}  # and text
# Classes and a bit, in a matrix's flags.
_MAT_PLAIN_CLASSES, _MAT_NUMERIC_CLASSES, _MAT_SPARSE, _MAT_COMPLEX = range(4, 16), range(6, 16), 5, 0x800
_FEWEST_MAPPED = 1 << 16  # Bytes.


def load_numpy(path: str) -> tuple[Arrays, list[str]]:
    """The arrays, and the names of those that hold Python objects: loading them would run code from the file."""
    found = {}
    if path.lower().endswith(".npy"):
        with open(path, "rb") as file:
            found["data"] = _read_npy(file, os.path.getsize(path), may_map=True)
    else:
        with open_zip(path) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            check_size(1, sum(member.file_size for member in members) / 8)
            for member in members:
                packed = min(member.compress_size, os.path.getsize(path))
                most = packed if member.compress_type == zipfile.ZIP_STORED else packed * _LARGEST_INFLATION
                with archive.open(member) as stream:
                    found[member.filename.removesuffix(".npy")] = _read_npy(stream, min(member.file_size, most))
    arrays = {name: array for name, array in found.items() if array is not None}
    return arrays, [name for name in found if name not in arrays]


def _read_npy(file: IO[bytes], held: int, *, may_map: bool = False) -> NDArray[Any] | None:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(file)
    if dtype.hasobject:
        return None
    check_claim(math.prod(shape) * max(dtype.itemsize, 1), held - file.tell())
    check_size(1, math.prod(shape))
    is_as_needed = dtype == np.float64 and (len(shape) < 2 or (shape[0] < shape[-1]) != is_fortran)
    if may_map and held > _FEWEST_MAPPED and not is_as_needed:  # It will be copied anyway.
        return np.asarray(np.memmap(file, dtype, "r", file.tell(), shape, "F" if is_fortran else "C"))
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def load_mat(path: str) -> Arrays:
    """A structure's field is named as in `nfo.fs`, and one of a list of structures as in `data.0.X`."""
    from scipy.io import loadmat, matlab

    names, mapped = check_mat(path)
    if matlab.matfile_version(path)[0] == 2:
        from pymatreader import read_mat

        variables = _as_scipy_gives(read_mat(path, ignore_fields=["#subsystem#"]), top=True)
    else:
        found = mapped | loadmat(path, variable_names=list({*names} - {*mapped}), simplify_cells=True)
        variables = {name: found[name] for name in names}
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


def check_mat(path: str) -> tuple[list[str], Arrays]:
    """Refuse a MATLAB file whose variables are larger than it or the limit.

    Before version 7.3, returns their names, and those of them that are plain numbers on the disk.
    """
    from scipy.io import matlab

    mapped: Arrays = {}
    with open(path, "rb") as file:
        version = matlab.matfile_version(file)[0]
        if version == 2:
            _check_hdf5(path)
            return [], {}
        if version == 1:
            mapped = _check_elements(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        listed = matlab.whosmat(file)
    n_values = sum(math.prod(shape) for _, shape, _ in listed)
    check_claim(n_values / _LARGEST_INFLATION, os.path.getsize(path))
    check_size(1, n_values)
    names = [name for name, _, _ in listed if not name.startswith("__")]
    return names, {name: mapped[name] for name in names if name in mapped}


def _check_hdf5(path: str) -> None:
    require("pymatreader", "files", "Reading MATLAB's version 7.3")
    h5py = require("h5py", "files", "Reading MATLAB's version 7.3")
    sizes: list[int] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
    check_size(1, sum(sizes))


def _check_elements(content: mmap.mmap) -> Arrays:
    """Each element is a type, a size and that many bytes. A matrix is made of further elements.

    SciPy crashes the process at an unknown type, at text without a shape, and at a matrix in the place of numbers.
    Returns the large matrices of real numbers that have a name, which SciPy would copy.
    """
    order = "<" if content[_MAT_HEADER - 2 : _MAT_HEADER] == b"IM" else ">"
    read_pair = struct.Struct(f"{order}II").unpack_from
    at, held, unpacked = _MAT_HEADER, len(content), 0
    n_values_due = 0  # The elements that the present matrix still lacks.
    mapped: Arrays = {}
    while at + 8 <= held:
        kind, size = read_pair(content, at)
        is_value = kind & 0xFFFF in _MAT_VALUES
        if not is_value and (n_values_due or kind not in (_MAT_MATRIX, _MAT_COMPRESSED)):
            raise _damaged(at)
        at += 8
        n_values_due -= n_values_due > 0
        if kind >> 16:
            continue  # A small element, with its size and its data inside the tag.
        if at + size > held:
            check_claim(at + size, held)
        if is_value:
            at += size + -size % 8
        elif kind == _MAT_COMPRESSED:
            unpacked += read_pair(zlib.decompressobj().decompress(content[at : at + min(size, 4096)], 8))[1]
            at += size
        elif size:
            flags = read_pair(content, at + 8)[0]
            matrix_class, is_complex = flags & 0xFF, bool(flags & _MAT_COMPLEX)
            at += 16
            if matrix_class in _MAT_PLAIN_CLASSES:  # The shape, the name and the values.
                n_values_due = 3 + is_complex + 2 * (matrix_class == _MAT_SPARSE)
                shape_kind, shape_size = read_pair(content, at)
                if (shape_kind >> 16 or shape_size) < 4:
                    raise _damaged(at)
            if size > _FEWEST_MAPPED and matrix_class in _MAT_NUMERIC_CLASSES and not is_complex:
                mapped |= _mapped_matrix(content, order, at)
    check_size(1, unpacked / 8)
    return mapped


def _damaged(at: int) -> FileError:
    return FileError(f"It is damaged at byte {at:,}. Copy or save it again.")


def _mapped_matrix(content: mmap.mmap, order: str, at: int) -> Arrays:
    """The matrix whose shape starts at the byte `at`, by its name. A field of a structure has none."""
    elements = []
    for _ in range(3):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        kind, size, first = (kind & 0xFFFF, kind >> 16, at + 4) if kind >> 16 else (kind, size, at + 8)
        if kind not in _MAT_NUMBERS:
            return {}
        dtype = np.dtype(order + _MAT_NUMBERS[kind])
        elements.append(np.frombuffer(content, dtype, size // dtype.itemsize, first))
        at = first + size + (at - first - size) % 8
    shape, name, values = elements
    return {name.tobytes().decode("latin-1"): values.reshape(shape, order="F").squeeze()}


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
