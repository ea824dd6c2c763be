"""Labels as text, and settings that name a class, such as rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastbci.errors import InputError, suggest

REST = "rest"


def label_text(label: Any) -> str:
    """As events are labelled: 7 and 7.0 are both "7"."""
    value = label.tolist() if hasattr(label, "tolist") else label
    if not isinstance(value, str | int | float) or value != value:
        raise InputError(f"A label is text or a number, not {value!r}.")
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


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
        if label == name or label_text(label) == label_text(name):
            return label
    raise InputError(f"{title}, {name!r}, is not among the labels. {suggest(str(name), map(str, classes))}")
