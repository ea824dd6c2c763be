"""Opens the evaluations that 0.2 and earlier pickled, in which a result held its baselines."""

from typing import Any

from fastbci.evaluation._scoring import FoldOutcome

_BASELINES = ("rhythms_alone", "without_others", "without_labels")


class StoredOutcome(FoldOutcome):
    """After seven fields came the outcome of each baseline, which that baseline's result holds too."""

    def __new__(cls, *fields: Any) -> Any:
        return FoldOutcome(*fields[:7], *fields[7 + len(_BASELINES) :])


def with_baselines_lifted(state: dict[str, Any]) -> dict[str, Any]:
    """An evaluation's fields, with the baselines taken out of its results and listed beside them."""
    nested = [vars(result).pop(name, None) for result in state["results"] for name in _BASELINES]
    baselines = [each for each in nested if each is not None]
    return {"baselines": baselines, **state}
