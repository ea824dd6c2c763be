"""Which class is rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastbci.errors import InputError, suggest

REST = "rest"


def checked_label(title: str, value: Any) -> str | float | None:
    label = value.item() if isinstance(value, np.generic) else value
    if not isinstance(label, str | int | float | None):
        raise InputError(f"{title} has to be one of the labels, but it is {value!r}.")
    return label


def idle_among(classes: Sequence[Any], idle: Any = None) -> Any:
    """The class that `idle` names; without one, the class called rest; or else None."""
    if idle is None:
        return next((label for label in classes if str(label).lower() == REST), None)
    for label in classes:
        if label == idle or str(label) == str(idle):
            return label
    names = [str(label) for label in classes]
    raise InputError(f"The class for rest, {idle!r}, is not among the labels. {suggest(str(idle), names)}")
