"""Markers for `listen` and `record`: from a replay, from the host, and from LSL. All signals are simulated."""

import json
import threading

import numpy as np
import pytest
from netns import run_isolated
from senders import arrivals

import fastbci as fb
from fastbci._timing.live_stamps import SampleTimes
from fastbci.files import write
from fastbci.sources.evoked import EvokedSimulator, simulate_oddball


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    person, path = EvokedSimulator(4, 125), tmp_path_factory.mktemp("replay") / "flashes.bdf"
    decoder = fb.recipe("p300", 125).fit(simulate_oddball(person, 120), classes=["other", "target"])
    later = simulate_oddball(person, 60)
    codes = [(event.onset, 0, str(k % 3)) for k, event in enumerate(later.events)]
    write(fb.Recording(later.data, 125, later.channels, [*later.events, *codes, (12.9, 0, "end")]), path)
    return decoder, path


def test_a_replay_gives_the_decisions_of_decode_with_its_labels_as_codes(replay):
    decoder, path = replay
    recording = fb.read(path)
    expected = decoder.decode(recording)
    with fb.open_source(str(path), fast=True) as source:
        found = list(decoder.listen(source))
    assert [decision.marker for decision in found] == expected.markers.tolist() == list(range(0, 1500, 25))
    np.testing.assert_array_equal([decision.scores for decision in found], expected.scores)
    assert [decision.code for decision in found] == [e.label for e in recording.events if e.label in decoder.classes]


def test_other_events_can_be_the_markers_and_the_end_of_the_source_is_reported(replay):
    decoder, path = replay
    with fb.open_source(str(path), fast=True) as source:
        with pytest.raises(fb.FastBCIError, match=r"no event 'edn'. Did you mean 'end'"):
            decoder.listen(source, markers=["edn"])
        next(iter(source))  # Another reader takes the first five samples, and with them the first marker.
        with pytest.warns(fb.FastBCIWarning, match="ended before the epochs of 1 markers"):
            found = list(decoder.listen(source, markers=["0", 2, "end"]))
    assert [(decision.marker, decision.code) for decision in found[:3]] == [(45, 2), (70, 0), (120, 2)]


def test_a_reset_loses_no_marker(replay):
    with fb.open_source("sim", n_channels=4, sfreq=125, fast=True) as source:
        live = replay[0].listen(source)
        for code, sample in enumerate([10, 10, 300]):
            live.mark(sample, code)
        assert next(live).code == 0
        live.reset()
        assert next(live).code == 1


def test_a_host_marks_a_live_source_itself(replay):
    decoder, _ = replay
    with fb.open_source("sim", n_channels=4, sfreq=125, fast=True) as source:
        with pytest.raises(fb.FastBCIError, match="lsl:NAME"):
            decoder.listen(source, markers=["target"])
        live = decoder.listen(source)
        live.mark(400, 7)
        assert (next(live).code, live.stream.samples) == (7, 500)
        live.mark(0)
        with pytest.warns(fb.FastBCIWarning, match="over 2 s after"):
            list(live.chunks(0.2))
        assert live.stream.markers_late == 1


@pytest.mark.parametrize(("rate", "burst", "jitter"), [(250, 1, 0), (252.5, 12, 0.015), (247, 120, 0.002)])
def test_a_time_finds_its_sample_through_drift_bursts_and_stalls(rng, rate, burst, jitter):
    newest = np.arange(burst - 1, 15_000, burst)
    came = arrivals(newest / rate, [(20, 0.8), (41, 0.3)]) + rng.uniform(0, jitter, len(newest))
    times, errors = SampleTimes(250), []
    for sample, time in zip(newest.tolist(), np.maximum.accumulate(came).tolist(), strict=True):
        times.add(sample, 1.7e9 + time)
        if sample > 1500 and sample % 7 == 0:
            errors.append(times.sample_at(1.7e9 + (sample - 100) / rate) - (sample - 100))
    assert np.abs(errors).max() <= 1


SENDER = """
import json, subprocess, sys, threading, time, warnings
import numpy as np, pylsl
import fastbci as fb

marks = pylsl.StreamOutlet(pylsl.StreamInfo("Flashes", "Markers", 1, 0, "string", "flashes"))
decoder = fb.Decoder([fb.Epoch(0, 0.1), fb.Flatten()], 250)
"""


def test_lsl_markers_are_placed_by_their_stamps_and_not_by_their_arrival():
    output = run_isolated(
        SENDER
        + """
info = pylsl.StreamInfo("Amp", "EEG", 1, 250, "double64", "amp")
eeg = pylsl.StreamOutlet(info)
with fb.open_source("lsl:Amp", unit="uV", timeout=60, buffer=600) as source:
    live = decoder.listen(source, markers="lsl:Flashes")
    start = pylsl.local_clock()

    def send():  # Each sample holds its own number. Samples 1500 to 1599 are lost on the way.
        marks.push_sample(["early"], start + 700 / 250)
        marks.push_sample(["elsewhere"], 1.7e9)
        for first in range(0, 3000, 20):
            numbers = [k for k in range(first, first + 20) if not 1500 <= k < 1600]
            if numbers:
                eeg.push_chunk([[k] for k in numbers], [start + k / 250 for k in numbers])
            if first == 2400:
                marks.push_sample(["12"], start + 2101 / 250)
                marks.push_sample(["7"], start + 2003 / 250)
            time.sleep(0.02)

    threading.Thread(target=send, daemon=True).start()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = [d for _, decisions in live.chunks(11.9) for d in decisions]
print(json.dumps([[[d.code, d.marker, d.scores[0]] for d in found], [str(each.message) for each in caught]]))
"""
    )
    found, cautions = json.loads(output.splitlines()[-1])
    assert sorted(found, key=lambda each: each[1]) == [["early", 700, 700], [7, 2003, 2003], [12, 2101, 2101]]
    assert len(cautions) == 1
    assert "local_clock" in cautions[0]


def test_record_puts_lsl_markers_on_the_clock_of_a_source_without_stamps(tmp_path):
    output = run_isolated(
        SENDER
        + """
from fastbci.sources._recorder import Recorder
with fb.open_source("sim", n_channels=1) as source:
    recorder, sent = Recorder(source, {"C3": 0}, sys.argv[1], False, "lsl:", 0.1), []
    for chunk in source:
        recorder.add(chunk)
        if recorder.samples >= 300 + 100 * len(sent) and len(sent) < 3:  # Each is of a stimulus half a second ago.
            sent.append((time.perf_counter() - 0.5 - source._start) * 250 - 1)
            marks.push_sample([f"flash {len(sent)}"], pylsl.local_clock() - 0.5)
        if recorder.markers == 3 or recorder.seconds > 20:
            break
    recorder.close()
print(json.dumps(sent))
""",
        tmp_path / "me.bdf",
    )
    events = fb.read(tmp_path / "me.bdf").events
    assert [(event.label, event.duration) for event in events] == [(f"flash {k}", 0.1) for k in (1, 2, 3)]
    np.testing.assert_allclose([event.onset * 250 for event in events], json.loads(output.splitlines()[-1]), atol=3)


def test_lsl_markers_that_lie_past_the_end_of_the_source_are_reported(replay):
    output = run_isolated(
        SENDER
        + """
with fb.open_source(sys.argv[1], fast=True) as source:
    live = fb.Decoder([fb.Epoch(0, 0.1), fb.Flatten()], 125).listen(source, markers="lsl:Flashes")
    marks.push_sample(["soon"], pylsl.local_clock() + 25)
    time.sleep(0.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        list(live)
print(*(each.message for each in caught))
""",
        replay[1],
    )
    assert "ended before the epochs of 1 markers" in output


@pytest.mark.parametrize("identity", [None, "", "fixed"], ids=["made up by pylsl", "empty", "fixed"])
def test_lsl_markers_go_on_after_their_sender_restarts(identity):
    output = run_isolated(
        SENDER
        + f"""
import os
STIMULI = '''
import pylsl, sys, time
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("Cues", "Markers", 1, 0, "string", {identity!r}))
assert outlet.wait_for_consumers(30)
time.sleep(0.3)
outlet.push_sample([sys.argv[1]])
time.sleep(1)
'''
def start(label):
    seeded = dict(os.environ, PYTHONHASHSEED=str(len(label)))
    return subprocess.Popen([sys.executable, "-c", STIMULI, label], env=seeded, stdout=subprocess.DEVNULL)

codes = []
with fb.open_source("sim", n_channels=1, buffer=60) as source, warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    sender, to_send = start("one"), ["three"]
    for _, decisions in decoder.listen(source, markers="lsl:Cues").chunks(30):
        codes += [decision.code for decision in decisions]
        if sender.poll() is not None:
            if not to_send:
                break
            sender = start(to_send.pop())
print(json.dumps([codes, str(caught[0].message)]))
"""
    )
    codes, caution = json.loads(output.splitlines()[-1])
    assert codes == ["one", "three"]
    assert "has gone" in caution


def test_lsl_markers_that_came_before_their_sender_went_are_kept():
    run_isolated(
        SENDER
        + """
with fb.open_source("sim", n_channels=1, buffer=60) as source:
    live = decoder.listen(source, markers="lsl")
    list(live.chunks(3))
    marks.push_sample(["last"])
    time.sleep(0.3)
    del marks
    time.sleep(0.3)
    assert [decision.code for _, decisions in live.chunks(2) for decision in decisions] == ["last"]
"""
    )


def test_several_marker_streams_and_a_signal_are_refused():
    run_isolated(
        SENDER
        + """
import pytest
amp = pylsl.StreamOutlet(pylsl.StreamInfo("Amp", "EEG", 1, 250, "float32", "amp"))
kept = []
with fb.open_source("sim", n_channels=1) as source:
    with pytest.raises(fb.FastBCIError, match="is a signal"):
        decoder.listen(source, markers="lsl:Amp")
    import fastbci.sources._lsl_connection
    fastbci.sources._lsl_connection._SEARCH_S = 2.0  # The second stream answers well after the first.
    keys = pylsl.StreamInfo("Keys", "Markers", 1, 0, "string", "keys")
    threading.Timer(0.2, lambda: kept.append(pylsl.StreamOutlet(keys))).start()
    with pytest.raises(fb.FastBCIError, match="Several LSL streams"):
        decoder.listen(source, markers="lsl")
"""
    )


@pytest.mark.parametrize(("idle", "pulse"), [(0, 3), (False, True), (0.0, 4.98), (65280, 65281)])
def test_a_trigger_line_as_markers_gives_a_result_for_each_pulse(idle, pulse):
    decoder, x = fb.Decoder([fb.Epoch(0, 0.1), fb.Flatten()], 100), np.arange(700.0)[None]
    line = np.full(700, idle)
    line[100:105] = line[300] = line[500:550] = pulse
    for markers in (line, line[None], line.tolist()):
        assert decoder.transform(x, markers=markers)[:, 0].tolist() == [100, 300, 500]


def test_a_trigger_line_that_does_not_fit_is_refused(rng):
    decoder, x = fb.Decoder([fb.Epoch(0, 0.1), fb.Flatten()], 100), np.arange(700.0)[None]
    lines = {"no pulse": np.zeros(700), "noisy": rng.integers(5, 9, 700), "600 values": np.arange(600) % 99 == 1}
    for fault, line in lines.items():
        with pytest.raises(fb.FastBCIError, match=fault):
            decoder.transform(x, markers=line)


def test_a_marker_from_a_thread_survives_the_first_push_of_an_unfitted_decoder():
    class Interrupted(list):
        def __iter__(self):
            """The other thread has its turn just after the earlier markers were handed over."""
            yield from super().__iter__()
            thread.start()
            thread.join(0.05)

    stream = fb.Decoder([fb.Epoch(0, 0.1), fb.Flatten()], 100).stream()
    stream._markers, thread = Interrupted(), threading.Thread(target=stream.mark, args=[5])
    stream.mark(0)
    stream.push(np.zeros((1, 1)))
    thread.join()
    assert len(stream.push(np.zeros((1, 20)))) == 2
