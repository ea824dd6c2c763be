import mne
import numpy as np
import pytest
from scipy.linalg import eigh
from sklearn import decomposition, preprocessing

import fastbci as fb


@pytest.fixture
def trials(rng):
    labels = np.arange(30) % 3
    sources = rng.normal(size=(30, 7, 200)) * (1 + rng.random((3, 7)))[labels, :, None]
    x = rng.normal(size=(7, 7)) @ sources
    return x - x.mean(axis=2, keepdims=True), labels


def assert_same_up_to_sign(rows, expected):
    np.testing.assert_allclose(rows * np.sign(np.sum(rows * expected, axis=1, keepdims=True)), expected, atol=1e-7)


def test_picks_and_references_equal_mnes(isa, rng):
    names, x = ["C3", "Cz", "C4", "Pz", "O1"], rng.normal(size=(5, 100))
    raw = mne.io.RawArray(x.copy(), mne.create_info(names, 100, "eeg"), verbose="error")

    def ours(*stages):
        return fb.Decoder(stages, 100, channels=names).transform(x)

    np.testing.assert_array_equal(ours(fb.Pick(["c4", 0, -1])), x[[2, 0, 4]])
    np.testing.assert_allclose(ours(fb.CAR()), raw.copy().set_eeg_reference(verbose="error").get_data(), atol=1e-14)
    bipolar = mne.set_bipolar_reference(raw, ["C3", "C4"], ["Cz", "Pz"], verbose="error").get_data(["C4-Pz"])
    np.testing.assert_allclose(ours(fb.Bipolar([("C3", "Cz"), ("C4", 3)]), fb.Pick(["C4-Pz"])), bipolar)


def test_zscore_and_spatial_pca_equal_scikit_learns(isa, trials):
    x = trials[0] + np.arange(7)[:, None] * 100 + np.arange(30)[:, None, None] / 10
    rows = np.hstack(x).T
    scaled = preprocessing.StandardScaler().fit(rows).transform(x[0].T).T
    np.testing.assert_allclose(fb.Decoder([fb.ZScore()], 100).fit(x).transform(x[0]), scaled, atol=1e-10)
    for components in (None, 3, 0.9):
        expected = decomposition.PCA(components, svd_solver="full").fit(rows).transform(x[0].T).T
        assert_same_up_to_sign(fb.Decoder([fb.SpatialPCA(components)], 100).fit(x).transform(x[0]), expected)


def test_zscore_makes_a_flat_channel_zero(trials):
    x = trials[0].copy()
    x[:, 2] = 187500.1
    decoder = fb.Decoder([fb.Notch(20), fb.ZScore()], 100).fit(x)
    assert decoder.learned[1] == {"flat": [2]}
    assert not decoder.transform(trials[0][0])[2].any()


@pytest.mark.parametrize("shrinkage", [0, 0.2])
def test_csp_equals_mnes(trials, shrinkage):
    x, labels = trials[0][trials[1] < 2], trials[1][trials[1] < 2]
    with mne.utils.use_log_level("error"):
        expected = mne.decoding.CSP(4, reg=shrinkage or None, transform_into="csp_space").fit(x, labels).transform(x)[0]
    ours = fb.Decoder([fb.CSP(4, shrinkage)], 100).fit(x, labels).transform(x[0])
    assert_same_up_to_sign(ours / ours.std(axis=1, keepdims=True), expected / expected.std(axis=1, keepdims=True))


def test_csp_of_many_classes_sets_each_against_the_rest(trials):
    x, labels = trials
    filters = np.array(fb.Decoder([fb.CSP(3)], 100).fit(x, labels).learned[0]["filters"][0])
    covariances = np.array([np.cov(np.hstack(x[labels == k]), bias=True) for k in range(3)])
    for k in range(3):
        shares, vectors = eigh(covariances[k], covariances[k] + np.delete(covariances, k, 0).mean(axis=0))
        assert_same_up_to_sign(filters[[k]], vectors.T[[np.abs(shares - 0.5).argmax()]])


def test_csp_after_a_filter_bank_is_csp_in_each_band(trials):
    x, bands = trials[0][0], [(4, 12), (12, 30)]
    each = [fb.Decoder([fb.Bandpass(*band), fb.CSP(2)], 100).fit(*trials).transform(x) for band in bands]
    together = fb.Decoder([fb.FilterBank(bands), fb.CSP(2)], 100).fit(*trials).transform(x)
    np.testing.assert_allclose(together, np.vstack(each), atol=1e-9)


def test_a_common_average_costs_one_component_and_no_more_are_given(trials):
    assert len(fb.Decoder([fb.CAR(), fb.SpatialPCA()], 100).fit(*trials).transform(trials[0][0])) == 6
    for stage in (fb.CSP(7), fb.SpatialPCA(7)):
        with pytest.raises(fb.FastBCIError, match=r"7 components.*rank 6.*at most 6"):
            fb.Decoder([fb.CAR(), stage], 100).fit(*trials)
