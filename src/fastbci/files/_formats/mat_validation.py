"""Checking the sizes and types in a MATLAB file, which its readers would take on trust."""

import math
import os
import struct
import zlib
from typing import BinaryIO

from fastbci._utils.extras import require
from fastbci.errors import FileError
from fastbci.files._columns.limits import check_claim, check_size

LARGEST_INFLATION = 1100  # zlib cannot pack tighter.
_MAT_HEADER, _MAT_MATRIX, _MAT_COMPRESSED = 128, 14, 15
_MAT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 14, 15, 16, 17, 18}
_MAT_PLAIN_CLASSES, _MAT_SPARSE, _MAT_COMPLEX = range(4, 16), 5, 0x800  # Text and numbers, as the flags say.


def is_hdf5_mat(path: str) -> bool:
    """Whether a MATLAB file is of version 7.3."""
    from scipy.io import matlab

    return matlab.matfile_version(path)[0] == 2


def check_mat(path: str) -> None:
    """Refuse a MATLAB file whose variables are larger than it or the limit."""
    from scipy.io import matlab

    if is_hdf5_mat(path):
        return _check_hdf5(path)
    held = os.path.getsize(path)
    if matlab.matfile_version(path)[0] == 1:
        with open(path, "rb") as file:
            order = "<" if file.read(_MAT_HEADER).endswith(b"IM") else ">"
            check_size(1, _check_elements(file, order, held) / 8)
    n_values = sum(math.prod(shape) for _, shape, _ in matlab.whosmat(path))
    check_claim(n_values / LARGEST_INFLATION, held)
    check_size(1, n_values)


def _check_hdf5(path: str) -> None:
    require("pymatreader", "files", "Reading MATLAB's version 7.3")
    h5py = require("h5py", "files", "Reading MATLAB's version 7.3")
    sizes: list[int] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
    check_size(1, sum(sizes))


def _check_elements(file: BinaryIO, order: str, held: int) -> int:
    """Each element is a type, a size and that many bytes. A matrix is made of further elements.

    Returns the bytes that the compressed elements unpack to.
    """
    unpacked = 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        if kind & 0xFFFF not in _MAT_TYPES:  # SciPy would crash the process.
            raise FileError(f"It is damaged at byte {file.tell() - 8:,}. Copy or save it again.")
        if kind >> 16:
            continue  # A small element, with its size and its data inside the tag.
        check_claim(file.tell() + size, held)
        if kind == _MAT_COMPRESSED:
            end = file.tell() + size
            inner_tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
            unpacked += struct.unpack(f"{order}II", inner_tag)[1]
            file.seek(end)
        elif kind != _MAT_MATRIX:
            file.seek(size + -size % 8, os.SEEK_CUR)
        elif size:
            _check_matrix(file, order)
    return unpacked


def _check_matrix(file: BinaryIO, order: str) -> None:
    """SciPy crashes the process where it expects numbers and finds a matrix, as after a damaged flag or size."""
    start = file.tell()
    flags = struct.unpack(f"{order}4I", file.read(16))[2]
    matrix_class, is_complex = flags & 0xFF, bool(flags & _MAT_COMPLEX)
    if matrix_class in _MAT_PLAIN_CLASSES:
        n_after_flags = 3 + is_complex + 2 * (matrix_class == _MAT_SPARSE)  # The shape, the name and the values.
        for _ in range(n_after_flags):
            kind, length = struct.unpack(f"{order}II", file.read(8))
            if kind & 0xFFFF not in _MAT_TYPES - {_MAT_MATRIX, _MAT_COMPRESSED}:
                raise FileError(f"It is damaged at byte {file.tell() - 8:,}. Copy or save it again.")
            file.seek(0 if kind >> 16 else length + -length % 8, os.SEEK_CUR)
    file.seek(start)
