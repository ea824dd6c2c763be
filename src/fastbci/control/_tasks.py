"""What a person does for each task: in words for a real one, and as a rhythm for the simulated one."""

from collections.abc import Iterable

from fastbci.errors import InputError
from fastbci.sources import Source
from fastbci.sources._replay import SimulatedSource
from fastbci.sources.simulator import TASKS

_INSTRUCTIONS = {
    "rest": "Do nothing. Keep your eyes open, and let your thoughts wander.",
    "arithmetic": "Multiply two numbers in your head, such as 47 times 68.",
    "counting": "Picture numbers being written on a board, one after another.",
    "rotation": "Picture an object, and turn it round in your mind.",
    "letter": "Compose a letter to a friend, without speaking.",
    "left hand": "Imagine opening and closing your left hand, without moving it.",
    "right hand": "Imagine opening and closing your right hand, without moving it.",
    "feet": "Imagine moving both feet, without moving them.",
    "blink": "Blink firmly, about twice a second.",
    "jaw": "Clench your jaw lightly, and hold it.",
}
_RESTING = TASKS.index("rest")


def instruction(task: str) -> str:
    return _INSTRUCTIONS.get(task.lower(), f"Do “{task}” the same way each time, and keep it up until the next cue.")


def act_out(source: Source, task: object, classes: Iterable[object], rest: object = None) -> None:
    """Have a simulated person do `task`, one of `classes`. For None, or the class `rest`, they rest.

    A task that they do not know by name stands for one that is not taken.
    """
    if not isinstance(source, SimulatedSource):
        return
    names = sorted(str(label) for label in classes if label != rest)
    if len(names) > len(TASKS):
        raise InputError(f"The simulated person can do {len(TASKS)} tasks, not {len(names)}. Name fewer.")
    spare = [index for index, known in enumerate(TASKS) if known not in names]
    if rest is not None:
        spare.sort(key=lambda index: index == _RESTING)  # The rhythm of rest is the last to be lent to a task.
    rhythms = {name: TASKS.index(name) if name in TASKS else spare.pop(0) for name in names}
    if task is None or task == rest:
        source.simulator.task = None if _RESTING in rhythms.values() else _RESTING
    else:
        source.simulator.task = rhythms[str(task)]
