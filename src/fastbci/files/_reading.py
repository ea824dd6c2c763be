"""`read`: unpacking a file, choosing its reader, and adding what lies beside it."""

import os
from dataclasses import replace

import numpy as np

from fastbci._utils.channel_names import Channels
from fastbci.errors import FileError, InputError
from fastbci.files._columns.contents import Contents, Options
from fastbci.files._columns.roles import unique
from fastbci.files._columns.to_recording import assemble
from fastbci.files._formats.catalogue import FOLDER_ENDINGS, Format, format_of, function, namesake
from fastbci.files._formats.event_files import read_onsets
from fastbci.files._formats.scratch import Scratch
from fastbci.files._formats.sidecars import apply_channel_table, onsets_beside
from fastbci.recording import Recording, from_parts

_DEEPEST_PACKING = 4  # An archive can be made to hold itself.


def read(
    path: str | os.PathLike[str],
    channels: Channels = None,
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    label: str | int | os.PathLike[str] | None = None,
    orientation: str | None = None,
    select: str | None = None,
    events: str | os.PathLike[str] | None = None,
    timestamps: bool = True,
) -> Recording:
    """Read a recording's EEG channels in µV, with its events and gaps.

    The formats include EDF, BDF, GDF, BrainVision, EEGLAB, FIF, XDF, BCI2000, NumPy, MATLAB, Excel and tables of text.
    Most files need only `path`. If one needs more, the error names the argument.

    Args:
        path: The file, which may be compressed. For a set of files, name the header or the samples: `.vhdr` or `.eeg`,
            `.set` or `.fdt`.
        channels: Names of any of the file's channels, or indices from 0 among its EEG channels. The default is all EEG.
            `C3` also finds `C3..`, `EEG C3`, `c3-ref` and, if all share that reference, `C3-Pz`. To give names, pass
            `"C3=3,C4=7"` or `{"C3": 3, "C4": "ch7"}`, in which numbers count the EEG channels from 1, as on an
            amplifier. The logger `fastbci` gets the names that numbers stood for, at the level INFO. An EDF file's
            channels of different rates are resampled only if they are read together.
        sfreq: The sampling rate, in Hz. It overrules a stated rate, with a warning, and resamples nothing.
        unit: The unit of the file's values: `"V"`, `"mV"`, `"uV"` or `"nV"`. It overrules a stated unit. If neither
            gives one, values are taken as µV, with a warning if the channels' median deviation within a second is
            under 0.1 or over 5,000 µV.
        label: Where the labels are: a column (its name, its index, `"first"` or `"last"`), an array, a BCI2000 state,
            or a file with one label on each line.
        orientation: The axes of a table or array in order, such as `"channels,times"`. Without it, the numbers of
            labels and of channel names settle their axes. Failing that, time is the axis that is ten times longer than
            the other, or the only one over 512. In text, rows are samples if there is a heading, or at least twice as
            many rows as columns.
        select: The array, run, subject, stream, sheet or zip member to read from a file that holds several.
            A path of the form `"FILE::NAME"` does the same.
        events: A table of onsets and labels, or MNE's `-eve.fif`, `-annot.fif` or annotations in `.txt`. It replaces
            any such file that lies beside the recording.
        timestamps: If False, the file's time stamps make no gaps. A sample counter still does.

    Returns:
        A `Recording`. Its channels keep the file's names. Unnamed ones are `ch1`, `ch2` and so on by column, and a
            repeated name gets a number: `Cz-2`, or in EDF `T8-P8-0` and `T8-P8-1`.

    Examples:
        >>> samples = np.random.default_rng(0).normal(0, 10, (500, 2))
        >>> np.savetxt("mine.csv", samples, delimiter=",", header="C3,C4", comments="")
        >>> recording = fb.read("mine.csv", ["C4"], sfreq=250)
        >>> recording.channels, recording.data.shape, recording.duration
        (('C4',), (1, 500), 2.0)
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
    for column, distinct in zip(contents.columns, unique(each.name for each in contents.columns), strict=True):
        column.name = distinct
    if converted_from:
        is_plain = contents.format == "text"
        contents.format = converted_from if is_plain else f"{converted_from}, laid out as {contents.format}"
    apply_channel_table(source, places, contents)
    if onsets is not None and onsets.in_samples:
        onsets.add_to_rows(source, contents)
    bad = tuple(column.name for column in contents.columns if column.bad and options.channels is None)
    recording = from_parts(assemble(source, contents, options), bad)
    if onsets is not None:
        recording = onsets.add_to(source, recording, contents)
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
