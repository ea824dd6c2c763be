"""The clock model, on stamps whose losses are known."""

import os
from pathlib import Path

import numpy as np
import pytest
from senders import assert_near, bluemuse, mixture, muse_lsl, true_losses

from fastbci._timing.clock import MUSE_LSL, Clock


def find_losses(stamps, sfreq):
    clock = Clock(sfreq)
    return clock.feed(stamps) + clock.flush()


@pytest.mark.parametrize("seed", range(60))
def test_only_losses_are_found_in_a_mixture_of_faults(seed):
    stamps, expected, burst, jitter = mixture(seed)
    clock = Clock(250)
    assert_near(clock.feed(stamps.tolist()) + clock.flush(), expected, rows=0, samples=2 + jitter + burst / 50)
    assert clock.other_rate is None


@pytest.mark.parametrize("seed", range(8))
def test_any_chunking_gives_the_same_losses_and_none_among_settled_rows(seed, rng):
    stamps = mixture(seed)[0]
    for n_chunks in (30, 2000, len(stamps)):
        clock, found = Clock(250), []
        for chunk in np.split(stamps, np.sort(rng.integers(0, len(stamps), n_chunks))):
            before = clock.settled
            losses = clock.feed(chunk.tolist())
            assert all(before <= loss.row < clock.settled for loss in losses)
            found += losses
        assert found + clock.flush() == find_losses(stamps.tolist(), 250)
        assert clock.settled == len(stamps)


@pytest.mark.parametrize("rate", [248, 250, 252])
def test_jitter_drift_and_bursts_are_no_loss(rate, rng):
    true = 5000 + np.arange(25_000) / rate
    for stamps in [
        true,
        true.round(3),
        true + rng.uniform(0, 0.05, len(true)),
        np.repeat(true[::125], 125),  # a chunk with one stamp for all of it
        np.repeat(true[::500], 500),
        true + np.repeat(rng.uniform(0, 0.1, 2500), 10),  # chunks that are stamped when sent
        true + np.repeat(rng.exponential(0.02, 2500), 10),
        np.where(np.arange(len(true)) % 12, np.nan, true),  # a stamp for each packet
    ]:
        clock = Clock(250)
        assert clock.feed(stamps.tolist()) + clock.flush() == []
        assert clock.other_rate is None


def test_even_stamps_show_every_single_sample():
    numbers = np.r_[:300, 301:1000, 1001:1003, 1005:2000, 2500:3000, 3007:3010]
    for rate in (249, 250, 251):
        assert_near(find_losses(5000 + numbers / rate, 250), true_losses(numbers), rows=0, samples=0)


def test_rows_wait_only_while_a_jump_is_in_doubt(rng):
    stamps, _ = bluemuse(rng, 30, lost=range(400, 405), stalls=[(10, 0.4)])
    clock, waiting = Clock(256), []
    for count, packet in enumerate(stamps.reshape(-1, 12), 1):
        clock.feed(packet)
        waiting.append(12 * count - clock.settled)
    after_the_stall, after_the_loss = range(213, 228), range(400, 410)
    assert set(after_the_loss) <= set(np.flatnonzero(waiting)) <= {*after_the_stall, *after_the_loss}


@pytest.mark.parametrize("speed", [1.25, 4, 1000])
@pytest.mark.parametrize("jitter", [0, 0.015])
def test_bluemuse_stalls_lose_nothing(speed, jitter, rng):
    stalls = [(0.5, 0.4), (10, 0.4), (20, 3.0)]
    stamps, numbers = bluemuse(rng, 60, [900, *range(1000, 1021)], stalls, jitter, speed)
    assert_near(find_losses(stamps, 256), true_losses(numbers), rows=0, samples=2)


def test_muse_lsl_losses_are_exact_though_its_stamps_jump_too_far(rng):
    lost = [*range(100, 1200, 100), *range(1210, 1221)]
    stamps, numbers = muse_lsl(rng, 60, lost, stalls=[(7, 0.4), (30, 1.0)])
    clock = Clock(256, MUSE_LSL)
    assert clock.feed(stamps) == true_losses(numbers)
    assert (clock.settled, clock.other_rate) == (len(stamps), None)


@pytest.mark.parametrize(
    ("rate", "chunk", "seconds"), [(25, 1, 5), (25, 10, 10), (1, 1, 10), (125, 10, 6), (500, 10, 5), (256, 1, 30)]
)
def test_another_rate_is_named_and_is_no_loss(rate, chunk, seconds):
    numbers = np.arange(60 * rate)
    stamps = numbers // chunk * chunk / rate + numbers % chunk / 250  # LSL spaces a chunk by the stated rate.
    clock = Clock(250)
    clock.feed(stamps[: seconds * rate])
    assert clock.other_rate == pytest.approx(rate, rel=0.05)
    assert clock.feed(stamps[seconds * rate :]) + clock.flush() == []


def test_broken_stamps_neither_invent_nor_hide_a_loss():
    numbers = np.r_[:4000, 4100:5000]
    stamps = 5000 + numbers / 250
    stamps[[0, 1000, 1300, 1600, 1900, 2200]] = np.nan, 1e9, 0, np.inf, -np.inf, 1e308
    stamps[3000:] -= 3600
    assert find_losses(stamps.tolist(), 250) == [(4000, 100)]
    assert find_losses([7.0] * 5000, 250) == find_losses([np.nan] * 5000, 250) == find_losses([], 250) == []


def real_stamps(name):
    if "FASTBCI_DATA" not in os.environ:
        pytest.skip("needs the real recordings: set FASTBCI_DATA")
    return np.loadtxt(Path(os.environ["FASTBCI_DATA"], name), delimiter=",", skiprows=1, usecols=0)


@pytest.mark.parametrize(
    ("name", "error"),
    [
        *((f"ssvep_muse/subject1_run0{run}.csv", 2) for run in (1, 2, 3)),
        *((f"muse_mental_state/subjectb-{state}-1.csv", 0) for state in ("concentrating", "neutral", "relaxed")),
    ],
)
def test_real_stamps_show_the_losses_that_are_put_in_and_no_others(name, error, rng):
    stamps = real_stamps(name)
    assert find_losses(stamps.tolist(), 256) == []
    kept = np.ones(len(stamps), dtype=bool)
    for first in range(1200, len(stamps) - 600, 900):
        kept[first : first + 12 * rng.choice([1, 1, 2, 22])] = False
    assert_near(find_losses(stamps[kept].tolist(), 256), true_losses(np.flatnonzero(kept)), rows=0, samples=error)


def test_real_pauses_and_samples_add_up_to_the_time_that_passed():
    stamps = real_stamps("muse_mental_state/subjectb-relaxed-2.csv")
    losses = find_losses(stamps.tolist(), 256)
    assert [loss.row for loss in losses] == list(np.flatnonzero(np.diff(stamps) > 1) + 1)
    columns = len(stamps) + sum(loss.missing for loss in losses)
    assert columns / 256 == pytest.approx(stamps[-1] - stamps[0], rel=5e-4)
