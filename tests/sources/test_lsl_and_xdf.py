"""Made-up streams with the headers of real senders. Live and from an XDF file, each has to give what was put in."""

import pickle
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from netns import run_isolated
from numpy.testing import assert_allclose
from senders import chunk, samples_chunk, xdf

import fastbci as fb
from fastbci.files._columns.stream_header import StreamHeader
from fastbci.files._columns.stream_markers import FEWEST_OF_A_LINE, MarkerReader

RNG = np.random.default_rng(26)
SFREQ, N_TIMES = 256, 2400
ROWS = np.arange(N_TIMES)
EEG = RNG.integers(-500, 500, (2, N_TIMES)) / 10  # µV
NOISE = RNG.normal(0, 20, N_TIMES)
ONSETS, CODES = np.sort(RNG.choice(np.arange(1200, 2200, 50), 4, replace=False)), np.array([1, 2, 2, 1])
EVENTS = [(onset, str(code)) for onset, code in zip(ONSETS.tolist(), CODES, strict=True)]
LOST = (ROWS >= 1000) & (ROWS < 1036)
AT_ONCE = 7  # cases. Their outlets and searches share liblsl's 32 ports.
FORMATS = {"float32": "<f4", "double64": "<f8", "int16": "<i2", "int32": "<i4"}


@dataclass
class Sent:
    """Each channel is a label, type, unit and scaling factor, of which the last may be missing, and its values."""

    kind: str
    channels: dict
    form: str = "float32"
    sfreq: float = SFREQ
    times: np.ndarray = field(default_factory=lambda: ROWS / SFREQ)
    kept: np.ndarray | slice = field(default_factory=lambda: slice(None))
    source_id: str = ""

    def rows(self):
        table = np.array(list(self.channels.values())).T[self.kept]
        if self.form == "string":
            return table.astype(str).tolist()
        return np.ascontiguousarray(table.round() if "int" in self.form else table, FORMATS[self.form])


@dataclass
class Case:
    signal: Sent
    markers: Sent | None = None  # Without them, the signal has a trigger channel if there are events.
    events: list = field(default_factory=lambda: EVENTS)
    lost: np.ndarray = field(default_factory=lambda: ROWS < 0)
    unit: str | None = None
    channels: tuple = ("C3", "C4")


def line(idle=0, width=5, base=0):
    values = np.full(N_TIMES, idle)
    for onset, code in zip(ONSETS, CODES, strict=True):
        values[onset : onset + width] = base + code
    return values


def changes(values, unchanged):
    return np.where(np.diff(values, prepend=0) != 0, values.astype(type(unchanged)), unchanged)


def electrodes(about="EEG,microvolts", scale=1.0):
    return {f"C3,{about}": EEG[0] * scale, f"C4,{about}": EEG[1] * scale}


def cues(channels, form="double64", sfreq=0, kind="Markers"):
    return Sent(kind, channels, form, sfreq, ONSETS / SFREQ)


PLAIN = Sent("EEG", electrodes())
UNIX = 1.7e9 + ONSETS / SFREQ
SKIPPED = np.isin(ROWS, [300, 701, 702, 1100])
IN_BURSTS = (ROWS // 8 * 8 + 7) / SFREQ
UNICORN = [*np.tile(EEG, (4, 1)), *[NOISE] * 6, ROWS * 0 + 80, ROWS + 1, ~LOST]
CASES = {
    "UnicornLSL": Case(
        Sent("Data", {"," * 4 + str(row): values for row, values in enumerate(UNICORN)}, source_id="UN-2021.05.36"),
        events=[],
        lost=LOST,
        channels=tuple(f"ch{k}" for k in range(1, 9)),
    ),
    "Wearable Sensing": Case(Sent("EEG", {**electrodes(), "TRG,EEG,microvolts": line()})),
    "one factor for all": Case(Sent("EEG", {"In,EEG,Code,0.1": line(), **electrodes("EEG,uV,0.1", 10)}, "int32")),
    "a line that rests at NaN": Case(PLAIN, Sent("Markers", {"": line(np.nan)})),
    "times of day": Case(PLAIN, cues({",a": [f"2024-01-01 10:00:0{k}.5" for k in range(4)], ",b": CODES}, "string")),
    "losses that only a counter shows": Case(
        Sent("EEG", {**electrodes(), "Packet Counter": ROWS % 128}, times=IN_BURSTS, kept=~SKIPPED),
        events=[],
        lost=SKIPPED,
    ),
    "a counter in steps of two": Case(Sent("EEG", {**electrodes(), "Counter": 2 * ROWS % 256}), events=[]),
    "BioSemi": Case(
        Sent("EEG", {"Trig1,Trigger": line(65280, base=65280), **electrodes(), "EX1,EXG,microvolts": NOISE})
    ),
    "BrainAmp raw": Case(
        Sent("EEG", {**electrodes("EEG,microvolts,0.1", 10), "triggerStream,EEG,code": changes(line(), -1)}, "int16")
    ),
    "BrainAmp sampled markers": Case(
        Sent("EEG", electrodes(), kept=~LOST), Sent("sampledMarkers", {"": changes(line(), "")}, "string"), lost=LOST
    ),
    "OpenViBE": Case(
        Sent("signal", {**electrodes("signal,unknown"), "EX1,signal,unknown": NOISE}),
        cues({"Stimulations,marker": CODES}, "int32"),
        unit="uV",
    ),
    "MNE-LSL": Case(
        Sent("", {"C3,eeg,0": EEG[0] / 1e6, "C4,eeg,-3": EEG[1] / 1e3, "E1,eog,0": NOISE}, "double64"),
        cues({"1,annotations": -1.0 * (CODES == 1), "2,annotations": 0.5 * (CODES == 2)}, kind="annotations"),
    ),
    "Emotiv": Case(
        Sent("EEG", {"Timestamp": ROWS / SFREQ, "Counter": ROWS % 128, "Interpolate": LOST, **electrodes()}),
        cues({"MarkerTime,Marker": UNIX - 0.05, "MarkerValue,Marker": CODES, "CurrentTime,Marker": UNIX}),
        lost=LOST,
    ),
    "a validation channel": Case(Sent("EEG", {**electrodes(), "Validation Indicator": ~LOST}), events=[], lost=LOST),
    "only EXG": Case(Sent("EXG", electrodes("EXG,uV")), Sent("Triggers", {"line": line(255)}, "int32")),
    "a factor that was applied": Case(Sent("EEG", electrodes("EEG,uV,0.51")), Sent("Markers", {"": line(width=20)})),
    "sensors of type EEG": Case(Sent("EEG", {**electrodes(), "X,EEG,g": NOISE, "TriggerIn,EEG,uV": line()})),
    "a held word": Case(PLAIN, Sent("Markers", {"": np.where(line(), line().astype(str), "idle")}, "string")),
    "a rate that is only stated": Case(PLAIN, cues({"": CODES}, "int32", sfreq=100)),
    "unnamed times": Case(PLAIN, cues({",a": UNIX, ",b": CODES, ",c": UNIX})),
    "words and measurements": Case(
        PLAIN,
        cues({"trial": np.arange(4), "what": ["cue"] * 4, "side": CODES, "score": [0.4, 1, 0.3, 2]}, "string"),
        [(onset, f"cue/{label}") for onset, label in EVENTS],
    ),
}


def outlet(pylsl, name, sent):
    info = pylsl.StreamInfo(name, sent.kind, len(sent.channels), sent.sfreq, sent.form, sent.source_id or name)
    channels = info.desc().append_child("channels")
    for about in sent.channels:
        channel = channels.append_child("channel")
        for key, value in zip(("label", "type", "unit", "scaling_factor"), about.split(","), strict=False):
            channel.append_child_value(key, value)
    return pylsl.StreamOutlet(info)


def send(name):
    """Inside the namespace: write the case as a file, and return what it gives live."""
    import pylsl

    case, names = CASES[name], [name, f"{name} 2"]
    sent = [case.signal, *filter(None, [case.markers])]
    outlets = [outlet(pylsl, *pair) for pair in zip(names, sent, strict=False)]
    with fb.open_source(f"lsl:{name}", unit=case.unit, timeout=60, buffer=600) as source:
        decoder = fb.Decoder([fb.Epoch(0, 0.1), fb.Flatten()], SFREQ)
        live = decoder.listen(source, markers=f"lsl:{names[len(sent) - 1]}" if case.events else None)
        feed = live._marking.feed
        for connection in [source._connection, *([feed._connection] if feed else [])]:
            while np.isnan(connection.clock_offset()):  # The samples come faster than they would in life.
                time.sleep(0.05)
        start = pylsl.local_clock()
        streams = [(to, start + one.times[one.kept], one.rows()) for to, one in zip(outlets, sent, strict=True)]
        for to, stamps, rows in reversed(streams):
            for stamp, row in zip(stamps.tolist(), rows, strict=True):
                to.push_sample(row if isinstance(row, list) else row.tolist(), stamp)
            while feed and feed._connection.inlet.samples_available() < len(streams[-1][1]):
                time.sleep(0.05)
        steps = list(live.chunks(N_TIMES / SFREQ))
    parts = [
        chunk(2, number, to.get_info().as_xml().encode()) + samples_chunk(number, stamps, rows)
        for number, (to, stamps, rows) in enumerate(streams, 1)
    ]
    Path(f"{name}.xdf").write_bytes(xdf(*parts))
    events = [(decision.marker, str(decision.code)) for _, decisions in steps for decision in decisions]
    return source.channels, np.hstack([samples for samples, _ in steps]), events


def send_all():
    warnings.simplefilter("error", fb.FastBCIWarning)
    live, names = {}, list(CASES)
    for start in range(0, len(names), AT_ONCE):
        batch = names[start : start + AT_ONCE]
        with ThreadPoolExecutor(AT_ONCE) as pool:
            live.update(zip(batch, pool.map(send, batch), strict=True))
    Path("live.pickle").write_bytes(pickle.dumps(live))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, here = tmp_path_factory.mktemp("streams"), Path(__file__)
    paths = [str(here.parent), str(here.parents[1])]
    run_isolated(f"import sys; sys.path[:0] = {paths!r}; import {here.stem}; {here.stem}.send_all()", cwd=folder)
    return folder


@pytest.mark.parametrize("route", ["live", "file"])
@pytest.mark.parametrize("name", CASES)
def test_a_stream_gives_its_electrodes_in_microvolts_with_its_losses_and_events(folder, name, route):
    case = CASES[name]
    if route == "live":
        channels, values, events = pickle.loads((folder / "live.pickle").read_bytes())[name]
    else:
        recording = fb.read(folder / f"{name}.xdf", unit=case.unit)
        channels, values = recording.channels, recording.data
        events = [(round(event.onset * SFREQ), event.label) for event in recording.events]
    assert (channels, events) == (case.channels, case.events)
    assert_allclose(values, np.where(case.lost, np.nan, np.tile(EEG, (len(channels) // 2, 1))), atol=1e-5)


@pytest.mark.parametrize("size", [1, 7, 500])
def test_a_line_and_a_serial_number_are_read_alike_in_any_chunks(size):
    def labels(values, sfreq, form):
        fields = {"channel_count": values.shape[1], "nominal_srate": sfreq, "channel_format": form}
        xml = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
        reader = MarkerReader(StreamHeader(f"<info>{xml}</info>".encode()))
        cuts = range(FEWEST_OF_A_LINE, len(values), size)
        parts = zip(np.split(ROWS[: len(values)] / SFREQ, cuts), np.split(values, cuts), strict=True)
        return [(round(stamp * SFREQ), label) for part in parts for stamp, label in reader.read(*part)]

    for idle in (0, 255, -1):
        assert labels(line(idle, width=20)[:, None], SFREQ, "int32") == EVENTS
    counted = np.array([["left", str(trial)] for trial in range(40)], dtype=object)
    assert labels(counted, 0, "string")[12:] == [(row, "left") for row in range(12, 40)]
