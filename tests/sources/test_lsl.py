"""The LSL source, fed by plain pylsl outlets with simulated samples. The headsets' streams are imitations."""

import json

import numpy as np
from netns import run_isolated
from senders import bluemuse, muse_lsl

START = """
import subprocess, sys, threading, time, warnings
import numpy as np, pylsl, pytest
import fastbci as fb
warnings.simplefilter("error")

def outlet(name, labels, unit="microvolts", kind="EEG", form="float32", sfreq=256, identity=None, maker=""):
    info = pylsl.StreamInfo(name, kind, len(labels), sfreq, form, identity or name)
    channels = info.desc().append_child_value("manufacturer", maker).append_child("channels")
    for label in filter(None, labels):
        channels.append_child("channel").append_child_value("label", label).append_child_value("unit", unit)
    return pylsl.StreamOutlet(info)

def connect(spec, **settings):
    return fb.open_source(spec, **{"timeout": 60, "buffer": 600} | settings)

def take(source, count):
    chunks = []
    for chunk in source:
        chunks.append(chunk)
        if sum(part.shape[1] for part in chunks) >= count:
            return np.hstack(chunks)

def send(to, x, index=None):
    index = np.arange(x.shape[1]) if index is None else index
    to.push_chunk(np.ascontiguousarray(x.T[index]), list(1000 + index / 256))

x = np.random.default_rng(0).normal(size=(19, 3000)).astype(np.float32)
"""


def test_headsets_give_their_electrodes_and_mark_what_is_lost():
    program = """
muse = outlet("Muse", ["TP9", "AF7", "AF8", "TP10", "Right AUX"])
with connect("lsl") as source:
    assert (source.sfreq, source.channels) == (256, ("TP9", "AF7", "AF8", "TP10"))
    send(muse, x[:5], np.r_[:1200, 1212:3000])  # without one packet
    expected = x[:4].copy()
    expected[:, 1200:1212] = np.nan
    np.testing.assert_array_equal(take(source, 3000), expected)
    assert source.stats.lost == 12

electrodes = "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4".split()
labels = ["Timestamp", "Counter", "Interpolate", *electrodes, "HardwareMarker", "Markers"]
emotiv = outlet("EmotivDataStream-EEG", labels)
with connect("lsl:EmotivDataStream-EEG") as source:
    assert list(source.channels) == electrodes
    x[2] = np.arange(3000) == 7
    send(emotiv, x)
    np.testing.assert_array_equal(take(source, 3000), np.where(x[2], np.nan, x[3:17]))
    assert source.stats.lost == 1
with connect("lsl:Muse,eeg_only=false") as source:
    assert source.channels[-1] == "Right AUX"
"""
    run_isolated(START + program)


def test_units_become_microvolts():
    program = """
counts = np.arange(20).reshape(2, 10)
for name, unit, form, settings, factor in [
    ("a", "volts", "double64", {}, 1e6), ("b", "-3", "int16", {}, 1e3), ("c", "counts", "int32", {"unit": "nV"}, 1e-3),
]:
    sender = outlet(name, ["C3", "C4"], unit, form=form)
    with connect(f"lsl:{name}", **settings) as source:
        send(sender, counts.astype({"double64": float}.get(form, form)))
        np.testing.assert_allclose(take(source, 10), counts * factor)
bare = outlet("bare", ["", ""])
with pytest.warns(fb.FastBCIWarning, match="gives no unit"), connect("lsl:bare") as source:
    assert source.channels == ("ch1", "ch2")
"""
    run_isolated(START + program)


def test_a_wrong_stream_gets_a_clear_error():
    program = """
with pytest.raises(OSError, match="No LSL stream named 'amp' answered.*Nor did any other"):
    fb.open_source("lsl:amp,timeout=0.1")
kept = [outlet("cues", ["m"], kind="Markers", form="string", sfreq=0)]
kept += [outlet("Muse", ["TP9"], identity=identity) for identity in "AB"]
with pytest.raises(fb.FastBCIError, match="no EEG at a steady rate"):
    connect("lsl:cues")
import fastbci.sources._lsl_connection
fastbci.sources._lsl_connection._SEARCH_S = 3.0  # so that both answer on a busy machine
with pytest.raises(fb.FastBCIError, match="Several LSL streams.*id '[AB]'.*id '[AB]'"):
    connect("lsl:Muse")
fastbci.sources._lsl_connection._SEARCH_S = 1.0
source = connect("lsl:B")
source.timeout = 0.2
with pytest.raises(OSError, match="silent for 0.2 s"):
    take(source, 1)
source = connect("lsl:B")
del kept
with pytest.raises(OSError, match="has gone"):
    take(source, 1)
"""
    run_isolated(START + program)


def test_an_outage_and_an_overrun_become_lost_samples():
    program = """
sender = outlet("amp", ["C3"])
with connect("lsl:amp", reconnect=True) as source:
    del sender
    with pytest.warns(fb.FastBCIWarning, match="has gone. Waiting"):
        assert np.isnan(take(source, 1)).all()
    sender = outlet("amp", ["C3"])
    while not source.stats.reconnects:
        assert np.isnan(take(source, 1)).all()
    send(sender, x[:1, :50])
    np.testing.assert_array_equal(take(source, 50), x[:1, :50])
    assert source.stats.lost == source.stats.samples - 50 > 25

    source.buffer = 0.25
    send(sender, x[:1], np.arange(50, 350))
    while source._inlet.samples_available() < 300:
        time.sleep(0.01)
    time.sleep(0.3)
    with pytest.warns(fb.FastBCIWarning, match="Overrun"):
        np.testing.assert_array_equal(take(source, 300)[0], np.r_[np.full(236, np.nan), x[0, 286:350]])

    threading.Timer(0.2, source.close).start()
    assert list(source) == []
"""
    run_isolated(START + program)


def test_a_restarted_signal_is_found_under_a_new_id_and_a_neighbour_is_not():
    program = """
def wait_for_it(source, reads):
    with pytest.warns(fb.FastBCIWarning, match="has gone. Waiting"):
        assert all(np.isnan(take(source, 1)).all() for _ in range(reads))
    assert not source.stats.reconnects

sender = outlet("amp", ["C3"], identity="first")
with connect("lsl:amp", reconnect=True) as source:
    neighbour, sent = outlet("amp", ["C3"], identity="neighbour"), 0
    while "neighbour" not in source._connection._neighbours:
        send(sender, x[:1], np.array([sent]))
        sent += take(source, 1).shape[1]
        time.sleep(0.05)
    del sender
    wider = outlet("amp", ["C3", "C4"], identity="wider")
    wait_for_it(source, 12)
    sender = outlet("amp", ["C3"], identity="second")
    while not source.stats.reconnects:
        assert np.isnan(take(source, 1)).all() and source.stats.samples < 256 * 30
    send(sender, x[:1, :50])
    np.testing.assert_array_equal(take(source, 50), x[:1, :50])

sender = outlet("headset", ["C3"], identity="00:55:DA:B0:00:01")
with connect("lsl:headset", reconnect=True) as source:
    del sender
    another = outlet("headset", ["C3"], identity="00:55:DA:B0:00:02")
    wait_for_it(source, 12)
"""
    run_isolated(START + program)


def test_the_command_sends_a_source_to_an_outlet():
    program = """
from fastbci.sources.simulator import Simulator
arguments = "outlet --source sim,buffer=600 --channels C4,C3 --seconds 1 --name amp --wait --json".split()
with subprocess.Popen([sys.executable, "-m", "fastbci", *arguments]) as command:
    try:
        with connect("lsl:amp") as source:
            assert (source.sfreq, source.channels) == (250, ("C4", "C3"))
            received = take(source, 50)
    except BaseException:
        command.kill()
        raise
person = Simulator()
received = received[:, np.isfinite(received[0])]  # A sender that is held up looks like one that lost samples.
expected = person.generate(received.shape[1])[[person.channels.index(name) for name in ("C4", "C3")]]
np.testing.assert_allclose(received, expected)
"""
    report = json.loads(run_isolated(START + program))
    assert report == {"name": "amp", "sfreq": 250, "channels": ["C4", "C3"], "samples": 250, "lost": 0}


def test_muse_senders_get_a_true_time_line(rng, tmp_path):
    lost = [*range(100, 600, 50), *range(700, 712)]  # 264 samples
    np.save(tmp_path / "Muse.npy", muse_lsl(rng, 40, lost))
    np.save(tmp_path / "Muse-1A2B.npy", bluemuse(rng, 40, range(500, 510), stalls=[(10, 0.4)], jitter=0))
    program = """
for name, lost in [("Muse", 264), ("Muse-1A2B", 120)]:
    stamps, numbers = np.load(f"{name}.npy")
    sender = outlet(name, ["TP9"], maker="Muse", identity=f"{name}:00")
    with connect(f"lsl:{name}") as source:
        sender.push_chunk(numbers[:, None].astype(np.float32), list(stamps))
        received = take(source, numbers[-1] + 1)[0]
    every = np.arange(numbers[-1] + 1)
    np.testing.assert_array_equal(received, np.where(np.isin(every, numbers), every, np.nan))
    assert source.stats.lost == lost
"""
    run_isolated(START + program, cwd=tmp_path)


def test_samples_in_doubt_wait_and_are_never_dropped():
    program = """
import fastbci.sources._lsl

def send_all(index, source):
    send(sender, x[:1], index)
    while source._inlet.samples_available() < len(index):
        time.sleep(0.01)

sender = outlet("amp", ["C3"])
with connect("lsl:amp") as source:
    send_all(np.r_[:1000, 1100:1110], source)
    np.testing.assert_array_equal(next(iter(source)), x[:1, :1000])
    np.testing.assert_array_equal(next(iter(source))[0], np.r_[np.full(100, np.nan), x[0, 1100:1110]])  # on silence

    sender.push_sample([1.0], 1e9)  # A clock that was set must not fill the memory.
    assert take(source, 1).shape == (1, 60 * 256 + 1)

    fastbci.sources._lsl._QUIET_S = 600
    sender.push_chunk([[2.0], [3.0]], [1e9 + 1 / 256, 1e9 + 12 / 256])
    while source._inlet.samples_available() < 2:
        time.sleep(0.01)
    assert take(source, 1).tolist() == [[2.0]]
    del sender
    np.testing.assert_array_equal(take(source, 1)[0], np.r_[np.full(10, np.nan), 3.0])
    with pytest.raises(OSError, match="has gone"):
        take(source, 1)
"""
    run_isolated(START + program)


def test_a_stream_that_states_a_wrong_rate_warns_once():
    program = """
sender = outlet("power", ["C3"], sfreq=250)
with connect("lsl:power") as source:
    sender.push_chunk(x[0, :150, None].copy(), list(1000 + np.arange(150) / 25))
    with pytest.warns(fb.FastBCIWarning, match="states 250 Hz, but its time stamps show about 25.0 Hz"):
        take(source, 150)
    sender.push_chunk(x[0, :150, None].copy(), list(1006 + np.arange(150) / 25))
    take(source, 150)
    assert source.stats.lost == 0
"""
    run_isolated(START + program)
