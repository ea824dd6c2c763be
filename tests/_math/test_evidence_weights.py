import numpy as np
import pytest
from scipy import stats

from fastbci._math.evidence import fading_sums, separation, unseen_overlap
from fastbci._math.probability import calibrate


def test_separation_is_welchs_t_of_the_stretches_whatever_the_bias(rng):
    stretches = np.repeat(np.arange(14), rng.integers(1, 9, 14))
    labels = (stretches % 3 == 0).astype(int)
    scores = rng.normal(size=(len(labels), 2)) + np.eye(2)[labels]
    means = np.array([np.diff(scores[stretches == k]).mean() for k in range(14)])
    expected = stats.ttest_ind(means[::3], np.delete(means, np.s_[::3]), equal_var=False).statistic
    assert separation(scores + np.array([5, 0]), labels, stretches) == pytest.approx(expected)
    assert separation(np.zeros_like(scores), labels, stretches) == 0


@pytest.mark.parametrize("n_windows", [1, 3])
def test_unseen_overlap_takes_the_weight_of_short_trials_to_that_of_long_ones(rng, n_windows):
    hops, retention = 8, 0.9

    def trials_of(length, count):
        """Each window is the mean of `hops` noisy samples."""
        signs = np.arange(count) % 2 * 2 - 1
        samples = 0.2 * signs[:, None] + rng.normal(size=(count, length + hops - 1))
        windows = np.lib.stride_tricks.sliding_window_view(samples, hops, axis=1).mean(axis=2).ravel()
        trials = np.repeat(np.arange(count), length)
        sums = fading_sums(np.c_[-windows, windows], trials, retention)
        return calibrate(sums, trials % 2, len(trials), biased=False)[0], trials

    (short, trials), (long, _) = trials_of(n_windows, 6000), trials_of(2000, 40)
    assert short > 1.3 * long
    assert short * unseen_overlap(trials % 2, trials, retention, 1 / hops) == pytest.approx(long, rel=0.1)


def test_windows_that_share_no_samples_get_no_discount():
    assert unseen_overlap(np.arange(6) % 2, np.arange(6), 0.9, 1.5) == 1
