"""The clock model of `clock.py` on all the stamps of a file: their rate, their pauses, and each sample's time.

Stamps are finite and in seconds. The floor of the delay is found for all blocks of about a second at once, and
a `Clock` judges only the stretches in which it rises.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fastbci._timing.clock import LATEST_STAMP_S, LEAST_LOSS, RATE_TOLERANCE, Clock, Loss, PacketStamps, Unsteadiness
from fastbci._timing.events import Pause

Stamps = NDArray[np.float64]

_STRETCH = 2048
_LEAST_BLOCK = 256  # Rows, while the rate is unknown.
_FLOOR_MOVES = 0.03  # of a block, by a timer's ticks alone
_WARM_UP = 8  # Blocks from which a clock learns, before it judges.
_HINDSIGHT = 6  # Blocks for which a loss must keep the floor lifted.
_LEAST_HIDDEN_S = 0.05  # A lift of the floor that no jump shows must be this high,
_HIDDEN_WOBBLES = 10.0  # and so many of the floor's usual moves.
_SMOOTHING = 7  # Blocks on either side that outvote a stall.
_SET_BACK_S = 1.0  # A clock that goes back further was reset; less is jitter.
_STRAY = 16  # So many stamps in a row may be wrong, without the clock having been set.
_CATCH_UP_ROWS = 64  # after a long step, in which a stall shows that it is being caught up
_LEAST_CREEP = 0.002  # Even stamps that run less fast than this only drift.
_MILLISECOND_RATE = 1000.0  # Hz. Here, stamps in whole milliseconds show drift as they show one lost sample.
_SAME_RATE = 1e-3  # A rate that is measured from rounded stamps is no more exact.


def some_of(values: NDArray[Any], n_stretches: int = 4, length: int = _STRETCH) -> NDArray[Any]:
    """Enough values for a median, in stretches from all over, since a stride could fall in with a burst."""
    if len(values) <= n_stretches * length:
        return values
    starts = np.linspace(0, len(values) - length, n_stretches).astype(int)
    return np.concatenate([values[start : start + length] for start in starts])


def filled(stamps: Stamps) -> Stamps:
    """Stamps in any unit, with the missing ones counted on. Some programs stamp only the first row of a packet."""
    known = np.abs(stamps) < LATEST_STAMP_S * 1e9  # They may be nanoseconds.
    if np.fmax.reduce(some_of(stamps)) > 1e9:  # In Unix time, 0 stands for none.
        known &= stamps != 0
    if known.all():
        return stamps
    rows = np.flatnonzero(known)
    if len(rows) < 2:
        return stamps[:0]
    step = np.median(np.diff(stamps[rows]) / np.diff(rows))
    latest = rows[np.maximum(np.cumsum(known) - 1, 0)]
    return stamps[latest] + step * (np.arange(len(stamps)) - latest)


def are_exact(steps: Stamps, period: float) -> bool:
    """Whether the stamps were computed from this period, as `write` does. Then no step is shorter."""
    return bool(
        abs(steps.min() / period - 1) < _SAME_RATE / 10 and _low_median(some_of(steps)) < (1 + _SAME_RATE) * period
    )


def even_period(steps: Stamps) -> float | None:
    """The mean of the ordinary steps, if most steps are alike."""
    some = some_of(steps)
    typical = np.median(some)
    if not np.mean(np.abs(some - typical) < typical / 2) > 0.75:
        return None
    is_ordinary = (steps > (1 - LEAST_LOSS) * typical) & (steps < (1 + LEAST_LOSS) * typical)
    starts = np.arange(0, len(steps), _LEAST_BLOCK)
    sums = np.add.reduceat(np.where(is_ordinary, steps, 0), starts)
    counts = np.add.reduceat(is_ordinary, starts, dtype=np.intp)
    usual = _low_median(sums[counts > 0] / counts[counts > 0])
    is_calm = np.abs(sums - usual * counts) <= _LEAST_CREEP * usual * counts + LEAST_LOSS * usual  # No catching up.
    return float(sums[is_calm].sum() / counts[is_calm].sum())


def floor_period(stamps: Stamps, steps: Stamps) -> float:
    """The usual slope between the punctual samples of neighbouring blocks, which a few losses leave as it is."""
    span = min(max(1, len(steps) // 2), _STRETCH)
    starts = np.arange(0, len(stamps) - span, max(1, len(stamps) // _STRETCH))
    period = float(np.median(stamps[starts + span] - stamps[starts])) / span
    block = min(_block_rows(steps, period, _LEAST_BLOCK), len(stamps) // 4)
    for _ in range(2 if block else 0):  # The second round finds the punctual samples with a better period.
        blocks = stamps[: len(stamps) // block * block].reshape(-1, block)
        rows = (blocks - period * np.arange(block)).argmin(axis=1) + block * np.arange(len(blocks))
        passed, apart = np.diff(stamps[rows]), np.diff(rows)
        period = _low_median((passed / apart)[apart > block / 2])
        misfits = np.abs(passed - period * apart)
        is_unbroken = misfits <= max(4 * _low_median(misfits), _FLOOR_MOVES * block * period)
        period = float(passed[is_unbroken].sum() / max(1, apart[is_unbroken].sum()))
    typical = float(np.median(some_of(steps)))
    return period if period > typical / 2 else typical  # A clock that often starts again has no floor.


def _low_median(values: NDArray[np.float64]) -> float:
    """Of two values, the one that no pause has raised. Of none, 0."""
    return float(np.quantile(values, 0.5, method="lower")) if len(values) else 0.0


def _block_rows(steps: Stamps, period: float, least: int) -> int:
    """How many rows are sure to hold a punctual sample."""
    is_long = steps > 2 * period
    if np.count_nonzero(is_long) < 2 or not comes_in_bursts(steps, period):
        return least
    return max(least, math.ceil(1.5 * np.median(np.diff(np.flatnonzero(is_long)))))


def comes_in_bursts(steps: Stamps, period: float) -> bool:
    """Whether samples that arrive together have about the same stamp."""
    return bool(np.quantile(some_of(steps), 0.4) < period / 4)


def stamp_pauses(stamps: Stamps, sfreq: float, packets: PacketStamps | None = None) -> list[Pause]:
    """Where time passed without samples, and where the clock started again."""
    steps = np.diff(stamps) * sfreq
    if steps.min() >= 0 and steps.max() < 1 + LEAST_LOSS:
        return []
    resets = _resets(stamps, steps, sfreq)
    pauses = [Pause(row, math.nan) for row in resets]
    for start, stop in pairwise([0, *resets, len(stamps)]):
        if stop - start > 1:
            losses = _even_losses(steps[start : stop - 1], sfreq)
            if losses is None:
                losses = _uneven_losses(stamps[start:stop], steps[start : stop - 1], sfreq)
            pauses += [Pause(start + row, float(missing)) for row, missing in losses]
    return sorted(_with_lost_packets(pauses, steps, sfreq, packets) if packets else pauses)


def _with_lost_packets(pauses: list[Pause], steps: Stamps, sfreq: float, packets: PacketStamps) -> list[Pause]:
    """The pauses as a live `Clock` counts them. A table may be from another sender, whose stamps jitter."""
    if _low_median(np.maximum.reduceat(steps, np.arange(0, len(steps), math.ceil(sfreq)))) > 2:
        return pauses
    rows = np.flatnonzero(steps > packets.overshoot).tolist()
    counted = {row + 1: float(lost) for row in rows if (lost := packets.lost(steps[row] - 1))}
    return [Pause(row, lost) for row, lost in (dict(pauses) | counted).items()]


def _resets(stamps: Stamps, steps: Stamps, sfreq: float) -> list[int]:
    """The rows at which the clock goes far back for good, or back to its start, as for each of a table's trials."""
    rows = np.flatnonzero(steps < -2) + 1
    before = stamps[np.maximum(rows - _STRAY, 0)]
    after = stamps[np.minimum(rows + _STRAY, len(stamps) - 1)]
    is_far = (steps[rows - 1] < -_SET_BACK_S * sfreq) & (after < before)
    is_at_start = (
        (stamps[rows] == stamps[0]) & (stamps[1] > stamps[0]) & (rows > _STRAY) & (steps[rows - 1] < -_STRAY / 2)
    )
    return rows[is_far | is_at_start].tolist()


def _even_losses(steps: Stamps, sfreq: float) -> list[Loss] | None:
    """Where no delay is ever made up for, each long step is a loss. None for other stamps. Steps are in periods."""
    if steps.min() < 1 - LEAST_LOSS:
        return None
    is_long = steps > 1 + LEAST_LOSS
    long = np.flatnonzero(is_long)
    period = float(steps.mean(where=~is_long)) if len(long) < len(steps) else 1.0
    if abs(period - 1) < _SAME_RATE or are_exact(steps, 1.0):
        period = 1.0
    if not len(long):
        return []
    missing = np.rint(steps[long] / np.where(steps[long] < _STRETCH, period, 1)) - 1  # A long pause keeps its seconds.

    gained = np.cumsum(np.where(is_long, 0, 1 - steps))
    gained_soon = gained[np.minimum(long + _CATCH_UP_ROWS, len(steps) - 1)] - gained[long]
    if gained_soon.max() > LEAST_LOSS + RATE_TOLERANCE * _CATCH_UP_ROWS:
        return None
    if len(long) > 1 and 1 - period > _LEAST_CREEP:
        spacing, usual = np.median(np.diff(long)), np.median(missing)
        if 0.5 < (1 - period) * spacing / usual < 2 and len(long) + 1 > 0.8 * len(steps) / spacing:
            is_loss = missing > 2 * usual  # The stamps creep ahead, and the usual long steps only put them right.
            long, missing = long[is_loss], np.rint(steps[long[is_loss]]) - 1
    if sfreq == _MILLISECOND_RATE and _is_paced(long[missing == 1], len(steps)):
        long, missing = long[missing > 1], missing[missing > 1]
    return [Loss(row + 1, int(count)) for row, count in zip(long.tolist(), missing.tolist(), strict=True)]


def _is_paced(rows: NDArray[np.intp], n_rows: int) -> bool:
    """Whether these rows come at an even pace throughout, as do the ticks that a slow clock's rounded stamps skip."""
    if len(rows) < 2:
        return False
    spacings = np.diff(rows)
    usual = np.median(spacings)
    is_even = np.mean(np.abs(spacings - usual) < 0.1 * usual) >= 0.75
    return bool(is_even and usual > 1 / RATE_TOLERANCE and len(rows) + 1 > 0.8 * n_rows / usual)


def _uneven_losses(stamps: Stamps, steps: Stamps, sfreq: float) -> list[Loss]:
    block = _block_rows(steps, 1.0, max(math.ceil(sfreq), 4))
    delays = _delays(stamps, sfreq)
    starts = np.arange(0, max(1, len(steps) - block + 1), block)
    floors = np.minimum.reduceat(delays, starts)
    jumps = np.maximum.reduceat(steps, starts) - 1
    moves = np.diff(floors)
    drift = _low_median(moves)
    wobble = _low_median(np.abs(moves - drift))
    usual = Unsteadiness(max(0.0, _low_median(jumps)), wobble, bool(np.mean(jumps > LEAST_LOSS) > 1 / 3))

    # A loss within a block lifts the floor of the next. The last stamp stands for the block after the last.
    lifts = np.append(moves - min(drift, RATE_TOLERANCE * block), delays[-1] - floors[-1] - usual.jitter)
    in_doubt = np.flatnonzero(lifts > usual.least_loss(sfreq) / 3)

    losses: list[Loss] = []
    clock, origin, fed = Clock(sfreq, known=usual), 0, 0
    for doubted in in_doubt.tolist():
        first, last = (doubted - _WARM_UP) * block, min((doubted + 3) * block, len(stamps))
        if first > fed:
            clock, origin, fed = Clock(sfreq, known=usual), first, first
        while origin + clock.settled < last:
            found = clock.feed(stamps[fed : fed + block].tolist()) if fed < len(stamps) else clock.flush()
            losses += [Loss(origin + row, missing) for row, missing in found if origin + row >= (doubted - 1) * block]
            fed += block
    losses = [loss for loss in losses if _lasts(loss, delays, _HINDSIGHT * block, min(drift, 0) / block)]
    if len(in_doubt) and comes_in_bursts(steps, 1.0):
        shifts = np.full(len(delays), drift / block)
        for row, missing in losses:
            shifts[row] += missing
        least = max(_LEAST_HIDDEN_S * sfreq, _HIDDEN_WOBBLES * wobble)
        losses += _hidden_losses(delays - np.cumsum(shifts), starts, least)
    return losses


def _hidden_losses(delays: NDArray[np.float64], starts: NDArray[np.intp], least: float) -> list[Loss]:
    """Losses that are shorter than a burst. No single stamp shows one, but the floors on either side differ."""
    floors = np.minimum.reduceat(delays, starts)
    losses = []
    for lifted in (np.flatnonzero(np.diff(floors) > least) + 1).tolist():
        before, after = floors[max(0, lifted - _HINDSIGHT) : lifted], floors[lifted : lifted + _HINDSIGHT]
        lift = after.min() - before.max()
        if lift > least and min(len(before), len(after)) >= _HINDSIGHT / 2:
            first = int(starts[lifted - 1])
            on_old_floor = np.flatnonzero(delays[first : starts[lifted]] < before[-1] + least / 2)
            missing = after.min() - before[-1]  # The first floors after the loss may lie in a stall.
            losses.append(Loss(first + int(on_old_floor[-1]) + 1, round(missing)))
    return losses


def _lasts(loss: Loss, delays: NDArray[np.float64], reach: int, drift: float) -> bool:
    """Whether the floor stays lifted. A live clock cannot wait for a late catching up, but a file shows it."""
    start, stop = max(0, loss.row - reach), min(len(delays), loss.row + reach)
    before, after = np.split(delays[start:stop] - drift * np.arange(stop - start), [loss.row - start])
    was_set_back = np.diff(after, prepend=after[0]).min() < -loss.missing / 2
    return bool(was_set_back or after.min() - before.min() > loss.missing / 3)


def _delays(stamps: Stamps, sfreq: float) -> NDArray[np.float64]:
    """Each sample's stamp less its number, in periods."""
    delays = stamps - np.median(stamps[:_STRAY])
    np.clip(delays, -LATEST_STAMP_S, LATEST_STAMP_S, out=delays)
    delays *= sfreq
    delays -= np.arange(len(stamps))
    return delays


def sample_times(stamps: Stamps, sfreq: float, pauses: list[Pause]) -> Stamps:
    """When each sample was taken: the stamps without their jitter, bursts and stalls.

    Bursts are stamped when their last sample is in, so their samples lie on the floor. Other stamps scatter
    around the true time, which is then as far above the floor as they usually are.
    """
    steps = np.diff(stamps) * sfreq
    block = _block_rows(steps, 1.0, max(math.ceil(sfreq), 4))
    delays = _delays(stamps, sfreq)
    jitter = np.median(np.maximum.reduceat(steps, np.arange(0, len(steps), block)))
    set_back = np.flatnonzero(steps < -2 * jitter) + 1
    cuts = sorted({0, *(pause.row for pause in pauses), *set_back.tolist(), len(stamps)})
    floor = np.concatenate([_smooth_floor(delays[start:stop], block) for start, stop in pairwise(cuts)])
    heights = delays - floor
    usual_height = 0.0 if comes_in_bursts(steps, 1.0) else np.median(heights)
    return stamps - (heights - usual_height) / sfreq


def _smooth_floor(delays: NDArray[np.float64], block: int) -> NDArray[np.float64]:
    """The floor under each sample of a stretch without losses."""
    starts = np.arange(0, max(1, len(delays) - block + 1), block)
    drift = np.median(np.diff(np.minimum.reduceat(delays, starts))) / block if len(starts) > 2 else 0.0
    rows = np.arange(len(delays))
    floors = np.minimum.reduceat(delays - drift * rows, starts)
    around = sliding_window_view(np.pad(floors, _SMOOTHING, mode="symmetric"), 2 * _SMOOTHING + 1)
    return np.interp(rows, starts + block / 2, np.median(around, axis=1)) + drift * rows
