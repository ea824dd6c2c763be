"""BCI2000's .dat: a header of text, and then for each sample its channels and a vector of states.

MNE's reader leaves out the channels' gains, offsets and names, so the file is parsed here.
"""

import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.events import Event
from fastbci.errors import FileError
from fastbci.files._columns.contents import MICROVOLTS_IN, Column, Contents, Options, Role, Samples, voltage_unit
from fastbci.files._columns.label_columns import nonzero_runs
from fastbci.files._columns.limits import MAX_CHANNELS, check_claim, check_size, parsing
from fastbci.files._columns.roles import role_of
from fastbci.files._columns.stored_samples import Records, Signal
from fastbci.files._formats.truncation import check_cut

_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_LONGEST_HEADER = 1 << 26
_CODES = ("StimulusCode", "TargetCode")  # The first of these that is used gives the plain labels.
STIMULUS_STATES = (*_CODES, "StimulusType", "StimulusBegin")
_BOOKKEEPING = re.compile(r"Running|Recording|Active|Flashing|Stimulus(Begin|Type)|.*Time|.*Res|__.*")
_MOST_VALUES = 64  # A state with more is a measurement, such as a cursor's position.


class _State(NamedTuple):
    """Where a state lies in the vector, which is counted from the lowest bit of its first byte."""

    first_bit: int
    n_bits: int

    def values(self, vectors: NDArray[np.uint8]) -> NDArray[np.uint64]:
        first_byte, shift = divmod(self.first_bit, 8)
        n_bytes = (shift + self.n_bits + 7) // 8
        padded = np.zeros((len(vectors), 8), np.uint8)
        padded[:, :n_bytes] = vectors[:, first_byte : first_byte + n_bytes]
        return (padded.view("<u8")[:, 0] >> shift) & ((1 << self.n_bits) - 1)


def open_bci2000(path: str, options: Options) -> Contents:
    with parsing("BCI2000"):
        header, row = _read_header(path)
        n_channels = row["signal"].shape[0]
        states = _states(header, 8 * row["states"].itemsize)
        rate = _parameter(header, "SamplingRate")
        sfreq = _quantity(rate[0], {"Hz": 1.0, "kHz": 1e3}) if rate else None
        names = [unquote(name) if name != "%" else "" for name in _list(header, "ChannelNames", n_channels, "")]
        offsets = [float(text) for text in _list(header, "SourceChOffset", n_channels, "0")]
        gains = [_quantity(text, MICROVOLTS_IN) for text in _list(header, "SourceChGain", n_channels, "1")]
    held = os.path.getsize(path)
    n_times, spare = divmod(held - len(header), row.itemsize)
    if not n_times:
        raise FileError("It holds no samples. Check that the recording ran.")
    check_cut(path, held + -spare % row.itemsize, held)
    columns = [Column(name, _role(name)) for name in names] + [Column(name, Role.OTHER) for name in states]
    chosen = next((name for name in states if name.lower() == str(options.label).lower()), None)

    def load(wanted: list[int], as_text: set[int]) -> Samples:
        check_size(len(wanted), n_times)
        records, stored = Records(path, len(header), row.itemsize, n_times), row["signal"].base
        state_bytes, vectors = records.raw_bytes(row["signal"].itemsize, row["states"].itemsize)
        values, width = np.empty((len(wanted), n_times)), stored.itemsize
        targets = dict(zip(wanted, values, strict=True))
        signals = [
            (Signal(index * width, stored.str, 1, width, gains[index], -offsets[index] * gains[index]), target)
            for index, target in targets.items()
            if index < n_channels
        ]
        records.read([*signals, (state_bytes, vectors)])
        for index, state in enumerate(states.values(), n_channels):
            if index in targets:
                targets[index][:] = state.values(vectors)
        codes = state_events({name: states[name].values(vectors) for name in states if name in STIMULUS_STATES})
        if chosen == "StimulusType" and (kinds := [event for event in codes if event.label in ("target", "other")]):
            return Samples(values, sfreq, kinds)
        if chosen:
            begins = states.get("StimulusBegin") if chosen in _CODES else None
            return Samples(
                values, sfreq, nonzero_runs(states[chosen].values(vectors), begins.values(vectors) if begins else None)
            )
        if options.label is not None:
            return Samples(values, sfreq)
        others = (name for name in states if name not in _CODES and not _BOOKKEEPING.fullmatch(name))
        changes = [event for name in others for event in _named_runs(name, states[name].values(vectors))]
        return Samples(values, sfreq, codes + changes)

    return Contents("BCI2000", columns, load, label_used=chosen is not None)


def _role(name: str) -> Role:
    role = role_of(name)
    return Role.OTHER if role is Role.TIME else role  # The format keeps its own time.


def state_events(states: Mapping[str, NDArray[Any]]) -> list[Event]:
    """An event for each stimulus, labelled with its code. Where some are targets, a second says `target` or `other`."""
    used = [name for name in _CODES if name in states and states[name].any()]
    if not used:
        return []
    events = nonzero_runs(states[used[0]], states.get("StimulusBegin"))
    if "StimulusType" in states and states["StimulusType"].any():
        is_target = states["StimulusType"]
        events += [event._replace(label="target" if is_target[int(event.onset)] else "other") for event in events]
    return events + [event for name in used[1:] for event in _named_runs(name, states[name])]


def _named_runs(name: str, values: NDArray[Any]) -> list[Event]:
    after_changes = values[1:][values[1:] != values[:-1]]
    if not 0 < len(np.unique(after_changes)) <= _MOST_VALUES:
        return []
    return [event._replace(label=f"{name}={event.label}") for event in nonzero_runs(values)]


def _read_header(path: str) -> tuple[str, np.dtype[Any]]:
    """The header, and the type of one sample's bytes."""
    with open(path, "rb") as file:
        first_line = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(1024).decode("latin-1").lower()))
        size, n_channels = int(first_line["headerlen"]), int(first_line["sourcech"])
        n_state_bytes = int(first_line.get("statevectorlen") or first_line["statevectorlength"])
        check_claim(size, os.path.getsize(path))
        if not (0 < n_channels <= MAX_CHANNELS and 0 < size <= _LONGEST_HEADER):
            raise FileError(f"It claims {n_channels} channels and a header of {size} bytes. Copy it again.")
        file.seek(0)
        header = file.read(size).decode("latin-1")
    sample_type = _SAMPLE_TYPES[first_line.get("dataformat", "int16")]
    return header, np.dtype([("signal", sample_type, (n_channels,)), ("states", "u1", (n_state_bytes,))])


def _states(header: str, n_vector_bits: int) -> dict[str, _State]:
    """Each line is a name, a length in bits, a first value, a byte and a bit."""
    states = {}
    section = header.partition("[ Parameter Definition ]")[0]
    for name, n_bits, byte, bit in re.findall(r"(?m)^(\S+) +(\d+) +\d+ +(\d+) +(\d+)\s*$", section):
        state = _State(8 * int(byte) + int(bit), int(n_bits))
        if state.first_bit + state.n_bits > n_vector_bits:
            raise FileError(f"Its state {name} lies outside its state vector. The header is damaged: copy it again.")
        if state.n_bits <= 32:  # Wider ones only pad the vector.
            states[name] = state
    return states


def _parameter(header: str, name: str) -> list[str]:
    """The words after `name=`, in a line that starts with a section and a type."""
    found = re.search(rf"(?m)^\S+ +\S+ +{name}=(.*)", header)
    return found[1].partition("//")[0].split() if found else []


def _list(header: str, name: str, n_channels: int, default: str) -> list[str]:
    """A value for each channel. A list starts with its length, or with its items' labels in braces."""
    words = _parameter(header, name) or ["0"]
    first = words.index("}") + 1 if words[0] == "{" else 1
    length = first - 2 if words[0] == "{" else int(words[0])
    values = [default if word == "auto" else word for word in words[first : first + length]]
    return (values + [default] * n_channels)[:n_channels]


def _quantity(text: str, factors: Mapping[str, float]) -> float:
    """A number that may have a unit, as in 256Hz or 0.1muV."""
    number = text.rstrip("HzkmunV")
    unit = text[len(number) :].replace("mu", "u")
    return float(number) * (factors[voltage_unit(unit) or unit] if unit else 1.0)
