"""The files beside a recording that describe it: BIDS's tables of events and channels, and MNE's events."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from fastbci._utils.text_encoding import read_text
from fastbci.errors import FileError
from fastbci.files._columns.contents import Contents, Role, voltage_unit
from fastbci.files._columns.limits import warn
from fastbci.files._formats.event_files import Onsets, read_onsets
from fastbci.files._tables.event_table import read_table

_ENDING = re.compile(r"\.\w+(\.(gz|bz2|xz|zip))?$", re.IGNORECASE)
_BIDS_NAME = re.compile(r"(sub-.+)_(eeg|ieeg|meg)")
_BIDS_DEPTH = 4  # The folders of a data set, a subject, a session and a kind of data.
_ELECTRODE_TYPES = ("EEG", "ECOG", "SEEG", "DBS")


def onsets_beside(source: str, places: list[str], label: object) -> Onsets | None:
    """The events beside a recording, whose paths, unpacked and packed, are `places`.

    Nobody asked for that file, so a fault in it does not keep the recording from being read.
    """
    path = _events_file(places)
    try:
        return None if path is None else read_onsets(path, label)
    except FileError as error:
        warn(source, f"The events beside it are not read. {error}")
        return None


def _events_file(places: list[str]) -> str | None:
    for path in places:
        stem = _ENDING.sub("", path)
        stems = (stem, re.sub(r"[-_](raw|eeg)$", "", stem))
        mne_names = [each + ending for each in stems for ending in ("-eve.fif", "_eve.fif", "-eve.fif.gz")]
        is_continuous = not stem.endswith(("-epo", "_epo"))
        if found := _table_beside(path, "events") or next(filter(os.path.isfile, mne_names * is_continuous), None):
            return found
    return None


def apply_channel_table(source: str, places: list[str], contents: Contents) -> None:
    """Give the columns the types and status in a `channels.tsv`, and its units where the recording states none."""
    path = next(filter(None, (_table_beside(place, "channels") for place in places)), None)
    if path is None:
        return
    try:
        heading, cells = read_table(os.path.basename(path), read_text(path), ["name"])
    except FileError as error:
        warn(source, f"The table of channels beside it is not read. {error}")
        return
    rows = [dict(zip(map(str.lower, heading), row, strict=False)) for row in cells]
    by_name = {row.get("name"): row for row in rows}
    described = [(column, by_name[column.name]) for column in contents.columns if column.name in by_name]
    if not described:
        warn(source, f"{os.path.basename(path)} names none of its channels, and is not used. Correct its names.")
    for column, row in described:
        kind = row.get("type", "N/A").upper()
        if kind in _ELECTRODE_TYPES and column.role is Role.UNKNOWN:
            column.role = Role.EEG
        elif kind not in (*_ELECTRODE_TYPES, "N/A") and column.role in (Role.EEG, Role.UNKNOWN):
            column.role = Role.MARKER if kind == "TRIG" else Role.OTHER
        if not column.unit and column.role is Role.EEG:
            column.unit = voltage_unit(row.get("units", "")) or ""
        column.bad = row.get("status", "").lower() == "bad"


def _table_beside(path: str, suffix: str) -> str | None:
    """`NAME_events.tsv` for `NAME.edf`. In BIDS, it is the nearest table whose name has only parts of the file's."""
    stem = _ENDING.sub("", path)
    bids = _BIDS_NAME.fullmatch(os.path.basename(stem))
    if bids is None:
        own = (f"{each}_{suffix}.tsv" for each in (stem, stem.removesuffix("_eeg")))
        return next(filter(os.path.isfile, own), None)
    entities = set(bids[1].split("_"))
    folders = Path(os.path.abspath(path)).parents[:_BIDS_DEPTH]
    for folder in folders[: _root(folders, bids[1].partition("_")[0]) + 1]:
        names = {name: name.split("_") for name in glob.glob(f"*{suffix}.tsv", root_dir=folder)}
        fitting = [name for name, (*parts, last) in names.items() if last == f"{suffix}.tsv" and {*parts} <= entities]
        if fitting:
            return str(folder / max(fitting, key=len))
    return None


def _root(folders: Sequence[Path], subject: str) -> int:
    """Which of a file's folders is the data set's. A part that was downloaded alone may lack the description."""
    described = (index for index, folder in enumerate(folders) if (folder / "dataset_description.json").is_file())
    above_subject = (index + 1 for index, folder in enumerate(folders) if folder.name == subject)
    return next(described, next(above_subject, 0))
