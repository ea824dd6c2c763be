import numpy as np
import pytest
from scipy import integrate, stats

from fastbci._math.riemann import mean_whitener, tangent_vectors
from fastbci._math.transfer import USUAL_SKILL, USUAL_TRIALS, Examples, at_whitener, learn, on_channels, trust


@pytest.mark.parametrize(
    ("own", "theirs", "among", "count"), [(0.3, 0.3, 0.3, 30), (-0.2, 0.1, 0.25, 8), (0.9, 0.5, 0, 99)]
)
def test_trust_agrees_with_numerical_posteriors(own, theirs, among, count):
    def posterior_mean(prior, seen, low):
        grid = np.linspace(low, 4, 40_001)
        density = prior.pdf(grid) * stats.norm(grid, (count - 3) ** -0.5).pdf(np.arctanh(seen))
        return integrate.trapezoid(grid * density, grid) / integrate.trapezoid(density, grid)

    skills = [
        posterior_mean(stats.expon(scale=max(USUAL_SKILL, np.arctanh(among)) * np.sqrt(count / USUAL_TRIALS)), own, 0),
        posterior_mean(stats.norm(np.arctanh(among), max(np.arctanh(among), 0.1)), theirs, -4),
    ]
    assert trust(own, theirs, among, count) == pytest.approx(skills[1] / sum(skills), rel=1e-4)


def test_tangent_vectors_of_lost_rank_are_those_of_the_matrix_logarithm(rng):
    x = rng.normal(size=(20, 4, 50))
    x -= x.mean(axis=1, keepdims=True)
    covariances = x @ x.swapaxes(1, 2)
    whitener = mean_whitener(covariances)
    vectors = tangent_vectors(covariances, whitener)
    # With the lost direction filled by a constant, the rank is full and that direction's logarithm is zero.
    filled = covariances + np.ones((4, 4))
    expected = tangent_vectors(filled, mean_whitener(filled))
    np.testing.assert_allclose(on_channels(vectors, whitener), expected, atol=1e-8)
    np.testing.assert_allclose(at_whitener(expected, whitener), vectors, atol=1e-8)


def test_others_with_nothing_to_teach_do_not_seem_to_predict_each_other(rng):
    labels = np.arange(60) % 2
    people = [Examples(rng.normal(size=(60, 2, 210)), np.eye(2)[labels] - 0.5, labels, labels * 0) for _ in range(8)]
    assert abs(learn(people).agreement) < 0.12
    for person in people:
        person.tangents[:, 0, :20] += 0.5 * labels[:, None] - 0.25  # all that the first electrode takes part in
    source_model = learn(people)
    assert source_model.agreement > 0.6
    assert np.sum(source_model.weights[:, 0, :20] ** 2) > 0.8 * np.sum(source_model.weights**2)
