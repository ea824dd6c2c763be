import numpy as np
import pytest
from scipy.linalg import eigh

import fastbci as fb


def check(a, b, rank):
    u, v, w, c, s = fb.gsvd(a, b)
    assert w.shape == (a.shape[1], rank)
    assert np.abs(u * c @ w.T - a).max() <= 1e-13 * np.abs(a).max()
    assert np.abs(v * s @ w.T - b).max() <= 1e-13 * np.abs(b).max()
    np.testing.assert_allclose(c**2 + s**2, 1, atol=1e-14)
    assert (np.diff(c) >= 0).all()
    for factor, values in ((u, c), (v, s)):
        used = factor.any(axis=0)
        assert used.sum() == min(len(factor), rank)
        assert (values[~used] < 1e-14).all()
        np.testing.assert_allclose(factor.T @ factor, np.diag(used), atol=1e-13)
    return c, s


def test_the_ratios_are_the_generalised_eigenvalues(rng):
    a, b = rng.normal(size=(50, 6)), rng.normal(size=(40, 6))
    c, s = check(a, b, 6)
    np.testing.assert_allclose((c / s) ** 2, eigh(a.T @ a, b.T @ b, eigvals_only=True))


def test_every_small_shape_and_rank(rng):
    for _ in range(400):
        m, p, n = rng.integers(1, 9, size=3)
        rank_a, rank_b = rng.integers(1, min(m, n) + 1), rng.integers(1, min(p, n) + 1)
        a = rng.normal(size=(m, rank_a)) @ rng.normal(size=(rank_a, n))
        b = rng.normal(size=(p, rank_b)) @ rng.normal(size=(rank_b, n))
        check(a, b, min(rank_a + rank_b, n))


def test_values_that_the_normal_equations_lose_are_found(rng):
    angles = np.array([1e-12, 1e-10, 1e-9, 0.3, np.pi / 4, np.pi / 4, np.pi / 2 - 1e-9, np.pi / 2 - 1e-11])
    u, v, w = (np.linalg.qr(rng.normal(size=(rows, 8)))[0] for rows in (30, 20, 8))
    c, s = check(u * np.sin(angles) @ w.T, v * np.cos(angles) @ w.T, 8)
    np.testing.assert_allclose([c, s], [np.sin(angles), np.cos(angles)], atol=1e-14, rtol=0)


@pytest.mark.parametrize("scale", [1e-12, 1e9, 0])
def test_each_matrix_holds_to_its_own_rounding(rng, scale):
    a, b = rng.normal(size=(20, 5)), rng.normal(size=(20, 5)) * scale
    check(a, b, 5)
    check(b, a, 5)


def test_a_common_average_loses_one_component(rng):
    x = rng.normal(size=(5000, 8)).cumsum(axis=0)
    x -= x.mean(axis=1, keepdims=True)
    check(x, np.diff(x, axis=0), 7)
    check(np.zeros((4, 3)), np.zeros((2, 3)), 0)


def test_bad_matrices_are_named():
    with pytest.raises(fb.FastBCIError, match=r"columns.*\(3, 9\) and \(3, 8\)"):
        fb.gsvd(np.ones((3, 9)), np.ones((3, 8)))
    with pytest.raises(fb.FastBCIError, match=r"\bb .*not finite"):
        fb.gsvd(np.ones((3, 3)), np.full((3, 3), np.nan))


@pytest.mark.parametrize("digits", [0, 3, 6, 7, 8, 9, 12])
def test_tall_matrices_keep_the_contract_at_any_condition(rng, digits):
    u, v, w = (np.linalg.qr(rng.normal(size=(rows, 12)))[0] for rows in (3000, 2000, 12))
    check(u * np.logspace(0, -digits, 12) @ w.T, v * np.logspace(-digits, 0, 12) @ w.T, 12)
