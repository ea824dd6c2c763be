"""BrainVision: a header that names a file of samples and a file of markers. MNE reads all three."""

import os
import re

from fastbci._utils.extras import require
from fastbci.errors import FileError
from fastbci.files._columns.contents import Contents, Options
from fastbci.files._columns.limits import check_channels, check_claim, parsing, warn
from fastbci.files._columns.mne_raw import raw_contents, warn_of_dropped
from fastbci.files._formats.catalogue import namesake
from fastbci.files._formats.scratch import Scratch
from fastbci.files._formats.truncation import check_cut

_LONGEST_HEADER = 1 << 22
_CUT_MARKER = re.compile(rb"M(k[^,]*(,[^,]*){0,3},?)?")  # A whole one has five fields or more.
_NO_MARKERS = b"Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nCodepage=UTF-8\n[Marker Infos]\n"


def mend_header(path: str, options: Options, scratch: Scratch) -> str:
    """The header, or a copy that names the files as they are called now. Renaming a set leaves the old names in it."""
    header = _read_header(path)
    data, markers = _setting(header, "DataFile"), _setting(header, "MarkerFile")
    if not data:
        raise FileError("It names no file of samples, as a BrainVision header does. Check its ending.")
    named_data, named_markers = (os.path.join(os.path.dirname(path), name) for name in (data, markers))
    found_data, found_markers = _find(path, named_data, ".eeg"), _find(path, named_markers, ".vmrk")
    if found_data is None:
        raise FileError(f"Its samples are in {data}, which is missing. Put that file in the same folder.")
    own_data = _own(path, named_data, ".eeg")
    if own_data and not os.path.samefile(own_data, found_data):
        warn(
            path,
            f"It names the samples in {data}, but was taken to be renamed, and {os.path.basename(own_data)} is read. "
            "Correct the lines DataFile and MarkerFile in it.",
        )
        found_data, found_markers = own_data, _own(path, named_markers, ".vmrk")
    if found_markers is None and markers and options.events is None:
        warn(
            path,
            f"Its marker file, {markers}, is missing, so its markers are lost. Put that file in the same "
            f"folder, or name a table of onsets, as in `events='events.tsv'`.",
        )
    found_markers = _whole_markers(path, found_markers, scratch)
    if (found_data, found_markers) == (named_data, named_markers):
        return path
    settings = ["Codepage=UTF-8", "DataFile=" + os.path.abspath(found_data)]
    settings.append("MarkerFile=" + os.path.abspath(found_markers))
    header = re.sub(r"(?im)^(Codepage|MarkerFile)\s*=.*\n", "", header)
    header = re.sub(r"(?im)^DataFile\s*=.*", lambda _: "\n".join(settings), header)
    copy = scratch.file(path)
    with open(copy, "w", encoding="utf-8") as file:
        file.write(header)
    return copy


def open_brainvision(path: str, options: Options) -> Contents:
    mne = require("mne", "files", "Reading BrainVision")
    with parsing("BrainVision"):
        header = _read_header(path)
        n_channels, n_stated = (int(_setting(header, key) or 0) for key in ("NumberOfChannels", "DataPoints"))
        check_channels(n_channels)
        raw = mne.io.read_raw_brainvision(path, verbose="error")
        if _setting(header, "DataFormat").upper() != "ASCII":
            width = n_channels * {"short": 2, "int": 4, "single": 4}.get(raw.orig_format, 1)
            held = os.path.getsize(raw.filenames[0])
            if _setting(header, "DataOrientation").upper() == "VECTORIZED":
                check_claim(width * max(n_stated, raw.n_times), held)  # A cut takes whole channels.
            elif path.lower().endswith(".vhdr"):
                check_cut(path, width * n_stated or held + -held % width, held)
        markers = os.path.join(os.path.dirname(path), _setting(header, "MarkerFile"))
        if markers.endswith((".vmrk", ".amrk")):
            warn_of_dropped(path, mne.read_annotations(markers, sfreq=raw.info["sfreq"]), raw)
        return raw_contents("BrainVision", raw, typed=False)


def _whole_markers(header_path: str, path: str | None, scratch: Scratch) -> str:
    """The marker file, or a copy of the whole lines of one that was cut short, which MNE would refuse."""
    whole = b""
    if path is not None:
        with open(path, "rb") as file:
            content = file.read()
        whole, _, last_line = content.rpartition(b"\n")
        if content and not _CUT_MARKER.fullmatch(last_line):
            return path
        warn(header_path, "Its marker file is cut short, so markers may be lost. If it is a copy, copy it again.")
    copy = scratch.file("whole.vmrk")
    with open(copy, "wb") as file:
        file.write(whole + b"\n" if b"[Marker Infos]" in whole else _NO_MARKERS)
    return copy


def _read_header(path: str) -> str:
    with open(path, "rb") as file:
        content = file.read(_LONGEST_HEADER).replace(b"\r\n", b"\n")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _setting(header: str, key: str) -> str:
    found = re.search(rf"(?im)^{key}[ \t]*=(.*)", header)
    return found[1].strip() if found else ""


def _find(header_path: str, named: str, usual_ending: str) -> str | None:
    return named if os.path.isfile(named) else _own(header_path, named, usual_ending)


def _own(header_path: str, named: str, usual_ending: str) -> str | None:
    """The file of this kind that has the header's name."""
    return namesake(header_path, os.path.splitext(named)[1] or usual_ending) or namesake(header_path, usual_ending)
