"""Whether the names that `command` gives can be selected on the page."""

import difflib
from collections.abc import Iterable

from fastbci.control._screens import MOVES
from fastbci.control._text_entry import KEYS
from fastbci.errors import InputError

_MISSPELT = 0.8  # difflib's ratio. One wrong letter in five is a slip, and "left hand" beside "left" is not.


def refuse_misspelt(commands: Iterable[str], tasks: Iterable[object]) -> None:
    """A name that is unlike any other may be that of a task which is yet to be typed into the page."""
    names = _selectable(tasks)
    for name in commands:
        nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=_MISSPELT)
        if name not in names and nearest:
            raise InputError(
                f"`command` names {name!r}, which cannot be selected. Did you mean {nearest[0]!r}? "
                "If it is a task that you will train, name it in `tasks` too."
            )


def unselectable(commands: Iterable[str], tasks: Iterable[object]) -> str:
    """A sentence on the names that are no task, move or key. Empty if there are none."""
    names = list(map(str, tasks))
    unknown = [repr(name) for name in commands if name not in _selectable(names)]
    if not unknown:
        return ""
    return (
        f"`command` names {', '.join(unknown)}, which cannot be selected. The tasks are {', '.join(names)}, "
        f"and the moves are {', '.join(MOVES)}."
    )


def _selectable(tasks: Iterable[object]) -> list[str]:
    return [*map(str, tasks), *MOVES, *KEYS]
