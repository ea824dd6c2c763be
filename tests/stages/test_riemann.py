import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from references import windows
from sklearn.covariance import shrunk_covariance

import fastbci as fb
from fastbci._math.riemann import tangent_vectors
from fastbci.stages import _riemann as riemann


def mixed(rng, n_channels, n_times):
    swell = np.repeat(np.exp(0.4 * rng.normal(size=(n_channels, n_times // 100))), 100, axis=1)
    return (
        10
        * (np.eye(n_channels) + rng.normal(size=(n_channels, n_channels)) / n_channels)
        @ (swell * rng.normal(size=swell.shape))
    )


def mean_of(matrices):
    return mean_riemann(matrices, tol=1e-11, maxiter=500)


@pytest.mark.parametrize(("lags", "delay"), [(0, 1), (2, 1), (2, 3)])
def test_covariances_equal_pyriemanns(isa, rng, lags, delay):
    x = mixed(rng, 5, 600) + 60_000
    plain = Covariances("scm").transform(windows(x, 40, 25, lags, delay))
    oas = Covariances("oas").transform(windows(x, 40, 25, lags, delay))
    for shrinkage, expected in [(0, plain), (0.2, shrunk_covariance(plain, 0.2)), ("oas", oas)]:
        ours = fb.Decoder([fb.Window(40, 25, lags, delay), fb.Covariance(shrinkage)], 1).transform(x)
        np.testing.assert_allclose(ours.reshape(expected.shape), expected, atol=1e-8)


@pytest.mark.parametrize(("n_channels", "lags"), [(1, 0), (3, 0), (6, 2), (64, 0)])
def test_tangent_vectors_equal_pyriemanns(isa, rng, n_channels, lags):
    x = mixed(rng, n_channels, 3000)
    matrices = Covariances("scm").transform(windows(x, 200, 200, lags))
    ours = fb.Decoder([fb.Window(200, lags=lags), fb.Covariance(), fb.TangentSpace()], 1).fit(x).transform(x)
    np.testing.assert_allclose(ours, tangent_space(matrices, mean_of(matrices)), atol=1e-9, rtol=0)


def test_tangent_vectors_of_real_eeg_equal_pyriemanns(data):
    x = fb.Decoder([fb.Bandpass(8, 30)], 160).transform(fb.read(data / "eegmmidb/S001R04.edf"))
    for channels, lags in [(64, 0), (6, 2)]:
        matrices = Covariances("scm").transform(windows(x[:channels], 560, 560, lags))
        decoder = fb.Decoder([fb.Window(560, lags=lags), fb.Covariance(), fb.TangentSpace()], 1).fit(x[:channels])
        np.testing.assert_allclose(
            decoder.transform(x[:channels]), tangent_space(matrices, mean_of(matrices)), atol=1e-8, rtol=0
        )


def test_repeated_eigenvalues_and_silence(isa, rng):
    turn = np.linalg.qr(rng.normal(size=(7, 7)))[0]
    matrices = np.array([np.eye(7), turn * [1, 1, 1, 3, 3, 5, 5 + 1e-9] @ turn.T, np.diag(np.arange(1.0, 8))])
    np.testing.assert_allclose(tangent_vectors(matrices, np.eye(7)), tangent_space(matrices, np.eye(7)), atol=1e-11)
    assert not tangent_vectors(np.zeros((1, 7, 7)), np.eye(7)).any()


@pytest.mark.parametrize("n", [1, 2, 3, 4, 7, 8, 9, 16, 17, 18, 33, 64])
def test_the_logarithm_is_exact_however_far_apart_the_eigenvalues_are(isa, rng, n):
    for ratio in 10.0 ** np.arange(0, 11, 0.5):
        values = rng.permutation(np.geomspace(1, ratio, n)) * 10 ** rng.uniform(-6, 3)
        rotations = np.array([np.linalg.qr(rng.normal(size=(n, n)))[0], np.eye(n)])
        expected = (rotations * np.log(values)) @ rotations.mT * np.where(np.eye(n), 1, np.sqrt(2))
        ours = tangent_vectors((rotations * values) @ rotations.mT, np.eye(n))
        np.testing.assert_allclose(ours, expected[:, *np.triu_indices(n)], atol=2e-12 + 1e-15 * ratio, rtol=0)


def test_a_lost_rank_keeps_the_distances_of_the_smaller_signal(isa, rng):
    x = mixed(rng, 5, 3000)
    stages = [fb.Window(100), fb.Covariance(), fb.TangentSpace()]
    small = fb.Decoder(stages, 1).fit(x).transform(x)
    padded = np.vstack([x, x[0], np.full(3000, 187500.0)])
    decoder = fb.Decoder([fb.CAR(), *stages], 1).fit(padded)
    large = decoder.transform(padded)
    assert decoder.learned[-1] == {"ranks": [5]}
    np.testing.assert_allclose(large @ large.T, small @ small.T, atol=1e-8)


def test_a_channel_that_goes_flat_later_gives_finite_features(isa, rng):
    x = mixed(rng, 5, 3000)
    decoder = fb.Decoder([fb.Window(100), fb.Covariance(), fb.TangentSpace(adapt=500)], 1).fit(x)
    flat = x * np.c_[[1, 0, 1, 1, 1]]
    features = decoder.transform(np.hstack([flat, x]))
    assert 20 < np.linalg.norm(features[:30], axis=1).min() < 30
    np.testing.assert_array_equal(features[30:], decoder.transform(x))


def test_each_band_of_a_filter_bank_has_its_own_tangent_space(isa, rng):
    x, bands = mixed(rng, 3, 3000), [(4, 12), (12, 30)]
    ending = [fb.Window(2, 1, lags=1), fb.Covariance("oas"), fb.TangentSpace()]
    each = [fb.Decoder([fb.Bandpass(*band), *ending], 100).fit(x).transform(x) for band in bands]
    np.testing.assert_allclose(
        fb.Decoder([fb.FilterBank(bands), *ending], 100).fit(x).transform(x), np.hstack(each), atol=1e-8
    )


def test_adaptation_follows_the_geodesic_to_each_window(isa, rng):
    x, later = mixed(rng, 4, 3000), mixed(rng, 4, 6000) * np.c_[[2, 1, 1, 0.7]]
    ours = fb.Decoder([fb.Window(100), fb.Covariance(), fb.TangentSpace(adapt=1000)], 1).fit(x).transform(later)
    reference = mean_of(Covariances("scm").transform(windows(x, 100, 100)))
    for features, matrix in zip(ours, Covariances("scm").transform(windows(later, 100, 100)), strict=True):
        assert np.linalg.norm(features) == pytest.approx(np.linalg.norm(tangent_space(matrix, reference)), abs=1e-8)
        reference = geodesic_riemann(reference, matrix, 1 - np.exp(-0.1))


def test_the_mean_of_very_many_windows_is_that_of_evenly_spaced_ones(rng, monkeypatch):
    x = mixed(rng, 3, 4000)
    monkeypatch.setattr(riemann, "MOST_VALUES", 9 * 12)
    matrices = Covariances("scm").transform(windows(x, 100, 100))
    ours = fb.Decoder([fb.Window(100), fb.Covariance(), fb.TangentSpace()], 1).fit(x.reshape(3, 8, 500).swapaxes(0, 1))
    np.testing.assert_allclose(ours.transform(x), tangent_space(matrices, mean_of(matrices[::4])), atol=1e-9)


@pytest.mark.parametrize(
    ("length", "hop", "lags", "delay"), [(80, 10, 0, 1), (81, 8, 0, 1), (130, 24, 2, 1), (100, 17, 1, 3)]
)
def test_covariances_from_shared_blocks_equal_pyriemanns(isa, rng, length, hop, lags, delay):
    x = mixed(rng, 5, 700) + 60_000
    x[1], x[2, 50] = 187500.1, 1e12
    expected = Covariances("scm").transform(windows(x[:, 400:], length, hop, lags, delay))
    x[:, 300:400] = np.nan
    decoder = fb.Decoder([fb.Window(length, hop, lags, delay), fb.Covariance()], 1)
    ours = decoder.transform(x).reshape(-1, *expected.shape[1:])
    np.testing.assert_allclose(ours[-len(expected) :], expected, atol=1e-8)
    assert not ours[:, 1].any()
    past_the_spike = Covariances("scm").transform(windows(x[:, 7 * hop : 300], length, hop, lags, delay))
    np.testing.assert_allclose(ours[7 : -len(expected)], past_the_spike, atol=1e-8)
