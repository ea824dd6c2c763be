"""Means and covariances gathered block by block, and what stages work out from them."""

from collections.abc import Iterable

import numpy as np

from fastbci._utils.validation import Floats

# A spread below this share of a column's own size, or of the largest spread, is rounding error.
ROUNDING = 1e-12


class Moments:
    """The count, mean and scatter matrix sum (x - mean)(x - mean)' of rows x.

    While there are fewer rows than columns, the scatter is held as rows R, in `parts`, with scatter = R'R.
    So it never takes much more memory than the smaller of the data and the matrix.
    """

    def __init__(self, blocks: Iterable[Floats] = ()) -> None:
        self.count = 0
        self.mean: Floats = np.zeros(0)
        self.parts: list[Floats] = []
        self._n_rows = 0
        self._matrix: Floats | None = None
        for block in blocks:
            self.add(block)

    def add(self, block: Floats) -> None:
        # Taken around the first row, the mean of a constant column is exact.
        mean, total = block[0] + (block - block[0]).mean(axis=0), self.count + len(block)
        self.parts.append(block - mean)
        if self.count:
            self.parts.append((mean - self.mean)[None] * np.sqrt(self.count * len(block) / total))
            mean = self.mean + (mean - self.mean) * (len(block) / total)
        self.count, self.mean = total, mean
        self._n_rows += len(block) + 1
        if self._n_rows > len(mean):
            self._matrix, self.parts, self._n_rows = self.scatter(), [], 0

    @property
    def is_factored(self) -> bool:
        return self._matrix is None

    @property
    def rows(self) -> Floats | None:
        return np.vstack(self.parts) if self.is_factored else None

    def scatter(self) -> Floats:
        return self.add_scatter_to(np.zeros((len(self.mean), len(self.mean))), 1.0)

    def add_scatter_to(self, matrix: Floats, weight: float) -> Floats:
        if self.parts:
            rows = np.vstack(self.parts)
            rows *= np.sqrt(weight)
            matrix += rows.T @ rows
        if self._matrix is not None:
            matrix += weight * self._matrix
        return matrix

    def variance(self) -> Floats:
        squares = sum((np.einsum("ij,ij->j", rows, rows) for rows in self.parts), np.zeros(len(self.mean)))
        return (squares if self._matrix is None else squares + np.diag(self._matrix)) / self.count

    def principal_axes(self) -> tuple[Floats, Floats]:
        """The variances that are not lost in rounding, falling, and their directions as columns."""
        if (rows := self.rows) is None:
            return principal_axes(self.scatter() / self.count, np.abs(self.mean).max())
        variances, mixtures = principal_axes(rows @ rows.T / self.count, np.abs(self.mean).max())
        return variances, with_fixed_signs(rows.T @ mixtures / np.sqrt(variances * self.count))


def principal_axes(covariance: Floats, level: float = 0) -> tuple[Floats, Floats]:
    """The same for a covariance matrix of values whose means reach `level`."""
    variances, axes = np.linalg.eigh(covariance)
    kept = np.flatnonzero(variances > max(ROUNDING * variances[-1], (ROUNDING * level) ** 2))[::-1]
    return variances[kept], with_fixed_signs(axes[:, kept])


def with_fixed_signs(columns: Floats) -> Floats:
    """Each column, flipped so that its largest element is positive. Of nearly equal ones the first counts."""
    sizes = np.abs(columns)
    leading = np.argmax(sizes >= (1 - 1e-6) * sizes.max(axis=0), axis=0)
    return columns * np.sign(columns[leading, np.arange(columns.shape[1])])


def inverse_spread(spread: Floats, level: Floats) -> Floats:
    """1 / spread for each column, and 0 for one that is constant but for rounding."""
    varies = spread > ROUNDING * np.maximum(np.abs(level), spread.max())
    return np.divide(1, spread, out=np.zeros_like(spread), where=varies)


def csp_filters(covariances: Floats, count: int, shrinkage: float) -> Floats:
    """The first `count` common spatial patterns' filters as rows, from each class's covariance at full rank."""
    from scipy.linalg import eigh

    n_classes, n = covariances.shape[:2]
    spheres = np.trace(covariances, axis1=1, axis2=2)[:, None, None] / n * np.eye(n)
    covariances = (1 - shrinkage) * covariances + shrinkage * spheres
    ranked = []
    for own in covariances[: 1 if n_classes == 2 else n_classes]:
        shares, filters = eigh(own, own + (covariances.sum(axis=0) - own) / (n_classes - 1))
        ranked.append(filters.T[np.argsort(-np.abs(shares - 0.5), kind="stable")])
    return np.stack(ranked, axis=1).reshape(-1, n)[:count]
