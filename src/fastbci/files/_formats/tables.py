"""Tables of text: CSV, TSV and ARFF, plain or from one of the programs in `_tables/programs.py`."""

import os
from collections.abc import Mapping

import numpy as np

from fastbci._timing.events import Event
from fastbci._utils.text_encoding import read_text
from fastbci.errors import FileError
from fastbci.files._columns.cells import label_text
from fastbci.files._columns.contents import Column, Contents, Options, Role, Samples
from fastbci.files._columns.limits import MAX_CHANNELS, check_size
from fastbci.files._columns.roles import role_of, with_role
from fastbci.files._columns.stored_samples import contents_of
from fastbci.files._formats.orientation import MOST_CHANNELS, find_orientation
from fastbci.files._tables.heading import heading_columns, named_column, rate_in_heading, rate_in_notes
from fastbci.files._tables.preamble import Head, add_late_column, fit_names, read_head
from fastbci.files._tables.program_matching import recognize
from fastbci.files._tables.programs import OUR_OWN, Program
from fastbci.files._tables.rows import read_channel_rows, read_columns
from fastbci.files._tables.sd_card import open_sd_card

_SLOWEST_STEP = 0.2  # Seconds from one row to the next. Rows further apart than this are no waveform.


def open_text(path: str, options: Options) -> Contents:
    if contents := open_sd_card(path):
        return contents
    check_size(1, os.path.getsize(path) / 8)  # The text is held in memory too.
    text = read_text(path, limited=False)
    head = read_head(text)
    is_arff = head.nominal is not None
    known, laid_out = (None, None) if is_arff or head.width > MAX_CHANNELS else recognize(path, head)
    program = known or Program("ARFF" if is_arff else "text")
    if program.late_column:
        add_late_column(text, head, program.late_column)
    if program.event_rows:
        head.first_line = head.heading_line + 1  # Events may come before the first sample.
    fit_names(head, program.roles)
    if _has_channels_in_rows(head, program.name != "text", options):
        names, values = read_channel_rows(text, head)
        return contents_of("text", list(map(named_column, names)), Samples(values, rate_in_notes(head.notes)))
    if head.width > MAX_CHANNELS:
        raise FileError(f"It has {head.width} columns, and at most {MAX_CHANNELS} channels can be read.")
    columns = laid_out or heading_columns(head, known)
    eeg = with_role(columns, Role.EEG)
    for index in eeg:
        columns[index].unit = columns[index].unit or program.unit
    for index in with_role(columns, Role.MARKER):
        columns[index].separator = program.separator

    def load(wanted: list[int], as_text: set[int]) -> Samples:
        samples = read_columns(text, head, [column.name for column in columns], wanted, as_text)
        samples.sfreq = rate_in_heading(head) or rate_in_notes(head.notes)
        samples.usual_sfreq = program.sfreq.get(len(eeg)) if isinstance(program.sfreq, Mapping) else program.sfreq
        samples.stale_repeats = program.stale_repeats
        samples.packets = program.packets
        loaded = [columns[index] for index in wanted]
        if program.leading_zeros:
            _drop_leading_zeros(samples, loaded)
        if program.event_rows:
            _take_event_rows(samples, loaded, [row for row, index in enumerate(wanted) if index in as_text])
        if program.if_slow:
            _check_pace(samples, loaded, program.if_slow)
        return samples

    guess = f"It has no heading. Its columns are laid out as {program.name} writes them, and were read so."
    guesses = [guess] if laid_out and not program.notes and not program.file_name else []
    as_written = program is OUR_OWN and all(columns[index].unit for index in eeg)
    return Contents(program.name, columns, load, as_written=as_written, guesses=guesses)


def _has_channels_in_rows(head: Head, known_layout: bool, options: Options) -> bool:
    if options.orientation is None:
        if known_layout or head.n_rows >= 2 * head.width:
            return False
        if head.names and (head.width <= MOST_CHANNELS or head.n_rows > MOST_CHANNELS):
            return False
        if not head.numeric[0] and all(role_of(row[0]) is Role.EEG for row in head.rows[1:3] or head.rows):
            return True
    return find_orientation((head.n_rows, head.width), options.orientation)[0] == "channels"


def _drop_leading_zeros(samples: Samples, loaded: list[Column]) -> None:
    top = samples.values[with_role(loaded, Role.EEG), :3]
    samples.values = samples.values[:, np.argmax(top.any(axis=0)) if top.size else 0 :]


def _take_event_rows(samples: Samples, loaded: list[Column], text_rows: list[int]) -> None:
    """Turn each row that has a marker and no signal into events at the next sample."""
    signals = [row for row, column in enumerate(loaded) if row not in text_rows and column.role is not Role.TIME]
    markers = [row for row in text_rows if loaded[row].role is Role.MARKER]
    labels = [label_text(word) for word in samples.words or ()]
    has_text = np.array([bool(label) for label in labels], dtype=bool)
    filled = has_text[samples.values[markers].astype(np.intp)].any(axis=0)
    rows = np.flatnonzero(filled)
    rows = rows[np.isnan(samples.values[:, rows][signals]).all(axis=0)]
    last_sample = samples.values.shape[1] - len(rows) - 1
    for n_before, row in enumerate(rows.tolist()):
        texts = [labels[int(code)] for code in samples.values[markers, row]]
        samples.events += [Event(min(row - n_before, last_sample), 0, text) for text in texts if text]
    if len(rows):
        samples.values = np.delete(samples.values, rows, axis=1)


def _check_pace(samples: Samples, loaded: list[Column], remedy: str) -> None:
    for row in with_role(loaded, Role.TIME):
        steps = np.diff(samples.values[row, :1000])
        if loaded[row].unit == "s" and len(steps) and (step := np.median(steps)) > _SLOWEST_STEP:
            samples.usual_sfreq = None
            samples.doubts.append(f"It has a row only every {step:.2g} s, too few to show brain waves. {remedy}")
