"""The types of the model file. Each function encodes its values in order, and a matrix row by row."""

import numpy as np
from numpy.typing import ArrayLike

from fastbci._utils.validation import Integers
from fastbci.errors import InputError

_LARGEST = 2**63 - 1  # Anything larger is past every limit, and the reader says which.


def integers(*values: int | Integers) -> bytes:
    return b"".join(map(_integer_bytes, values))


def _integer_bytes(value: int | Integers) -> bytes:
    if isinstance(value, int):
        return max(min(value, _LARGEST), -_LARGEST).to_bytes(8, "little", signed=True)
    return np.asarray(value, "<i8").tobytes()


def reals(*values: ArrayLike) -> bytes:
    encoded = b"".join([np.asarray(value, "<f8").tobytes() for value in values])
    if not np.isfinite(np.frombuffer(encoded, "<f8")).all():
        raise InputError("Fitting gave numbers that are not finite. Check the scale of the training signals.")
    return encoded


def text(*values: str) -> bytes:
    encoded = (value.encode(errors="backslashreplace") for value in values)
    return b"".join(integers(len(each)) + each for each in encoded)
