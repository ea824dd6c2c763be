import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from fastbci._training.intake.trials import Trial
from fastbci.evaluation._metrics import Tally, binomial_interval, bits_per_decision, holm, sign_flip_test


def answers(labels, given):
    return [
        (Trial(i, 0, 1, int(label)), np.array(own)) for i, (label, own) in enumerate(zip(labels, given, strict=True))
    ]


def test_accuracy_kappa_and_confusion_agree_with_scikit_learn(rng):
    labels = np.repeat([0, 1, 2], [20, 7, 3])
    given = [
        np.where(rng.random(n) < 0.5, y, rng.integers(3, size=n))
        for y, n in zip(labels, rng.integers(1, 50, 30), strict=True)
    ]
    true, predicted = np.repeat(labels, [len(own) for own in given]), np.concatenate(given)
    tally, weights = Tally(answers(labels, given), 3), 1 / np.bincount(true)[true]
    assert tally.accuracy().value == pytest.approx(metrics.balanced_accuracy_score(true, predicted))
    assert tally.kappa() == pytest.approx(metrics.cohen_kappa_score(true, predicted, sample_weight=weights))
    assert tally.confusion() == pytest.approx(metrics.confusion_matrix(true, predicted, normalize="true"))


def test_always_naming_the_long_class_is_chance():
    tally = Tally(answers([0, 1], [[0] * 182, [0] * 62]), 2)
    assert (tally.accuracy().value, tally.kappa()) == (0.5, 0)


@pytest.mark.parametrize(("right", "count"), [(0, 4), (4, 4), (8, 10), (30, 45)])
def test_the_interval_is_clopper_and_pearsons(right, count):
    assert binomial_interval(right / count, count) == pytest.approx(
        tuple(stats.binomtest(right, count).proportion_ci())
    )


def test_neither_more_windows_nor_more_draws_narrow_the_interval():
    few = answers([0, 0, 1, 1], [[0], [0], [1], [0]])
    many = [(trial, np.repeat(given, 1000)) for trial, given in few] * 7
    assert Tally(many, 2).accuracy() == pytest.approx(Tally(few, 2).accuracy())


@pytest.mark.parametrize("counts", [(2, 2), (5, 5), (30, 3)])
@pytest.mark.parametrize("truth", [0.5, 0.85])
def test_the_interval_covers_the_truth_with_few_trials_whose_windows_all_agree(rng, counts, truth):
    labels, covered = np.repeat([0, 1], counts), []
    for _ in range(300):
        given = [[y if rng.random() < truth else 1 - y] * rng.integers(5, 60) for y in labels]
        _, low, high = Tally(answers(labels, given), 2).accuracy()
        covered.append(low <= truth <= high)
    assert np.mean(covered) >= 0.94


def test_no_command_is_neither_right_nor_wrong():
    tally = Tally(answers([0, 1], [[-1, -1, -1, 0], [-1, 1, 1, 0]]), 2)
    assert (tally.accuracy().value, tally.answered) == (0.75, 0.5)


def test_bits_are_the_mutual_information_of_a_symmetric_channel():
    table = np.full((4, 4), 10) + 60 * np.eye(4, dtype=int)
    assert bits_per_decision(0.7, 4) == pytest.approx(
        metrics.mutual_info_score(None, None, contingency=table) / np.log(2)
    )
    assert (bits_per_decision(1, 2), bits_per_decision(0.1, 2), bits_per_decision(np.nan, 2)) == (1, 0, 0)


@pytest.mark.parametrize(
    ("wins", "losses", "tolerance"), [(1, 0, 0), (4, 4, 0), (8, 1, 1e-12), (2, 9, 1e-12), (40, 25, 0.01)]
)
def test_for_equal_differences_the_paired_test_is_the_sign_test(wins, losses, tolerance):
    differences = np.repeat([0.1, -0.1, 0], [wins, losses, 30])
    assert sign_flip_test(differences) == pytest.approx(stats.binomtest(wins, wins + losses).pvalue, abs=tolerance)


def test_the_paired_test_weighs_each_difference():
    assert sign_flip_test(np.array([5.0, 4, 3, -1])) == 4 / 16  # Only the sums 11 and 13, and their negatives.


def test_holms_correction():
    assert holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])
