"""Windows that overlap much are summed another way than the others, with the same contract."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from references import random_chunks
from scipy import signal
from sklearn.covariance import oas

import fastbci as fb

SFREQ = 100


def windows_of(x, length, hop):
    return sliding_window_view(x, length, axis=1)[:, ::hop].swapaxes(0, 1)


def features(stage, x, length, hop, lags=0):
    """The whole signal's, after checking that any chunking and any number of threads give the same bits."""
    decoder = fb.Decoder([fb.Window(length / SFREQ, hop / SFREQ, lags=lags), stage], SFREQ)
    whole, stream = decoder.transform(x), decoder.stream()
    chunks = random_chunks(x, np.random.default_rng(length))
    np.testing.assert_array_equal(np.vstack([stream.push(chunk) for chunk in chunks]), whole)
    np.testing.assert_array_equal(decoder.transform(x, threads=3), whole)
    return whole


def drifting(rng, n_channels, n_times):
    """With an amplifier's offsets, which sums of raw squares would not survive."""
    noise = rng.normal(size=(n_channels, n_times))
    return noise + 0.1 * noise.cumsum(axis=1) + rng.normal(size=(n_channels, 1)) * 1e5


@pytest.mark.parametrize(("length", "hop"), [(2, 1), (3, 1), (64, 1), (65, 1), (200, 1), (700, 1), (199, 3), (90, 44)])
@pytest.mark.parametrize("n_channels", [1, 9, 300])
def test_variance_is_numpys(isa, n_channels, length, hop):
    x = drifting(np.random.default_rng(0), n_channels, 3 * length + 300)
    found = features(fb.LogVariance(), x, length, hop)
    some = slice(None, None, 7 if n_channels > 9 else 1)
    variances = windows_of(x, length, hop)[some].var(axis=2)
    expected = np.log(np.maximum(variances, 1e-12 * variances.max(axis=1, keepdims=True)))
    np.testing.assert_allclose(found[some], expected, atol=1e-8)


@pytest.mark.parametrize(("length", "hop"), [(9, 1), (130, 1), (300, 1), (101, 2), (300, 7), (200, 25)])
@pytest.mark.parametrize(("n_channels", "lags"), [(1, 0), (3, 2), (9, 0), (37, 0)])
def test_covariance_is_scikit_learns(isa, n_channels, lags, length, hop):
    x = drifting(np.random.default_rng(1), n_channels, 7 * length)
    found = features(fb.Covariance("oas"), x, length, hop, lags)[::11]
    expected = [oas(window.T)[0].ravel() for window in windows_of(fb.embed(x, lags), length, hop)[::11]]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("taper", ["hann", "hamming", "blackman", "boxcar"])
@pytest.mark.parametrize("band", [(0, 4), (1, 3), (8, 12), (47, 50)])
@pytest.mark.parametrize(("segment", "overlap", "hop"), [(100, 50, 1), (125, 62, 2), (101, 90, 1), (300, 0, 3)])
def test_spectra_are_scipys(isa, taper, band, segment, overlap, hop):
    x = drifting(np.random.default_rng(2), 5, 1500)
    for stage, detrend, scaling in [(fb.Welch, "constant", "density"), (fb.STFT, False, "spectrum")]:
        found = features(stage(segment / SFREQ, overlap / SFREQ, band=band, taper=taper), x, 300, hop)[::13]
        windows = windows_of(x, 300, hop)[::13]
        freqs, power = signal.welch(
            windows, SFREQ, taper, segment, overlap, detrend=detrend, scaling=scaling, return_onesided=bool(detrend)
        )
        freqs = np.abs(freqs[: segment // 2 + 1])
        expected = power[..., : len(freqs)][..., (freqs > band[0] - 1e-9) & (freqs < band[1] + 1e-9)]
        np.testing.assert_allclose(found, expected.reshape(len(found), -1), rtol=1e-6, atol=1e-11)


@pytest.mark.parametrize("stage", [fb.LogVariance(), fb.Covariance(0), fb.DFT(band=(8, 10))])
def test_a_glitch_leaves_no_trace_once_it_has_left_the_window(isa, stage):
    x = np.random.default_rng(3).normal(size=(3, 1500))
    spiked = x.copy()
    spiked[:, 400] = 1e25
    np.testing.assert_array_equal(features(stage, spiked, 200, 1)[401:], features(stage, x, 200, 1)[401:])


def test_a_channel_that_goes_flat_has_no_covariance_at_all(isa):
    x = drifting(np.random.default_rng(4), 3, 900)
    x[1, 333:] = 187_500.1
    assert not features(fb.Covariance(0), x, 200, 1)[333:].reshape(-1, 3, 3)[:, 1].any()


@pytest.mark.parametrize("stage", [fb.LogVariance(), fb.Covariance(), fb.Welch(band=(8, 10))])
def test_sums_start_afresh_after_a_long_gap(isa, stage):
    x = np.random.default_rng(5).normal(size=(3, 3000))
    x[:, 777:800] = np.nan
    after = features(stage, x[:, 800:], 200, 1)
    np.testing.assert_array_equal(features(stage, x, 200, 1)[-len(after) :], after)
