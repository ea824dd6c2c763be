import mne
import numpy as np
import pytest
from references import windows
from scipy import signal
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import fastbci as fb
from fastbci.evaluation._benchmark.latency import hops

WELCH = fb.Decoder([fb.Window(2, 0.5), fb.Welch(1, 0.5)], 128, channels=[str(i) for i in range(14)])


def pushed(decoder, chunks):
    push = decoder.stream().push
    return [push(chunk) for chunk in chunks]


@pytest.fixture
def x(signals):
    return signals["eegmmidb"][:14]


def assert_close(ours, theirs):
    theirs = np.array(theirs)
    assert np.abs(np.reshape(ours, theirs.shape) - theirs).max() < 1e-9 * theirs.max()


def test_one_hop_beside_scipy(race, x):
    chunks, ready = hops(x, 256, 64), np.ascontiguousarray(windows(x, 256, 64))
    taper = signal.get_window("hann", 128)
    assert_close(
        *race(
            "One Welch hop, 14/256/128/64",
            "`scipy.signal.welch` on the window",
            lambda: pushed(WELCH, chunks),
            lambda: [signal.welch(window, 128, taper, noverlap=64)[1] for window in ready],
            130,
            len(chunks),
        )
    )


def test_one_hop_beside_an_incremental_loop(race, x):
    chunks, taper = hops(x, 256, 64), signal.get_window("hann", 128)
    scale = np.r_[1, np.full(63, 2), 1] / (3 * 128 * np.sum(taper**2))

    def power(segment):
        z = np.fft.rfft((segment - segment.mean(axis=1, keepdims=True)) * taper)
        return z.real**2 + z.imag**2

    def incremental():
        a, b, c = (power(chunks[0][:, start : start + 128]) for start in (0, 64, 128))
        results, last = [(a + b + c) * scale], chunks[0][:, 192:]
        for chunk in chunks[1:]:
            a, b, c, last = b, c, power(np.concatenate([last, chunk], axis=1)), chunk
            results.append((a + b + c) * scale)
        return results

    beside = "a NumPy loop that transforms only the new segment"
    assert_close(
        *race(
            "One Welch hop, 14/256/128/64",
            beside,
            lambda: pushed(WELCH, chunks),
            incremental,
            5,
            len(chunks),
            51,
        )
    )


def test_a_whole_recording_beside_scipy(race, x):
    ready = np.ascontiguousarray(windows(x, 256, 64))
    assert_close(
        *race(
            "`welch` over a recording",
            "one batched `scipy.signal.welch`",
            lambda: fb.welch(x, 128, 256, 64, 128, 64)[1],
            lambda: signal.welch(ready, 128, nperseg=128, noverlap=64)[1],
            35,
            len(ready),
        )
    )


def test_one_hop_of_csp_welch_svm(race, data):
    recording = fb.read(data / "eegmmidb/S001R04.edf").pick(range(14))
    onsets, labels = zip(*[(round(e.onset * 160), e.label) for e in recording.events if e.label != "T0"], strict=True)
    trials, x = np.array([recording.data[:, onset : onset + 640] for onset in onsets]), recording.data
    decoder = fb.recipe("csp-welch-svm", 160, C=1).fit(trials, labels)

    # The peers are trained on their own, from the same trials.
    sos = np.vstack(
        [signal.tf2sos(*signal.iirnotch(50, 30, 160)), signal.butter(2, 0.2, "highpass", fs=160, output="sos")]
    )
    taps = signal.firwin(81, [0.2, 45], pass_zero=False, fs=160)
    taper = signal.get_window("hann", 160)

    def filter_from(first):
        state, history = signal.sosfilt_zi(sos)[:, None] * first, np.zeros((14, 80))

        def apply(chunk):
            nonlocal state, history
            notched, state = signal.sosfilt(sos, chunk, zi=state)
            passed, history = signal.lfilter(taps, 1, notched, zi=history)
            return passed

        return apply

    def spectrum(window):
        return np.log(signal.welch(window, 160, taper, noverlap=80)[1][:, 1:46]).ravel()

    filtered = np.array([filter_from(trial[:, :1])(trial) for trial in trials])
    mean, spread = (statistic(filtered, axis=(0, 2))[:, None] for statistic in (np.mean, np.std))
    centred = (filtered - filtered.mean(axis=2, keepdims=True)) / spread
    with mne.utils.use_log_level("error"):
        csp = mne.decoding.CSP(6, transform_into="csp_space").fit(centred, np.array(labels))
    rows = [
        spectrum(window) for trial in csp.transform((filtered - mean) / spread) for window in windows(trial, 320, 80)
    ]
    scaler = StandardScaler().fit(rows)
    svm = SVC(kernel="poly", coef0=1).fit(scaler.transform(rows), np.repeat(labels, 5))
    chunks = hops(x, 320, 80)

    def peers():
        apply, window, decided = filter_from(x[:, :1]), np.zeros((6, 0)), []
        for chunk in chunks:
            window = np.hstack([window, csp.transform(((apply(chunk) - mean) / spread)[None])[0]])[:, -320:]
            decided.append(svm.predict(((spectrum(window) - scaler.mean_) / scaler.scale_)[None])[0])
        return decided

    work, beside = "One hop of `csp-welch-svm`, 14 channels", "MNE, SciPy and scikit-learn"
    ours, theirs = race(work, beside, lambda: [d[0].label for d in pushed(decoder, chunks)], peers, 40, len(chunks))
    assert ours == theirs
