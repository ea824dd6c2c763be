"""The types of the model file. Each function encodes its values in order, and a matrix row by row."""

import numpy as np
from numpy.typing import ArrayLike

from fastbci._utils.validation import Integers
from fastbci.errors import InputError

_LARGEST = 2**63 - 1  # Anything larger is past every limit, and the reader says which.


def integers(*values: int | Integers) -> bytes:
    bounded = (max(min(value, _LARGEST), -_LARGEST) if isinstance(value, int) else value for value in values)
    return b"".join(np.asarray(value, "<i8").tobytes() for value in bounded)


def reals(*values: ArrayLike) -> bytes:
    if not all(np.isfinite(value).all() for value in values):
        raise InputError("Fitting gave numbers that are not finite. Check the scale of the training signals.")
    return b"".join(np.asarray(value, "<f8").tobytes() for value in values)


def text(*values: str) -> bytes:
    encoded = (value.encode(errors="backslashreplace") for value in values)
    return b"".join(integers(len(each)) + each for each in encoded)
