"""The generalised singular value decomposition."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastbci._utils.validation import Floats, as_real_array
from fastbci.errors import InputError

MOST_SKEW = 0.1  # the norm of Q'Q - I from which a second round of Cholesky QR still gives orthonormal columns


class GSVD(NamedTuple):
    u: Floats
    v: Floats
    w: Floats
    c: Floats
    s: Floats


def gsvd(a: ArrayLike, b: ArrayLike) -> GSVD:
    """Compute the generalised singular value decomposition of two matrices.

    It gives `a = u @ diag(c) @ w.T` and `b = v @ diag(s) @ w.T`, with `c**2 + s**2 = 1`. There are `r` components,
    where `r` is the rank of `a` stacked on `b`. The columns of `u` and `v` are orthonormal. A matrix with fewer than
    `r` rows cannot have that many, so its surplus columns, for which `c` or `s` is 0, are zero.

    Args:
        a: A matrix `(m, n)`, with samples in rows.
        b: A matrix `(p, n)`.

    Returns:
        The named tuple `(u, v, w, c, s)`, of shapes `(m, r)`, `(p, r)`, `(n, r)`, `(r,)` and `(r,)`, with `c` rising.

    Examples:
        >>> a, b = np.random.default_rng(0).normal(size=(2, 10, 3))
        >>> u, v, w, c, s = fb.gsvd(a, b)
        >>> np.allclose(u * c @ w.T, a), np.allclose(v * s @ w.T, b)
        (True, True)
    """
    from scipy.linalg import qr

    first, second = _matrix(a, "a"), _matrix(b, "b")
    n = first.shape[1]
    if second.shape[1] != n:
        raise InputError(
            f"a and b need the same number of columns, but their shapes are {first.shape} and {second.shape}. "
            "Samples go in rows."
        )
    # Each matrix is brought to size 1, so that each factorisation holds to its own rounding.
    size_a, size_b = (max(matrix.max(), -matrix.min()) for matrix in (first, second))
    q_a, turn_a, r_a = _tall_qr(first, size_a or 1)
    q_b, turn_b, r_b = _tall_qr(second, size_b or 1)
    q, r, order = qr(np.vstack([r_a, r_b]), mode="economic", pivoting=True)
    noise = 8 * np.finfo(float).eps * max(n, np.sqrt(len(first) + len(second)))
    rank = int(np.sum(np.abs(np.diag(r)) > noise * abs(r[0, 0])))

    u, v, z, c, s = _cosine_sine(q[: len(r_a), :rank], q[len(r_a) :, :rank])
    c, s = c * size_a, s * size_b
    length = np.hypot(c, s)
    w = r[:rank, np.argsort(order)].T @ z * length
    return GSVD(q_a @ (turn_a @ u), q_b @ (turn_b @ v), w, np.maximum.accumulate(c / length), s / length)


def _matrix(value: ArrayLike, name: str) -> Floats:
    matrix = as_real_array(value, f"matrix {name}")
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"{name} has to be a matrix that is not empty, but its shape is {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} holds values that are not finite. Leave out the rows with lost samples.")
    return matrix.astype(np.float64, copy=False)


def _tall_qr(matrix: Floats, size: float) -> tuple[Floats, Floats, Floats]:
    """matrix / size = q turn r, where `q @ turn` has orthonormal columns and r is triangular.

    Two rounds of Cholesky QR (Fukaya and others, 2014) are several times as fast as Householder's, and as exact up to a
    condition of about 1e7. The first round shows whether the matrix is within that.
    """
    from scipy.linalg import blas, lapack

    identity = np.eye(min(matrix.shape))
    if len(matrix) >= 2 * matrix.shape[1]:
        scaled = np.divide(matrix, size, order="F")
        first, failed = lapack.dpotrf(scaled.T @ scaled)
        if not failed:
            q = blas.dtrsm(1.0, first, scaled, side=1, overwrite_b=True)
            with np.errstate(all="ignore"):
                products = q.T @ q
                is_near = np.linalg.norm(products - identity) < MOST_SKEW
            if is_near:
                second = lapack.dpotrf(products)[0]
                return q, lapack.dtrtri(second)[0], second @ first
    q, r = np.linalg.qr(matrix / size)
    return q, identity, r


def _cosine_sine(top: Floats, bottom: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """top = u diag(c) z' and bottom = v diag(s) z', for the two parts of a matrix with orthonormal columns.

    An SVD of one part fixes the other's directions well only where that other is large. So each part's
    small values come from its own SVD, and its large ones from a QR (Van Loan, 1985).
    """
    u, c, z = _padded_svd(top)
    u, c, z = u[:, ::-1].copy(), c[::-1].copy(), z[:, ::-1].copy()
    k = int(np.sum(c <= np.sqrt(0.5)))

    q, r = np.linalg.qr(bottom @ z, mode="complete")
    small_v, small_s, turn = _padded_svd(r[k:, k:])
    v = np.hstack([q[:, :k] * np.sign(np.diag(r)[:k]), q[:, k:] @ small_v])
    s = np.concatenate([np.abs(np.diag(r)[:k]), small_s])

    z[:, k:] = z[:, k:] @ turn
    q, r = np.linalg.qr(c[k:, None] * turn)
    u[:, k:] = u[:, k:] @ q * np.sign(np.diag(r))
    c[k:] = np.abs(np.diag(r))
    return u, v, z, c, s


def _padded_svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """matrix = u diag(values) z' with a square z. Zeros stand in where the matrix has too few rows."""
    rows, columns = matrix.shape
    u, values, z = np.linalg.svd(matrix)
    missing = max(columns - rows, 0)
    return np.pad(u[:, :columns], [(0, 0), (0, missing)]), np.pad(values, (0, missing)), z.T
