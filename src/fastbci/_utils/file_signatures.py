"""Telling what a file is from its first bytes, so that a refusal can name it and say what to do."""

import re
from typing import NamedTuple

START_BYTES = 4096

_RENAME = "Rename it to end in {}."
_NO_RECORDING = "Name the recording instead."
_UNPACK = "Unpack it, and name the recording in it."


class Kind(NamedTuple):
    """`start` matches the first bytes of such a file, and of no table. Under one of `endings`, it can be read."""

    start: bytes
    name: str
    endings: tuple[str, ...] = ()
    remedy: str = _RENAME


_EDF_DATE = rb".{160}(\d\d\.\d\d\.\d\d){2}"
KINDS = (
    Kind(rb"FASTBCI\0", "a fastbci model", (), "Name a recording instead. `fastbci info` describes a model."),
    Kind(rb"0 {7}" + _EDF_DATE, "an EDF file", (".edf",)),
    Kind(rb"\xffBIOSEMI", "a BDF file", (".bdf",)),
    Kind(rb"GDF \d\.\d", "a GDF file", (".gdf",)),
    Kind(rb"XDF:[\x01\x04\x08]", "an XDF file", (".xdf",)),
    Kind(rb"\0\0\0d\0\0\0\x1f", "a FIF file", (".fif",)),
    Kind(rb"MATLAB \d\.\d MAT-file", "a MATLAB file", (".mat", ".set")),
    Kind(rb"\x93NUMPY", "a NumPy array", (".npy",)),
    Kind(rb"\x1f\x8b\x08", "packed with gzip", (".gz", ".xdfz"), "Add {} to its name."),
    Kind(rb"BZh\d1AY&SY", "packed with bzip2", (".bz2",), "Add {} to its name."),
    Kind(rb"\xfd7zXZ\0", "packed with xz", (".xz",), "Add {} to its name."),
    Kind(rb"PK\x03\x04.{26}mimetype", "an OpenDocument file", (), "Save its table as .csv or .xlsx."),
    Kind(rb"PK\x03\x04", "a zip archive", (".zip", ".xlsx", ".npz"), "Give it its own ending: .zip, .xlsx or .npz."),
    Kind(rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "a 7z, RAR or Zstandard archive", (), _UNPACK),
    Kind(rb".{257}ustar[\0 ]", "a tar archive", (), _UNPACK),
    Kind(rb"\xd0\xcf\x11\xe0", "an Office file of the old kind, such as .xls", (), "Save it as .csv or .xlsx."),
    Kind(
        rb"\x80[\x02-\x05]",
        "a Python pickle, which is never loaded because it can run code",
        (),
        "If you trust it, load it yourself and save its arrays with numpy.savez.",
    ),
    Kind(rb"\x89HDF\r\n", "an HDF5 file", (), "Load it with h5py, and save the signal with numpy.savez."),
    Kind(rb"PAR1\x15|ARROW1\0", "a Parquet or Arrow table", (), "Save it as CSV, as pandas' to_csv does."),
    Kind(rb"SQLite format 3\0", "an SQLite database", (), "Export its table of samples as CSV."),
    Kind(rb"RIFF.{4}WAVE", "a WAV file", (), "Load it with scipy.io.wavfile, and save it with numpy.savez."),
    Kind(rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*", "a picture", (), _NO_RECORDING),
    Kind(rb"\0...ftyp|OggS\0|ID3[\x02-\x04]|fLaC", "a sound or video file", (), _NO_RECORDING),
    Kind(rb"%PDF-\d", "a PDF document", (), _NO_RECORDING),
    Kind(rb"\x7fELF|MZ\x90\0", "a program", (), _NO_RECORDING),
    Kind(rb"\0\x05\x16\x07", "a note that macOS keeps on another file", (), "Name the file without ._ in front."),
    Kind(rb"version https://git-lfs", "a Git LFS pointer", (), "Fetch the file itself with `git lfs pull`."),
    Kind(rb"(?i:\s*<!doctype html)", "a web page", (), "Download the file itself, and not the page that shows it."),
)


def misfit(name: str, start: bytes) -> str | None:
    """What a file is and what to do, to follow "It is", if its start shows that its ending cannot be read."""
    kind = next((kind for kind in KINDS if re.match(kind.start, start, re.DOTALL)), None)
    if kind is None or name.lower().endswith(kind.endings):
        return None
    return f"{kind.name}. {kind.remedy.format(*kind.endings)}"


def what_binary(start: bytes) -> str:
    """What a file that was expected to be text is, to follow "it is"."""
    kind = next((kind for kind in KINDS if re.match(kind.start, start, re.DOTALL)), None)
    if kind is not None:
        return f"{kind.name}. Name a text file."
    return "in another encoding, damaged, or binary. Save it as UTF-8, or export it again as EDF or CSV."
