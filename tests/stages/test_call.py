"""`Call`, against the same function on windows that SciPy filters and NumPy cuts."""

import copy
import gc
import pickle
import subprocess
import sys
import threading
import traceback
import weakref
from functools import partial
from itertools import islice

import numpy as np
import pytest
from array_source import ArraySource
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from references import random_chunks
from sklearn.model_selection import cross_val_score
from wire import PATIENT, ignore_bursts, needs_pty, serving

import fastbci as fb
from fastbci.control._rest import why_no_commands
from fastbci.errors import InputError, ModelError, NotFittedError
from fastbci.estimators import DecoderClassifier, DecoderTransformer
from fastbci.sources._emulator.boards import CytonBoard

CLASSES = ["right", "rest", "left"]  # The channel of the same index is the strongest.
LABELS = CLASSES * 12
TRIALS = np.random.default_rng(0).normal(size=(36, 3, 500)) * (10 + 10 * np.tile(np.eye(3), (12, 1)))[..., None]
X = np.hstack(TRIALS[:6])
WINDOW = fb.Window(0.4, 0.2)
WINDOWS = sliding_window_view(X, 100, axis=1)[:, ::50].swapaxes(0, 1)


def power(window):
    return np.log(window.var(axis=-1) + 1)


def decoder_of(function, *later, classes=CLASSES):
    return fb.Decoder([WINDOW, fb.Call(function, classes), *later], 250)


def failing_at(number, failure):
    """A function whose call of this number, from 0, is `failure`'s."""
    calls = iter(range(10**6))
    return lambda window: failure(window) if next(calls) == number else power(window)


@pytest.mark.parametrize("threads", [1, 2])
def test_scores_come_in_the_sorted_order_of_the_classes(threads):
    decisions = decoder_of(lambda window: power(window)[None]).decode(X, threads=threads)
    assert_allclose(decisions.scores, power(WINDOWS)[:, [2, 1, 0]])
    assert decisions.labels.tolist() == [CLASSES[k] for k in power(WINDOWS).argmax(axis=1)]
    turned = decoder_of(power, classes=[10, 2, 7]).decode(X)  # An order that is not its own inverse.
    assert_allclose(turned.scores, power(WINDOWS)[:, [1, 2, 0]])
    assert turned.labels.tolist() == [[10, 2, 7][k] for k in power(WINDOWS).argmax(axis=1)]


def test_numbers_as_classes_meet_the_text_of_events():
    events = [fb.Event(2.0 * k, 2.0, label) for k, label in enumerate(["10", "2", "7"] * 2)]
    recording = fb.Recording(X, 250, ["C3", "Cz", "C4"], events)
    decoder = decoder_of(power, classes=[10, 2, 7]).fit(recording, classes=["2", "7", "10"])
    assert [str(decoder.decode(trial)[0].label) for trial in TRIALS[:3]] == ["10", "2", "7"]


def test_the_function_may_keep_and_change_its_windows(rng):
    kept = []

    def keep(window):
        kept.append((window, window.copy()))
        scores = power(window)
        window *= 2
        return scores

    stream = decoder_of(keep).stream()
    scores = np.vstack([stream.push(chunk).scores for chunk in random_chunks(X, rng)])
    assert_array_equal(scores, decoder_of(power).decode(X).scores)
    assert_array_equal([given for _, given in kept], WINDOWS)
    assert_array_equal([changed for changed, _ in kept], 2 * WINDOWS)


def test_it_takes_filtered_epochs():
    filtered = fb.Decoder([fb.Bandpass(8, 30)], 250).transform(X)
    decoder = fb.Decoder([fb.Bandpass(8, 30), fb.Epoch(0, 0.4), fb.Call(power, CLASSES)], 250)
    expected = [power(filtered[:, start : start + 100])[::-1] for start in (700, 30)]
    assert_allclose(decoder.decode(X, markers=[700, 30]).scores, expected)
    features = fb.Decoder([fb.Epoch(0, 0.4), fb.Call(np.cov)], 250).fit(TRIALS)
    assert_allclose(features.transform(X, markers=[50]), [np.cov(WINDOWS[1]).ravel()])


def test_features_feed_a_classifier_and_the_estimators():
    assert_allclose(decoder_of(power, classes=None).transform(X), power(WINDOWS))
    assert set(decoder_of(power, fb.LDA(), classes=None).fit(TRIALS, LABELS).decode(TRIALS[2]).labels) == {"left"}
    assert DecoderTransformer([WINDOW, fb.Call(power)], 250).fit_transform(TRIALS).shape == (36, 3)

    class Network:
        def __init__(self):
            self.lock = threading.Lock()  # which nothing can copy

        def __call__(self, window):
            return power(window)

    classifier = DecoderClassifier([WINDOW, fb.Call(Network(), CLASSES), fb.Vote(3)], 250)
    assert cross_val_score(classifier, TRIALS, LABELS, cv=3).tolist() == [1, 1, 1]


@pytest.mark.parametrize("jobs", [1, 2])
def test_evaluate_scores_it(jobs):
    events = [fb.Event(2.0 * k, 2.0, label) for k, label in enumerate(LABELS)]
    recording = fb.Recording(np.hstack(TRIALS), 250, ["C3", "Cz", "C4"], events)
    decoder = decoder_of(lambda window: np.log(window.var(axis=1)))
    [refitted] = fb.evaluate(decoder, recording, classes=CLASSES, jobs=jobs)
    [as_it_is] = fb.evaluate(decoder.fit([X]), recording, classes=CLASSES, jobs=jobs, refit=False)
    assert refitted.decision.value == as_it_is.decision.value == 1


def test_a_fit_without_labels_gives_the_signal_check_even_where_the_scores_saturate():
    def certain(window):
        return np.eye(3)[power(window).argmax()]

    decoder = decoder_of(certain).fit([X])
    assert decoder.classes == ("left", "rest", "right")
    assert set(decoder.decode(TRIALS[6]).labels) == {"right"}
    for bad in (TRIALS[6] * 1e3, TRIALS[6] * [[1], [0], [1]]):
        assert set(decoder.decode(bad).labels) == {None}


@pytest.mark.parametrize(
    ("last", "labels"),
    [(fb.Evidence(idle="rest"), LABELS), (fb.Threshold(5.3), None), (fb.Threshold(5.3, idle="rest"), None)],
)
def test_rest_gives_no_command(last, labels):
    decoder = decoder_of(power, last).fit(TRIALS, labels)
    assert [set(decoder.decode(trial).labels) - {None} for trial in TRIALS[:3]] == [{"right"}, set(), {"left"}]


def test_a_threshold_learns_from_rest_alone():
    decoder = decoder_of(power, fb.Threshold())
    with pytest.raises(NotFittedError, match="rest"):
        decoder.decode(X)
    decoder.fit(TRIALS[1::3], ["rest"] * 12)
    assert [set(decoder.decode(trial).labels) for trial in TRIALS[:3]] == [{"right"}, {None}, {"left"}]


def test_a_controller_is_not_told_to_train_flicker():
    assert "ssvep" not in why_no_commands(decoder_of(power).fit([X]))


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_reaches_the_caller_and_ends_only_that_stream(kind):
    def network(window):
        raise kind("mine")

    decoder = decoder_of(failing_at(3, network)).fit([X])
    stream, other = decoder.stream(), decoder.stream()
    with pytest.raises(kind, match="mine") as caught:
        stream.push(X)
    assert traceback.extract_tb(caught.tb)[-1].name == "network"
    with pytest.raises(InputError, match="new stream"):
        stream.push(X)
    assert len(other.push(X)) == len(WINDOWS)


@pytest.mark.parametrize(
    ("result", "word"),
    [
        ([1, 2], "shape"),
        (1.0, "shape"),
        (np.ones((3, 3)), "shape"),
        ([0, np.nan, 1], "not finite"),
        ([0, np.inf, 1], "not finite"),
        ([0, 1e200, 1], "too large"),
        (None, "real numbers"),
        ("left", "real numbers"),
    ],
)
@pytest.mark.parametrize("classes", [CLASSES, None])
def test_a_bad_result_is_an_error(result, word, classes):
    stream = decoder_of(failing_at(3, lambda window: result), classes=classes).stream()
    with pytest.raises(InputError, match=word):
        stream.push(X)


def test_stop_iteration_does_not_end_listening_in_silence():
    live = decoder_of(lambda window: next(iter(()))).listen(ArraySource(X, ("C3", "Cz", "C4")))
    with pytest.raises(RuntimeError, match="Call"):
        list(live)


@pytest.mark.parametrize("classes", [["a"], ["a", "a"], ["a", 1], "ab", {"a", "b"}, [None, "a"], [1, 1.0]])
def test_bad_classes_are_refused(classes):
    with pytest.raises(InputError, match=r"classes|label"):
        fb.Call(power, classes)


def test_other_mistakes_are_refused():
    with pytest.raises(InputError, match="function"):
        fb.Call("power")
    with pytest.raises(InputError, match="'up'"):
        decoder_of(power).fit(TRIALS[:3], ["left", "right", "up"])
    with pytest.raises(InputError, match="empty"):
        decoder_of(lambda window: [], classes=None).transform(X)


class Scaled:
    factor = 1

    def __call__(self, window):
        return self.factor * power(window)


def test_a_file_cannot_hold_it_and_a_pickle_has_its_own_function(tmp_path):
    network = Scaled()
    decoder = decoder_of(network).fit([X])
    with pytest.raises(ModelError, match="no code"):
        decoder.save(tmp_path / "a.fbci")
    assert not list(tmp_path.iterdir())
    expected, stored = decoder.decode(X).scores, pickle.dumps(decoder)
    network.factor = 2
    assert_array_equal(pickle.loads(stored).decode(X).scores, expected)
    assert_array_equal(copy.deepcopy(decoder).decode(X).scores, 2 * expected)


def test_a_pickle_runs_in_another_process_without_numba():
    program = """if True:
        import pickle, sys
        sys.modules["numba"] = None
        decoder, x = pickle.load(sys.stdin.buffer)
        print(decoder.decode(x)[0].label, decoder.fit([x]).decode(x)[0].label)
    """
    stored = pickle.dumps((decoder_of(partial(np.std, axis=1)).fit([X]), X))
    done = subprocess.run([sys.executable, "-c", program], input=stored, capture_output=True, check=True)
    assert done.stdout.split() == [b"right", b"right"]


def test_a_stream_keeps_the_function_alive_and_then_lets_it_go():
    network = Scaled()
    stream, alive = decoder_of(network).fit([X]).stream(), weakref.ref(network)
    del network
    gc.collect()
    assert len(stream.push(X)) == len(WINDOWS)
    del stream
    gc.collect()
    assert alive() is None


@needs_pty
@ignore_bursts
def test_the_serial_loop_calls_it_once_a_window_and_hands_on_its_error():
    seen = []

    def network(window):
        if len(seen) == 12:
            raise ZeroDivisionError
        seen.append(window)
        return power(window[:3])

    decoder = fb.Decoder([fb.Window(0.1), fb.Call(network, CLASSES)], 250)
    signal = np.tile(X, (3, 1))[:8]
    with serving(CytonBoard(), signal) as emulator, fb.open_source(f"cyton:{emulator.port}", **PATIENT) as source:
        live = decoder.listen(source)
        decisions = list(islice(live, 5))
        with pytest.raises(ZeroDivisionError):
            decisions.extend(live)
    assert 5 <= len(decisions) <= 12
    assert_array_equal([each.scores for each in decisions], [power(each[:3])[::-1] for each in seen[: len(decisions)]])
