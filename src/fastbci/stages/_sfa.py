"""Artifact removal by maximum signal fraction analysis."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastbci._ext import engine
from fastbci._math.moments import scatter_of
from fastbci._model.operations import ChannelMap, Lag
from fastbci._training.artifact_components import find_artifacts
from fastbci._training.training import Fit, Training
from fastbci._utils.validation import Floats
from fastbci.errors import InputError
from fastbci.kernels import embed, gsvd
from fastbci.stages.base import SignalStage

# A direction of the signal that is this much weaker than its largest value is rounding error.
LOST_DIRECTION = 1e-11
MOST_CONDITION = 1e7  # of a scatter matrix, whose weakest direction then keeps nine digits


@dataclass(frozen=True)
class SFA(SignalStage):
    """Remove artifacts by maximum signal fraction analysis, which sorts components from the fastest to the slowest.

    Let X hold the training samples in rows, with each trial centred, and Y their differences in time. The generalised
    SVD `X = U C W'`, `Y = V S W'` gives the components U. Removing some of them is one matrix product on each new
    sample, so it adds no delay.

    Unless you choose the components, those that look as follows are removed. `Decoder.learned` lists them as `removed`,
    with their `reasons`.

    | Artifact | Sought among | Spectrum | Shape |
    |---|---|---|---|
    | Mains | all | over 30 % of its power within 2 Hz of 50 or 60 Hz | a line 8 times above its surroundings |
    | Muscle | the faster half | over 70 % above 20 Hz | bursts: kurtosis over 8 |
    | Blinks or movement | the slowest quarter, 4 at most | over 60 % below 5 Hz | peaks: kurtosis over 4.5 |

    Args:
        remove: The indices of the components to remove, where 0 is the fastest and -1 the slowest. None applies the
            rules above.
        lags: The number of earlier samples to stack on each, so that components can differ in spectrum as well as in
            place.

    Examples:
        >>> x = np.random.default_rng(0).normal(size=(3, 500))
        >>> x += 20 * np.sin(2 * np.pi * 50 * np.arange(500) / 250)  # mains on every channel
        >>> fb.Decoder([fb.SFA()], sfreq=250).fit([x]).learned[0]["reasons"]
        ['mains: 100% of its power is at 50 Hz']
    """

    remove: tuple[int, ...] | None = None
    lags: int = 0
    learns = True

    def __post_init__(self) -> None:
        if self.remove is not None:
            self._indices("remove", empty=True)
        self._count("lags", 0)

    def fit(self, training: Training) -> Fit:
        n_dims = training.n_channels * (self.lags + 1)
        engine.within_limit("number of channels, with SFA's lags,", n_dims, engine.MAX_CHANNELS)
        mixing, unmixing = self._components(training)
        count = len(unmixing)
        if self.remove is None:
            reasons = find_artifacts(lambda: (unmixing @ run for run in self._runs(training)), training.sfreq)
        else:
            reasons = dict.fromkeys(self._positions("remove", self.remove, count, "components"), "asked for")
        removed = sorted(reasons)
        if len(removed) == count:
            raise InputError(f"SFA would remove all {count} components, and leave no signal. Keep at least one.")
        learned = {"removed": removed, "reasons": [reasons[k] for k in removed], "unmixing": unmixing}
        if not removed:
            return Fit([], learned)
        # Only the newest block of an embedded sample is wanted back.
        kept = ChannelMap((np.eye(len(mixing)) - mixing[:, removed] @ unmixing[removed])[: training.n_channels])
        return Fit([Lag(self.lags), kept] if self.lags else kept, learned)

    def _runs(self, training: Training, centred: bool = True) -> Iterator[Floats]:
        for signal, _ in training.signals():
            if signal.shape[1] > self.lags + 1:
                run = embed(signal, self.lags) if self.lags else signal
                yield run - run.mean(axis=1, keepdims=True) if centred else run

    def _components(self, training: Training) -> tuple[Floats, Floats]:
        """The matrices from components of unit variance to embedded samples, and back."""
        subspace = training.pipeline.subspace
        n_dims = (self.lags + 1) * (training.n_channels if subspace is None else subspace.shape[1])
        lengths = [trial.stop - trial.start for trial in training.trials.trials]
        self._require_samples(n_dims, sum(n - self.lags for n in lengths if n > self.lags + 1))
        scatters, count, level = self._scatters(training)
        self._require_samples(n_dims, count)  # Some may have been lost.
        directions = np.eye(training.n_channels) if subspace is None else subspace
        known = np.asarray(np.kron(np.eye(self.lags + 1), directions), float)
        # X and Y enter the decomposition only through their triangular factors.
        x, y = _cholesky_factors(known.T @ scatters @ known) or self._qr_factors(training, known)

        _, spreads, axes = np.linalg.svd(x / np.sqrt(count), full_matrices=False)
        axes = axes[spreads > LOST_DIRECTION * level].T
        self._within_rank(0, axes.shape[1], "the training signal")
        _, _, w, c, _ = gsvd(x @ axes, y @ axes)
        mixing = w * c / np.sqrt(count)
        basis = known @ axes
        patterns = basis @ mixing
        signs = np.sign(patterns[np.abs(patterns).argmax(axis=0), np.arange(len(c))])
        return patterns * signs, np.linalg.solve(mixing * signs, basis.T)

    @staticmethod
    def _require_samples(n_dims: int, count: int) -> None:
        if count <= n_dims:
            raise InputError(f"SFA needs more than {n_dims} training samples, but has {count}. Use more.")

    def _scatters(self, training: Training) -> tuple[Floats, int, float]:
        """X'X and Y'Y, the number of samples, and the largest."""
        n_dims = training.n_channels * (self.lags + 1)
        scatters, count, level = np.zeros((2, n_dims, n_dims)), 0, 0.0
        for run in self._runs(training, centred=False):
            steps = run[:, 1:] - run[:, :-1]
            scatters[0] += scatter_of(run)[0]
            scatters[1] += steps @ steps.T
            count, level = count + run.shape[1], max(level, run.max(), -run.min())
        return scatters, count, level

    def _qr_factors(self, training: Training, known: Floats) -> tuple[Floats, Floats]:
        """They grow trial by trial."""
        from scipy.linalg import qr

        x = y = np.zeros((0, known.shape[1]))
        for run in self._runs(training, centred=False):
            rows = run.T @ known
            x = qr(np.vstack([x, rows - rows.mean(axis=0)]), mode="raw")[1]
            y = qr(np.vstack([y, np.diff(rows, axis=0)]), mode="raw")[1]
        return x, y


def _cholesky_factors(scatters: Floats) -> tuple[Floats, Floats] | None:
    """None where sums of products have lost too many digits of the weakest direction."""
    variances = np.linalg.eigvalsh(scatters)
    if np.any(variances[:, 0] <= variances[:, -1] / MOST_CONDITION):
        return None
    x, y = np.linalg.cholesky(scatters).mT
    return x, y
