"""No score comes from signal that was trained on. The signal is simulated, except where a test takes `data`."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from sessions import SFREQ, power_decoder, session

import fastbci as fb
from fastbci._training.intake.copies import Copy, find_copies
from fastbci._training.intake.fingerprint import trained_on
from fastbci.errors import InputError, ModelError

AB = {"classes": ["a", "b"]}
BAND = signal.butter(4, [8, 30], "band", fs=SFREQ, output="sos")
CHANGES = {
    "scaled": lambda x: x * [[1e-6], [2e-6], [3e-6]] + 1,
    "rounded": lambda x: np.round(x),
    "causal": lambda x: signal.sosfilt(BAND, x),
    "zero-phase": lambda x: signal.sosfiltfilt(BAND, x),
    "referenced": lambda x: signal.sosfilt(BAND, x - x.mean(axis=0)),
    "resampled": lambda x: signal.resample_poly(signal.resample_poly(x, 16, 25, axis=1), 25, 16, axis=1),
}


def run(seed):
    return session(seed, "ab" * 12)


def part(recording, start, stop, change=np.asarray):
    events = [e._replace(onset=e.onset - start) for e in recording.events if start <= e.onset <= stop - e.duration]
    return replace(recording, data=change(recording.data)[:, round(start * SFREQ) : round(stop * SFREQ)], events=events)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("shared") / "me.fbci"
    power_decoder().fit([run(0), run(1)], **AB).save(path)
    return path


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_changed_part_of_a_recording_is_refused_by_name(change, model):
    copy = part(run(1), 30.37, 70, change)
    with pytest.raises(InputError, match="recording 1 and recording 2"):
        fb.evaluate(power_decoder(), [run(0), run(1), copy])
    with pytest.raises(InputError, match="same samples"):
        fb.evaluate(power_decoder(), run(1), test=copy)
    with pytest.raises(InputError, match=r"others\[1\]"):
        fb.recipe("tangent", SFREQ).fit(run(1), others=[run(2), copy], **AB)
    with pytest.raises(InputError, match=r"trained on .* recording 1"):
        fb.evaluate(model, [run(2), copy], refit=False)


def test_a_recording_that_holds_a_stretch_twice_is_refused():
    twice = replace(run(0), data=np.tile(session(0).data, 2))
    with pytest.raises(InputError, match="48 s apart"):
        fb.evaluate(power_decoder(), twice)


@pytest.mark.parametrize("cropped", [True, False])
def test_a_later_part_of_the_same_recording_can_be_tested(cropped):
    whole = run(0)
    first, later = replace(whole, events=whole.events[:12]), replace(whole, events=whole.events[12:])
    if cropped:
        first, later = part(whole, 0, 48), part(whole, 48, 96)
    assert fb.evaluate(power_decoder(), first, test=later)[0].window.value > 0.9
    assert fb.evaluate(power_decoder().fit(first, **AB), later, refit=False)[0].window.value > 0.9


@pytest.mark.parametrize("starts", [range(0, 201, 25), [0, 0, 0]], ids=["overlapping", "repeated"])
def test_shuffled_windows_stay_with_those_of_their_trial(starts):
    rng = np.random.default_rng(0)
    trials = rng.normal(size=(20, 4, 400))
    cuts = rng.permutation([(k, start) for k in range(20) for start in starts])
    windows = signal.detrend([trials[k, :, start : start + 200] for k, start in cuts])
    (result,) = fb.evaluate(power_decoder(), windows, cuts[:, 0] % 2)
    for fold in result.details.split.folds:
        trained, tested = (cuts[[trial.signal for trial in side]] for side in fold)
        apart = np.abs(trained[:, None] - tested)
        assert not ((apart[:, :, 0] == 0) & (apart[:, :, 1] < 200)).any()
        assert len(trained) >= 0.7 * len(cuts)
        # The folds within a stage are runs of these, so each trial's windows have to follow each other.
        assert np.count_nonzero(np.diff(trained[:, 0])) == len(set(trained[:, 0])) - 1
    assert sum(len(fold.test) for fold in result.details.split.folds) <= 3 * len(trials)


def test_a_model_knows_its_arrays_and_its_others():
    trials = np.random.default_rng(0).normal(size=(24, 3, 150))
    decoder = power_decoder().fit(trials, list("ab" * 12))
    with pytest.raises(InputError, match="trained on"):
        fb.evaluate(decoder, 3 * trials[4:8, :, 20:].astype(np.float32), list("abab"), refit=False)
    decoder = fb.recipe("tangent", SFREQ).fit(run(0), others=[run(1), run(2)], **AB)
    with pytest.raises(InputError, match="trained on"):
        fb.evaluate(decoder, run(2), refit=False)


def test_the_fingerprint_is_small_and_damage_to_it_is_named(model):
    fingerprint = json.loads(fb.load(model)._model.description)["fingerprint"]
    assert len(json.dumps(fingerprint)) < 5000
    with pytest.raises(ModelError, match="damaged"):
        trained_on({**fingerprint, "rows": [0, 1, 2, 99]}, [run(0).data], [], SFREQ)


def common_waveforms(n_times):
    times = np.arange(n_times) / 250
    return {
        "hum": 1e4 * np.sin(2 * np.pi * 50 * times),
        "flicker": 30 * np.sin(2 * np.pi * 12 * times) + 10 * np.sin(2 * np.pi * 24 * times),
        "response": 50 * np.exp(-(((times % 0.8 - 0.3) / 0.05) ** 2)),
        "spikes": 1e5 * (np.arange(n_times) % 997 == 20),
    }


@pytest.mark.parametrize("shape", [(60, 4, 250), (60, 1, 250), (3, 4, 10000)], ids=str)
@pytest.mark.parametrize("kind", [*common_waveforms(1), "railed", "flat", "lost", "only sines"])
def test_what_all_signals_have_in_common_is_no_copy(kind, shape):
    rng, n_times = np.random.default_rng(0), shape[2]
    x = rng.normal(size=shape) + common_waveforms(n_times).get(kind, 0)
    if kind == "only sines":
        x = np.sin(2 * np.pi * 41.3 * np.arange(n_times) / 250 + rng.uniform(0, 7, (shape[0], 1, 1))) + 0 * x
    if (value := {"railed": 187500, "flat": 0, "lost": np.nan}.get(kind)) is not None:
        x[:, :, : n_times // 4] = 0
        x[:, :, n_times // 4 : 3 * n_times // 4] = value
    assert find_copies(list(x), 250) == []


def test_real_runs_are_no_copies_and_a_filtered_one_is_found_at_its_lag(data):
    runs = [fb.read(path).data for path in sorted(Path(data, "eegmmidb").glob("S00[12]*.edf"))]
    filtered = signal.sosfiltfilt(signal.butter(4, [1, 20], "band", fs=160, output="sos"), runs[3])
    found = find_copies([*runs, filtered[:, 5003:10000]], 160)
    assert found == [Copy(3, len(runs), pytest.approx(-5003, abs=20))]
