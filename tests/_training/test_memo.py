"""Folds share the work of the stages that learn nothing, and get the same bits as without sharing."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import fastbci as fb
from fastbci._fitting import fit_steps, trials_for
from fastbci._training import run_trials
from fastbci._training.fit import model_of
from fastbci._training.intake import memo
from fastbci.evaluation._cross_validation import evaluate

SFREQ = 100
CHAINS = {
    "signals": [fb.Bandpass(8, 30), fb.CSP(2), fb.Window(0.5, 0.1), fb.LogVariance(), fb.LDA()],
    "features": [fb.Bandpass(8, 30), fb.Window(0.5, 0.01), fb.LogVariance(), fb.LDA()],
    "epochs": [fb.Bandpass(1, 20), fb.Epoch(0, 0.5), fb.ERP()],
}


@pytest.fixture
def recording(rng):
    events = [fb.Event(2 * k + 0.3, 1.5, "ab"[k % 2]) for k in range(18)]
    return fb.Recording(rng.normal(size=(4, 37 * SFREQ)), SFREQ, list("wxyz"), events)


def fold_models(decoder, trials):
    folds = [[trial for k, trial in enumerate(trials.trials) if k // 6 != fold] for fold in range(3)]
    return [model_of(fit_steps(decoder, replace(trials, trials=own), is_fold=True), 1).data for own in folds]


@pytest.mark.parametrize("most", [memo.MOST_VALUES, 3000])
@pytest.mark.parametrize("fault", [1, np.nan, 1e4])
@pytest.mark.parametrize("chain", CHAINS)
def test_sharing_changes_no_bit_of_any_fold(recording, chain, fault, most, monkeypatch):
    monkeypatch.setattr(memo, "MOST_VALUES", most)
    data = recording.data.copy()
    data[1, 1490:1500] *= fault
    decoder = fb.Decoder(CHAINS[chain], SFREQ)
    trials = trials_for(decoder, None, replace(recording, data=data), classes=["a", "b"])
    assert fold_models(decoder, trials.with_memo()) == fold_models(decoder, trials)


def test_a_sweep_of_the_classifier_computes_each_trials_features_once(recording, monkeypatch):
    runs, run = Counter(), run_trials.run_trials

    def counted(model, signals, trials):
        runs.update(trial.start for trial in trials)
        return run(model, signals, trials)

    monkeypatch.setattr(run_trials, "run_trials", counted)
    decoder = fb.Decoder([fb.Window(0.5), fb.LogVariance(), fb.KNN()], SFREQ)
    evaluate(decoder, recording, folds=3, guard=0, sweep={"k": [1, 3]})
    assert list(runs.values()) == [1] * 18


def test_a_memo_stays_within_its_size_and_drops_the_model_used_longest_ago(monkeypatch):
    monkeypatch.setattr(memo, "MOST_VALUES", 25)
    signals, ran = [np.zeros((1, 10))], []
    kept = memo.Memo(signals)

    def ask(model, size=10):
        def run(missing):
            ran.append(model)
            return [(stretch, np.zeros(size)) for stretch in missing]

        return kept.blocks(model, signals, {(0, 0, 10): size}, run)

    for model in [b"a", b"b", b"a", b"c", b"a", b"b"]:
        assert ask(model)
    assert ask(b"large", 26) is None
    assert ran == [b"a", b"b", b"c", b"b"]
