"""A stop does not wait behind moves, and does not fail in silence."""

import json
import threading
import time

import numpy as np
import pytest
from desktop import PATIENCE, Log
from wire import wait_until

import fastbci as fb
from fastbci.errors import SourceError
from fastbci.outputs import Outputs
from fastbci.outputs import _dispatch as dispatch
from fastbci.outputs import _kinds as kinds


class Slow(Log):
    """Stays in its first move until `gate` opens."""

    def __init__(self):
        super().__init__()
        self.gate = threading.Event()

    def send(self, selection):
        super().send(selection)
        assert self.gate.wait(PATIENCE)


class Stuck(Log):
    def stop(self, command, reason):
        raise OSError("the brake is broken")


def queue_moves(outputs, device):
    for move in "abcdefghij":
        outputs.send(move)
    wait_until(lambda: device.commands == ["a"])


def fall_stale(outputs):
    outputs.stale, outputs.heard = 1000, time.monotonic() - 2000


def stall_and_recover(outputs):
    fall_stale(outputs)
    outputs.alive()


@pytest.mark.parametrize(
    "stop",
    [
        lambda outputs: outputs.stop("Why."),
        lambda outputs: outputs.send("stop"),
        lambda outputs: outputs.send("clench"),
        fall_stale,
        stall_and_recover,
    ],
)
def test_each_kind_of_stop_empties_the_queue(stop):
    device = Slow()
    with Outputs([device], {"clench": "S"}, stop="S", stale=None) as outputs:
        queue_moves(outputs, device)
        stop(outputs)
        device.gate.set()
        wait_until(lambda: "S" in device.commands)
        assert device.commands == ["a", "S"]
        outputs.send("k")
        wait_until(lambda: "k" in device.commands)


def test_closing_empties_the_queue():
    device = Slow()
    with Outputs([device], stale=None) as outputs:
        queue_moves(outputs, device)
        (lane,) = outputs._lanes
        lane.join = lambda timeout, join=lane.join: device.gate.set() or join(timeout)
    assert device.commands == ["a", "stop"]


def test_a_quick_output_loses_nothing_to_a_replay_at_full_speed(monkeypatch):
    monkeypatch.setattr(dispatch, "_QUICK_S", PATIENCE)
    device = Log()
    with Outputs([device], stale=None) as outputs:
        for _ in range(200):
            for move in "abc":
                outputs.send(move)
            outputs.stop("Why.")
    assert device.commands == ["a", "b", "c", "stop"] * 200


def test_no_move_follows_one_that_failed_while_it_waited(monkeypatch):
    class Failing(Slow):
        def send(self, selection):
            super().send(selection)
            raise OSError("no route")

    def open_the_gate_and_wait(*arguments):
        device.gate.set()
        return wait_for(*arguments)

    monkeypatch.setattr(dispatch, "_QUICK_S", PATIENCE)
    device = Failing()
    outputs = Outputs([device], stale=None)
    outputs.send("a")
    changed = outputs._lanes[0]._changed
    wait_for, changed.wait_for = changed.wait_for, open_the_gate_and_wait
    outputs.send("b")
    with pytest.raises(SourceError, match="no route"):
        outputs.close()
    assert device.commands == ["a", "stop"]


def test_a_stop_goes_ahead_of_decisions_and_drops_none():
    class Watching(Slow):
        def decide(self, decision):
            self.commands.append(decision.sample)

    device = Watching()
    with Outputs([device], stale=None) as outputs:
        queue_moves(outputs, device)
        outputs.decide(fb.Decision(10, "a", np.zeros(2)))
        outputs.stop("Why.")
        device.gate.set()
    assert device.commands == ["a", "stop", 10]


def test_typed_keys_and_json_lose_nothing_at_a_stop(capsys):
    class Typist(Slow, kinds.Keystrokes):
        pass

    typist = Typist()
    with Outputs([typist, "json"], stale=None) as outputs:
        queue_moves(outputs, typist)
        outputs.stop("Why.")
        typist.gate.set()
    printed = [json.loads(line)["command"] for line in capsys.readouterr().out.splitlines()]
    assert typist.commands == printed == [*"abcdefghij", "stop"]


@pytest.mark.parametrize("ending", [None, KeyboardInterrupt])
def test_a_stop_that_fails_is_an_error_however_the_block_ends(ending):
    def run():
        with Outputs([Stuck()], stale=None) as outputs:
            outputs.send("a")
            if ending:
                raise ending

    with pytest.raises(SourceError, match="Stuck failed to stop: the brake"):
        run()


def test_a_failed_stop_is_not_hidden_by_the_failure_before_it():
    class Unplugged(Stuck):
        def send(self, selection):
            raise OSError("no route")

    outputs = Outputs([Unplugged()], stale=None)
    outputs.send("a")
    with pytest.raises(SourceError, match=r"no route.*failed to stop"):
        outputs.close()


@pytest.mark.parametrize("end", [Outputs.check, Outputs.close])
def test_a_stop_that_is_not_taken_in_time_is_an_error_once_and_is_still_sent(monkeypatch, end):
    device = Slow()
    monkeypatch.setattr(dispatch, "_STOP_S" if end is Outputs.check else "_CLOSE_S", 0)
    outputs = Outputs([device], stale=None)
    queue_moves(outputs, device)
    (lane,) = outputs._lanes
    fall_stale(outputs)
    with pytest.raises(SourceError, match=r"Slow failed to stop.*in time"):
        end(outputs)
    device.gate.set()
    outputs.close()
    lane.join(PATIENCE)
    assert device.commands == ["a", "stop"]
