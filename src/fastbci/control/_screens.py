"""What each slice means: on the menu, the keyboard and the robot, on the way between them, and during a pause."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from fastbci.control._resume_sequence import ResumeSequence
from fastbci.control._text_entry import OPTIONS, Typist
from fastbci.errors import InputError, suggest

PIES = ("menu", "keyboard", "robot")
STOP = "stop"
MOVES = ("forward", "left", "right", "back", STOP)
PAUSED = "Selections were paused."
_REMEMBERED = 6  # selections of the menu


class Choice(NamedTuple):
    """What a slice shows, and what selecting it does. `act` returns the name to send, if there is one."""

    words: tuple[str, ...]
    act: Callable[[], str | None]


_EMPTY = Choice((), lambda: None)


class Screens:
    """Everything that a person can do with one slice for each of `tasks`. It has no clock or thread.

    Each of `screens` has a first page, and further pages that lead to a pause and to the other screens.
    `halt` is called with a reason whenever devices have to stop. `quiet` says that rest seldom selects.
    """

    def __init__(
        self, tasks: Sequence[str], halt: Callable[[str], None], quiet: bool, screens: Sequence[str] = PIES
    ) -> None:
        self.tasks, self._halt = tuple(tasks), halt
        self.screens, self.screen = tuple(screens), screens[0]
        self.typist = Typist(len(tasks))
        self.resume = ResumeSequence(len(tasks), quiet)
        self.moves = _first_moves(len(tasks))
        self.history: deque[str] = deque(maxlen=_REMEMBERED)
        self.paused = False
        self._page = 0
        self._moving = False

    @property
    def typing(self) -> bool:
        """Whether the slices hold keys, and not words."""
        return self.screen == "keyboard" and not self.paused and self._page == 0

    @property
    def slices(self) -> list[tuple[str, ...]]:
        return [choice.words for choice in self._choices()]

    def select(self, index: int) -> str | None:
        """Select a slice. Returns the name to send, if there is one."""
        return self._choices()[index].act()

    def pause(self, reason: str = PAUSED) -> None:
        self.paused = True
        self._begin_anew(reason)

    def start(self) -> None:
        self.paused = False

    def show(self, screen: str) -> None:
        self.screen = screen
        self._begin_anew("The screen was changed.")

    def assign(self, index: int, move: object) -> None:
        """Give a slice of the robot's first page another move. If it was the stop, another slice has to be."""
        if move not in MOVES:
            raise InputError(f"The robot cannot do {move!r}. {suggest(str(move), MOVES)}")
        moves = [*self.moves[:index], str(move), *self.moves[index + 1 :]]
        if STOP not in moves:
            raise InputError("The robot always has a stop. Give it to another slice first.")
        self.moves, self._page = moves, 0

    def _begin_anew(self, reason: str) -> None:
        self._page, self._moving = 0, False
        self.typist.reset()
        self.resume.reset()
        self._halt(reason)

    def _choices(self) -> list[Choice]:
        if self.paused:
            return self._resume_page()
        pages = {"menu": self._menu_pages, "keyboard": self._keyboard_pages, "robot": self._robot_pages}
        return pages[self.screen]()[self._page]

    def _resume_page(self) -> list[Choice]:
        steps, done = self.resume.steps, self.resume.done
        wanted, label = steps[done], f"step {done + 1} of {len(steps)}"
        return [Choice((label,) * (index == wanted), partial(self._step, index)) for index in range(len(self.tasks))]

    def _menu_pages(self) -> list[list[Choice]]:
        """The last task shares its slice with the options. It stays on that slice, so keeping it up selects it."""
        *others, last = (Choice((task,), partial(self._pick, task)) for task in self.tasks)
        first = [*others, Choice((*last.words, OPTIONS), partial(self._turn, 1))]
        back = Choice(("back",), partial(self._turn, 0))
        second = [Choice((OPTIONS,), partial(self._turn, 2)), *[back] * (len(others) - 1), last]
        return [first, second, *self._option_pages(self._options(), 2)]

    def _keyboard_pages(self) -> list[list[Choice]]:
        keys = [Choice(keys, partial(self._type, index)) for index, keys in enumerate(self.typist.slices)]
        options = self._options()
        if len(self.screens) > 1:  # Only the page holds a text of its own. Keys that were sent cannot be cleared.
            options += [
                Choice(("clear",), partial(self._edit, self.typist.clear)),
                Choice(("undo",), partial(self._edit, self.typist.undo)),
            ]
        return [keys, *self._option_pages(options, 1)]

    def _robot_pages(self) -> list[list[Choice]]:
        """One slice is the stop on every page. It also turns the page, but only once the robot stands."""
        place = self.moves.index(STOP)
        first = [self._move_choice(move) for index, move in enumerate(self.moves) if index != place]
        further = [self._move_choice(move) for move in MOVES if move not in self.moves] + self._options()
        pages = [first, *_in_pages(further, len(first))]
        for number, page in enumerate(pages):
            following = 0 if self._moving else (number + 1) % len(pages)
            words = (STOP,) if self._moving else (STOP, "more")
            page.insert(place, Choice(words, partial(self._drive, STOP, following)))
        return pages

    def _move_choice(self, move: str) -> Choice:
        return Choice((move,), partial(self._drive, move, 0))

    def _options(self) -> list[Choice]:
        others = (screen for screen in self.screens if screen != self.screen)
        return [Choice(("pause",), self.pause), *(Choice((name,), partial(self.show, name)) for name in others)]

    def _option_pages(self, options: list[Choice], first_number: int) -> list[list[Choice]]:
        """The last slice leads to the next page, and from the last page back to the screen's first."""
        *earlier, last = _in_pages(options, len(self.tasks) - 1)
        for following, page in enumerate(earlier, first_number + 1):
            page.append(Choice(("more",), partial(self._turn, following)))
        return [*earlier, [*last, Choice(("back",), partial(self._turn, 0))]]

    def _step(self, index: int) -> None:
        if self.resume.select(index):
            self.start()

    def _turn(self, page: int) -> None:
        self._page = page

    def _pick(self, task: str) -> str:
        self._page = 0
        self.history.appendleft(task)
        return task

    def _type(self, index: int) -> str | None:
        key = self.typist.select(index)
        if key == OPTIONS:
            self._page = 1
            return None
        return key

    def _edit(self, change: Callable[[], None]) -> None:
        self._page = 0
        change()

    def _drive(self, move: str, page: int) -> str:
        self._page, self._moving = page, move != STOP
        return move


def _in_pages(choices: list[Choice], size: int) -> list[list[Choice]]:
    padded = choices + [_EMPTY] * (-len(choices) % size)
    return [padded[start : start + size] for start in range(0, len(padded), size)]


def _first_moves(count: int) -> list[str]:
    """Slices go clockwise from the top, so where there is room, each move lies on its own side of the pie."""
    if count <= 3:
        return [*["forward", "right"][: count - 1], STOP]
    behind = [STOP, "back", *[STOP] * count][: count - 3]
    return ["forward", "right", *behind, "left"]
