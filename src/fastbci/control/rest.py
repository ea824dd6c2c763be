"""Which of a model's classes is rest. That class has no slice, and selects nothing."""

from typing import Any

from fastbci.decoder import Decoder
from fastbci.errors import InputError, suggest

REST = "rest"  # the class that training adds
CANNOT_REST = "This model cannot rest: it also selects while you do nothing."
MAY_SELECT_AT_REST = "Rest may select now and then. A training of four rounds or more guards against that."
NEVER_SELECTS = "This model never selects, because its training was not clearly above chance. Train again."


def class_named(decoder: Decoder, name: object) -> Any:
    """The decoder's own label for `name`, which may be the text of a label that is a number."""
    for label in decoder.classes:
        if label == name or str(label) == str(name):
            return label
    names = [str(label) for label in decoder.classes]
    raise InputError(f"The model has no class {name!r} to take as rest. {suggest(str(name), names)}")


def idle_class(decoder: Decoder) -> Any:
    """The class that the decoder's `Evidence` gives no command for, or None."""
    from fastbci.stages import Evidence

    last = decoder.stages[-1]
    return class_named(decoder, last.idle) if isinstance(last, Evidence) and last.idle is not None else None


def rest_class(decoder: Decoder) -> Any:
    """The idle class; or else one that is called rest, if that leaves two slices; or else None."""
    if (idle := idle_class(decoder)) is not None:
        return idle
    return REST if REST in decoder.classes and len(decoder.classes) > 2 else None


def is_silent(decoder: Decoder) -> bool:
    """Whether it ends with an `Evidence` that will never give a command."""
    from fastbci.stages import Evidence

    return isinstance(decoder.stages[-1], Evidence) and "summary" in decoder.learned[-1]


def caveat(decoder: Decoder, rest: Any) -> str:
    """What a person should know before they select with this model. Empty if there is nothing."""
    if is_silent(decoder):
        return NEVER_SELECTS
    if any(stage.own_classes for stage in decoder.stages):  # It knows flicker, and rest only by a threshold.
        advice = "Train it on a recording of rest, with --set threshold=auto."
        return "" if decoder._model.abstains else f"{CANNOT_REST} {advice}"
    if rest is None:
        return f"{CANNOT_REST} Train again to add rest."
    return MAY_SELECT_AT_REST if idle_class(decoder) is None else ""
