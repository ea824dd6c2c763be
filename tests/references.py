"""Slow, plain versions of what the engine computes, on NumPy and LAPACK, and signals to try them on."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

OPENBCI = "formats/openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"


def openbci(data):
    """OpenBCI's sample recording: 8 raw channels at 250 Hz."""
    return np.loadtxt(data / OPENBCI, delimiter=",", skiprows=5, usecols=range(1, 9)).T.copy()


def windows(x, length, hop, lags=0, delay=1):
    """(n_windows, n_dims, length)."""
    count = x.shape[1] - lags * delay
    embedded = np.vstack([x[:, (lags - k) * delay :][:, :count] for k in range(lags + 1)]).astype(float)
    return sliding_window_view(embedded, length, axis=1)[:, ::hop].transpose(1, 0, 2)


def lapack_stpca(x, length, hop, lags=0, delay=1):
    u, s, _ = np.linalg.svd(windows(x, length, hop, lags, delay), full_matrices=False)
    u = u.mT
    leading = np.take_along_axis(u, np.argmax(np.abs(u) > 1e-8, axis=2)[..., None], axis=2)
    return u * np.sign(leading), s


def assert_stpca_contract(vectors, x, length, hop, lags=0, delay=1):
    """Returns how many vectors were clear enough of their neighbours to be compared with LAPACK's."""
    expected, s = lapack_stpca(x, length, hop, lags, delay)
    assert vectors.shape == expected.shape
    assert (vectors[..., 0] >= 0).all()
    share = s / np.where(s[:, :1] > 0, s[:, :1], 1)
    kept = vectors.any(axis=2)
    assert kept[share > 1.01e-10].all()
    assert not kept[share < 0.99e-10].any()
    assert np.abs(vectors @ vectors.mT - kept[:, :, None] * np.eye(s.shape[1])).max() < 1e-6

    apart = share[:, 1:] <= 0.999 * share[:, :-1]
    clear = np.pad(apart, [(0, 0), (1, 0)], constant_values=True) & (share >= 1e-6)
    clear &= np.pad(apart, [(0, 0), (0, 1)], constant_values=True)
    error = np.abs(vectors - expected).max(axis=2)
    # Where the first element that is not clearly zero is not clearly more, either sign is right.
    sizes = np.abs(expected)
    doubtful = np.take_along_axis(sizes, np.argmax(sizes > 1e-13, axis=2)[..., None], axis=2)[..., 0] < 1e-7
    error = np.where(doubtful, np.minimum(error, np.abs(vectors + expected).max(axis=2)), error)
    assert error[clear].max(initial=0) < 1e-6

    # Inside a cluster the vectors are free, but each still has to carry its own singular value.
    scaled = windows(x, length, hop, lags, delay) / np.where(s[:, :1] > 0, s[:, :1], 1)[..., None]
    assert np.abs(np.linalg.norm(vectors @ scaled, axis=2) - share * kept).max() < 1e-6
    return int(clear.sum())


def random_chunks(x, rng, longest=100):
    """`x` in order, in chunks of every size from 0 up."""
    start = 0
    while start < x.shape[1]:
        size = int(rng.choice([0, 1, rng.integers(10), rng.integers(longest)]))
        yield x[:, start : start + size]
        start += size


def assert_same_decisions(parts, whole):
    np.testing.assert_array_equal(np.concatenate([part.samples for part in parts]), whole.samples)
    np.testing.assert_array_equal(np.concatenate([part.labels for part in parts]), whole.labels)
    np.testing.assert_array_equal(np.concatenate([part.scores for part in parts]), whole.scores)


def as_trials(features):
    """Rows of features as trials of one sample, which `Window(1), Flatten()` at 1 Hz turn back into rows."""
    return np.asarray(features)[:, :, None]


def blobs(rng, n_classes=3, n_features=6, counts=60):
    """Overlapping normal classes with a covariance each, as (features, labels)."""
    labels = rng.permutation(np.repeat(np.arange(n_classes), counts))
    shapes = np.eye(n_features) + 0.3 * rng.normal(size=(n_classes, n_features, n_features))
    noise = np.einsum("nij,nj->ni", shapes[labels], rng.normal(size=(len(labels), n_features)))
    return 0.6 * rng.normal(size=(n_classes, n_features))[labels] + noise + 3, labels
