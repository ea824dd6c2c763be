from dataclasses import replace

import numpy as np
import pytest
from sessions import SFREQ, power_decoder, session

import fastbci as fb
from fastbci._training.intake.dataset import Input, gather
from fastbci.evaluation._metrics import vote_accuracy
from fastbci.evaluation._scoring import Fitted


def scored_and_live(decoder, train, test):
    dataset = gather([Input(train), Input(test)])
    sides = [[trial for trial in dataset.trials.trials if trial.signal == k] for k in (0, 1)]
    scored = Fitted(decoder, dataset.trials, sides[0]).score(sides[1])
    return scored, decoder.fit(train, classes=["a", "b"])


@pytest.mark.parametrize(
    "decoder", [power_decoder(), fb.recipe("auto", SFREQ), fb.recipe("car-welch-svm", SFREQ, mains=49)]
)
def test_windows_get_the_labels_of_a_stream_over_the_whole_recording(decoder):
    test = session(1, effect=0.02)
    test.data[:, 450:452] = test.data[:, 1300:1302] = np.nan  # short enough to bridge
    scored, fitted = scored_and_live(decoder, session(0, effect=0.02), test)
    live = fitted.decode(test)
    assert len(scored) == 12
    for each in scored:
        inside = (live.samples - fitted.span >= each.trial.start) & (live.samples <= each.trial.stop)
        assert np.array(["a", "b"])[each.windows].tolist() == live.labels[inside].tolist()


@pytest.mark.parametrize("ending", [fb.Vote(4), fb.Evidence(0.8)])
def test_votes_and_evidence_are_those_of_a_stream_that_holds_only_the_trial(ending):
    decoder = fb.Decoder([fb.Window(0.5, 0.1), fb.LogVariance(), fb.LDA(), ending], SFREQ)
    test = session(1, pause=0, effect=0.15)
    test.data[:, 409:430] = np.nan  # It starts in a window's last sample, where filters alone would hold a value.
    scored, fitted = scored_and_live(decoder, session(0, effect=0.15), test)
    for each in scored:
        live = fitted.decode(test.data[:, each.trial.start : each.trial.stop]).labels
        assert [["a", "b", None][k] for k in each.decisions] == live.tolist()
    assert len(set(np.concatenate([each.decisions for each in scored]))) == 2 + isinstance(ending, fb.Evidence)


def test_a_window_as_long_as_the_trial_gives_one_window_wherever_the_trial_starts():
    test = session(1)
    test = replace(test, events=[event._replace(onset=event.onset + 0.073 * k) for k, event in enumerate(test.events)])
    scored, _ = scored_and_live(power_decoder(window=3, hop=0.7), session(0), test)
    assert [len(each.windows) for each in scored] == [1] * 12


def test_the_curve_of_votes_is_what_the_stage_scores():
    plain, voting = fb.evaluate([power_decoder(), power_decoder(fb.Vote(5))], session(0, effect=0.08))
    scored = [each for outcome in plain.details.outcomes for each in outcome.scored]
    assert vote_accuracy(scored, 2, 5) == voting.decision != voting.window == plain.decision
    assert (plain.seconds, voting.seconds) == (1, 2)


def test_fitting_does_not_depend_on_tested_samples():
    recording = session(0, pause=2)
    stages = [fb.ZScore(), fb.CSP(), fb.Window(1), fb.Welch(), fb.Scale(), fb.PCA(3), fb.LDA()]
    decoder = fb.Decoder(stages, SFREQ)
    fold = fb.evaluate(decoder, recording)[0].details.split.folds[2]
    before = Fitted(decoder, gather([Input(recording)]).trials, fold.train).learned[-1]["weights"]
    for trial in fold.test:
        recording.data[0, trial.start : trial.stop] *= 1000
    assert np.array_equal(Fitted(decoder, gather([Input(recording)]).trials, fold.train).learned[-1]["weights"], before)


def test_a_plugin_is_scored_as_the_stage_that_it_mimics():
    @fb.plugin("features")
    def log_power(x):
        return np.log(np.array([row.var() for row in x]))

    filters, window, _, lda = power_decoder().stages
    own = fb.Decoder([filters, window, log_power(), lda], SFREQ)
    built_in, plugged = fb.evaluate([power_decoder(), own], session(0, effect=0.08))
    assert 0.5 < plugged.window.value == built_in.window.value < 1
