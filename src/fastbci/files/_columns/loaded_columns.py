"""The columns of a file that were read."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastbci.files._columns.contents import Column, Role, Samples
from fastbci.files._columns.roles import with_role


@dataclass
class Loaded:
    """The samples of some columns, found by column or by role."""

    columns: list[Column]
    order: list[int]
    as_text: set[int]
    samples: Samples

    def values(self, column: int) -> NDArray[np.float64]:
        return self.samples.values[self.order.index(column)]

    def codes(self, column: int) -> NDArray[np.float64]:
        """A column of labels or markers, at its own rate."""
        return self.samples.at_own_rate.get(column, self.values(column))

    def words(self, column: int) -> list[str] | None:
        return self.samples.words if column in self.as_text else None

    def having(self, role: Role) -> list[int]:
        return [column for column in with_role(self.columns, role) if column in self.order]
