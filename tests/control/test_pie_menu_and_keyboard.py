import itertools
import string

import numpy as np
import pytest

from fastbci.control import PieKeyboard, PieMenu
from fastbci.control._keyboard import ENGLISH
from fastbci.errors import InputError


@pytest.mark.parametrize("hop", [0.004, 0.04, 0.1, 0.25, 0.5])
def test_selections_come_at_the_same_seconds_whatever_the_hop(hop):
    menu = PieMenu("abc", dwell=1.0, pause=2.0)
    times = [(k + 1) * hop for k in range(round(8 / hop)) if menu.update("b", hop) == 1]
    assert times == pytest.approx([1, 4, 7])


def test_other_decisions_shrink_a_bar_and_a_selection_resets_all():
    menu = PieMenu("abc", dwell=2.0)
    menu.update("a", 1.5)
    menu.update("b", 1.0)
    assert menu.bars == [0.5, 0.5, 0]
    assert (menu.update(None, 1.0), menu.bars) == (None, [0.25, 0.25, 0])
    assert (menu.update("b", 1.5), menu.bars) == (1, [0, 0, 0])


def test_decisions_that_go_round_the_classes_select_nothing():
    menu = PieMenu("abc")
    assert all(menu.update(label, 0.1) is None for label in "abc" * 1000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PieMenu(["a"]), "two or more"),
        (lambda: PieMenu("aab"), "that differ"),
        (lambda: PieMenu("ab", dwell=float("nan")), "dwell"),
        (lambda: PieMenu("ab").update("c", 0.1), "no slice for 'c'"),
        (lambda: PieKeyboard(1), "at least 2"),
        (lambda: PieKeyboard(3).select(3), "no slice 3"),
        (lambda: PieKeyboard(3).select(-1), "at least 0"),
        (lambda: PieKeyboard(3).path("!"), "no key '!'"),
        (lambda: PieKeyboard(3, {"a": 1, "back": 1}), "one character"),
        (lambda: PieKeyboard(3, {"a": 1, "b": 0}), "weight of 'b'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def reach(keyboard, key):
    """Select the slice that shows `key` until it stands alone, as a person would. Returns how many it took."""
    for count in range(1, 30):
        index = next(index for index, keys in enumerate(keyboard.slices) if key in keys)
        alone = len(keyboard.slices[index]) == 1
        assert keyboard.select(index) == (key if alone and key != "back" else None)
        if alone:
            return count
    raise AssertionError(key)


@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize("n_slices", [2, 3, 4, 5, 8, 40])
def test_every_key_can_be_typed_in_as_many_selections_as_reported(n_slices, even):
    keyboard = PieKeyboard(n_slices, even=even)
    counts = [reach(keyboard, key) for key in ENGLISH]
    assert keyboard.text == " " + string.ascii_lowercase[:-1]
    assert keyboard.selections_per_character == pytest.approx(np.average(counts, weights=list(ENGLISH.values())))


@pytest.mark.parametrize("n_slices", [2, 3, 5])
def test_a_slice_spreads_over_the_pie_and_there_is_always_a_way_back(n_slices):
    keyboard = PieKeyboard(n_slices)
    first = keyboard.slices
    for key in ENGLISH:
        for depth in range(1, len(path := keyboard.path(key))):
            for index in path[:depth]:
                chosen = [key for key in keyboard.slices[index] if key != "back"]
                keyboard.select(index)
                assert list(itertools.chain(*keyboard.slices)) == [*chosen, "back"]
            reach(keyboard, "back")
            assert (keyboard.slices, keyboard.text) == (first, "")


@pytest.mark.parametrize("n_slices", range(2, 9))
def test_the_cost_lies_between_the_entropy_and_the_even_split(n_slices):
    shares = np.array(list(ENGLISH.values())) / sum(ENGLISH.values())
    keyboard, even = PieKeyboard(n_slices), PieKeyboard(n_slices, even=True)
    assert -shares @ np.log(shares) / np.log(n_slices) < keyboard.selections_per_character
    assert keyboard.selections_per_character < even.selections_per_character
    assert len(keyboard.path("e")) <= len(keyboard.path("z"))


def test_a_key_that_outweighs_the_rest_takes_one_selection():
    assert PieKeyboard(3, {"1": 1, "2": 1, "3": 50, "4": 1, "5": 1}).path("3") == [1]
