"""A `Controller` whose selections work the screens: the one wiring of `fastbci run --keyboard` and the page."""

from collections.abc import Iterable, Sequence
from typing import Any

from fastbci._ext.engine import Decision
from fastbci._utils.validation import Floats
from fastbci.control._controller import Controller
from fastbci.control._rest import knows_rest
from fastbci.control._screens import PIES, Screens
from fastbci.outputs import Outputs
from fastbci.sources._listener import Listener


class ScreenController(Controller):
    """`board` holds what each slice means. A single task can work only the menu. `options` are a `Controller`'s."""

    def __init__(self, listener: Listener, outputs: Outputs, screens: Sequence[str] = PIES, **options: Any) -> None:
        super().__init__(listener, outputs, **options)
        self.board = Screens(
            [str(label) for label in self.menu.classes],
            outputs.stop,
            quiet=knows_rest(listener._decoder),
            screens=screens if len(self.tasks) > 1 else ["menu"],
        )
        self.meaning = self.board.select

    def pace(self, dwell: float, pause: float) -> None:
        super().pace(dwell, pause)
        self._pace = dwell, pause

    def update(self, chunk: Floats, decisions: Iterable[Decision]) -> list[int]:
        self.board.resume.wait(chunk.shape[1] / self._sfreq, *self._pace)
        return super().update(chunk, decisions)
