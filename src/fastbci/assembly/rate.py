"""A file's sampling rate and its pauses, from what it states, its counter and its time stamps."""

import math

import numpy as np
from numpy.typing import NDArray

from fastbci.assembly import timing
from fastbci.assembly.checks import MAX_RATE, MIN_RATE, option, warn
from fastbci.assembly.contents import Column, Options, Pause, Role
from fastbci.assembly.loaded import Loaded
from fastbci.errors import InputError


def rate_and_pauses(source: str, loaded: Loaded, options: Options) -> float:
    """The sampling rate. The pauses that the counter and the time stamps show are added to the samples."""
    samples = loaded.samples
    sfreq = options.sfreq or samples.sfreq
    if options.sfreq and samples.sfreq and not math.isclose(options.sfreq, samples.sfreq, rel_tol=1e-6):
        warn(source, f"It states {samples.sfreq:g} Hz, but is read as {sfreq:g} Hz. Nothing is resampled.")
    by_counter: list[Pause] = []
    by_stamps: list[Pause] = []
    wrap = None
    for column in loaded.having(Role.COUNTER)[:1]:
        by_counter, wrap = timing.counter_pauses(loaded.values(column))
    for column in loaded.having(Role.TIME)[:1]:
        stamps = loaded.values(column)
        if (period := timing.sample_period(stamps)) is None:
            continue
        by_stamps = timing.stamp_pauses(stamps, period)
        tick = _seconds_per_tick(loaded.columns[column], stamps, period, sfreq)
        if tick is None:
            continue
        seconds = period * tick
        measured = timing.nominal_rate(stamps * tick, seconds * _share_received(stamps, by_counter, by_stamps))
        if sfreq and measured and abs(measured / sfreq - 1) > 0.015 and len(stamps) > 5 * sfreq:
            warn(source, f"It is read as {sfreq:g} Hz, but its time stamps run at {measured:g} Hz. Check that.")
        usual = samples.usual_sfreq
        if usual and measured and (abs(measured / usual - 1) < 0.1 or len(stamps) < usual):
            measured = usual  # A few seconds of a computer's stamps cannot tell 250 Hz from 256.
        sfreq = sfreq or measured
        if sfreq and abs(seconds * sfreq - 1) < 0.1:  # So that a long pause keeps its length in seconds.
            by_stamps = [Pause(row, float(np.rint(lost * seconds * sfreq))) for row, lost in by_stamps]
    sfreq = sfreq or samples.usual_sfreq
    if sfreq is None:
        stamped = ", and its time stamps do not settle it" if loaded.having(Role.TIME) else ""
        raise InputError(f"It does not state its sampling rate{stamped}. Pass it, as in {option('sfreq', 250)}.")
    if not MIN_RATE <= sfreq <= MAX_RATE:
        raise InputError(
            f"A sampling rate of {sfreq:g} Hz is outside {MIN_RATE:g} to {MAX_RATE:g} Hz. "
            f"Pass the true one, as in {option('sfreq', 250)}."
        )
    samples.pauses += timing.combine(by_counter, wrap, by_stamps)
    return float(sfreq)


def _share_received(stamps: NDArray[np.float64], by_counter: list[Pause], by_stamps: list[Pause]) -> float:
    """Losses that only the counter shows make the stamps' period too long. This factor undoes that."""
    seen = {pause.row for pause in by_stamps}
    unseen = sum(lost for row, lost in by_counter if row not in seen and lost < len(stamps) / 10)
    return len(stamps) / (len(stamps) + unseen)


def _seconds_per_tick(column: Column, stamps: NDArray[np.float64], period: float, sfreq: float | None) -> float | None:
    """The unit of a column of time stamps: as its heading says, or as only one unit can explain them."""
    if column.unit in timing.SECONDS_IN:
        return timing.SECONDS_IN[column.unit]
    ticks = timing.SECONDS_IN.values()
    typical = float(np.fmax.reduce(stamps))
    for tick in ticks:
        if 1e9 < typical * tick < 4e9 and period * tick < 1:  # Unix time, from 2001 to 2096.
            return tick
    if period == 1:
        return None  # A count of samples, as likely as milliseconds at 1000 Hz.
    if sfreq:
        return min(ticks, key=lambda tick: abs(math.log(period) + math.log(tick * sfreq)))
    return 1.0 if period < 0.1 else None
