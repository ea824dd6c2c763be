"""The robot on the page. It is an output like any device, so it gets the same commands and the same stop."""

import math
import time
from typing import Any

from fastbci.control._screens import MOVES
from fastbci.outputs import Output, Selection

_SPEEDS = {"forward": 0.06, "back": -0.06}  # widths of the room a second
_TURNS = {"left": -45.0, "right": 45.0}  # degrees clockwise, for each selection
_TURN_S = 0.8
_WALL = 0.08  # How near its centre comes to a wall.


class Robot(Output):
    """Drives until the next command, or turns by a step. The room is the unit square, with y downwards."""

    def __init__(self) -> None:
        # One tuple, which is replaced whole, as the page reads it from another thread.
        self._leg = ("stop", time.monotonic(), 0.5, 0.7, 0.0)

    def pose(self) -> dict[str, Any]:
        move, since, x, y, heading = self._leg
        elapsed = time.monotonic() - since
        heading += _TURNS.get(move, 0.0) * min(elapsed / _TURN_S, 1.0)
        distance, angle = _SPEEDS.get(move, 0.0) * elapsed, math.radians(heading)
        x, y = (min(max(v, _WALL), 1 - _WALL) for v in (x + distance * math.sin(angle), y - distance * math.cos(angle)))
        return {"move": move, "x": round(x, 3), "y": round(y, 3), "heading": round(heading, 1)}

    def send(self, selection: Selection) -> None:
        self._start(selection.name if selection.name in MOVES else "stop")

    def stop(self, command: str, reason: str) -> None:
        self._start("stop")

    def _start(self, move: str) -> None:
        pose = self.pose()
        self._leg = (move, time.monotonic(), pose["x"], pose["y"], pose["heading"])
