"""The clock model on files: simulated and real stamps and counters, with losses at known places."""

import math
import warnings

import numpy as np
import pytest
from senders import assert_near, bluemuse, mixture, muse_lsl, true_losses

import fastbci as fb
from fastbci._timing import file_stamps as timing
from fastbci._timing.clock import MUSE_LSL, Clock
from fastbci.files._columns.contents import Column, Options, Role, Samples
from fastbci.files._columns.loaded_columns import Loaded
from fastbci.files._columns.rate import rate_and_pauses

N_TIMES = 50_000
RNG = np.random.default_rng(2)
JITTER = RNG.exponential(0.002, N_TIMES)


def in_bunches(times, seconds):
    return np.ceil(times / seconds) * seconds


def stalled(times):
    return np.where((times > 20) & (times < 27), 27, times)


CLOCKS = {
    "exact": lambda times: times,
    "rounded to milliseconds": lambda times: times.round(3),
    "bunches of 16 ms": lambda times: in_bunches(times, 0.016),
    "bunches of 480 ms": lambda times: in_bunches(times, 0.48),
    "bunches stamped as they are parsed": lambda times: in_bunches(times, 0.48) + times % 0.48 / 100,
    "whole seconds": np.floor,
    "jitter": lambda times: times + JITTER[: len(times)],
    "creep that steps put right": lambda times: times - times % 0.33 * 0.04,
    "slow creep": lambda times: times - times % 1.3 * 0.008,
    "a stall that is caught up": stalled,
    "a fast amplifier": lambda times: times * 0.995,
    "a slow amplifier": lambda times: times * 1.005,
    "one stamp a packet": lambda times: np.where(np.arange(len(times)) % 2, np.nan, times),
}


def judge(stamps=None, counter=None, sfreq=None, **options):
    """The rate and the pauses of a file with these columns. A warning is an error."""
    given = {role: values for role, values in {Role.TIME: stamps, Role.COUNTER: counter}.items() if values is not None}
    samples = Samples(np.array(list(given.values()), dtype=float), sfreq)
    loaded = Loaded([Column("", role) for role in given], list(range(len(given))), set(), samples)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return rate_and_pauses("a.csv", loaded, Options(**options)), samples.pauses


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
@pytest.mark.parametrize("sfreq", [250, 256])
def test_uneven_stamps_give_the_rate_and_no_gap(clock, sfreq):
    stamps = 1.7e9 + clock(np.arange(N_TIMES) / sfreq)
    assert judge(stamps) == judge(stamps, sfreq=sfreq) == (sfreq, [])
    for n_times in (30, 200, 700, 1500):
        assert judge(stamps[7 : 7 + n_times], sfreq=sfreq) == (sfreq, [])


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
@pytest.mark.parametrize("row", [600, 30_000, 48_000])
def test_a_pause_is_found_among_uneven_stamps(clock, row):
    sfreq, pauses = judge(clock(np.delete(np.arange(N_TIMES), np.s_[row : row + 1500]) / 250))
    assert sfreq == 250
    assert_near(pauses, [(row, 1500)], rows=1, samples=10)


@pytest.mark.parametrize("seed", range(60))
def test_only_losses_are_found_in_a_mixture_of_faults(seed):
    stamps, expected, burst, jitter = mixture(seed)
    for stated in (250, None):
        sfreq, pauses = judge(stamps, sfreq=stated)
        assert sfreq == 250
        assert_near(pauses, expected, rows=0, samples=2 + jitter + burst / 50)


@pytest.mark.parametrize("seed", range(30))
def test_a_counter_makes_each_loss_in_a_mixture_exact(seed):
    stamps, expected, _, _ = mixture(seed)
    missing = np.zeros(len(stamps))
    for row, count in expected:
        missing[row] = count
    numbers = np.arange(len(stamps)) + np.cumsum(missing)
    assert judge(stamps, numbers % 256) == (250, expected)


def test_a_delay_that_is_made_up_for_late_is_no_loss():
    rows = np.arange(10_000)
    held_up = 0.4 * np.interp(rows, [2999, 3000, 3600, 3800], [0, 1, 1, 0])
    backlog = np.maximum(3 - rows / 250, 0)
    assert judge(1.7e9 + rows / 250 + held_up + backlog) == (250, [])


def test_the_clock_sees_only_the_stretches_in_doubt(rng, monkeypatch):
    fed, feed = [], Clock.feed
    monkeypatch.setattr(Clock, "feed", lambda clock, stamps: fed.append(len(stamps)) or feed(clock, stamps))
    stamps, numbers = bluemuse(rng, 1800, lost=[20_000], stalls=[(100, 0.4)])
    assert_near(timing.stamp_pauses(stamps, 256), true_losses(numbers), rows=0, samples=2)
    assert sum(fed) < len(stamps) / 50


@pytest.mark.parametrize("decimals", [3, 9])
def test_muse_lsl_losses_are_exact_and_other_senders_keep_theirs(rng, decimals):
    stamps, numbers = muse_lsl(rng, 60, [*range(100, 600, 50), *range(700, 712)], stalls=[(40, 0.4)])
    assert timing.stamp_pauses(stamps.round(decimals), 256, MUSE_LSL) == true_losses(numbers)
    stamps, numbers = bluemuse(rng, 60, range(500, 505), stalls=[(10, 0.4)])
    assert_near(timing.stamp_pauses(stamps.round(decimals), 256, MUSE_LSL), true_losses(numbers), rows=0, samples=2)


@pytest.mark.parametrize("sfreq", [None, 256])
def test_even_stamps_show_each_lost_sample(sfreq):
    kept = np.flatnonzero(np.random.default_rng(3).random(5000) > 0.05)
    assert judge((kept / 256).round(3), sfreq=sfreq) == (256, true_losses(kept))
    kept = np.flatnonzero(np.arange(5000) % 100 != 50)
    assert judge((kept / 256).round(3), sfreq=sfreq) == (256, true_losses(kept))


def test_a_clock_that_is_set_back_is_a_gap_of_unknown_length_unless_a_counter_runs_on():
    rows = np.arange(4000)
    [(row, lost)] = judge(rows % 2000 / 250)[1]
    assert (row, math.isnan(lost)) == (2000, True)
    assert judge(rows % 2000 / 250, rows % 256) == (250, [])


def test_stray_stamps_neither_invent_nor_hide_a_loss():
    stamps = 1.7e9 + np.r_[:4000, 4100:5000] / 250
    stamps[[0, 1000, 1300, 1600, 1900, 2200]] = 0, 1e9, 2e9, np.inf, np.nan, 1e308
    with np.errstate(all="ignore"):
        assert judge(stamps) == (250, [(4000, 100)])


@pytest.mark.parametrize("huge", [1e308, -1e308, np.inf])
def test_a_damaged_last_row_is_no_loss(huge):
    rows = np.arange(1000)
    assert judge(np.append(rows / 250, huge), np.append(rows % 256, huge)) == (250, [])


def ganglion(n, first):
    """A packet 0 of one sample, and then a hundred of two."""
    return np.where(n % 201 == 0, 0, first + (n % 201 - 1) // 2)


COUNTERS = {
    "plain": lambda n: n + 1,
    "a byte": lambda n: n % 256,
    "Emotiv": lambda n: n % 129,
    "Daisy": lambda n: 2 * n % 256,
    "from 1": lambda n: 1 + n % 200,
    "decimal": lambda n: n % 1000,
    "24 bits": lambda n: (n - 500) % 2**24,
    "doubled": lambda n: 101 + n // 2 % 100,
    "doubled, with a packet 0": lambda n: ganglion(n, 1),
    "doubled from 101, with a packet 0": lambda n: ganglion(n, 101),
    "packets of 12": lambda n: n // 12 % 65536,
}


@pytest.mark.parametrize("counter", COUNTERS.values(), ids=COUNTERS)
def test_a_counter_shows_each_loss_also_across_its_wrap(counter):
    numbers = counter(np.arange(5, 3500))
    packets = np.cumsum(np.diff(numbers, prepend=-1) != 0)
    lost = packets[[30, *range(245, 258), *range(390, 402), 1500]]
    kept = np.flatnonzero(~np.isin(packets, lost))
    assert judge(counter=numbers[kept], sfreq=250)[1] == true_losses(kept)
    for n_times in range(150, 1500, 50):
        assert judge(counter=numbers[:n_times], sfreq=250)[1] == []


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
@pytest.mark.parametrize("lost", [3, 200, 254, 300, 512, 5000])
def test_stamps_add_the_turns_that_a_counter_cannot_show(clock, lost):
    kept = np.delete(np.arange(20_000), np.s_[9000 : 9000 + lost])
    assert judge(clock(kept / 250), kept % 256) == (250, [(9000, lost)])


def test_jumps_of_a_counter_in_which_no_time_passed_are_no_loss():
    rows = np.arange(5000)
    assert judge(rows / 512, (rows + rows // 512 * 4) % 100, 512) == (512, [])
    kept = rows + rows // 512 * 4
    assert judge(kept / 512, kept % 100, 512) == (512, true_losses(kept))
    assert judge(rows / 250, (rows - 2 * (rows >= 900)) % 256, 250) == (250, [])


def test_what_stamps_cannot_settle_gets_a_warning_and_they_can_be_ignored(rng):
    kept = np.delete(np.arange(5000), [100, 101])
    stopped = kept / 250 + 2.5 * (kept >= 3000)
    with pytest.raises(fb.FastBCIWarning, match=r"skip 2.5 s.*counter.*`timestamps=False`"):
        judge(stopped, kept % 256)
    assert judge(stopped, kept % 256, timestamps=False) == (250, [(100, 2)])
    assert judge(stopped, timestamps=False) == (250, [])

    lossy, _ = bluemuse(rng, 60, np.flatnonzero(rng.random(1280) < 0.2), jitter=0.2)
    with pytest.raises(fb.FastBCIWarning, match=r"span \d+.\d s.*gaps.*`timestamps=False`"):
        judge(lossy, sfreq=256)
    assert judge(lossy, sfreq=256, timestamps=False) == (256, [])


@pytest.mark.parametrize(("folder", "error"), [("ssvep_muse", 3), ("p300_muse", 0), ("muse_mental_state", 0)])
def test_real_stamps_show_the_losses_that_are_put_in_and_no_others(data, folder, error, rng):
    for path in sorted((data / folder).glob("*[13].csv")) + sorted((data / folder).glob("*run02.csv")):
        stamps = np.loadtxt(path, delimiter=",", skiprows=1, usecols=0)
        assert judge(stamps) == (256, [])
        kept = np.ones(len(stamps), dtype=bool)
        for first in range(120, len(stamps) - 600, 900):
            kept[first : first + 12 * rng.choice([1, 1, 2, 22])] = False
        sfreq, pauses = judge(stamps[kept])
        assert sfreq == 256
        assert_near(pauses, true_losses(np.flatnonzero(kept)), rows=0, samples=error)


def test_a_real_cyton_file_with_rows_cut_out_keeps_its_time_line(data):
    path = data / "formats/openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"
    counter, stamps = np.loadtxt(path, delimiter=",", skiprows=5, usecols=(0, 22)).T
    kept = np.delete(np.arange(len(stamps)), np.r_[1000:1001, 3000:3200, 6000:6300, 9000:10_024, 15_000:17_000])
    assert_near(judge(stamps[kept], counter[kept], 250)[1], true_losses(kept), rows=0, samples=0)


@pytest.mark.parametrize("rate", [995, 999.5, 999.9])
def test_millisecond_stamps_of_a_clock_just_under_1000_hz_show_only_true_losses(rate):
    stamps = 1.7e9 + np.floor(np.delete(np.arange(N_TIMES), np.s_[9050:9100]) * 1000 / rate) / 1000
    _, pauses = judge(stamps, sfreq=1000)
    assert pauses in ([(9050, 50)], [(9050, 51)])


def test_single_losses_at_1000_hz_are_found_where_they_keep_no_pace():
    stamps = np.delete(np.arange(N_TIMES), [700, 9001, 12_002, 40_003]) / 1000
    assert judge(stamps, sfreq=1000)[1] == [(700, 1), (9000, 1), (12_000, 1), (40_000, 1)]


@pytest.mark.parametrize(("burst", "lost", "stall"), [(120, 20, 0), (250, 100, 0), (600, 100, 0), (120, 60, 4)])
def test_a_loss_that_is_shorter_than_a_burst_is_found(burst, lost, stall):
    taken = np.delete(np.arange(10_000), np.s_[3200 : 3200 + lost])
    stamps = 1.7e9 + (taken // burst + 1) * burst / 250 + JITTER[taken // burst]
    stamps[3200:] = np.maximum(stamps[3200:], stamps[3200] + stall)
    rows, found = np.transpose(judge(stamps, sfreq=250)[1])
    assert np.abs(rows - 3200).max() <= burst
    assert abs(found.sum() - lost) <= 2  # The jitter of the bursts is up to two samples.
