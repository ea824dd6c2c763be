"""What a header claims beside what the file holds: sizes that SciPy and MNE would trust, and parts that are lost."""

import math
import os
import shutil
import struct
import zlib
from typing import Any, BinaryIO

from fastbci.assembly.checks import check_claim, check_size, warn
from fastbci.assembly.contents import Options
from fastbci.assembly.timeline import JOIN_LABEL
from fastbci.errors import FileError
from fastbci.files.formats.scratch import Scratch
from fastbci.system.extras import require

LARGEST_INFLATION = 1100  # zlib cannot pack tighter.
_MAT_HEADER, _MAT_MATRIX, _MAT_COMPRESSED = 128, 14, 15
_MAT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 14, 15, 16, 17, 18}
_FIF_BLOCK_START, _FIF_BLOCK_END, _FIF_SAMPLES, _FIF_INTEGER = 104, 105, 300, 3
_FIF_DIRECTORY_POINTER_AT = 52
_LARGEST_CUT = 10_000  # A header that claims so many times the file's size is damaged, and the file not just cut.


def check_cut(path: str, claimed: int, held: int) -> None:
    """Warn of a recording that ends before it should, as after a crash. The caller reads its whole part."""
    if claimed > _LARGEST_CUT * held:
        check_claim(claimed, held)
    if claimed > held:
        warn(
            path,
            f"It is cut short: it has {held:,} bytes where {claimed:,} were due, so only its whole part is read. "
            "If it is a copy, copy it again.",
        )


def warn_of_outside(path: str, n_outside: int, remedy: str = "Check that the recording is whole.") -> None:
    if n_outside > 0:
        events = "1 event lies" if n_outside == 1 else f"{n_outside} events lie"
        warn(path, f"{events} outside the recording, and cannot be placed. {remedy}")


def warn_of_dropped(path: str, listed: Any, raw: Any) -> None:
    """MNE drops the annotations that lie outside a `Raw`. `listed` has them all."""
    outside = (listed.onset > raw.n_times / raw.info["sfreq"]) | (listed.onset + listed.duration < 0)
    warn_of_outside(path, sum(not JOIN_LABEL.fullmatch(label) for label in listed.description[outside]))


def cut_copy(path: str, size: int, scratch: Scratch, patches: dict[int, bytes]) -> str:
    """A copy of the first `size` bytes of a file, with some bytes put at given places."""
    copy = scratch.file(path)
    shutil.copyfile(path, copy)
    with open(copy, "r+b") as file:
        file.truncate(size)
        for place, content in patches.items():
            file.seek(place)
            file.write(content)
    return copy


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
    return unpacked


def mend_fif(path: str, options: Options, scratch: Scratch) -> str:
    """The file, or a copy of the whole part of one that was cut short, with its blocks closed.

    Each tag is a kind, a type, a size and a link, and then that many bytes.
    """
    held = os.path.getsize(path)
    open_blocks: list[bytes] = []
    whole, end, has_samples = 0, 0, False
    with open(path, "rb") as file:
        while len(tag := file.read(16)) == 16:
            kind, _, size, link = struct.unpack(">iiIi", tag)
            if (end := file.tell() + size) > held:
                break
            if link < 0 or 0 < link < file.tell():
                return path
            if kind == _FIF_BLOCK_START:
                open_blocks.append(file.read(4))
            elif kind == _FIF_BLOCK_END:
                del open_blocks[-1:]
            has_samples |= kind == _FIF_SAMPLES
            whole = file.seek(link or end)
    if not (has_samples and open_blocks):
        check_claim(end, held)
        return path
    closing = b"".join(struct.pack(">4i", _FIF_BLOCK_END, _FIF_INTEGER, 4, 0) + block for block in open_blocks[::-1])
    check_cut(path, max(end, held + len(closing)), held)
    return cut_copy(path, whole, scratch, {_FIF_DIRECTORY_POINTER_AT: struct.pack(">i", -1), whole: closing})
