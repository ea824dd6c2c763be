import statistics
import subprocess
import sys

import numpy as np
import pytest
from references import assert_stpca_contract, windows
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import fastbci as fb
from fastbci._model.operations import Framing
from fastbci.decoder import model_in
from fastbci.evaluation._benchmark.latency import hops
from fastbci.evaluation._benchmark.numpy_loop import NumpyLoop, stpca_features

PAPER = [fb.Window(0.2, 0.04, lags=2), fb.STPCA(keep_offsets=True), fb.LDA()]  # as the peers compute it


def five_classes(x):
    return np.array_split(x, 5, axis=1), range(5)


def pushed(decoder, chunks):
    push = decoder.stream().push
    return [push(chunk)[0].label for chunk in chunks]


@pytest.mark.parametrize(
    ("name", "channels", "window", "hop", "target"),
    [
        ("eegmmidb", 6, 50, 10, 50),
        ("raw OpenBCI", 6, 50, 10, 12),
        ("eegmmidb", 12, 50, 10, 20),
        ("eegmmidb", 16, 50, 10, 20),
        ("eegmmidb", 14, 128, 16, 25),
        ("eegmmidb", 24, 256, 32, 25),
    ],
)
def test_batch_beside_svd(race, signals, name, channels, window, hop, target):
    x = signals[name][:channels]
    ready = np.ascontiguousarray(windows(x, window, hop, 2))
    ours, _ = race(
        f"`stpca` {channels}/{window}/{hop}, {name}",
        "batched `np.linalg.svd`",
        lambda: fb.stpca(x, window, hop, 2),
        lambda: np.linalg.svd(ready, full_matrices=False),
        target,
        len(ready),
        rounds=9,
    )
    assert_stpca_contract(ours, x, window, hop, 2)


def test_batch_beside_eigh(race, signals):
    x = signals["eegmmidb"][:6, :19_900]  # The file ends in zeros, for which `eigh` gives arbitrary vectors.
    ready = np.ascontiguousarray(windows(x, 50, 10, 2))
    ours, theirs = race(
        "`stpca` 6/50/10, eegmmidb",
        "batched Gram matrix and `np.linalg.eigh`",
        lambda: fb.stpca(x, 50, 10, 2),
        lambda: np.linalg.eigh(ready @ ready.mT),
        7,
        len(ready),
    )
    np.testing.assert_allclose(np.abs(ours), np.abs(theirs[1].mT[:, ::-1]), atol=1e-6)


def test_two_threads(race, signals):
    x = np.tile(signals["eegmmidb"][:6], 20)
    two, one = race(
        "`stpca` 6/50/10, two threads",
        "one thread",
        lambda: fb.stpca(x, 50, 10, 2, threads=2),
        lambda: fb.stpca(x, 50, 10, 2),
        1.7,
        x.shape[1] // 10,
    )
    np.testing.assert_array_equal(two, one)


@pytest.mark.parametrize(("name", "target"), [("eegmmidb", 8), ("raw OpenBCI", 6)])
def test_one_hop_beside_a_numpy_loop(race, signals, name, target):
    x = signals[name][:6]
    decoder = fb.Decoder([*PAPER, fb.Vote(40)], 250).fit(*five_classes(x))
    weights, bias = (np.array(decoder.learned[2][key]) for key in ("weights", "bias"))
    chunks = hops(x, 52, 10)

    def numpy():
        push = NumpyLoop(6, Framing(50, 10, 2), stpca_features, weights, bias, 40).push
        return [push(chunk) for chunk in chunks]

    work = f"One hop to a voted decision, {name}"
    ours, theirs = race(work, "a tight NumPy loop", lambda: pushed(decoder, chunks), numpy, target, len(chunks))
    assert ours == theirs


def test_one_filtered_hop_beside_scipy_and_scikit_learn(race, signals):
    x = signals["eegmmidb"][:6]
    decoder = fb.Decoder([fb.Bandpass(1, 40), *PAPER, fb.Vote(40)], 250).fit(*five_classes(x))
    lda = LinearDiscriminantAnalysis()
    lda.coef_, lda.intercept_ = (np.array(decoder.learned[3][key]) for key in ("weights", "bias"))
    lda.classes_, lda.n_features_in_ = np.arange(5), 324
    sos, chunks = signal.butter(4, (1, 40), "bandpass", fs=250, output="sos"), hops(x, 52, 10)

    def peers():
        state, labels, one_hot = signal.sosfilt_zi(sos)[:, None] * x[:, :1], [], np.eye(5)

        def predict(window):
            return one_hot[lda.predict(stpca_features(window)[None])[0]]

        push = NumpyLoop(6, Framing(50, 10, 2), predict, one_hot, np.zeros(5), 40).push
        for chunk in chunks:
            filtered, state = signal.sosfilt(sos, chunk, zi=state)
            labels.append(push(filtered))
        return labels

    beside = "`sosfilt`, `np.linalg.svd`, scikit-learn's `predict`"
    ours, theirs = race(
        "One hop behind a band-pass", beside, lambda: pushed(decoder, chunks), peers, 25, len(chunks), 7
    )
    assert ours == theirs


def test_the_signal_check_costs_little(race, signals):
    x = signals["eegmmidb"][:6, :19_900]  # The file ends in zeros, which the check would keep out of training.
    checked, unchecked = (fb.recipe("stpca", 250, tolerance=each).fit(*five_classes(x)) for each in (1, np.inf))
    chunks, work = hops(x, 52, 10), "One hop with the signal check, eegmmidb"
    sides = (lambda: pushed(checked, chunks), lambda: pushed(unchecked, chunks))
    ours, theirs = race(work, "the hop without it", *sides, 1 / 1.05, len(chunks), 61)
    assert ours == theirs
    assert model_in(checked).checks


def test_sfa_costs_little(race, signals):
    x = signals["raw OpenBCI"]
    cleaned, plain = (fb.recipe(name, 250).fit(*five_classes(x)) for name in ("sfa-stpca", "stpca"))
    chunks = hops(x, 52, 10)
    work = "One hop of `sfa-stpca`, raw OpenBCI"
    ours, _ = race(
        work, "`stpca`", lambda: pushed(cleaned, chunks), lambda: pushed(plain, chunks), 1 / 1.3, len(chunks)
    )
    assert cleaned.learned[1]["removed"]
    assert ours == cleaned.decode(x).labels.tolist()


def test_a_first_decision_costs_little_more_than_importing_numpy(report, signals, tmp_path):
    fb.recipe("stpca", 250).fit(*five_classes(signals["eegmmidb"][:6])).save(tmp_path / "me.fbci")
    memory = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    decide = "import fastbci; assert fastbci.load('me.fbci').stream().push(numpy.arange(312.).reshape(6, 52) ** 2 % 37)"
    seconds, kilobytes = ([], []), ([], [])
    for _ in range(21):
        for side, program in enumerate([f"import numpy; {decide}; {memory}", f"import numpy; {memory}"]):
            timed = f"import time; start = time.perf_counter(); {program}; print(time.perf_counter() - start)"
            output = subprocess.check_output([sys.executable, "-c", timed], cwd=tmp_path).split()
            kilobytes[side].append(int(output[0]))
            seconds[side].append(float(output[1]))
    ours, theirs = map(statistics.median, seconds)
    added = (statistics.median(kilobytes[0]) - statistics.median(kilobytes[1])) / 1024
    note = f"{ours * 1e3:.0f} and {theirs * 1e3:.0f} ms; {added:.1f} MB more"
    report("Import, load and first decision", "`import numpy`", theirs / ours, 1 / 1.5, note)
    assert added < 15
