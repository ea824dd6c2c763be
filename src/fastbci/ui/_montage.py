"""What the Signal screen chooses: the channels to train on, and the components that SFA takes out of them."""

from dataclasses import dataclass, replace
from typing import Any, Self

from fastbci.control._cued_training import Components
from fastbci.errors import InputError


@dataclass(frozen=True)
class Montage:
    """Each change gives a new one, so the thread that draws it needs no lock."""

    n_channels: int
    chosen: list[int]
    components: Components | None = None
    shows_components: bool = False

    def with_channel(self, index: object, on: object) -> Self:
        """Components belong to the channels that they were fitted on, so they are dropped."""
        chosen = sorted(_switched(set(self.chosen), index, on, self.n_channels))
        if not chosen:
            raise InputError("Keep at least one channel.")
        return replace(self.with_sfa(None), chosen=chosen)

    def with_sfa(self, components: Components | None) -> Self:
        return replace(self, components=components, shows_components=components is not None)

    def with_view(self, components: object) -> Self:
        return replace(self, shows_components=bool(components and self.components))

    def with_component(self, index: object, on: object) -> Self:
        if self.components is None:
            raise InputError("There are no components yet. Fit SFA first.")
        count = len(self.components.unmixing)
        off = _switched(set(self.components.off), index, not on, count)
        if len(off) == count:
            raise InputError("Keep at least one component.")
        return replace(self, components=replace(self.components, off=frozenset(off)))

    def sfa_state(self) -> dict[str, Any] | None:
        if self.components is None:
            return None
        return {
            "count": len(self.components.unmixing),
            "off": sorted(self.components.off),
            "reasons": self.components.reasons,
            "shown": self.shows_components,
        }


def _switched(members: set[int], index: object, on: object, count: int) -> set[int]:
    if type(index) is not int or not 0 <= index < count:
        raise InputError(f"There is no row {index!r}: the {count} rows count from 0.")
    return members | {index} if on else members - {index}
