"""An imported pipeline under a stage that has to learn from its scores, such as `Probability` or `Evidence`."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from fastbci._model import operations as op
from fastbci._training.training import Fit, Training
from fastbci._utils.labels import label_text
from fastbci.errors import InputError
from fastbci.stages import base


class Imported(NamedTuple):
    operations: list[op.Operation]
    learned: dict[str, Any]
    classes: Sequence[Any]
    n_channels: int


class FromSklearn(base.FromSklearn):
    """Every fit gives the same operations. A model file or a pickle holds the base class, which has its name."""

    imported: Imported
    needs_labels = True
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, stage: base.FromSklearn, imported: Imported) -> None:
        super().__init__(*astuple(stage))
        self._store("imported", imported)

    def __deepcopy__(self, memo: Any) -> "FromSklearn":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return base.FromSklearn, astuple(self)

    @property
    def own_classes(self) -> tuple[Any, ...]:
        return tuple(self.imported.classes)

    def fit(self, training: Training) -> Fit:  # type: ignore[override]
        operations, learned, classes, n_channels = self.imported
        own, wanted = ([label_text(label) for label in each] for each in (classes, training.classes))
        if sorted(own) != sorted(wanted) or training.n_channels != n_channels:
            raise InputError(
                f"The imported pipeline takes {n_channels} channels and has the classes {own}, but the trials have "
                f"{training.n_channels} and {wanted}. Give trials like those that it was trained on."
            )
        if own != wanted:  # The labels of events are text, which sorts otherwise than numbers.
            operations = [*operations, op.FeatureScale(len(own), np.array([own.index(label) for label in wanted]))]
        return Fit(operations, learned)
