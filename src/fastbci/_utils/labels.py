"""Settings that name a class, such as rest."""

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
    return class_named(classes, idle, "The class for rest")


def class_named(classes: Sequence[Any], name: Any, title: str) -> Any:
    """The class for `name`, which may be the text of a label that is a number, or the other way round."""
    for label in classes:
        if label == name or str(label) == str(name):
            return label
    raise InputError(f"{title}, {name!r}, is not among the labels. {suggest(str(name), map(str, classes))}")
