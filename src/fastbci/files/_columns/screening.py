"""Judging by its values whether a column is an electrode. A name can mislead, and many columns have none."""

from enum import Enum

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.file_stamps import some_of
from fastbci.files._columns.contents import Column, Role
from fastbci.files._columns.limits import listing, warn
from fastbci.files._columns.loaded_columns import Loaded
from fastbci.files._columns.roles import LARGEST_CLASS, LARGEST_G, UNIX_TIME_S, has_only_prefix

_FEWEST_TO_JUDGE = 16  # Samples. Fewer of real EEG could rise throughout by chance.
_N_STRETCHES, _STRETCH = 8, 256  # The samples that are looked at first. Only a suspect is looked at whole.
_SELDOM = 1 / 8  # Of the samples. A class lasts longer than eight of them.
_READINGS = (1.0, 990.0)  # A dead electrode is below this range, in µV, and a railed one is above it.
_LEAST_RAIL = 100.0  # No converter's range is smaller, in counts or µV, while most classes are.
# The ends of converters of 8 to 11 bits, and in mV those of an ADS1299 at the gains 24, 12 and 6.
_RAILS = (127, 128, 255, 256, 511, 512, 1023, 1024, 187.5, 375, 750)
_LEAST_NOISE = 0.02  # µV from one sample to the next.
_FAINT = 0.01  # Of the typical column's steps. A shorted electrode still has more noise than this.


class Kind(Enum):
    """How a column behaves, in the words that messages use."""

    SIGNAL = "varies as a signal does"
    FLAT = "is constant"
    COUNTER = "counts"
    PACKETS = "counts, with a skip at even intervals"
    CLOCK = "only rises"
    CODES = "looks like labels"
    HELD = "holds each value for several samples"
    FAINT = "varies far less than the others"


def screen(source: str, loaded: Loaded, eeg: list[int], guesses: list[str]) -> list[int]:
    """`eeg` without the columns that behave as no electrode does. Their roles are changed to match."""
    columns = loaded.columns
    doubtful = [index for index in eeg if _is_doubtful(columns[index])]
    if not doubtful:
        return eeg
    kinds = _kinds(loaded, eeg)
    has_signal = Kind.SIGNAL in kinds.values()
    left_out: dict[Kind, list[str]] = {}
    for index in doubtful:
        column, kind = columns[index], kinds[index]
        if kind in (Kind.FLAT, Kind.CODES, Kind.HELD) and _is_railed(loaded, index, kinds):
            continue
        if kind is Kind.FLAT:
            kind = _flat_kind(loaded, index, kinds, has_certain=len(doubtful) < len(eeg))
        elif not has_signal and (kind is Kind.HELD or column.role is Role.EEG):
            continue  # All are coarse or slow, so it is the recording that is odd and not the column.
        if kind is Kind.SIGNAL:
            continue
        role = {Kind.COUNTER: Role.COUNTER, Kind.CLOCK: Role.TIME}.get(kind, Role.OTHER)
        if role is Role.OTHER or column.role is Role.EEG:
            left_out.setdefault(kind, []).append(column.name)
        column.role = Role.OTHER if loaded.having(role) else role
        outcome = "left out" if column.role is Role.OTHER else f"taken for the {column.role.value}"
        guesses.append(f"{column.name} {kind.value}, so it was {outcome}.")
    for kind, names in left_out.items():
        warn(source, _left_out_message(kind, names))
    kept = [index for index in eeg if columns[index].role in (Role.EEG, Role.UNKNOWN)]
    if unknown := [columns[index].name for index in kept if columns[index].role is Role.UNKNOWN]:
        guesses.append(f"No name says which columns are EEG, so these were taken as EEG: {listing(unknown)}.")
    return kept


def _is_doubtful(column: Column) -> bool:
    declares_type = column.name.startswith("EEG ")  # With the space, this is how EDF states a signal's type.
    return column.role is Role.UNKNOWN or column.doubtful or (has_only_prefix(column.name) and not declares_type)


def _left_out_message(kind: Kind, names: list[str]) -> str:
    subject = f"The column {names[0]}" if len(names) == 1 else f"Each of the columns {listing(names)}"
    as_events = f" To make events of it, pass `label={names[0]!r}`." if kind is Kind.CODES else ""
    return f"{subject} {kind.value}, unlike EEG, and was left out.{as_events} To keep it, name it among the channels."


def _kinds(loaded: Loaded, eeg: list[int]) -> dict[int, Kind]:
    places = some_of(np.arange(loaded.samples.values.shape[1]), _N_STRETCHES, _STRETCH)
    samples = np.array([loaded.values(index)[places] for index in eeg])
    with np.errstate(invalid="ignore", over="ignore"):
        changes = np.diff(samples, prepend=samples[:, :1])
        moving, falling = np.mean(changes != 0, axis=1), np.mean(changes < 0, axis=1)
    # No other kind changes on nearly every sample, and often falls.
    are_lively = (moving > 0.9) & (falling > 0.1) & np.isfinite(samples).all(axis=1)
    kinds, steps, sizes = {}, {}, {}
    for index, sample, is_lively in zip(eeg, samples, are_lively, strict=True):
        finite = sample if is_lively else sample[np.isfinite(sample)]
        if len(finite) >= _FEWEST_TO_JUDGE and (is_lively or kind_of(finite) is Kind.SIGNAL):
            kinds[index], steps[index], sizes[index] = Kind.SIGNAL, np.abs(np.diff(finite)).mean(), np.abs(finite).max()
        else:
            values = loaded.values(index)
            kinds[index] = kind_of(values[np.isfinite(values)])
    typical = float(np.median(list(steps.values()))) if steps else 0.0
    for index, step in steps.items():
        # In a table of µV, an accelerometer. The typical step tells µV from volts and from band powers.
        # A thermometer reads higher, but is smoother than any amplifier's noise.
        is_sensor = sizes[index] < (_READINGS[1] if step < _LEAST_NOISE else LARGEST_G)
        if typical > 1 and step < _FAINT * typical and is_sensor:
            kinds[index] = Kind.FAINT
    return kinds


def kind_of(values: NDArray[np.float64]) -> Kind:
    """How some finite values behave. A coarse electrode is a signal, and so is one that is railed at times."""
    if len(values) < _FEWEST_TO_JUDGE:
        return Kind.SIGNAL
    steps = np.diff(values)
    changed = steps != 0
    n_changes = np.count_nonzero(changed)
    if not n_changes:
        return Kind.FLAT
    whole = bool((values == np.rint(values)).all())
    seldom = n_changes < _SELDOM * len(steps)
    # A counter of packets stays for the samples of each, so only its changes are counted.
    if whole and not seldom and max(np.count_nonzero(steps == size) for size in (1, 2)) > 0.9 * n_changes:
        return Kind.PACKETS if _skips_evenly(steps) else Kind.COUNTER
    in_bursts = np.count_nonzero(changed[2:] & changed[1:-1] & changed[:-2]) > n_changes / 2  # As off a rail.
    if whole and seldom and not in_bursts and np.abs(values).max() < LARGEST_CLASS:
        return Kind.CODES
    if np.mean(steps < 0) < 0.001 and (not seldom or values[0] > UNIX_TIME_S):
        return Kind.CLOCK
    # Noise makes even a coarse electrode change twice in a row. A slower sensor, held between readings, never does.
    if np.count_nonzero(changed[1:] & changed[:-1]) < 0.05 * n_changes:
        low, high = values.min(), values.max()
        between_rails = low < 0 < high and np.isin(values, (low, high)).mean() > 0.9
        return Kind.FLAT if between_rails else Kind.HELD
    return Kind.SIGNAL


def _skips_evenly(steps: NDArray[np.float64]) -> bool:
    """Whether a counter also counts packets that hold no sample, as NeuroSky's does each second. Losses are uneven."""
    intervals = np.diff(np.flatnonzero(steps > 2), prepend=-1)
    if len(intervals) < 2:
        return False
    usual = np.median(intervals)
    return bool(np.mean(np.abs(intervals - usual) < 0.01 * usual) > 0.6)


def _is_railed(loaded: Loaded, index: int, kinds: dict[int, Kind]) -> bool:
    """Whether a column stays at the ends of the amplifier's range, within which the live columns then lie.

    A level is such an end if converters have it, if its negative is there too, or if another column stops at it.
    """
    values = loaded.values(index)
    levels = np.unique(_ends(loaded, index))
    rail = np.abs(levels).max()
    if not rail >= _LEAST_RAIL or Kind.SIGNAL not in kinds.values() or np.isin(values, levels).mean() < 0.9:
        return False
    live = np.array([_ends(loaded, other) for other, kind in kinds.items() if kind is Kind.SIGNAL])
    stuck = [np.abs(_ends(loaded, other)).max() for other in kinds if other != index and kinds[other] is Kind.FLAT]
    is_symmetric = len(levels) == 2 and abs(levels.sum()) <= 1
    is_unipolar = levels[0] == 0 <= live.min()
    is_known = np.isclose(rail, [*_RAILS, *stuck, np.abs(live).max()], rtol=1e-5).any()
    return bool(np.abs(live).max() <= rail + 1 and (is_symmetric or (is_known and (len(levels) == 1 or is_unipolar))))


def _ends(loaded: Loaded, index: int) -> tuple[float, float]:
    return np.fmin.reduce(loaded.values(index)), np.fmax.reduce(loaded.values(index))


def _flat_kind(loaded: Loaded, index: int, kinds: dict[int, Kind], *, has_certain: bool) -> Kind:
    """What a constant column is. A dead electrode, which stays as a `SIGNAL`, lies next to live ones."""
    column = loaded.columns[index]
    lowest, value = _ends(loaded, index)
    is_reading = _READINGS[0] <= abs(value) < _READINGS[1] and value == lowest
    if column.role is Role.EEG:
        return Kind.FLAT if is_reading and has_certain and has_only_prefix(column.name) else Kind.SIGNAL
    order = list(kinds)
    if is_reading and index in (order[0], order[-1]):
        return Kind.CODES if value % 1 == 0 else Kind.FLAT  # Codes are the class of a file that holds only one.
    at = order.index(index)
    sides = (reversed(order[:at]), order[at + 1 :])
    neighbours = [next((kinds[i] for i in side if kinds[i] is not Kind.FLAT), None) for side in sides]
    return Kind.SIGNAL if Kind.SIGNAL in neighbours or Kind.SIGNAL not in kinds.values() else Kind.FLAT
