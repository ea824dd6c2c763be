"""Finding the recordings in a folder or a zip archive."""

import glob
import os
import re
import zipfile

from fastbci.errors import FileError, InputError
from fastbci.files._columns.contents import Options
from fastbci.files._columns.limits import listing, parsing
from fastbci.files._formats.catalogue import FOLDER_ENDINGS, is_whole_recording, recordings_among
from fastbci.files._formats.scratch import Scratch
from fastbci.files._formats.truncation import open_zip

_WITHIN_RECORDING = re.compile(rf"({'|'.join(map(re.escape, FOLDER_ENDINGS))})[/\\].*", re.IGNORECASE)
_HEADER_ENDINGS = (".vhdr", ".ahdr", ".lay")  # Their samples are in a file that could be a recording itself.


def recordings_in(folder: str) -> list[str]:
    """The recordings in a folder and the folders in it."""
    files = filter(os.path.isfile, glob.glob(os.path.join(glob.escape(folder), "**", "*"), recursive=True))
    found = list(filter(is_whole_recording, _recordings(list(files))))
    names = {os.path.basename(path) for path in found}
    return [path for path in found if not path.lower().endswith(".zip") or _holds_one_more(path, names)]


def extract(path: str, options: Options, scratch: Scratch) -> str:
    """The one recording of a zip archive, or the one that is selected, with the files that may belong to it."""
    with parsing("a zip archive"), open_zip(path) as archive:
        recordings = _members(archive)
        chosen = _choose(archive, recordings, options)
        others = set(recordings) - {chosen}
        members = [member for member in archive.infolist() if _recording_of(member.filename) not in others]
        if any(member.flag_bits & 1 for member in members):
            raise FileError("It needs a password. Unpack it, and name the recording in it.")
        scratch.reserve(sum(member.file_size for member in members))  # zipfile gives no more than is stated.
        folder = scratch.folder()
        places = {_recording_of(member.filename): archive.extract(member, folder) for member in members}
    inside = os.path.relpath(places[chosen], folder)
    return scratch.standing_in(os.path.join(folder, _recording_of(inside)))


def _recording_of(path: str) -> str:
    """`path`, or the folder above it that is a recording."""
    return _WITHIN_RECORDING.sub(r"\1", path)


def _recordings(paths: list[str]) -> list[str]:
    return recordings_among(map(_recording_of, paths))


def _members(archive: zipfile.ZipFile) -> list[str]:
    found = _recordings(archive.namelist())
    headers = [name for name in found if name.lower().endswith(_HEADER_ENDINGS)]
    return [name for name in found if not (headers and name.lower().endswith((".eeg", ".dat")))]


def _choose(archive: zipfile.ZipFile, recordings: list[str], options: Options) -> str:
    files = [member.filename for member in archive.infolist() if not member.is_dir()]
    selected = [name for name in {*files, *recordings} if options.select in (name, os.path.basename(name))]
    if len(selected) == 1:
        options.select = None  # It is used up, and does not name an array of the file inside.
        return selected[0]
    if len(recordings) > 1:
        raise InputError(
            f"It holds several recordings: {listing(recordings)}. "
            f"Choose one, as in `select={recordings[0]!r}`, or unpack it."
        )
    if not recordings and len(files) != 1:
        raise FileError(f"It holds {listing(files) or 'nothing'}, and no recording. Check that it is the right file.")
    return (recordings or files)[0]


def _holds_one_more(path: str, names: set[str]) -> bool:
    """Whether an archive is one recording, which has not been unpacked as one of `names`."""
    try:
        with zipfile.ZipFile(path) as archive:
            inside = _members(archive)
    except (OSError, zipfile.BadZipFile):
        return True  # Reading it will say what is wrong.
    return len(inside) == 1 and os.path.basename(inside[0]) not in names
