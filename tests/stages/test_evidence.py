import numpy as np
import pytest
from references import as_trials, assert_same_decisions, blobs, random_chunks
from scipy import signal
from scipy.special import softmax

import fastbci as fb
from fastbci.sources.simulator import simulate_trials

SFREQ = 128
ROWS = [fb.Window(1), fb.Flatten(), fb.LDA()]
MOTOR_CHANNELS = ["FC3", "FCz", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4"]


def test_evidence_is_a_fading_sum_that_clears_at_each_decision(rng):
    x, y = blobs(rng)
    decoder = fb.Decoder([*ROWS, fb.Evidence(0.9, memory=5, idle=2)], 1).fit(as_trials(x), y)
    learned, x = decoder.learned[-1], x[np.argsort(y)]
    evidence, labels, probabilities = np.zeros(3), [], []
    for scores in fb.Decoder(ROWS, 1).fit(as_trials(x), np.sort(y)).decode(x.T).scores:
        step = learned["factor"] * scores + learned["bias"]
        evidence = np.exp(-1 / 5) * evidence + learned["discount"] * np.maximum(step - step.max(), -4)
        probabilities.append(softmax(evidence))
        labels.append(int(evidence.argmax()) if probabilities[-1].max() >= 0.9 else None)
        evidence *= labels[-1] is None
    decisions = decoder.decode(x.T)
    np.testing.assert_allclose(decisions.scores, probabilities)
    assert set(labels) == {0, 1, 2, None}
    assert [d.label for d in decisions] == decisions.labels.tolist() == [None if k == 2 else k for k in labels]


@pytest.mark.parametrize("hop", [0.02, 0.2])
def test_evidence_keeps_its_confidence_however_much_windows_overlap(hop):
    x, y = simulate_trials(40, 6, n_channels=6, sfreq=SFREQ, n_tasks=3)
    stages = [fb.Bandpass(4, 40), fb.Window(0.5, hop), fb.Covariance(), fb.TangentSpace(), fb.LDA(), fb.Evidence(0.9)]
    decoder = fb.Decoder(stages, SFREQ).fit(x[:45], y[:45])
    firsts = [
        next((d.label == label for d in decoder.decode(trial) if d.label), None)
        for trial, label in zip(x[45:], y[45:], strict=True)
    ]
    decided = [right for right in firsts if right is not None]
    assert len(decided) > 0.7 * len(firsts)
    assert np.mean(decided) > 0.85


def test_evidence_gives_no_command_from_a_decoder_that_only_memorised(rng):
    x, labels = rng.normal(size=(24, 4, 500)), np.arange(24) % 2
    decoder = fb.Decoder([*fb.recipe("stpca", SFREQ).stages[:-1], fb.Evidence()], SFREQ).fit(x, labels)
    assert set(decoder.decode(rng.normal(size=(4, 20_000))).labels) == {None}
    assert "not clearly above chance, so Evidence will never give a command" in decoder.learned[-1]["summary"]


def test_evidence_streams_saves_and_follows_auto(rng, tmp_path):
    x, labels = rng.normal(size=(2, 3, 60 * SFREQ)), [0, 1]
    sos = signal.butter(8, (9, 20), "bandpass", fs=SFREQ, output="sos")
    x[1, 0] += 1.5 * signal.sosfilt(sos, rng.normal(size=60 * SFREQ))
    fb.Decoder([fb.Auto(), fb.Evidence(0.8, idle="rest")], SFREQ).fit(x, ["rest", "go"]).save(tmp_path / "me.fbci")
    decoder, joined = fb.load(tmp_path / "me.fbci"), np.hstack(x)
    joined[:, 5000:5100] = np.nan
    stream, whole = decoder.stream(), decoder.decode(joined)
    assert_same_decisions([stream.push(chunk) for chunk in random_chunks(joined, rng)], whole)
    assert set(whole.labels) == {None, "go"}
    with pytest.raises(fb.FastBCIError, match="Did you mean 'rest'"):
        fb.Decoder([fb.Auto(), fb.Evidence(idle="rst")], SFREQ).fit(x, ["rest", "go"])
    with pytest.raises(fb.FastBCIError, match="only 1 short trials"):
        fb.Decoder([*ROWS, fb.Evidence()], 1).fit(x[:, :, :2], labels)


def test_evidence_follows_auto_on_trials_of_unequal_length(rng):
    trials = [rng.normal(size=(3, 100 + 60 * i)) for i in range(12)]
    spans = [
        fb.Decoder(stages, 250).fit(trials, [0, 1] * 6).span for stages in ([fb.Auto()], [fb.Auto(), fb.Evidence()])
    ]
    assert spans == [340, 340]


def test_evidence_says_when_its_confidence_is_out_of_reach(rng):
    x, y = blobs(rng)
    for confidence, silent in [(0.9, False), (0.999, True)]:
        decoder = fb.Decoder([*ROWS, fb.Evidence(confidence, memory=0.1)], 1).fit(as_trials(x), y)
        assert (set(decoder.decode(x.T).labels) == {None}) == silent
        assert ("too weak to reach a confidence of" in decoder.learned[-1].get("summary", "")) == silent


def power_chain(window):
    return [fb.Bandpass(8, 30), fb.CSP(), fb.Window(window, 0.25), fb.LogVariance(), fb.LDA(), fb.Evidence()]


def motor_runs(data, person):
    return [fb.read(data / f"eegmmidb/S{person:03}R{run:02}.edf", MOTOR_CHANNELS) for run in (4, 8, 12)]


def commands(decoder, run):
    """Each command, with the task at the middle of its window."""
    onsets = [event.onset * run.sfreq + decoder.span / 2 for event in run.events]
    given = [decision for decision in decoder.decode(run) if decision.label is not None]
    return [(d.label, run.events[np.searchsorted(onsets, d.sample, "right") - 1].label) for d in given]


@pytest.mark.parametrize("interval", [(0.5, 1.5), (1, 3)])
def test_evidence_keeps_its_confidence_on_real_trials_of_one_window(data, interval):
    right = []
    for person in range(1, 11):
        runs = motor_runs(data, person)
        for held in runs:
            decoder = fb.Decoder(power_chain(interval[1] - interval[0]), 160)
            decoder.fit([run for run in runs if run is not held], classes=["T1", "T2"], interval=interval)
            right += [label == task for label, task in commands(decoder, held) if task != "T0"]
    assert len(right) > 50
    assert np.mean(right) >= 0.92


@pytest.mark.parametrize(("person", "least"), [(2, 3), (7, 8)])
def test_good_decoders_of_real_imagery_give_commands(data, person, least):
    *known, held = motor_runs(data, person)
    decoder = fb.Decoder([fb.Auto(), fb.Evidence(idle="T0")], 160).fit(known, classes=["T0", "T1", "T2"])
    assert sum(label == task for label, task in commands(decoder, held)) >= least
    assert "summary" not in decoder.learned[-1]


@pytest.mark.parametrize("shuffled", [True, False])
def test_meaningless_labels_on_real_rest_give_no_command(data, rng, shuffled):
    spoke = []
    for person in range(4):
        x = fb.read(data / f"eegmat/Subject0{person}_1.edf", ["C3", "C4", "P3", "P4", "O1", "O2"]).data[:, :-1000:2]
        for start in range(0, 10_000, 2000):
            trials, labels = np.split(x[:, start : start + 16_000], 32, axis=1), np.repeat([0, 1], 16)
            decoder = fb.Decoder(power_chain(2), 250).fit(trials, rng.permutation(labels) if shuffled else labels)
            spoke.append(set(decoder.decode(x[:, start + 16_000 :]).labels) != {None})
    assert np.mean(spoke) <= 0.05
