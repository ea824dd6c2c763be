"""Columns of labels and markers give their events, or a warning."""

import numpy as np
import pytest

import fastbci as fb

N = np.arange(1000)
C3 = np.random.default_rng(6).normal(0, 20, 1000).round(2)
SIDES = np.where(N < 500, "Left", "Right")
PULSES = 1 * (N == 100) + 202 * (N == 300)


@pytest.fixture
def events(tmp_path):
    def events(label=None, **columns):
        rows = [("C3", *columns), *zip(C3, *columns.values(), strict=True)]
        (tmp_path / "a.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return [(event.onset, event.label) for event in fb.read(tmp_path / "a.csv", sfreq=100, label=label).events]

    return events


def test_the_one_column_of_words_gives_the_labels(events):
    assert events(Direction=SIDES, Person=["Ann"] * 1000) == [(0, "Left"), (5, "Right")]
    assert events(Cue=np.where(N == 333, "go", "")) == [(3.33, "go")]


@pytest.mark.parametrize(
    "columns",
    [{"Direction": N // 500}, {"Direction": SIDES, "Mood": SIDES}, {"Direction": SIDES, "Marker": PULSES}],
    ids=["numbers", "two of words", "beside markers"],
)
def test_a_less_clear_column_gets_a_warning_that_names_the_option(events, columns):
    with pytest.warns(fb.FastBCIWarning, match="`label='Direction'`"):
        events(**columns)
    assert len(events("Direction", **columns)) >= 2


@pytest.mark.parametrize(
    "levels", [PULSES, PULSES + 0xFF00, PULSES + 0x100000, np.where(PULSES, PULSES, 255), np.where(PULSES, PULSES, -1)]
)
def test_a_triggers_idle_level_is_no_event(events, levels):
    assert events(Status=levels) == [(1, "1"), (3, "202")]


def test_a_marker_that_holds_classes_has_no_idle_level(events):
    assert events(Marker=np.repeat([769, 770, 769, 769], 250)) == [(0, "769"), (2.5, "770"), (5, "769")]


def test_zero_is_a_class_between_runs_and_none_between_pulses(events):
    assert events(label="Marker", Marker=PULSES) == [(1, "1"), (3, "202")]
    assert events(target=N // 500) == [(0, "0"), (5, "1")]


def test_a_marker_column_that_never_rests_gets_a_warning(events):
    with pytest.warns(fb.FastBCIWarning, match="Trigger changes on most rows"):
        assert events(Trigger=C3) == []
