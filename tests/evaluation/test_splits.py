import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from sessions import SFREQ, session

import fastbci as fb
from fastbci._training.inner_folds import single_stretch
from fastbci._training.intake.dataset import Input, expand, gather
from fastbci.errors import InputError
from fastbci.evaluation._splits import Splitter


def dataset_of(*recordings, labels=None, **options):
    return gather([Input(r, label) for r, label in zip(recordings, labels or [None] * 99, strict=False)], **options)


def mask(dataset, trials):
    marks = [np.zeros(signal.shape[1], int) for signal in dataset.trials.signals]
    for signal, start, stop, _ in trials:
        marks[signal][start:stop] += 1
    return marks


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("how", [{"kind": "files"}, {"kind": "trials"}, {"kind": "blocks", "folds": 9}, {"repeats": 3}])
def test_training_is_exactly_what_lies_beyond_the_guard(seed, how):
    rng = np.random.default_rng(seed)
    guard = float(rng.choice([0, 0.3, 1]))
    shape = {"seconds": rng.choice([2.5, 4]), "pause": rng.choice([0, 0.5, 3])}
    dataset = dataset_of(*(session(k, list(rng.permutation(list("aaabbbc"))), **shape) for k in range(3)))
    folds, reach = Splitter(**how, guard=guard).split(dataset).folds, np.ones(2 * round(guard * SFREQ) + 1)
    for fold in folds:
        sides = (mask(dataset, trials) for trials in (dataset.trials.trials, fold.train, fold.test))
        for labelled, train, test in zip(*sides, strict=True):
            assert np.array_equal(train, labelled * (np.convolve(test, reach, "same") == 0))
    if "repeats" not in how:
        once = mask(dataset, [trial for fold in folds for trial in fold.test])
        assert all(map(np.array_equal, once, mask(dataset, dataset.trials.trials)))


def test_the_default_keeps_files_whole_then_trials_and_else_cuts_blocks():
    def described(dataset, **how):
        return Splitter(**how).split(dataset).description

    runs = [session(k) for k in range(4)]
    assert described(dataset_of(*runs)) == "4 folds of whole files"
    assert described(dataset_of(*runs), folds=6).startswith("6 folds of whole trials")
    assert re.fullmatch("5 folds.*whole trials.* 2 s", described(dataset_of(runs[0])))
    assert re.fullmatch("5 folds.*blocks.* 2 s", described(dataset_of(*runs[:2], labels="ab")))
    folds = Splitter().split(dataset_of(*runs, labels="aabb")).folds
    assert [[trial.signal for trial in fold.test] for fold in folds] == [[0, 2], [1, 3]]


def test_as_many_folds_as_trials_leave_one_out():
    assert [len(fold.test) for fold in Splitter(folds=12).split(dataset_of(session(0))).folds] == [1] * 12


def test_random_draws_keep_the_classes_in_proportion_and_follow_the_seed():
    dataset = dataset_of(session(0, "aab" * 10))
    first, again, other = (Splitter(repeats=4, seed=seed).split(dataset).folds for seed in (1, 1, 2))
    assert first == again != other
    assert all(Counter(trial.label for trial in fold.test) == {0: 4, 1: 2} for fold in first)


def test_a_cut_between_trials_needs_no_guard():
    whole = session(0)
    data = whole.data.copy()
    for event in whole.events:
        data[:, round(event.onset + 3) * SFREQ : round(event.onset + 4) * SFREQ] = np.nan
    short_pauses = replace(whole, data=data)
    cuts = replace(short_pauses, gaps=[gap._replace(true_duration=None) for gap in short_pauses.gaps])
    for recording, lengths in [(cuts, {300}), (short_pauses, {200, 300})]:
        folds = Splitter().split(dataset_of(recording)).folds
        assert {trial.stop - trial.start for fold in folds for trial in fold.train} == lengths


def test_a_class_that_is_one_file_is_named():
    runs = [session(k) for k in range(4)]
    assert single_stretch(dataset_of(*runs[:2], labels="ab").trials).startswith("Each class is a single")
    assert single_stretch(dataset_of(*runs[:3], labels="aab").trials).startswith("Class 'b' is a single")
    assert single_stretch(dataset_of(*runs, labels="aabb").trials) is None
    assert single_stretch(dataset_of(runs[0]).trials) is None


def test_overlapping_trials_are_cut_apart():
    dataset = dataset_of(session(0), interval=(0, 6))
    assert mask(dataset, dataset.trials.trials)[0].max() == 1
    assert "11 of 12 trials run into the next" in dataset.cautions[0]


def test_files_are_matched_by_channel_name():
    first, second = session(0), session(1)
    dataset = dataset_of(first, fb.Recording(second.data[::-1], SFREQ, ("EEG C4", "cz", "C3.."), second.events))
    assert np.array_equal(dataset.trials.signals[1], second.data)


def test_a_folder_gives_each_recording_once(tmp_path):
    (tmp_path / "day [2]").mkdir()
    for name in ("a.vhdr", "a.vmrk", "a.eeg", "notes.md", "._b.edf", "day [2]/b.EDF"):
        (tmp_path / name).touch()
    assert expand(str(tmp_path)) == [str(tmp_path / "a.vhdr"), str(tmp_path / "day [2]/b.EDF")]
    assert expand(str(tmp_path / "day [2]")) == [str(tmp_path / "day [2]/b.EDF")]


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"kind": "file"}, "Did you mean 'files'"),
        ({"kind": "files"}, "need as many files"),
        ({"folds": 1}, "folds"),
        ({"folds": 13}, "need as many trials, not 12"),
        ({"guard": -1}, "guard"),
        ({"guard": 1e30}, "Nothing of class 'a' is left"),
        ({"kind": "blocks", "repeats": 2}, "cannot split by blocks"),
    ],
)
def test_an_impossible_split_says_why(how, message):
    with pytest.raises(InputError, match=message):
        Splitter(**how).split(dataset_of(session(0)))
