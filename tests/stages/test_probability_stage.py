import numpy as np
import pytest
from c_host import Host
from references import as_trials, assert_same_decisions, blobs, random_chunks
from scipy import signal
from scipy.special import softmax
from sessions import SFREQ, power_decoder, session
from sklearn.linear_model import LogisticRegression

import fastbci as fb
from fastbci._ext import engine
from fastbci._model import operations as op
from fastbci._model.writer import build_model
from fastbci.control._rest import why_no_commands, with_rest
from fastbci.decoder import model_in
from fastbci.errors import FastBCIError, InputError

ROWS = [fb.Window(1), fb.Flatten()]
MOTOR_CHANNELS = ["FC3", "FCz", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4"]
AB = {"classes": ["a", "b"]}


def turns(seed, n_trials, effect, names="ab"):
    """Trials of 3 s without pauses, in random order."""
    labels = "".join(np.random.default_rng(seed).permutation(list(names * (n_trials // len(names)))))
    return session(seed, labels, pause=0, effect=effect)


def sure_and_right(decoder, run, whole=False):
    """Of the windows whose middle lies in a task, or which lie in it `whole`."""
    decisions = decoder.decode(run)
    middles = (decisions.samples - decoder.span / 2) / run.sfreq
    cues = np.searchsorted([event.onset for event in run.events], middles, "right") - 1
    tasks = np.array([event.label for event in run.events])[cues]
    judged = np.isin(tasks, decoder.classes) & decisions.sound
    if whole:
        into = middles - np.array([event.onset for event in run.events])[cues]
        judged &= np.abs(into - run.events[0].duration / 2) <= (run.events[0].duration - decoder.span / run.sfreq) / 2
    return decisions.scores[judged].max(axis=1).mean(), np.mean((decisions.labels == tasks)[judged])


@pytest.fixture(scope="module")
def smoothed():
    return power_decoder(fb.Probability(1)).fit(turns(0, 30, 0.3), **AB)


def test_it_gives_the_true_posterior_where_the_classifier_claims_too_much(rng):
    y = np.arange(8000) % 2
    x = rng.normal(size=(8000, 60)) + np.outer(y, np.eye(60)[0] * 2)
    plain, calibrated = (
        fb.Decoder([*ROWS, fb.LDA(), *ending], 1).fit(as_trials(x[:200]), y[:200]).decode(x[200:].T)
        for ending in ([], [fb.Probability()])
    )
    margins = np.diff(plain.scores)
    truth = LogisticRegression(C=1e6).fit(margins, y[200:]).predict_proba(margins)
    assert np.abs(calibrated.scores - truth).mean() < np.abs(softmax(plain.scores, axis=1) - truth).mean() / 1.5
    assert calibrated.labels.tolist() == plain.labels.tolist()


def test_smoothing_is_an_exponential_mean_of_bounded_log_likelihoods(rng):
    x, y = blobs(rng)
    decoder = fb.Decoder([*ROWS, fb.LDA(), fb.Probability(3)], 1).fit(as_trials(x), y)
    learned, kept = decoder.learned[-1], np.exp(-1 / 3)
    steps = learned["factor"] * fb.Decoder([*ROWS, fb.LDA()], 1).fit(as_trials(x), y).decode(x.T).scores
    means = signal.lfilter([1 - kept], [1, -kept], np.maximum(steps - steps.max(axis=1, keepdims=True), -4), axis=0)
    np.testing.assert_allclose(decoder.decode(x.T).scores, softmax(learned["gain"] * means, axis=1))


@pytest.mark.parametrize("smooth", [0, 1])
@pytest.mark.parametrize("classifier", [fb.LDA(), fb.KNN(3), fb.SVM(C=1)])
@pytest.mark.parametrize("names", ["ab", "abc"])
def test_confidence_is_accuracy_after_any_classifier(classifier, smooth, names):
    stages = [fb.Window(1, 0.25), fb.LogVariance(), fb.Scale(), classifier, fb.Probability(smooth)]
    decoder = fb.Decoder(stages, SFREQ).fit(turns(1, 120, 0.1, names), classes=list(names))
    sure, right = sure_and_right(decoder, turns(2, 300, 0.1, names), whole=not smooth)
    assert right > 1 / len(names) + 0.1
    assert sure == pytest.approx(right, abs=0.05)


@pytest.mark.parametrize("smooth", [0, 1])
def test_a_classifier_that_learned_noise_stays_near_chance(rng, smooth):
    noise = rng.normal(size=(400, 4, 16))
    for size in (60, 70, 200):  # With as many trials as features, an LDA's scores are huge.
        decoder = fb.Decoder([fb.Window(0.125), fb.Flatten(), fb.LDA(), fb.Probability(smooth)], 128)
        decoder.fit(noise[:size], np.arange(size) % 2)
        assert decoder.decode(np.hstack(noise[200:])).scores.max(axis=1).mean() < 0.6


def test_smoothing_takes_the_same_time_at_any_hop():
    known, later = turns(0, 60, 0.2), turns(1, 20, 0.2)
    coarse, fine = (power_decoder(fb.Probability(1), hop=hop).fit(known, **AB).decode(later) for hop in (0.1, 0.02))
    shared = np.isin(fine.samples, coarse.samples)
    assert np.ptp(coarse.scores) > 0.8
    assert np.abs(fine.scores[shared] - coarse.scores).mean() < 0.02


def test_chunks_files_threads_and_c_give_the_same_bits(smoothed, rng, tmp_path):
    x = turns(3, 20, 0.3).data.copy()
    x[:, 900:1100] = np.nan
    whole = smoothed.decode(x)
    smoothed.save(tmp_path / "me.fbci")
    stream = fb.load(tmp_path / "me.fbci").stream()
    assert_same_decisions([stream.push(chunk) for chunk in random_chunks(x, rng)], whole)
    np.testing.assert_array_equal(smoothed.decode(x, threads=2).scores, whole.scores)
    np.testing.assert_array_equal(Host(model_in(smoothed)).push(x)[0], whole.scores)


@pytest.mark.parametrize("fault", ["flat", "burst", "gap", "reset"])
def test_a_fault_steers_nowhere_and_smoothing_starts_again(smoothed, rng, fault):
    x = 10 * rng.normal(size=(3, 30 * SFREQ)) * [[1], [1.3], [1]]
    start, stop, stream = 10 * SFREQ, 12 * SFREQ, smoothed.stream()
    assert stream.push(x[:, :start]).scores[-10:, 1].min() > 0.9
    if fault == "reset":
        stream.reset()
    elif fault == "burst":
        x[0, start:stop] *= 5
    else:
        x[0, start:stop] = 0 if fault == "flat" else np.nan
    after = stream.push(x[:, start:])
    neutral = np.flatnonzero((after.scores == 0.5).all(axis=1))
    if fault in ("flat", "burst"):
        assert set(after.labels[neutral]) == {None}
        assert after.sound[neutral].any() == (fault == "burst")
        assert set(np.flatnonzero(~after.sound)) <= set(neutral)
    first = neutral[-1] + 1 if len(neutral) else 0
    most_of_one_window = 4 * smoothed.learned[-1]["gain"] * (1 - np.exp(-smoothed.hop / SFREQ))
    assert 0 < np.diff(np.log(after.scores[first]))[0] <= most_of_one_window + 1e-9
    assert after.scores[-10:, 1].min() > 0.9


def test_epochs_are_calibrated_and_cannot_be_smoothed():
    stages = [fb.Epoch(0, 1), fb.LogVariance(), fb.SVM(C=1)]
    decoder, later = fb.Decoder([*stages, fb.Probability()], SFREQ).fit(turns(1, 200, 0.1), **AB), turns(2, 400, 0.1)
    decisions = decoder.decode(later.data, markers=[round(event.onset * SFREQ) for event in later.events])
    right = np.mean(decisions.labels == np.array([event.label for event in later.events]))
    assert decisions.scores.max(axis=1).mean() == pytest.approx(right, abs=0.05)
    with pytest.raises(InputError, match="carries over"):
        fb.Decoder([*stages, fb.Probability(1)], SFREQ)


def test_it_is_no_command_and_gives_way_to_evidence(smoothed):
    assert "cannot rest" in why_no_commands(smoothed)
    assert why_no_commands(smoothed, cued=True) is None
    assert with_rest(smoothed.stages, "a", {}) == [*smoothed.stages[:-1], fb.Evidence(idle="a")]
    with pytest.raises(InputError, match="place of its Probability"):
        with_rest(smoothed.stages, "a", {"Probability.smooth": 2})
    with pytest.raises(InputError, match="impossible order"):
        power_decoder(fb.Probability(), fb.Vote(3))


def test_what_cannot_be_calibrated_is_refused():
    with pytest.raises(InputError, match="single stretch"):
        power_decoder(fb.Probability()).fit(session(0, "aaaabbbb"), **AB)
    with pytest.raises(InputError, match="labelled trials"):
        fb.Decoder([fb.Window(1), fb.CCA([10, 12]), fb.Probability()], SFREQ).fit(session(0).data[None])
    with pytest.raises(InputError, match="smooth"):
        fb.Probability(-1)


@pytest.mark.parametrize(("step", "retention"), [(-1.0, 0.5), (2e3, 0.5), (4.0, 1.5), (4.0, -0.1)])
def test_the_reader_refuses_fields_out_of_range(step, retention):
    def model(*fields):
        return build_model([op.Framing(1, 1), op.Flatten(), op.Probability(1.0, np.zeros(2), *fields)], 2)

    assert isinstance(model(4.0, 0.5), engine.Model)
    with pytest.raises(FastBCIError, match="of evidence"):
        model(step, retention)


def test_evaluate_scores_its_labels():
    plain, calibrated = (fb.evaluate(power_decoder(*ending), turns(0, 20, 0.1)) for ending in ([], [fb.Probability()]))
    assert calibrated[0].confusion.tolist() == plain[0].confusion.tolist()


@pytest.mark.parametrize("smooth", [0, 1])
def test_confidence_is_within_five_points_of_accuracy_on_a_later_run(data, smooth):
    figures = []
    for person in range(6, 11):
        *known, later = (fb.read(data / f"eegmmidb/S{person:03}R{run:02}.edf", MOTOR_CHANNELS) for run in (4, 8, 12))
        decoder = fb.Decoder([*fb.recipe("csp-lda", 160).stages, fb.Probability(smooth)], 160)
        figures.append(sure_and_right(decoder.fit(known, classes=["T1", "T2"], interval=(0.5, 4)), later))
    sure, right = np.mean(figures, axis=0)
    assert sure == pytest.approx(right, abs=0.05)


def test_a_controller_waits_until_the_smoothed_label_has_followed(rng):
    decoder = power_decoder(fb.Probability(4), hop=0.05).fit(turns(0, 30, 1), **AB)
    x = 10 * rng.normal(size=(3, 40 * SFREQ))
    x[0, : 30 * SFREQ] *= 2
    x[1, 30 * SFREQ :] *= 2
    decisions = decoder.decode(x)
    lag = decisions.samples[decisions.labels == "b"][0] - 30 * SFREQ
    assert decoder.stages[-1].samples_to_follow(decoder.span, decoder.hop, SFREQ) == pytest.approx(lag, rel=0.15)


def test_a_networks_lean_away_from_rare_stimuli_is_removed():
    def leaning(epoch):
        return [0, epoch.sum() / 5 - 4]

    is_target = np.arange(1200) % 6 == 0
    trials = np.random.default_rng(0).normal(size=(1200, 1, 25)) + 0.4 * is_target[:, None, None]
    stages = [fb.Epoch(0, 0.1), fb.Call(leaning, ["other", "target"]), fb.Probability()]
    decoder = fb.Decoder(stages, 250).fit(trials, np.where(is_target, "target", "other"))
    found = decoder.decode(np.hstack(list(trials[:50])), markers=25 * np.arange(50)).scores[:, 1]
    true_log_odds = 0.4 * trials[:50].sum(axis=(1, 2)) - 25 * 0.4**2 / 2
    np.testing.assert_allclose(found, 1 / (1 + np.exp(-true_log_odds)), atol=0.07)


def test_it_follows_a_plug_in_classifier():
    pytest.importorskip("numba")

    @fb.plugin("classifier")
    def Louder(features):
        return features

    trials = np.random.default_rng(0).normal(size=(20, 2, 500))
    trials[::2, 0] *= 1.2
    trials[1::2, 1] *= 1.2
    stages = [fb.Window(0.5), fb.LogVariance(), Louder(), fb.Probability()]
    decoder = fb.Decoder(stages, 250).fit(trials, ["left", "right"] * 10)
    powers = np.log(trials[0].reshape(2, 4, 125).var(axis=2)).T
    expected = softmax(decoder.learned[-1]["factor"] * powers, axis=1)
    np.testing.assert_allclose(decoder.decode(trials[0]).scores, expected, atol=1e-9)
