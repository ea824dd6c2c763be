"""From a file's contents to a recording. Every format gets the same channels, unit, rate, events and gaps."""

import math
import os
import re

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.counter import are_invalid
from fastbci._timing.events import Parts, Pause
from fastbci._utils.channel_names import find_channels
from fastbci.errors import FileError, InputError
from fastbci.files._columns import label_columns
from fastbci.files._columns.chosen_channels import ChosenChannels
from fastbci.files._columns.contents import MICROVOLTS_IN, Column, Contents, Options, Role, voltage_unit
from fastbci.files._columns.event_columns import column_events
from fastbci.files._columns.limits import listing, warn
from fastbci.files._columns.loaded_columns import Loaded
from fastbci.files._columns.rate import rate_and_pauses
from fastbci.files._columns.repeats import drop_rows, find_repeats
from fastbci.files._columns.roles import TEXT_ROLES, eeg_columns, with_role
from fastbci.files._columns.screening import screen
from fastbci.files._columns.timeline import lay_out

# µV of median deviation within a second. Scalp EEG has 2 to 100, and mains hum can add a few thousand.
PLAUSIBLE_SPREAD = (0.1, 5000.0)


def assemble(source: str, contents: Contents, options: Options) -> Parts:
    """The parts of the recording that `options` ask for. The columns in `contents` get their roles and chosen names."""
    columns = contents.columns
    label_file = None if contents.label_used else _choose_label(columns, options)
    wanted = ChosenChannels(options.channels, [column.name for column in columns])
    eeg = eeg_columns(columns) if wanted.needs_eeg else []
    if not eeg and not wanted.by_name:
        raise _no_eeg(columns)
    signals = list(dict.fromkeys([*eeg, *wanted.by_name.values()]))
    loaded = _load(contents, signals)
    for doubt in loaded.samples.doubts:
        warn(source, doubt)
    if label_file is not None:
        loaded.samples.events += label_columns.file_events(label_file, loaded.samples.values.shape[1])
    if not contents.as_written:
        if (repeats := find_repeats(loaded, signals)).any():
            drop_rows(loaded, repeats)
            contents.guesses.append(f"{np.count_nonzero(repeats):,} rows repeat an earlier one, so they were left out.")
        eeg = screen(source, loaded, eeg, contents.guesses)
    chosen, names = wanted.among(eeg)
    if not chosen:
        raise _no_eeg(columns)

    rate_is_stated = options.sfreq or loaded.samples.sfreq
    sfreq = rate_and_pauses(source, loaded, options)
    if not rate_is_stated:
        basis = "usual for the device" if sfreq == loaded.samples.usual_sfreq else "what its time stamps give"
        contents.guesses.append(f"It states no rate. {sfreq:g} Hz is {basis}.")
    trial_starts = _trial_starts(loaded)
    found = column_events(source, loaded, sfreq, trial_starts, contents.guesses, named_label=options.label is not None)
    events = loaded.samples.events + found
    data = _microvolts(loaded, chosen, options)
    for index, name in zip(chosen, names, strict=True):
        columns[index].name = name
    _check_present(data, names)
    recording = lay_out(data, sfreq, names, events, loaded.samples.pauses, holds_gaps=contents.as_written)
    if not recording.data.size:
        raise FileError("It holds no samples, only padding. Check that the recording ran.")
    if options.unit != "uV":
        rows = [row for row, column in enumerate(chosen) if columns[column].role in (Role.EEG, Role.UNKNOWN)]
        _check_scale(source, recording, rows)
    return recording


def _no_eeg(columns: list[Column]) -> InputError:
    names = [column.name for column in columns]
    return InputError(
        f"None of its channels is known to be EEG: {listing(names)}. "
        f"Name those to read, as in `channels={names[1:3] or names!r}`."
    )


def _choose_label(columns: list[Column], options: Options) -> str | os.PathLike[str] | None:
    """Leave at most one column as the label. Returns the file of labels, if the option names one."""
    label, names = options.label, [column.name for column in columns]
    named = with_role(columns, Role.LABEL)
    has_axes = {"x", "z"} & {name.lower() for name in names}  # Then y is one of them.
    found = [column for column in named if label is None and not (has_axes and names[column].lower() == "y")]
    found = [column for column in found if re.search("label|class", names[column].lower())] or found
    if len(found) > 1:
        raise InputError(
            f"Several columns could hold the labels: {listing([names[i] for i in found])}. "
            f"Choose one, as in `label={names[found[-1]]!r}`."
        )
    candidates = with_role(columns, Role.CANDIDATE) if found or label is not None else []
    for column in {*named, *candidates} - {*found}:
        columns[column].role = Role.OTHER
    if label is None:
        return None
    if isinstance(label, os.PathLike) or (isinstance(label, str) and label not in names and os.path.isfile(label)):
        return label
    if isinstance(label, str) and label not in names:
        label = {"first": 0, "last": -1}.get(label, label)
    try:
        columns[find_channels([label], names)[0]].role = Role.LABEL
    except InputError as error:
        raise InputError(f"The label column is not there. {error}".replace("channel", "column")) from None
    return None


def _load(contents: Contents, signals: list[int]) -> Loaded:
    columns = contents.columns
    helpers = with_role(columns, Role.TIME)[:1] + with_role(columns, Role.COUNTER)[:1]
    for role in (Role.INTERPOLATED, Role.VALID, *TEXT_ROLES):
        helpers += with_role(columns, role)
    helpers = [column for column in helpers if column not in signals]
    as_text = {column for column in helpers if columns[column].role in TEXT_ROLES}
    samples = contents.load(signals + helpers, as_text)
    if not samples.values.shape[1]:
        raise FileError("It holds no samples. Check that the recording ran.")
    return Loaded(columns, signals + helpers, as_text, samples)


def _trial_starts(loaded: Loaded) -> list[int]:
    """The rows at which a new trial starts. Without a clock to show otherwise, a pause lies before each."""
    pauses = loaded.samples.pauses
    starts = [row for row, lost in pauses if math.isnan(lost)]
    for column in loaded.having(Role.TRIAL)[:1]:
        starts += (np.flatnonzero(np.diff(loaded.values(column))) + 1).tolist()
        if not loaded.having(Role.TIME):
            pauses += [Pause(row, math.nan) for row in starts]
    return starts


def _microvolts(loaded: Loaded, chosen: list[int], options: Options) -> NDArray[np.float64]:
    """The chosen columns in µV, with NaN for the samples that the recording software made up."""
    invented = [loaded.values(column) > 0.5 for column in loaded.having(Role.INTERPOLATED)]
    invalid = [are_invalid(loaded.values(column)) for column in loaded.having(Role.VALID)]
    invented += [mask for mask in invalid if not mask.all()]  # A column that is all 0 was not filled in.
    rows = [loaded.order.index(column) for column in chosen]
    values = loaded.samples.values
    data = values[: len(rows)] if rows == list(range(len(rows))) else values[rows]
    for row, column in zip(data, chosen, strict=True):
        factor = MICROVOLTS_IN[options.unit or voltage_unit(loaded.columns[column].unit) or "uV"]
        if factor != 1:
            row *= factor
    for mask in invented:
        data[:, mask] = np.nan
    return data


def _check_present(data: NDArray[np.float64], names: list[str]) -> None:
    """A sample is lost if any channel lacks it, so one empty channel would silently blank all the others."""
    empty = [names[row] for row in np.flatnonzero(~np.isfinite(data[:, 0])) if not np.isfinite(data[row]).any()]
    if empty and len(empty) < len(names):
        others = [name for name in names if name not in empty]
        raise InputError(f"It has no values for {listing(empty)}. Name the others, as in `channels={others[:3]!r}`.")


def _check_scale(source: str, recording: Parts, rows: list[int]) -> None:
    """Warn if the typical second of the typical channel is far smaller or larger than EEG is."""
    n_times = recording.data.shape[1]
    length = min(n_times, max(16, min(round(recording.sfreq), 256)))
    starts = {(n_times - length) * step // 8 for step in range(9)}
    stretches = np.concatenate([recording.data[rows, start : start + length] for start in starts])
    middles = np.maximum(np.isfinite(stretches).sum(axis=1) - 1, 0) // 2  # Sorting puts lost samples last.
    each = np.arange(len(stretches))
    stretches -= np.sort(stretches)[each, middles, None]
    spreads = np.sort(np.abs(stretches))[each, middles]
    moving = spreads[spreads > 0]
    low, high = PLAUSIBLE_SPREAD
    if moving.size and not low <= (spread := float(np.median(moving))) <= high:
        likely = "V" if spread < low / 100 else "mV" if spread < low else "nV"
        warn(
            source,
            f"Its channels vary by about {spread:.2g} µV, where EEG varies by 2 to 100. Name the unit of its "
            f"values, as in `unit={likely!r}`; uV takes them as they are.",
        )
