"""The reader's time line, on a scripted port with a clock of its own, so that no test waits or races."""

from collections import deque

import numpy as np
import pytest
import wire
from numpy.testing import assert_array_equal

from fastbci import open_source
from fastbci.errors import FastBCIWarning, SourceError
from fastbci.sources._serial import cyton, reader


class Line:
    """Bytes arrive at their times, and wait in a buffer that drops the newest when it is full."""

    name = "scripted"

    def __init__(self, arrivals, room):
        self.now, self.arrivals, self.room, self.waiting = 0.0, deque(arrivals), room, b""

    def read(self, timeout):
        self.now += 1e-5
        if not self.waiting and not (self.arrivals and self.arrivals[0][0] <= self.now):
            self.now = min(self.now + timeout, self.arrivals[0][0] if self.arrivals else np.inf)
        while self.arrivals and self.arrivals[0][0] <= self.now:
            self.waiting = (self.waiting + self.arrivals.popleft()[1])[: self.room]
        data, self.waiting = self.waiting[:4095], self.waiting[4095:]
        return data

    def write(self, data):
        pass

    def close(self):
        pass


PACKETS = {
    "cyton": (250, lambda k: wire.cyton(k, [k] * 8)),
    "openeeg": (256, lambda k: wire.p3(k, [k % 1024, k // 1024])),
    "thinkgear": (512, wire.thinkgear_raw),
}


@pytest.fixture
def scripted(monkeypatch):
    def open_scripted(kind, n_times, lost=(), arrival=lambda time: time, room=1 << 20, **settings):
        """Sample k holds the number k."""
        sfreq, packet = PACKETS[kind]
        line = Line([(arrival(k / sfreq), packet(k)) for k in range(n_times) if k not in lost], room)
        monkeypatch.setattr(reader, "Port", lambda *args: line)
        monkeypatch.setattr(reader, "perf_counter", lambda: line.now)
        parser = cyton.PacketParser("cyton", 8)
        monkeypatch.setattr(cyton.CytonSource, "_start", lambda self, port: (parser, 250.0))
        return open_source(f"{kind}:scripted", **settings, **({} if kind == "cyton" else {"scale": 1})), line

    return open_scripted


def numbers(source, n_times):
    samples = wire.take(source, n_times)
    return samples[0] + 512 + 1024 * (samples[1] + 512) if len(samples) == 2 else samples[0]


def assert_in_place(values, lost=None):
    kept = ~np.isnan(values)
    assert_array_equal(values[kept], np.flatnonzero(kept))
    if lost is not None:
        assert np.flatnonzero(~kept).tolist() == list(lost)


@pytest.mark.parametrize("kind", ["cyton", "openeeg"])
@pytest.mark.parametrize("count", [1, 63, 64, 130, 255, 256, 257, 300, 512, 900])
def test_a_gap_of_any_length_is_as_many_nan_columns(scripted, kind, count):
    lost = range(300, 300 + count)
    source, _ = scripted(kind, 1500, lost)
    assert_in_place(numbers(source, 1400), lost)
    assert source.stats.lost == count


def test_without_a_counter_the_clock_measures_a_long_gap(scripted):
    source, _ = scripted("thinkgear", 2000, range(300, 1000))
    assert_in_place(numbers(source, 1900), range(300, 1000))


@wire.ignore_bursts
@pytest.mark.parametrize("kind", PACKETS)
@pytest.mark.parametrize("stall", [0.3, 0.48, 1.024, 1.9])
def test_samples_that_are_only_held_up_are_not_lost(scripted, kind, stall):
    source, _ = scripted(kind, 3000, arrival=lambda time: 1 + stall if 1 < time < 1 + stall else time)
    assert_in_place(numbers(source, 2900), [])


def test_a_pause_over_which_the_counter_runs_on_is_no_gap(scripted):
    source, _ = scripted("cyton", 1000, arrival=lambda time: time + 0.7 * (time > 1))
    assert_in_place(numbers(source, 900), [])


def test_a_late_start_is_no_gap(scripted):
    source, _ = scripted("cyton", 500, arrival=lambda time: time + 1.024)
    assert_in_place(numbers(source, 400), [])


@pytest.mark.parametrize("kind", PACKETS)
def test_a_consumer_that_returns_within_the_buffer_loses_nothing(scripted, kind):
    source, line = scripted(kind, 2000)
    before = numbers(source, 100)
    line.now += 1.9
    assert_in_place(np.concatenate([before, numbers(source, 1500)]), [])
    assert source.stats.overruns == 0


@pytest.mark.parametrize("kind", PACKETS)
@pytest.mark.parametrize("room", [1 << 20, 4095, 33 * 8 * 5])
def test_a_slow_consumer_meets_an_overrun_and_then_the_present(scripted, kind, room):
    source, line = scripted(kind, 7000, room=room, buffer=1)
    before = numbers(source, 100)
    line.now += 10
    with pytest.warns(FastBCIWarning, match="Overrun.*10.0 s.*buffer"):
        late = numbers(source, 1)
    assert len(before) + len(late) == pytest.approx(line.now * source.sfreq, abs=3)
    assert np.isfinite(late).sum() <= source.sfreq
    values = np.concatenate([before, late, numbers(source, 500)])
    if kind == "thinkgear":  # The clock alone places its samples.
        assert np.nanmax(np.abs(values - np.arange(len(values)))) <= 1
    else:
        assert_in_place(values)
    assert (source.stats.overruns, source.stats.lost) == (1, np.isnan(values).sum())


@wire.ignore_bursts
def test_a_suspended_process_gets_no_stale_samples(scripted):
    source, _ = scripted("cyton", 2000, arrival=lambda time: 4.9 if 1 < time < 4.9 else time, buffer=1)
    with pytest.warns(FastBCIWarning, match="Overrun"):
        assert_in_place(numbers(source, 1900), range(251, 976))


def test_a_gap_that_begins_while_the_consumer_is_away_is_measured(scripted):
    lost = range(150, 800)
    source, line = scripted("cyton", 1200, lost)
    before = numbers(source, 100)
    line.now += 1.5
    assert_in_place(np.concatenate([before, numbers(source, 1000)]), lost)


def test_a_slow_device_clock_is_reported_and_invents_no_gap(scripted):
    source, _ = scripted("openeeg", 9000, arrival=lambda time: time * 256 / 250)
    with pytest.warns(FastBCIWarning, match="250.0 Hz, not 256"):
        assert_in_place(numbers(source, 8900), [])


def test_bursts_are_reported_once_with_the_remedy(scripted):
    source, _ = scripted("cyton", 2000, arrival=lambda time: np.ceil(time / 0.016) * 0.016)
    with pytest.warns(FastBCIWarning, match="(?i)bursts.*latency.timer") as caught:
        assert_in_place(numbers(source, 1900), [])
    assert len(caught) == 1


def test_silence_ends_in_a_remedy_within_seconds(scripted):
    source, line = scripted("cyton", 100)
    with pytest.raises(SourceError, match=r"silent for 4 s.*switched to PC"):
        numbers(source, 200)
    assert line.now < 5
