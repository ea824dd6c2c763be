import numpy as np
import pytest
from references import openbci, windows
from scipy import signal

import fastbci as fb


def check(x, window, hop, segment, overlap, **options):
    freqs, power = fb.welch(x, 250, window, hop, segment, overlap, **options)
    expected_freqs, expected = signal.welch(
        windows(x, window, hop),
        250,
        options.get("taper", "hann"),
        segment,
        overlap,
        detrend="constant" if options.get("detrend", True) else False,
        scaling=options.get("scaling", "density"),
    )
    np.testing.assert_allclose(freqs, expected_freqs)
    assert power.shape == expected.shape
    assert np.abs(power - expected).max() <= 1e-11 * expected.max()


def test_every_segment_length_equals_scipy(isa, rng):
    x = rng.normal(size=(3, 4000))
    for segment in [*range(1, 131), 160, 250, 251, 256, 343, 500, 512, 1009, 1024]:
        check(x[:, : 3 * segment + 2], 2 * segment, segment // 2 + 1, segment, segment // 2)


def test_any_hop_overlap_and_channel_count_equals_scipy(isa, rng):
    for _ in range(150):
        segment = int(rng.integers(2, 40))
        window, hop, overlap = segment + rng.integers(80), rng.integers(1, 70), rng.integers(segment)
        check(rng.normal(size=(rng.integers(1, 20), 400)), window, hop, segment, overlap)


@pytest.mark.parametrize("taper", ["hamming", "blackman", "boxcar"])
@pytest.mark.parametrize("scaling", ["density", "spectrum"])
def test_options_equal_scipys(rng, taper, scaling):
    check(rng.normal(size=(2, 300)) + 1, 100, 20, 40, 30, taper=taper, scaling=scaling, detrend=False)


def test_raw_offsets_cost_no_accuracy(isa, data):
    check(openbci(data), 500, 125, 250, 125)


def test_a_huge_offset_changes_nothing(isa, rng):
    x = rng.integers(-50, 50, size=(5, 400)).astype(float)
    np.testing.assert_array_equal(fb.welch(x + 1e12, 250, 200, 50, 100, 25)[1], fb.welch(x, 250, 200, 50, 100, 25)[1])


def test_a_flat_channel_has_no_power_at_all(isa):
    assert not fb.welch(np.full((1, 300), 187500.1), 250, 200, 50, 125, 25)[1].any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"segment": 300}, "longer.*at most 256"),
        ({"overlap": 128}, "Use at most 127"),
        ({"taper": "han"}, "Did you mean 'hann'"),
        ({"scaling": "densty"}, "Did you mean 'density'"),
        ({"detrend": "linear"}, "not 'linear'"),
        ({"sfreq": 0}, "sfreq has to be"),
        ({"x": np.full((1, 300), np.nan)}, "not finite"),
        ({"x": np.full((1, 300), 1e40)}, "limit is 1e30"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    good = {"x": np.ones((2, 500)), "sfreq": 250, "window": 256, "hop": 64, "segment": 128, "overlap": 64}
    with pytest.raises(fb.FastBCIError, match=message):
        fb.welch(**good | settings)
