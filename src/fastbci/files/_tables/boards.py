"""The rows of BrainFlow's boards, and what in them means a lost sample, for the live source and for its files."""

from dataclasses import dataclass

from fastbci._timing.counter import Counter


@dataclass(frozen=True)
class BrainFlowBoard:
    """Boards that share their rows. A file does not name its board, so it is known by them."""

    names: tuple[str, ...]  # As in BrainFlow's `BoardIds`.
    layout: str  # The rows, in the words of `program_matching.py`.
    sfreq: float | None = None  # For a file whose time stamps settle nothing.
    counter: Counter | None = None  # Read in the board's driver. Other drivers may make their numbers up.
    is_distinct: bool = False  # The layout is sign enough, even in a table without BrainFlow's own tabs.

    def row_of(self, word: str) -> int | None:
        """The first row that has this word in the layout, if any has."""
        row = 0
        for term in self.layout.split():
            own_word, _, count = term.partition("*")
            if own_word == word:
                return row
            row += int(count or 1)
        return None


_BYTE = Counter(256)
_DAISY = Counter(256, step=2, stale_repeats=True)  # The number is that of the first of two packets.
# Firmware 3 counts 0 to 99 or 100 to 199. Firmware 2 counts 1 to 100 or 101 to 200, with a single sample 0 between.
_GANGLION = Counter(100, samples=2)
_MUSE = Counter(2**16, samples=12)

# Early versions of BrainFlow had no row of markers.
GANGLION = BrainFlowBoard(("ganglion", "ganglion_native"), "counter eeg*4 other*8 unix marker?", 200, _GANGLION, True)
CYTON = BrainFlowBoard(("cyton",), "counter eeg*8 other*13 unix marker?", 250, _BYTE, True)
DAISY = BrainFlowBoard(("cyton_daisy",), "counter eeg*16 other*13 unix marker?", 125, _DAISY, True)

# A file is taken for the first that fits.
BOARDS = (
    GANGLION,
    CYTON,
    DAISY,
    BrainFlowBoard(("synthetic",), DAISY.layout, counter=_BYTE),
    # g.tec's driver repeats the last sample for each lost one, counts on, and sets `valid` to 0.
    BrainFlowBoard(("unicorn",), "eeg*8 small*3 other*4 count valid unix marker", 250, Counter(2**32), True),
    BrainFlowBoard(("muse_2016", "muse_2016_bled"), "counter eeg*4 unix pulses", counter=_MUSE),
    BrainFlowBoard(
        ("muse_2", "muse_2_bled", "muse_s", "muse_s_bled"), "counter eeg*4 other unix pulses", counter=_MUSE
    ),
    # BrainBit is as wide, with four channels.
    BrainFlowBoard(("crown", "notion_1", "notion_2", "explore_8_chan"), "counter raw*8 other unix pulses"),
    BrainFlowBoard(("neuropawn_knight", "biolistener"), "counter raw*8 other*2 unix pulses"),
    BrainFlowBoard(("ganglion_wifi",), "counter eeg*4 small*3 stop other*14 unix pulses", is_distinct=True),
    BrainFlowBoard(("freeeeg32",), "counter eeg*32 unix pulses", counter=_BYTE),
    BrainFlowBoard(("freeeeg128",), "counter eeg*128 unix pulses"),
)
ANY_BOARD = BrainFlowBoard((), "counter other*2 ... unix pulses")  # Only the user knows where its EEG is.


def board_named(name: str) -> BrainFlowBoard:
    return next((board for board in BOARDS if name in board.names), ANY_BOARD)
