"""The tables that known programs write, one a row. To teach `read` another, add a row to `PROGRAMS`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

from fastbci._timing.clock import MUSE_LSL, PacketStamps
from fastbci.files._columns.contents import Role
from fastbci.files._tables.boards import ANY_BOARD, BOARDS, CYTON, DAISY, GANGLION, BrainFlowBoard


@dataclass(frozen=True)
class Program:
    """How a program's table is recognised, and what its columns hold.

    A table is the program's if every sign that the row gives fits. `heading`, `notes`, `file_name` and the keys
    of `roles` are regular expressions for text in lower case.
    """

    name: str

    # The signs.
    heading: str = ""  # Found in the column names, joined by commas.
    notes: str = ""  # Found in the lines above the table.
    file_name: str = ""
    delimiter: str = ""
    layouts: tuple[str, ...] = ()  # Of a table without a heading. `program_matching.py` explains their words.

    # What follows from them.
    sfreq: float | Mapping[int, float] | None = None  # The usual rate, or one for each number of EEG channels.
    unit: str = ""  # Of the EEG, if not µV.
    roles: Mapping[str, Role] = field(default_factory=dict)  # For names that do not say it themselves.
    names: Mapping[Role, str] = field(default_factory=dict)  # For a layout's columns. `{}` counts from 0.
    separator: str = ""  # Parts the events that share a row.
    late_column: str = ""  # The name of a last column that starts on a later row, and that the heading lacks.
    event_rows: bool = False  # A row with a marker and no EEG is an event, and not a lost sample.
    leading_zeros: bool = False  # The first rows may be zeros that are no samples.
    stale_repeats: bool = False  # A row that repeats the counter's number is no sample.
    packets: PacketStamps | None = None  # How it makes its time stamps, if from a counter.
    if_slow: str = ""  # The remedy, where the program can be set to keep only a row now and then.


_OPENBCI_RATES = {4: 200.0, 8: 250.0, 16: 125.0}
_OPENBCI_NAMES = {
    Role.COUNTER: "Sample Index",
    Role.EEG: "EXG Channel {}",
    Role.TIME: "Timestamp",
    Role.MARKER: "Marker Channel",
}
_BRAINFLOW_NAMES: dict[Role, str] = {role: name for role, name in _OPENBCI_NAMES.items() if role is not Role.EEG}
_OPENBCI_BOARDS = (GANGLION, CYTON, DAISY)  # The OpenBCI GUI lays them out as BrainFlow does, from version 5.
_openbci = partial(Program, "OpenBCI", sfreq=_OPENBCI_RATES, names=_OPENBCI_NAMES, leading_zeros=True)


def _brainflow(board: BrainFlowBoard) -> Program:
    return Program(
        "BrainFlow",
        delimiter="" if board.is_distinct else "\t",
        layouts=(board.layout,),
        sfreq=board.sfreq,
        names=_OPENBCI_NAMES if board in _OPENBCI_BOARDS else _BRAINFLOW_NAMES,
        stale_repeats=board.counter is not None and board.counter.stale_repeats,
    )


OUR_OWN = Program("text", heading=r"^time \(s at [^,]* hz\),")

# The first row that fits is taken.
PROGRAMS = (
    OUR_OWN,
    _openbci(heading=r"(^|,)exg channel"),
    _openbci(
        notes=r"openbci|%obci",
        layouts=(
            *(f"{board.layout} clock?" for board in _OPENBCI_BOARDS),
            "counter eeg*16|8|4|3|2|1 ... unix marker clock",
            "counter eeg*16|8|4|3|2|1 ... clock? unix? clock?",
        ),
    ),
    _openbci(
        layouts=(
            *(f"{board.layout} clock" for board in _OPENBCI_BOARDS),
            "byte raw*4|8|16 small*3 clock? unix? clock?",
        ),
    ),
    *map(_brainflow, (*BOARDS, ANY_BOARD)),
    Program("Emotiv CSV", heading=r"(^|,)eeg\.counter"),
    Program("Emotiv CSV", notes=r"headset type|labels:counter"),
    Program(
        "Emotiv SDK log",
        layouts=(
            "byte raw*14 other*2 seconds other*2 marker other",
            "byte interpolated other raw*14 other*2 seconds other*3 marker other",
        ),
        sfreq=128,
    ),
    Program(
        "muse-lsl CSV", heading=r"^timestamps,tp9,af7,af8,tp10", sfreq=256, late_column="Marker0", packets=MUSE_LSL
    ),
    Program(
        "Mind Monitor",
        heading=r"^(?=.*timestamp).*raw_tp9",
        sfreq=256,
        roles={"elements": Role.MARKER},
        event_rows=True,
        if_slow="In Mind Monitor's settings, set the recording interval to Constant.",
    ),
    Program(
        "OpenViBE CSV",
        heading=r"^(?=.*\btime:\d).*event id",
        roles={"event date": Role.ONSET},
        separator=":",
    ),
    # Unicorn Recorder can leave out each sensor, and its versions put the battery before or after the counter.
    Program("Unicorn", heading=r"eeg ?8,((acc|gyr|bat|cnt|counter)[^,]*,)*valid", sfreq=250),
    Program(
        "Unicorn",
        layouts=tuple(
            f"raw*8 small*3 other*3 {middle} valid {ending}"
            for middle in ("other count", "count other")
            for ending in ("marker?", "other marker")
        ),
        sfreq=250,
    ),
    Program("Neurosity", heading=r"cp3,c3,f5,po3,po4,f6,c4,cp4", sfreq=256),
    Program(
        "Neuroelectrics",
        file_name=r"\.easy\b",
        layouts=("eeg*8|20|32 other*0|1|3|4 marker unix",),
        sfreq=500,
        unit="nV",
    ),
)
