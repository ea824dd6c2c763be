"""The formats that MNE reads whole: FIF, EEGLAB, and those of many makers."""

import os
import re
from typing import Any

import numpy as np

from fastbci._timing.events import Event
from fastbci._utils.extras import require
from fastbci.errors import FileError, MissingExtraError
from fastbci.files._columns.contents import Column, Contents, Options, Role
from fastbci.files._columns.limits import check_claim, check_size, parsing
from fastbci.files._columns.mne_raw import raw_contents, warn_of_dropped
from fastbci.files._columns.roles import role_of
from fastbci.files._columns.stored_samples import contents_of, join_trials
from fastbci.files._formats.array_variables import check_mat
from fastbci.files._formats.catalogue import format_of
from fastbci.files._formats.truncation import check_cut

_MAKERS = {"ant": "ANT Neuro", "cnt": "Neuroscan", "curry": "Curry", "eximia": "eXimia", "nicolet": "Nicolet"}
_MAKERS |= {"nihon": "Nihon Kohden", "nsx": "Blackrock", "persyst": "Persyst"}
_TYPED = ("ctf", "kit", "curry", "egi")  # In the others, MNE calls every voltage EEG.


def _trials(kind: str, epochs: Any, eeg: Role) -> Contents:
    """Epochs end to end. Each one's event starts at its time zero, after the baseline."""
    check_size(len(epochs.ch_names), len(epochs.events) * len(epochs.times))
    types = zip(epochs.ch_names, epochs.get_channel_types(), strict=True)
    columns = [Column(name, role_of(name, eeg if of == "eeg" else Role.OTHER), "uV") for name, of in types]
    for column in columns:
        if column.role not in (Role.EEG, Role.UNKNOWN):
            column.role = Role.OTHER
    names = {code: name for name, code in epochs.event_id.items()}
    labels = [names[code] for code in epochs.events[:, 2]]
    samples = join_trials(epochs.get_data(verbose="error"), labels, epochs.info["sfreq"])
    samples.values *= 1e6
    baseline = int(np.count_nonzero(epochs.times < 0)) % len(epochs.times)
    samples.events = [Event(at + baseline, length - baseline, label) for at, length, label in samples.events]
    return contents_of(f"{kind} epochs", columns, samples)


def open_fif(path: str, options: Options) -> Contents:
    mne = require("mne", "files", "Reading FIF")
    if re.search(r"[-_]eve\.fif(\.gz)?$", path):
        raise FileError(f"It holds only events. Name their recording, with `events={os.path.basename(path)!r}`.")
    with parsing("FIF"):
        if re.search(r"[-_]epo\.fif(\.gz)?$", path):
            return _trials("FIF", mne.read_epochs(path, preload=False, verbose="error"), Role.EEG)
        return raw_contents("FIF", mne.io.read_raw_fif(path, verbose="error"))


def open_with_mne(path: str, options: Options) -> Contents:
    """A format whose row in the catalogue names a reader of MNE's."""
    function = format_of(path).mne
    return read_with_mne(path, function, **({"ch_type": "eeg"} if function == "read_raw_nicolet" else {}))


def read_with_mne(path: str, function: str, **settings: str) -> Contents:
    short = function.removeprefix("read_raw_")
    kind = _MAKERS.get(short, short.upper())
    mne = require("mne", "files", f"Reading {kind}")
    if not hasattr(mne.io, function):
        raise MissingExtraError(f"Reading {kind} needs a newer MNE: pip install --upgrade mne")
    with parsing(kind):
        try:
            raw = getattr(mne.io, function)(path, verbose="error", **settings)
        except (ImportError, RuntimeError) as error:
            if package := re.search(r"pip install ([\w-]+)|No module named '(\w+)", str(error)):
                name = package[1] or package[2]
                raise MissingExtraError(f"MNE reads {kind} with {name}: pip install {name}") from error
            if error.__context__ and re.search(r'File ".*", line \d', str(error)):
                raise error.__context__ from None  # MNE has only wrapped it in a piece of its traceback.
            raise
        return raw_contents(kind, raw, typed=short in _TYPED)


def open_eeglab(path: str, options: Options) -> Contents:
    mne = require("mne", "files", "Reading EEGLAB")
    with parsing("EEGLAB"):
        check_mat(path)
        try:
            raw = mne.io.read_raw_eeglab(path, verbose="error")
        except TypeError:  # How MNE says that the file holds epochs.
            return _trials("EEGLAB", mne.read_epochs_eeglab(path, verbose="error"), Role.UNKNOWN)
        if str(raw.filenames[0]).lower().endswith(".fdt"):
            width, held = 4 * len(raw.ch_names), os.path.getsize(raw.filenames[0])
            check_claim(width, held)
            check_cut(path, width * int(raw.n_times), held)
            if held // width < raw.n_times:
                raw.crop(tmax=(held // width - 1) / raw.info["sfreq"], verbose="error")
        if path.endswith(".set"):
            warn_of_dropped(path, mne.read_annotations(path), raw)
        return raw_contents("EEGLAB", raw, typed=False)
