import copy
import string

import numpy as np
import pytest

from fastbci.control import PieKeyboard
from fastbci.control._keyboard import ENGLISH
from fastbci.control._resume_sequence import ResumeSequence
from fastbci.control._screens import MOVES, PIES, Screens
from fastbci.control._text_entry import KEYS, Typist
from fastbci.errors import InputError

every_size = pytest.mark.parametrize("n_slices", [2, 3, 4, 5, 8])


def board_of(n_slices, screen):
    halts = []
    board = Screens([f"task{k}" for k in range(n_slices)], halts.append, quiet=True)
    board.screen = screen
    return board, halts


def choose(board, *words):
    """Select the slice that shows the first of these words."""
    return board.select(next(index for word in words for index, shown in enumerate(board.slices) if word in shown))


def follow(board, words, until):
    """Returns the names that were sent on the way."""
    sent = []
    for _ in range(40):
        if until():
            return [name for name in sent if name is not None]
        sent.append(choose(board, *words))
    raise AssertionError(words)


def spell(board, text):
    sent = []
    for character in text:
        key, wanted = {" ": "space", "\n": "enter"}.get(character, character), board.typist.text + character
        ways = [key, "shift" if character.isupper() else "123", "abc"]
        sent += follow(board, ways, lambda wanted=wanted: board.typist.text == wanted)
    return sent


@every_size
def test_every_character_can_be_typed_and_is_sent_once(n_slices):
    board, _ = board_of(n_slices, "keyboard")
    text = f"{string.ascii_letters} {string.digits}.,?!'-:/@\n1a2B"
    sent = spell(board, text)
    assert "".join({"space": " ", "enter": "\n"}.get(name, name) for name in sent) == text
    assert set(sent) == set(KEYS) - {"backspace"}


@pytest.mark.parametrize("n_slices", range(2, 9))
def test_the_further_keys_slow_the_letters_by_less_than_a_twentieth(n_slices):
    letters = Typist(n_slices).letters
    cost = np.average([len(letters.path(key)) for key in ENGLISH], weights=list(ENGLISH.values()))
    assert cost < 1.05 * PieKeyboard(n_slices).selections_per_character


@every_size
def test_clearing_can_be_undone_by_selections_and_loses_nothing_typed_since(n_slices):
    board, _ = board_of(n_slices, "keyboard")
    spell(board, "one ")
    follow(board, ["clear", "options", "more"], lambda: not board.typist.text)
    spell(board, "two")
    follow(board, ["undo", "options", "more"], lambda: board.typist.text != "two")
    assert board.typist.text == "one two"


@every_size
@pytest.mark.parametrize("screen", PIES)
def test_every_screen_leads_to_a_pause_and_to_each_other_screen_and_sends_only_stops_on_the_way(n_slices, screen):
    for goal in {"pause", *PIES} - {screen}:
        board, halts = board_of(n_slices, screen)
        sent = follow(board, [goal, "more", "options"], lambda board=board: board.paused or board.screen != screen)
        assert ("pause" if board.paused else board.screen, len(halts)) == (goal, 1)
        assert set(sent) <= {"stop"}


@every_size
def test_keeping_up_a_task_selects_it_on_the_menu(n_slices):
    for index in range(n_slices):
        board, _ = board_of(n_slices, "menu")
        assert {board.select(index) for _ in range(4)} - {None} == {f"task{index}"}


@every_size
def test_the_robot_reaches_every_move_and_one_slice_always_stops_it(n_slices, rng):
    board, _ = board_of(n_slices, "robot")
    place, moves = board.moves.index("stop"), set()
    for index in rng.integers(n_slices, size=1000):
        if board.paused or board.screen != "robot":
            board.show("robot")
            board.start()
        assert board.slices[place][0] == "stop"
        assert copy.copy(board).select(place) == "stop"
        moves.add(board.select(index))
    assert moves - {None} == set(MOVES)


def test_the_robots_stop_can_be_moved_but_not_removed():
    board, _ = board_of(3, "robot")
    with pytest.raises(InputError, match="always has a stop"):
        board.assign(2, "left")
    board.assign(0, "stop")
    board.assign(2, "left")
    assert [board.select(index) for index in (2, 0)] == ["left", "stop"]


@every_size
def test_a_pause_sends_nothing_and_ends_with_the_sequence_that_it_shows(n_slices):
    board, _ = board_of(n_slices, "robot")
    board.pause()
    for _ in board.resume.steps:
        assert board.paused
        (index,) = (index for index, words in enumerate(board.slices) if words)
        assert board.select(index) is None
    assert not board.paused


@every_size
@pytest.mark.parametrize(("quiet", "odds"), [(True, 80), (False, 5000)])
def test_a_biased_or_random_decoder_does_not_make_the_sequence(n_slices, quiet, odds, rng):
    def resumed(indices):
        sequence = ResumeSequence(n_slices, quiet)
        return sum(map(sequence.select, indices.tolist()))

    count = 50_000
    for favourite in range(min(n_slices, 3)):
        assert resumed(np.full(1000, favourite)) == 0
        mostly = np.where(rng.random(count) < 0.9, favourite, rng.integers(n_slices, size=count))
        assert resumed(mostly) <= count / odds / 10
    assert resumed(rng.integers(n_slices, size=count)) <= count / odds
    if n_slices > 2:
        assert resumed(rng.integers(2, size=count)) == 0


@pytest.mark.parametrize(("dwell", "resumes"), [(1.5, False), (10, True)])
def test_selections_that_lie_far_apart_for_the_pace_do_not_add_up(dwell, resumes):
    sequence = ResumeSequence(3, quiet=True)
    for index in sequence.steps:
        sequence.wait(20, dwell, 1)
        complete = sequence.select(index)
    assert complete == resumes
