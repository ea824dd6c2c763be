"""Reading files: text against np.loadtxt, and growth from six minutes to an hour. All data is simulated."""

import time
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastbci as fb
from fastbci.files import write

MOST_COPIES = 2.5  # Peak memory, in multiples of the samples that come out.


def best_times(*works, repeats=5):
    """Each work's least time, taking turns so that a busy moment hits all alike."""
    times = np.empty((repeats, len(works)))
    for row in times:
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            row[index] = time.perf_counter() - start
    return times.min(axis=0)


def noise(n_channels, n_times):
    return np.random.default_rng(0).normal(0, 20, (n_times, n_channels))


def plain(path, minutes=2):
    """64 channels at 500 Hz. Ten seconds are repeated, since formatting an hour would take minutes."""
    block = "".join(",".join(f"{value:.2f}" for value in row) + "\n" for row in noise(64, 5000))
    with open(path, "w") as file:
        file.write(",".join(f"E{i + 1}" for i in range(64)) + "\n")
        file.writelines([block] * (6 * minutes))


def labelled(path):
    n = np.arange(200_000)
    heading = ",".join(["time", *(f"E{i + 1}" for i in range(14)), "label"])
    table = np.column_stack([n / 128, noise(14, len(n)), n // 512 % 2])
    np.savetxt(path, table, ["%.4f", *["%.2f"] * 14, "%d"], ",", header=heading, comments="")
    return {}, {"skiprows": 1}, slice(1, 15)


def muse(path):
    n = np.arange(400_000)
    table = np.column_stack([1.7e9 + n / 256, noise(5, len(n))])
    np.savetxt(path, table, "%.3f", ",", header="timestamps,TP9,AF7,AF8,TP10,Right AUX", comments="")
    return {}, {"skiprows": 1, "usecols": range(5)}, slice(1, 5)


def openbci(path):
    n = np.arange(200_000)
    stamps = 1.7e12 + 16 * np.ceil(n / 4)
    table = np.column_stack([n % 256, 30_000 + noise(8, len(n)), stamps])
    row = "%d" + ", %.2f" * 8 + ", 0.040, 0.420, 0.238, 12:00:53.329, %d"
    np.savetxt(path, table, row, header="OpenBCI Raw EEG Data\nSample Rate = 250.0 Hz", comments="%")
    return {}, {"skiprows": 2, "usecols": [*range(9), 13]}, slice(1, 9)


@pytest.mark.parametrize("make", [labelled, muse, openbci])
def test_text_of_other_programs(tmp_path, report, make):
    path = tmp_path / "table.csv"
    options, settings, eeg = make(path)

    def ours():
        return fb.read(path, **options).data

    def peer():
        return np.loadtxt(path, delimiter=",", **settings)

    assert_array_equal(ours(), peer()[:, eeg].T)
    our_time, peer_time = best_times(ours, peer)
    note = "NumPy is told the layout and parses only the columns that read uses"
    report(f"read text, {make.__name__}", "np.loadtxt", peer_time / our_time, note)


@pytest.mark.parametrize("ending", ["edf", "csv"])
def test_time_and_memory_grow_in_proportion(tmp_path, report, ending):
    path = tmp_path / f"long.{ending}"
    seconds, peaks = [], []
    for minutes in (6, 60):
        n_times = minutes * 60 * 500
        if ending == "csv":
            plain(path, minutes)
        else:
            data = np.tile(noise(64, 5000).T, n_times // 5000)
            write(fb.Recording(data, 500, [f"E{i + 1}" for i in range(64)]), path, overwrite=True)
            del data
        seconds += [*best_times(lambda: fb.read(path, sfreq=500), repeats=2)]
        tracemalloc.start()
        try:
            data = fb.read(path, sfreq=500).data
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
        assert data.shape == (64, n_times)
        np.testing.assert_allclose(data[:, -5000:], noise(64, 5000).T, atol=0.006)
        assert peaks[-1] < MOST_COPIES * data.nbytes
        del data
    path.unlink()
    work, beside = f"read an hour of {ending.upper()}, 64 channels at 500 Hz", "10 × six minutes"
    report(f"{work}: time", beside, 10 * seconds[0] / seconds[1], f"{seconds[1]:.1f} s")
    report(f"{work}: memory", beside, 10 * peaks[0] / peaks[1], f"{peaks[1] / 1e9:.2f} GB at the peak")
