import numpy as np
import pytest

import fastbci as fb
from fastbci._training.inner_folds import inner_folds, stretches, thinned
from fastbci._training.intake.trials import Trial


def test_inner_folds_keep_trials_whole_or_leave_a_guard():
    labels, trials = np.repeat([0, 1], [40, 30]), np.r_[np.repeat(np.arange(4), 10), np.full(30, 4)]
    folds = inner_folds(labels, trials, 3, 2, "")
    assert (sum(test.astype(int) for _, test in folds) == 1).all()
    for train, test in folds:
        assert set(trials[train]) & set(trials[test]) == {4}
        assert np.abs(np.flatnonzero(train[40:])[:, None] - np.flatnonzero(test[40:])).min() == 3
    assert len(inner_folds(labels[20:], trials[20:], 3, 2, "")) == 2
    with pytest.raises(fb.FastBCIError, match="SFS cross-validates over 3 folds"):
        inner_folds(labels[:42], trials[:42], 3, 0, "SFS")


def test_thinning_is_even_and_spares_a_rare_class():
    labels = np.repeat([0, 1, 2], [6000, 3970, 30])
    kept = thinned(labels, 2000)
    assert np.bincount(labels[kept]).tolist() == [1200, 794, 30]
    assert set(np.diff(np.flatnonzero(kept[:9970]))) == {5}
    assert thinned(labels, len(labels)).all()


def test_neighbours_of_one_class_and_part_are_one_stretch():
    trials = [Trial(0, 10 * k, 10 * k + 10, label) for k, label in enumerate([0, 0, 1, 0, 0, 0, 1])]
    parts = [[trials[k] for k in part] for part in ([0, 1, 3, 2], [4, 5, 6])]
    assert stretches(parts).tolist() == [0, 0, 2, 1, 3, 3, 4]
