"""Neuroscan's .cnt. The files are simulated."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastbci as fb


def saved(path, counts, width, n_stated=0, filler=0):
    """One count is 0.5 µV, and the events are at the samples 251 and 501, counted from 1."""
    n_channels = len(counts)
    start = 900 + 75 * n_channels
    samples = counts.T.astype(f"<i{width}").tobytes() + bytes(filler * n_channels * width)
    header = bytearray(b"Version 3.0".ljust(start, b"\0"))
    struct.pack_into("<H4xH", header, 370, n_channels, 250)
    struct.pack_into("<i", header, 864, n_stated)
    struct.pack_into("<i", header, 886, start + len(samples))
    for index in range(n_channels):
        struct.pack_into("<10s49xf8xf", header, 900 + 75 * index, b"C%d" % (index + 1), 204.8, 0.5)
    events = b"".join(struct.pack("<H2xi", code, start + (250 * code + 1) * n_channels * width) for code in (1, 2))
    path.write_bytes(header + samples + struct.pack("<Bii", 1, len(events), 0) + events)
    return path


def noise(n_channels, size=40, offset=0):
    rng = np.random.default_rng(n_channels)
    return np.rint(rng.normal(0, size, (n_channels, 1000)) + rng.normal(0, offset, (n_channels, 1)))


@pytest.mark.parametrize("n_channels", [1, 3, 8])
@pytest.mark.parametrize("n_stated", [0, -732, 7, 1000, 123456])
@pytest.mark.parametrize(("width", "size", "offset"), [(2, 3, 0), (2, 2000, 3000), (4, 3, 0), (4, 5000, 2e6)])
def test_the_width_of_samples_is_found_whatever_the_header_counts(tmp_path, n_channels, n_stated, width, size, offset):
    counts = noise(n_channels, size, offset)
    recording = fb.read(saved(tmp_path / "a.cnt", counts, width, n_stated))
    assert_allclose(recording.data, counts / 2, rtol=1e-6)
    assert recording.events == ((1, 0, "1"), (2, 0, "2"))


def test_filler_after_the_counted_samples_is_left_out(tmp_path):
    assert_allclose(fb.read(saved(tmp_path / "a.cnt", noise(4), 4, 1000, filler=90)).data, noise(4) / 2, rtol=1e-6)


@pytest.mark.parametrize(("n_cut", "n_times"), [(5, 1000), (20, 1000), (25 + 1599, 900)])
def test_a_file_that_is_cut_short_gives_its_whole_samples(tmp_path, n_cut, n_times):
    path = saved(tmp_path / "a.cnt", noise(4), 4, 1000)
    path.write_bytes(path.read_bytes()[:-n_cut])
    with pytest.warns(fb.FastBCIWarning, match="cut short"):
        assert_allclose(fb.read(path).data, noise(4)[:, :n_times] / 2, rtol=1e-6)


def test_a_header_that_mne_refuses_shows_no_traceback(tmp_path):
    path = saved(tmp_path / "a.cnt", noise(2), 2, 1000)
    path.write_bytes(path.read_bytes().replace(b"C1\0", b"\xff\xfe\0"))
    with pytest.raises(fb.FastBCIError, match="cannot be read as Neuroscan") as caught:
        fb.read(path)
    assert ".py" not in str(caught.value)
