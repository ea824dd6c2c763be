"""`read`: unpacking a file, choosing its reader, and adding what lies beside it."""

import os
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fastbci.arguments.channels import note_numbers
from fastbci.assembly.assemble import assemble
from fastbci.assembly.contents import Contents, Options
from fastbci.errors import FileError, InputError
from fastbci.files.formats.catalogue import FOLDER_ENDINGS, Format, format_of, function, namesake
from fastbci.files.formats.onsets import read_onsets
from fastbci.files.formats.scratch import Scratch
from fastbci.files.formats.sidecars import apply_channel_table, onsets_beside
from fastbci.recording import Recording

_DEEPEST_PACKING = 4  # An archive can be made to hold itself.


def read(
    path: str | os.PathLike[str],
    channels: Iterable[str | int] | None = None,
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    label: str | int | os.PathLike[str] | None = None,
    orientation: str | None = None,
    select: str | None = None,
    events: str | os.PathLike[str] | None = None,
    timestamps: bool = True,
) -> Recording:
    """Read a recording: its EEG channels in µV, its events, and a column of NaN for each lost sample.

    The formats are EDF, BDF, GDF, BrainVision, EEGLAB, FIF and the others that MNE reads, XDF, BCI2000, NumPy,
    MATLAB, Excel, ARFF, and tables of text, among them those of OpenBCI, BrainFlow, Muse, Emotiv and OpenViBE.
    A file may be packed as .gz or .zip. The events of a BIDS `events.tsv` or an `-eve.fif` beside it are added.

    - `channels`: names of any of the file's channels, or indices among its EEG channels.
    - `sfreq`: the sampling rate in hertz, for a file that does not state it.
    - `unit`: the unit of the file's values: "V", "mV", "uV" or "nV".
    - `label`: the column (name or index) or array that holds the labels, or a file with one a line.
    - `orientation`: the axes of an array or a table in order, such as "channels,times".
    - `select`: the one to read of a file's arrays, runs, streams, sheets or members. `path::name` says the same.
    - `events`: a table of onsets in seconds, with labels and perhaps durations, or one of MNE's files of events.
    - `timestamps`: False ignores the file's time stamps, so that they show no gaps.
    """
    options = Options(channels, sfreq, unit, label, orientation, select, events=events, timestamps=timestamps)
    return read_with_contents(path, options)[0]


def read_with_contents(path: str | os.PathLike[str], options: Options) -> tuple[Recording, Contents]:
    """`read`, and what else the file holds."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a recording, not {type(path).__name__}.")
    if not isinstance(options.events, str | os.PathLike | None):
        raise InputError(f"`events` is the path of a table of onsets, not {type(options.events).__name__}.")
    name = source = os.fspath(path)
    if "::" in name and not os.path.exists(name):
        name, _, options.select = name.rpartition("::")
    if os.path.isdir(name):
        if not os.path.normpath(name).lower().endswith(FOLDER_ENDINGS):
            raise FileError(f"{name} is a folder. Name a recording in it.")
        name = os.path.normpath(name)
    elif not os.path.isfile(name):
        raise FileError(f"There is no file {name}. Check the path.")
    # Overflow in a damaged file's numbers gives lost samples, which are reported as gaps.
    with Scratch(name) as scratch, np.errstate(all="ignore"):
        try:
            return _read(source, name, options, scratch)
        except (FileError, InputError) as error:
            message = scratch.hidden(str(error))
            named = message.startswith((f"{name} ", f"Cannot read {name}:"))
            raise type(error)(message if named else f"{source}: {message}") from error.__cause__
        except MemoryError:
            raise FileError(f"{source} does not fit in memory. Read fewer channels, or split it.") from None
        except OSError as error:
            raise FileError(f"Cannot read {name}: {error}. Check it, and the room for temporary files.") from error


def _read(source: str, name: str, options: Options, scratch: Scratch) -> tuple[Recording, Contents]:
    inner, found, converted_from = _unpack(name, options, scratch)
    whole = function(found.prepare)(inner, options, scratch) if found.prepare else inner
    places = [inner, name]
    if options.events is None:
        onsets = onsets_beside(source, places, options.label)
    else:
        onsets = read_onsets(os.fspath(options.events), options.label)
    if onsets is not None and onsets.label_used:
        options = replace(options, label=None)
    contents = function(found.reader)(whole, options)
    if converted_from:
        is_plain = contents.format == "text"
        contents.format = converted_from if is_plain else f"{converted_from}, laid out as {contents.format}"
    apply_channel_table(source, places, contents, options)
    if onsets is not None and onsets.in_samples:
        onsets.add_to_rows(source, contents)
    recording = Recording(*assemble(source, contents, options))
    if onsets is not None:
        recording = onsets.add_to(source, recording, contents)
    pairs = zip(options.channels or (), recording.channels, strict=False)
    note_numbers("from 0 among a file's EEG", [pair for pair in pairs if not isinstance(pair[0], str)])
    return recording, contents


def _unpack(path: str, options: Options, scratch: Scratch) -> tuple[str, Format, str]:
    """The file that a reader takes, and its format: what a container holds, or the header of a set of files.

    The third value names the user's format, if the file was converted from it.
    """
    converted_from = ""
    for _ in range(_DEEPEST_PACKING):
        found = format_of(path)
        if found.reader:
            return path, found, converted_from
        converted_from = found.converts or converted_from
        header = namesake(path, found.beside) if found.part else None
        path = header or function(found.prepare)(path, options, scratch)
    raise FileError("It is packed many times over. Unpack it, and name the recording in it.")
