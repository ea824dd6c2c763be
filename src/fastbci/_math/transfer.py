"""A linear decoder from other people's covariances, and how far a user's own trials say to trust it.

Each person's covariances are taken to the tangent space at that person's own mean, which removes gain, unit and much
of what heads and caps differ in. What is learned there is linear in log(M^-½ C M^-½), the features that a user's model
has anyway, so it only changes that model's weights.
"""

from collections.abc import Sequence
from math import isqrt
from typing import NamedTuple

import numpy as np

from fastbci._math.ensemble import agreement, penalised
from fastbci._math.probability import class_weights
from fastbci._utils.validation import Floats, Integers

FOLDS = 5  # in which the others are held out from each other
MOST_AGREEMENT = 0.99  # keeps Fisher's z finite
# The priors of `trust`, in Fisher's z. A correlation of 0.3 is about 62 % of windows right, as usual after 30 trials.
USUAL_SKILL, USUAL_TRIALS = 0.3, 30
LEAST_DOUBT = 0.1  # Others who cannot predict each other may still suit the user.


class Examples(NamedTuple):
    """One person's rows, each the mean of a few neighbouring windows, centred on that person."""

    tangents: Floats  # (n_rows, n_bands, size), over the channels
    targets: Floats  # (n_rows, n_classes): class indicators, centred over the classes of the row's session
    labels: Integers
    parts: Integers  # for each row, which recording or stretch of time it is from


class SourceModel(NamedTuple):
    """What the others teach."""

    weights: Floats  # (n_classes, n_bands, size)
    held_out: Floats  # each row's scores, as learned without its person, at unit size
    labels: Integers

    @property
    def agreement(self) -> float:
        """How well the others predict each other."""
        return agreement(self.held_out, self.labels)


def learn(people: Sequence[Examples]) -> SourceModel:
    """Every person counts equally. They are held out in a few groups, and a single person part by part."""
    roots = np.sqrt(np.concatenate([class_weights(person.labels) for person in people]))[:, None]
    rows = np.concatenate([person.tangents for person in people])
    rows *= roots[:, :, None]
    targets = np.vstack([person.targets for person in people]) * roots

    sizes = [len(person.labels) for person in people]
    owners = np.repeat(np.arange(len(people)), sizes) if len(people) > 1 else people[0].parts
    folds, held_out = owners % FOLDS, np.zeros_like(targets)
    for test in (folds == fold for fold in np.unique(folds)):
        if not test.all():
            scores = np.tensordot(rows[test], _regression(rows[~test], targets[~test]), axes=([1, 2], [1, 2]))
            held_out[test] = scores / roots[test] / size_of(scores / roots[test])
    return SourceModel(_regression(rows, targets), held_out, np.concatenate([person.labels for person in people]))


def _regression(rows: Floats, targets: Floats) -> Floats:
    """Ridge regression in which each weight's prior variance is its relevance. Gives `(n_classes, n_bands, size)`."""
    scales = np.sqrt(_relevance(rows, targets)).ravel()
    kept = np.flatnonzero(scales)
    scaled = rows.reshape(len(rows), -1)[:, kept] * scales[kept]
    weights = np.zeros((targets.shape[1], len(scales)))
    weights[:, kept] = penalised(scaled, targets) * scales[kept]
    return weights.reshape(-1, *rows.shape[1:])


def _relevance(rows: Floats, targets: Floats) -> Floats:
    """How much each feature `(n_bands, size)` is expected to say about the classes.

    A cap gives thousands of features, and a task changes those of a few electrodes. One feature's z² is too noisy
    to show that, but the mean over all of an electrode's features is not. Its excess over 1, which chance gives,
    is the electrode's relevance, and a pair of electrodes has the product of theirs.
    """
    effects = np.sum(np.tensordot(targets.T, rows, 1) ** 2, axis=0)
    by_chance = np.einsum("k,kbf,kbf->bf", np.sum(targets**2, axis=1), rows, rows)
    excess = np.divide(effects, by_chance, out=np.ones_like(effects), where=by_chance > 0) - 1
    n = isqrt(2 * rows.shape[2])
    electrodes = np.maximum(excess[:, _places(n)].mean(axis=2), 0)
    first, second = np.triu_indices(n)
    totals = electrodes.sum(axis=1, keepdims=True)
    return electrodes[:, first] * electrodes[:, second] / np.where(totals > 0, totals, 1)


def size_of(scores: Floats) -> float:
    return float(np.sqrt(np.mean(scores**2))) or 1.0


def trust(own: float, theirs: float, among_them: float, independent: float) -> float:
    """The others' share, from 0 to 1, of a sum of two scores at unit size.

    `own` and `theirs` are the two scores' correlations with the user's classes, on held-out windows that are worth
    `independent` observations. Few trials measure those badly, so each is drawn towards a prior. The others are
    expected to suit the user as they suit each other, give or take as much again, so they may also be useless or
    misleading. The user's own decoder is expected to grow with the root of its trials, to do better on a task that is
    easy for the others, and never to be worse than chance. Each score then counts by its expected z. That is the best
    sum of weak scores, and keeps two strong ones near even, where a small lead in the measure means little.
    """
    from scipy.special import erfcx

    own, theirs, among_them = np.arctanh(np.clip([own, theirs, among_them], -MOST_AGREEMENT, MOST_AGREEMENT))
    noise = 1 / max(independent - 3, 1)  # the variance of Fisher's z

    expected = max(among_them, 0)
    doubt = max(expected, LEAST_DOUBT) ** 2
    their_skill = max(expected + (theirs - expected) * doubt / (doubt + noise), 0)

    # Under an exponential prior, the posterior is a normal distribution that is cut off at zero. This is its mean.
    centre = own - noise / (max(USUAL_SKILL, expected) * np.sqrt(independent / USUAL_TRIALS))
    own_skill = centre + np.sqrt(2 * noise / np.pi) / erfcx(-centre / np.sqrt(2 * noise))
    return float(their_skill / (own_skill + their_skill))


def on_channels(vectors: Floats, whitener: Floats) -> Floats:
    """Tangent vectors at a whitener of any rank, as those of matrices over the channels. Inner products stay."""
    return vectors if len(whitener) == whitener.shape[1] else _turned(vectors, _basis(whitener).T)


def at_whitener(vectors: Floats, whitener: Floats) -> Floats:
    """The way back from `on_channels`."""
    return vectors if len(whitener) == whitener.shape[1] else _turned(vectors, _basis(whitener))


def _basis(whitener: Floats) -> Floats:
    """The orthonormal rows Q with whitener = Q M^-½. At full rank, `mean_whitener` makes them the identity."""
    left, _, right = np.linalg.svd(whitener, full_matrices=False)
    return left @ right


def _turned(vectors: Floats, turn: Floats) -> Floats:
    """The tangent vectors of turn S turn', from those of the matrices S."""
    n_after, n_before = turn.shape
    matrices = (vectors / _weights(n_before))[:, _places(n_before)]
    first, second = np.triu_indices(n_after)
    return (turn @ matrices @ turn.T)[:, first, second] * _weights(n_after)


def _places(n: int) -> Integers:
    """For each element of a symmetric matrix, its place in the upper triangle."""
    first, second = np.triu_indices(n)
    places = np.zeros((n, n), dtype=np.int64)
    places[first, second] = places[second, first] = np.arange(len(first))
    return places


def _weights(n: int) -> Floats:
    first, second = np.triu_indices(n)
    return np.where(first == second, 1, np.sqrt(2))
