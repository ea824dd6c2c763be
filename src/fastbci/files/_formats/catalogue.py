"""The formats as a table: how each is recognised and what reads it. A new format is a row here."""

import os
import re
from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any, NamedTuple

from fastbci._utils.file_signatures import START_BYTES, misfit
from fastbci.errors import FileError


class Format(NamedTuple):
    """A file has the first format that it fits. Functions are named `module.function`, and imported when needed."""

    endings: tuple[str, ...]
    reader: str = ""  # (path, options) -> Contents. A container has none: what it holds has its own format.
    prepare: str = ""  # (path, options, scratch) -> the path to go on with, unpacked or mended.
    start: bytes = b""  # What the first bytes must match, where an ending has several meanings.
    beside: str = ""  # The ending of a namesake that must be there, for the same reason.
    part: bool = False  # The recording is the namesake, and this file only a part of it.
    mne: str = ""  # The function of `mne.io` that `open_with_mne` calls.
    converts: str = ""  # The format's name, where `prepare` turns it into another that the reader would name.


def _by_mne(function: str, *endings: str, **more: Any) -> Format:
    return Format(endings, "mne_files.open_with_mne", mne=f"read_raw_{function}", **more)


_BINARY = rb".*\0"
_WORKBOOKS = (".xlsx", ".xlsm")
TEXT = Format((".csv", ".tsv", ".txt", ".arff", ".dat", ".easy"), "tables.open_text")
FORMATS = (
    Format((".edf", ".bdf"), "edf.open_edf"),
    Format((".gdf",), "gdf.open_gdf"),
    Format((".vhdr", ".ahdr"), "brainvision.open_brainvision", "brainvision.mend_header"),
    Format((".eeg", ".vmrk"), beside=".vhdr", part=True),
    Format((".eeg", ".amrk"), beside=".ahdr", part=True),
    Format((".dat", ".seg"), start=_BINARY, beside=".vhdr", part=True),
    Format((".fif",), "mne_files.open_fif", "truncation.mend_fif"),
    Format((".fif.gz",), "mne_files.open_fif", "containers.decompress_fif"),
    Format((".set",), "mne_files.open_eeglab"),
    Format((".fdt",), beside=".set", part=True),
    Format((".xdf", ".xdfz", ".xdf.gz"), "xdf.open_xdf"),
    Format((".npz", ".npy", ".mat"), "arrays.open_arrays"),
    Format((".dat",), "bci2000.open_bci2000", start=rb"BCI2000V=|HeaderLen="),
    _by_mne("ant", ".cnt", start=rb"RIFF|RF64"),
    Format((".cnt",), "neuroscan.open_neuroscan", "neuroscan.mend_count", start=_BINARY),
    _by_mne("curry", ".cdt"),
    _by_mne("curry", ".dat", beside=".dap"),
    _by_mne("egi", ".mff"),
    _by_mne("egi", ".raw", ".egi", start=rb"\0\0\0[\x02-\x07]"),
    _by_mne("eximia", ".nxe"),
    _by_mne("mef", ".mefd"),
    _by_mne("nedf", ".nedf"),
    _by_mne("nicolet", ".data", beside=".head"),
    _by_mne("nihon", ".eeg", start=rb"EEG-\d|QI-403|DAE-2100"),
    _by_mne("nsx", ".ns1", ".ns2", ".ns3", ".ns4", ".ns5", ".ns6"),
    _by_mne("persyst", ".lay"),
    Format((".dat",), beside=".lay", part=True),
    _by_mne("ctf", ".ds"),
    _by_mne("kit", ".sqd", ".con"),
    Format((".gz", ".bz2", ".xz"), prepare="containers.decompress"),
    Format((".zip",), prepare="archives.extract"),
    Format(_WORKBOOKS, prepare="containers.sheet_as_text", converts="Excel"),
    TEXT,
)
FOLDER_ENDINGS = (".mff", ".mefd", ".ds")  # These recordings are folders.
RECORDING_ENDINGS = tuple(dict.fromkeys(ending for each in FORMATS if not each.part for ending in each.endings))

_WITHOUT_HEADER = {
    ".eeg": "the samples of a BrainVision recording, whose header is {}.vhdr",
    ".vmrk": "the markers of a BrainVision recording, whose header is {}.vhdr",
    ".fdt": "the samples of an EEGLAB recording, whose rate and channels are in {}.set",
}
# Files with the ending of a recording, which only describe one.
_DESCRIPTION = re.compile(
    r"(sub|ses|task|acq|run)-.+_(events|channels|electrodes|scans|sessions|beh|physio|stim)\.tsv(\.gz)?"
    r"|(events|channels)\.tsv|participants\.(tsv|xlsx)|.*[-_](eve|annot|ica|cov|ave|proj|trans|fwd|inv)\.fif(\.gz)?|.*[-_]eve\.txt"
    r"|(readme|licen[cs]e|changes|sha\d+sums)\.txt|(\.|~\$).*"
)
# MNE reads the later parts of a split FIF file with the first. These turn a part's name into the first's.
_LATER_SPLITS = (
    (re.compile(r"(?<=raw|eeg|meg)-\d+(?=\.fif(\.gz)?$)"), ""),
    (re.compile(r"_split-\d+(?=_\w+\.fif(\.gz)?$)"), "_split-01"),
)


def function(name: str) -> Callable[..., Any]:
    module, _, attribute = name.partition(".")
    return getattr(import_module(f"fastbci.files._formats.{module}"), attribute)


def namesake(path: str, ending: str) -> str | None:
    """The file that has the name of `path` and another ending, if there is one."""
    stem = os.path.splitext(path)[0]
    return next(filter(os.path.isfile, (stem + ending, stem + ending.upper())), None)


def format_of(path: str) -> Format:
    """The format of a file. One with an unknown ending is tried as text."""
    start = _start(path)
    if not start and os.path.isfile(path):
        raise FileError("It is empty. Check that the recording ran, or copy it again.")
    if what := misfit(path, start):
        raise FileError(f"It is {what}")
    if found := _matching(path, start):
        return found
    stem, ending = os.path.splitext(os.path.basename(path))
    if part := _WITHOUT_HEADER.get(ending.lower()):
        raise FileError(f"It holds only {part.format(stem)}. That file is missing: put it in the same folder.")
    return TEXT


def recordings_among(paths: Iterable[str]) -> list[str]:
    """The files that are recordings, and not their parts, their descriptions or their packed copies."""
    named = {path for path in paths if is_named_as_recording(path)}
    stems = {os.path.splitext(path)[0] for path in named}
    found = []
    for path in sorted(named):
        stem, ending = os.path.splitext(path)
        if path.endswith(("_events.tsv", "_channels.tsv")) and path.rpartition("_")[0] in stems:
            continue
        if ending.lower() in (".gz", ".bz2", ".xz") and (stem in named or not is_named_as_recording(stem)):
            continue
        if any(part.sub(first, path) in named - {path} for part, first in _LATER_SPLITS if part.search(path)):
            continue
        found.append(path)
    # Beside recordings of another kind, a workbook is nearly always notes on them, or a copy.
    return [path for path in found if not path.lower().endswith(_WORKBOOKS)] or found


def is_named_as_recording(path: str) -> bool:
    name = os.path.basename(path).lower()
    return name.endswith(RECORDING_ENDINGS) and not _DESCRIPTION.fullmatch(name)


def is_whole_recording(path: str) -> bool:
    """Whether a file on disk has a known format, and is no part of another. Reading will report one that is locked."""
    try:
        found = _matching(path, _start(path))
    except FileError:
        return True
    return found is not None and not found.part


def _start(path: str) -> bytes:
    if os.path.isdir(path):
        return b""
    try:
        with open(path, "rb") as file:
            return file.read(START_BYTES)
    except OSError as error:
        raise FileError(f"It cannot be opened: {error.strerror}. Check its permissions.") from error


def _matching(path: str, start: bytes) -> Format | None:
    for each in FORMATS:
        fits = path.lower().endswith(each.endings) and re.match(each.start, start, re.DOTALL)
        if fits and (not each.beside or namesake(path, each.beside)):
            return each
    return None
