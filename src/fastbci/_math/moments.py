"""Means and covariances gathered block by block, and what stages work out from them."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fastbci._utils.validation import Floats

# A spread below this share of a column's own size, or of the largest spread, is rounding error.
ROUNDING = 1e-12
BATCH_VALUES = 1 << 17  # Blocks are joined up to this size, since a product of many rows costs less for each.


class Moments:
    """The count, mean and scatter matrix sum (x - mean)(x - mean)' of rows x.

    While there are fewer rows than columns, the scatter is held as rows R, in `parts`, with scatter = R'R.
    So it never takes much more memory than the smaller of the data and the matrix.
    """

    def __init__(self, blocks: Iterable[Floats] = ()) -> None:
        self.count = 0
        self.mean: Floats = np.zeros(0)
        self.parts: list[Floats] = []
        self._matrix: Floats | None = None
        for _, batch in in_batches((block, 0) for block in blocks):
            self.add(batch)

    def add(self, block: Floats) -> None:
        """The block is overwritten."""
        # Taken around the first row, the mean of a constant column is exact.
        first, total = block[0].copy(), self.count + len(block)
        block -= first
        shift = np.ones(len(block)) @ block / len(block)
        # All rows but the first, less this share of their mean, have the same scatter. So no row depends on the others.
        rows = block[1:] if len(block) > 1 else block
        rows -= shift / (1 + len(block) ** -0.5)
        mean = first + shift
        self.parts.append(rows)
        if self.count:
            self.parts.append((mean - self.mean)[None] * np.sqrt(self.count * len(block) / total))
            mean = self.mean + (mean - self.mean) * (len(block) / total)
        self.count, self.mean = total, mean
        if sum(map(len, self.parts)) >= len(mean):
            rows = np.vstack(self.parts) if len(self.parts) > 1 else rows
            products = rows.T @ rows
            self._matrix = products if self._matrix is None else np.add(products, self._matrix, out=products)
            self.parts = []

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


def in_batches(blocks: Iterable[tuple[Floats, int]]) -> Iterator[tuple[int, Floats]]:
    """Blocks of rows, each with a label, joined by label into new arrays of bounded size."""
    waiting: dict[int, list[Floats]] = {}
    n_values = 0
    for block, label in blocks:
        if n_values + block.size > BATCH_VALUES:
            yield from ((each, np.concatenate(own)) for each, own in waiting.items())
            waiting, n_values = {}, 0
        waiting.setdefault(label, []).append(block)
        n_values += block.size
    yield from ((label, np.concatenate(own)) for label, own in waiting.items())


def scatter_of(signals: Floats) -> tuple[Floats, Floats]:
    """The scatter matrices and the means of `(..., n_channels, n_times)`. Small means come off after the product."""
    n_times = signals.shape[-1]
    means = signals @ np.full(n_times, 1 / n_times)
    if np.any(2 * n_times * means**2 > np.vecdot(signals, signals)):
        centred = signals - signals.mean(axis=-1, keepdims=True)
        return centred @ centred.mT, means
    return signals @ signals.mT - n_times * means[..., None] * means[..., None, :], means


def mean_and_variance(signals: Iterable[Floats]) -> tuple[Floats, Floats]:
    """Of each row, over all of these `(n_channels, n_times)`. A constant row has exactly no variance."""
    count, sums, squares, origin = 0, np.zeros(1), np.zeros(1), None
    for signal in signals:
        origin = signal[:, :1].copy() if origin is None else origin
        shifted = signal - origin
        count += signal.shape[1]
        sums, squares = sums + shifted.sum(axis=1), squares + np.vecdot(shifted, shifted)
    assert origin is not None
    return origin[:, 0] + sums / count, np.maximum(squares / count - (sums / count) ** 2, 0)


def quantiles(values: Floats, shares: Sequence[float]) -> Floats:
    """As `np.quantile` along the last axis, for finite values. Sorting them is several times as fast."""
    ordered = np.array(values, order="C")
    ordered.sort()
    last = ordered.shape[-1] - 1
    found = []
    for share in shares:
        index, part = divmod(share * last, 1)
        below, above = ordered[..., int(index)], ordered[..., min(int(index) + 1, last)]
        found.append(below + part * (above - below))
    return np.array(found)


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
