import time

import numpy as np
import pytest
from array_source import ArraySource
from desktop import Log

import fastbci as fb
from fastbci.control import Controller
from fastbci.errors import InputError
from fastbci.outputs import Outputs
from fastbci.sources.evoked import EvokedSimulator, simulate_oddball
from fastbci.sources.simulator import simulate_trials

TRIALS, LABELS = simulate_trials(5, 8, n_tasks=2)
SIGNAL = TRIALS[8:][LABELS[8:] == "arithmetic"][0]
STAGES = [fb.Bandpass(8, 30), fb.Window(1, hop=0.1), fb.LogVariance(), fb.LDA()]


@pytest.fixture(scope="module")
def decoder():
    return fb.Decoder(STAGES, 250).fit(TRIALS[:8], LABELS[:8])


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """A clock that moves only when a test moves it."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def drive(decoder, signal, edges=None, each=lambda controller, start: None):
    """The commands, the samples at which selections came, and the problems that were seen."""
    live = decoder.listen(ArraySource(signal, step=5, edges=edges))
    log, selected, problems, start = Log(), [], set(), 0
    with Outputs([log], {"arithmetic": "A"}) as outputs:
        controller = Controller(live, outputs, dwell=0.5, pause=0.5, cued=True)
        for chunk, decisions in live.chunks():
            each(controller, start)
            start += chunk.shape[1]
            selected += [start for _ in controller.update(chunk, decisions)]
            problems.add(controller.problem)
    return log.commands, selected, problems - {None}


def test_a_steady_task_is_selected_again_and_again_and_the_end_stops_the_device(decoder):
    commands, selected, problems = drive(decoder, SIGNAL)
    assert (commands, problems) == (["A"] * 5 + ["stop"], set())
    assert selected == list(range(350, 2000, 375))  # a window and the dwell; then pause, half a window and dwell


def test_a_bridged_gap_stops_nothing(decoder):
    signal = SIGNAL.copy()
    signal[:, 498:502] = np.nan
    assert drive(decoder, signal) == drive(decoder, SIGNAL)


@pytest.mark.parametrize(
    ("rows", "value", "word"),
    [(slice(None), np.nan, "lost"), (2, 12.0, "Channel 3 is flat")],
)
def test_a_lost_signal_or_electrode_stops_the_device_and_selections_until_it_is_back(decoder, rows, value, word):
    signal = SIGNAL.copy()
    signal[rows, 400:1200] = value
    commands, selected, (problem,) = drive(decoder, signal)
    assert (commands[:2], commands[-2:]) == (["A", "stop"], ["A", "stop"])
    assert word in problem
    assert not [sample for sample in selected if 400 < sample < 1200 + 125]


def test_a_backlog_selects_nothing(decoder):
    assert drive(decoder, SIGNAL, edges=[250, 300, 350])[:2] == (["A", "stop"], [350])


def test_a_stall_empties_the_bars(decoder, clock):
    def stall(controller, start):
        clock[0] += start == 340

    _, selected, (problem,) = drive(decoder, SIGNAL, each=stall)
    assert selected[0] == 575
    assert "stale" in problem


def test_a_held_pie_selects_nothing(decoder):
    assert drive(decoder, SIGNAL, each=lambda controller, start: start or controller.hold())[:2] == ([], [])


def test_evidence_selects_at_once_and_no_command_selects_nothing():
    decoder = fb.Decoder([*STAGES, fb.Evidence(idle="rest")], 250).fit(TRIALS[:8], LABELS[:8])
    first = next(decision.sample for decision in decoder.decode(SIGNAL) if decision.label is not None)
    assert drive(decoder, SIGNAL)[1][0] == first
    assert drive(decoder, TRIALS[8:][LABELS[8:] == "rest"][0])[0] == []


def test_a_class_called_rest_is_not_sent_although_another_is_idle():
    trials, labels = simulate_trials(4, 8, n_tasks=3)
    (other,) = set(labels.tolist()) - {"rest", "arithmetic"}
    decoder = fb.Decoder([*STAGES, fb.Evidence(idle=other)], 250).fit(trials, labels)
    at_rest = trials[labels == "rest"][0]
    assert "rest" in decoder.decode(at_rest).labels
    assert drive(decoder, at_rest)[:2] == ([], [])


def test_a_shorted_electrode_stops_the_device_and_says_which_it_is(decoder, rng):
    signal = SIGNAL.copy()
    signal[1, 400:1200] = 0.5 * rng.normal(size=800)
    commands, selected, (problem,) = drive(decoder, signal)
    assert (commands[:2], commands[-2:]) == (["A", "stop"], ["A", "stop"])
    assert problem.startswith("Channel 2 is") and "weaker" in problem  # noqa: PT018
    assert not [sample for sample in selected if 400 + 375 < sample < 1200 + 250]


@pytest.mark.parametrize("tolerance", [1, np.inf])
@pytest.mark.parametrize("value", [0, np.nan])
def test_only_a_channel_that_the_decoder_reads_can_stop_it(value, tolerance):
    decoder = fb.Decoder([fb.Pick(range(1, 8)), *STAGES], 250, tolerance=tolerance).fit(TRIALS[:8], LABELS[:8])
    signal = SIGNAL.copy()
    signal[0] = value
    assert drive(decoder, signal) == drive(decoder, SIGNAL)
    signal[2, 400:] = 12
    commands, _, (problem,) = drive(decoder, signal)
    assert commands == ["A", "stop"]
    assert "Channel 3 is flat" in problem


def test_a_long_gap_within_one_chunk_stops_the_device(decoder):
    signal = SIGNAL.copy()
    signal[:, 410:430] = np.nan
    assert drive(decoder, signal, edges=range(50, 2000, 50))[0][:2] == ["A", "stop"]


def test_a_decoder_of_epochs_is_sent_to_the_speller():
    flashes = fb.recipe("p300", 250).fit(simulate_oddball(EvokedSimulator(), 120), classes=["other", "target"])
    with Outputs() as outputs, pytest.raises(InputError, match="use Speller"):
        Controller(flashes.listen(ArraySource(SIGNAL, flashes.channels)), outputs)


def test_a_decoder_is_told_to_listen_first(decoder):
    with Outputs() as outputs, pytest.raises(InputError, match=r"decoder\.listen"):
        Controller(decoder, outputs, cued=True)
