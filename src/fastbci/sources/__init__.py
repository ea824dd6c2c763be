"""Where live samples come from: amplifiers, LSL, BrainFlow, recordings and the simulator."""

import inspect
import os
import re
from collections.abc import Callable
from importlib import import_module

from fastbci._utils.entry_points import SOURCES, load_offered, offered
from fastbci._utils.stored_pickles import publish
from fastbci.errors import InputError, suggest
from fastbci.sources._base import Source, Stats

__all__ = ["Source", "Stats", "open_source"]
publish(__name__, Stats)

# Each kind's module and class. A class takes the address, if it has one, and then settings by keyword.
_KINDS = {
    "cyton": ("_serial.cyton", "CytonSource"),
    "openeeg": ("_serial.openeeg", "OpenEEGSource"),
    "thinkgear": ("_serial.thinkgear", "ThinkGearSource"),
    "chords": ("_serial.chords", "ChordsSource"),
    "text": ("_serial.text", "TextSource"),
    "lsl": ("_lsl", "LSLSource"),
    "brainflow": ("_brainflow", "BrainFlowSource"),
    "sim": ("_replay", "SimulatedSource"),
}


def open_source(spec: str | os.PathLike[str], **settings: object) -> Source:
    """Open an amplifier, a stream, a recording or the simulator as a live source. Use it in a `with` block.

    | Setting | Of | Meaning |
    |---|---|---|
    | `buffer` | All | The seconds that may pass between reads before samples are dropped; by default 2 |
    | `timeout` | Serial, LSL, BrainFlow | The seconds to wait for a stream, a reply or a sample; by default 4 |
    | `reconnect` | Serial, LSL, BrainFlow | If true, wait for a device that was unplugged or fell silent |
    | `baud` | Serial | The port's speed, if it is not the protocol's usual one |
    | `gain` | `cyton` | 1, 2, 4, 6, 8, 12 or, by default, 24 |
    | `scale` | Other serial devices, BrainFlow | The µV in one count, or in one of BrainFlow's units |
    | `sfreq` | `openeeg`, `chords`, `text`, BrainFlow, `sim` | The sampling rate, in Hz. `text` requires it |
    | `board` | `chords` | The board's name, if its own is unknown or its port looks like a Cyton's |
    | `unit` | LSL | `V`, `mV`, `uV` or `nV`; by default as stated, or else µV with a warning |
    | `eeg_only` | LSL | If false, deliver every channel of the stream |
    | `serial_port`, `mac_address`, `serial_number` | BrainFlow | As in `BrainFlowInputParams` |
    | `ip_address`, `ip_port`, `ip_protocol`, `other_info`, `file` | BrainFlow | As in `BrainFlowInputParams` |
    | `master_board` | BrainFlow | For `playback_file` and `streaming`, the board that made the samples |
    | `config` | BrainFlow | A string for `config_board`, or a list. In `spec`, repeat it: `config=~6,config=/2` |
    | `search_timeout` | BrainFlow | The whole seconds to look for the board (`BrainFlowInputParams.timeout`) |
    | `sfreq`, `unit` | A recording | As for `read` |
    | `fast` | A recording, `sim` | If true, deliver samples at once, and not at the sampling rate |
    | `n_channels`, `seed`, `task` | `sim` | As for `Simulator`. Set `source.simulator.task` to change the task |
    | `flicker` | `sim` | The frequency of a target that the simulated person looks at, in Hz |

    Args:
        spec: `"cyton:PORT"`, `"openeeg:PORT"`, `"thinkgear:PORT"`, `"chords:PORT"`, `"text:PORT"`, `"lsl:NAME"`,
            `"brainflow:BOARD"`, `"sim"`, a kind that an installed package offers, or the path of a recording.
            Settings may follow after commas, as in `"cyton:/dev/ttyUSB0,gain=8"`.
        **settings: Settings from the table above. They overrule those in `spec`.

    Returns:
        An open `Source`. Iterate over it, or pass it to `Decoder.listen`.

    Examples:
        >>> with fb.open_source("sim,n_channels=2", fast=True) as source:
        ...     print(source.channels, source.sfreq, next(iter(source)).shape)
        ('C3', 'C4') 250.0 (2, 10)
    """
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"A source is given as text, such as 'cyton:/dev/ttyUSB0', not as {spec!r}.")
    name, written = _split_settings(spec) if isinstance(spec, str) else (spec, {})
    opener, address = _find_kind(name)
    settings = written | settings
    parameters = inspect.signature(opener).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    for key in settings:
        if key not in known:
            raise InputError(f"The source {name} has no setting {key!r}. {suggest(key, known)}")
    if any(parameter.kind is not parameter.KEYWORD_ONLY for parameter in parameters):
        return opener(address, **settings)
    if address:
        raise InputError(f"The source {name} takes no address. Settings follow commas, as in sim,seed=1.")
    return opener(**settings)


def _split_settings(spec: str) -> tuple[str, dict[str, object]]:
    settings: dict[str, object] = {}
    commands: list[str] = []  # For a board. They stay text, and may be several.
    while (match := re.fullmatch(r"(.+)[,:] *(\w+)=([^,]*)", spec)) and not os.path.isfile(spec):
        spec = match[1]
        if match[2] == "config":
            commands.insert(0, match[3].strip())
        settings.setdefault(match[2], commands if match[2] == "config" else _value(match[3].strip()))
    return spec, settings


def _value(text: str) -> object:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _find_kind(name: str | os.PathLike[str]) -> tuple[Callable[..., Source], str]:
    path = os.fspath(name)
    kind, colon, address = path.partition(":")
    if isinstance(name, str) and kind in _KINDS:
        module, opener = _KINDS[kind]
        return getattr(import_module(f"{__name__}.{module}"), opener), address
    if _is_com_port(path) or not os.path.isfile(path):
        if path.startswith("/dev/") or _is_com_port(path):
            raise InputError(f"Say which amplifier is on the port, as in cyton:{path}. {suggest('', _KINDS)}")
        if re.fullmatch(r"\w{2,}" if colon else r"\w*", kind):
            return _offered_kind(kind), address
    from fastbci.sources._replay import FileSource

    return FileSource, path


def _is_com_port(path: str) -> bool:
    """By its name alone, since asking Windows about a port can open it."""
    return bool(re.fullmatch(r"COM\d+", path, re.IGNORECASE))


def _offered_kind(kind: str) -> type[Source]:
    opener = load_offered(SOURCES, kind)
    if opener is None:
        choices = [*_KINDS, *offered(SOURCES)]
        raise InputError(f"{kind!r} is neither a file nor a kind of source. {suggest(kind, choices)}")
    if not (isinstance(opener, type) and issubclass(opener, Source)):
        raise InputError(f"The entry point {kind!r} has to be a subclass of Source, but it is {opener!r}. Correct it.")
    return opener
