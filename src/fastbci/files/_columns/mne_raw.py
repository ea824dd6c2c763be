"""To and from an MNE `Raw`."""

import html
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastbci._timing.events import Event, Parts
from fastbci._utils.extras import require
from fastbci.errors import InputError
from fastbci.files._columns.contents import MICROVOLTS_IN, Column, Contents, Options, Role, Samples, voltage_unit
from fastbci.files._columns.limits import check_size, parsing, warn_of_outside
from fastbci.files._columns.roles import role_of
from fastbci.files._columns.timeline import JOIN_LABEL, gap_annotations
from fastbci.files._columns.to_recording import assemble

_FIFF_UNIT_V = 107
_ROLE_OF_TYPE = {"eeg": Role.EEG, "ecog": Role.EEG, "seeg": Role.EEG, "dbs": Role.EEG, "stim": Role.MARKER}


def to_raw(recording: Parts) -> Any:
    mne = require("mne", "files", "Converting to MNE")
    types = [_mne_type(name) for name in recording.channels]
    info = mne.create_info(list(recording.channels), recording.sfreq, types, verbose="error")
    for channel in info["chs"]:
        channel["unit"] = mne.io.constants.FIFF.FIFF_UNIT_V
    raw = mne.io.RawArray(recording.data * 1e-6, info, verbose="error")
    notes = [*recording.events, *gap_annotations(recording.gaps)]
    if notes:
        raw.set_annotations(mne.Annotations(*zip(*notes, strict=True)), verbose="error")
    return raw


def _mne_type(name: str) -> str:
    if role_of(name, Role.EEG) is Role.EEG:
        return "eeg"
    return next((kind for kind in ("eog", "ecg", "emg") if kind in name.lower()), "misc")


def from_raw(raw: Any, channels: Iterable[str | int] | None) -> Parts:
    mne = require("mne", "files", "Converting from MNE")
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"Expected an MNE Raw, not {type(raw).__name__}. For a file, use fastbci.read.")
    with np.errstate(all="ignore"):
        return assemble("The Raw", raw_contents("MNE", raw), Options(channels))


def listed_events(notes: Any) -> list[Event]:
    """MNE's `Annotations`, in their own seconds."""
    # FIF holds Latin-1, so MNE saves any other character as &#number; and leaves it so.
    labels = (re.sub(r"&#\d{3,7};", lambda match: html.unescape(match[0]), text) for text in notes.description)
    return list(map(Event, notes.onset.tolist(), notes.duration.tolist(), labels))


def in_samples(events: list[Event], sfreq: float, start: float = 0) -> list[Event]:
    """Events in seconds, as events that count samples from the time `start`."""
    times, lengths = np.array([event[:2] for event in events], dtype=np.float64).reshape(-1, 2).T
    # MNE rounds times to microseconds, and FIF to single precision. Within that, they were whole samples.
    slack = sfreq * (1e-6 + 1.2e-7 * (np.abs(times) + lengths))
    onsets, durations = (
        np.where(np.abs(rows - np.rint(rows)) <= slack, np.rint(rows), rows).tolist()
        for rows in ((times - start) * sfreq, lengths * sfreq)
    )
    return list(map(Event, onsets, durations, (event.label for event in events)))


def raw_contents(kind: str, raw: Any, *, typed: bool = True) -> Contents:
    """`typed` is false for a format in which MNE calls every voltage EEG."""
    # MNE holds volts. Going back to the file's own unit lets the `unit` option overrule a wrong header.
    stated = {} if kind in ("FIF", "MNE") else getattr(raw, "_orig_units", None) or {}
    # Beside a combined trigger channel, Neuromag stores each of its lines.
    has_combined_trigger = "STI 014" in raw.ch_names or "STI101" in raw.ch_names
    columns = []
    for channel, channel_type in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        name, declared = channel["ch_name"], _ROLE_OF_TYPE.get(channel_type, Role.OTHER)
        if declared is Role.EEG and not typed:
            declared = Role.UNKNOWN
        role = role_of(_stated_name(name, raw.ch_names), declared)
        if has_combined_trigger and re.fullmatch(r"STI ?(?!014|101)\d+", name):
            role = Role.OTHER
        unit = "V" if kind == "FIF" else voltage_unit(stated.get(name, "")) or "uV"
        is_voltage = channel["unit"] == _FIFF_UNIT_V and channel_type != "stim"
        columns.append(Column(name, role, unit if is_voltage else ""))

    def load(wanted: list[int], as_text: set[int]) -> Samples:
        check_size(len(wanted), raw.n_times)
        with parsing(kind):
            # Of a loaded Raw, MNE may return a view, and the rows are about to be scaled in place.
            values = raw.get_data(wanted, verbose="error").astype(np.float64, copy=raw.preload)
        for row, index in zip(values, wanted, strict=True):
            if columns[index].unit not in ("", "V"):
                row *= 1e6 / MICROVOLTS_IN[columns[index].unit]
        sfreq = raw.info["sfreq"]
        return Samples(values, sfreq, in_samples(listed_events(raw.annotations), sfreq, raw.first_time))

    date, first_sample = raw.info["meas_date"], int(raw.first_samp)
    return Contents(kind, columns, load, as_written=kind == "FIF", date=date, first_sample=first_sample)


def _stated_name(name: str, names: list[str]) -> str:
    """`name` without the number that MNE gives to each of the channels that share one."""
    stem, _, number = name.rpartition("-")
    return stem if number.isdigit() and f"{stem}-0" in names and f"{stem}-1" in names else name


def warn_of_dropped(path: str, listed: Any, raw: Any) -> None:
    """MNE drops the annotations that lie outside a `Raw`. `listed` has them all."""
    outside = (listed.onset > raw.n_times / raw.info["sfreq"]) | (listed.onset + listed.duration < 0)
    warn_of_outside(path, sum(not JOIN_LABEL.fullmatch(label) for label in listed.description[outside]))
