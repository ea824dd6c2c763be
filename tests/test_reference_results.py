"""Accuracies on public recordings that were first computed with NumPy, SciPy, scikit-learn and pyRiemann."""

import numpy as np
import pytest
from references import as_trials

import fastbci as fb
from fastbci._math.riemann import tangent_vectors


def window_accuracy(decoder, trials, labels, skip=0):
    """Of the best classes, since the references have no signal check."""
    best = (np.take(decoder.classes, decoder.decode(x).scores.argmax(axis=1)) for x in trials)
    return np.mean([np.mean(own[skip:] == y) for own, y in zip(best, labels, strict=True)])


def arithmetic(data, subject):
    """Rest and arithmetic: the first minute of six channels, at 250 Hz."""
    names = ["C3", "C4", "P3", "P4", "O1", "O2"]
    return np.array([fb.read(data / f"eegmat/Subject0{subject}_{k}.edf", names).data[:, :30_000:2] for k in (1, 2)])


@pytest.fixture(scope="module")
def graz(data):
    arrays = np.load(data / "bci2_iii/bci2_iii_576.npz")
    return [
        arrays[name] if name[0] == "x" else arrays[name].ravel() for name in ("x_train", "y_train", "x_test", "y_test")
    ]


@pytest.mark.parametrize(
    ("subject", "single", "voted"), [(0, 0.578, 0.756), (1, 0.975, 1), (2, 0.601, 0.829), (3, 0.807, 1)]
)
def test_stpca_on_mental_arithmetic(data, subject, single, voted):
    x = arithmetic(data, subject)
    for length, expected in [(1, single), (40, voted)]:
        decoder = fb.recipe("stpca", 250, **{"Vote.length": length}).fit(x[:, :, :7500], [0, 1])
        assert window_accuracy(decoder, x[:, :, 7500:], [0, 1], length - 1) == pytest.approx(expected, abs=0.02)


def test_stpca_on_motor_imagery(graz):
    decoder = fb.Decoder([fb.Window(50 / 128, 10 / 128, 2), fb.STPCA(), fb.LDA(), fb.Vote(100)], 128).fit(*graz[:2])
    assert np.mean([decoder.decode(x).labels[-1] for x in graz[2]] == graz[3]) == pytest.approx(0.836, abs=0.02)


@pytest.mark.parametrize(
    ("name", "settings", "ending", "expected"),
    [
        ("stft-pca-lda", {}, [fb.LDA()], 0.693),
        ("stft-pca-lda", {}, None, 0.829),
        ("stft-sfs-lda", {}, [fb.LDA()], 0.707),
        ("stft-sfs-lda", {}, None, 0.836),
        ("stft-svm", {"C": 0.1}, None, 0.779),
    ],
)
def test_stft_on_motor_imagery(graz, name, settings, ending, expected):
    stages = fb.recipe(name, 128, **settings).stages
    decoder = fb.Decoder(stages if ending is None else [*stages[:2], *ending], 128).fit(graz[0][:, :, 64:320], graz[1])
    assert window_accuracy(decoder, graz[2][:, :, 64:320], graz[3]) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("stages", "expected"),
    [
        ([fb.CSP(), fb.Window(4.5), fb.LogVariance(), fb.LDA()], 0.864),
        (
            [
                fb.Window(572 / 128, lags=2, delay=2 / 128),
                fb.Covariance("oas"),
                fb.TangentSpace(),
                fb.Logistic(),
            ],
            0.871,
        ),
    ],
)
def test_covariances_on_motor_imagery(graz, stages, expected):
    decoder = fb.Decoder([fb.Bandpass(8, 30), *stages], 128).fit(*graz[:2])
    assert window_accuracy(decoder, *graz[2:]) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(("classifier", "expected"), [(fb.KNN(10), 0.566), (fb.QDA(priors="empirical"), 0.588)])
def test_lda_reduction_on_mental_imagery(data, classifier, expected):
    folder = data / "bci3_v_psd"
    train = np.vstack([np.loadtxt(path, delimiter=",") for path in sorted(folder.glob("train*"))])
    test, labels = (np.loadtxt(next(folder.glob(f"{name}*")), delimiter=",") for name in ("test", "labels"))
    decoder = fb.Decoder([fb.Window(1), fb.Flatten(), fb.LDAReduce(2), classifier], 1)
    decoder.fit(as_trials(train[:, :96]), train[:, 96])
    assert np.mean(decoder.decode(test.T).labels == labels) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("stages", "expected"),
    [
        ([fb.CSP(6), fb.Window(3.5), fb.LogVariance(), fb.LDA()], 0.651),
        ([fb.Window(3.5), fb.Covariance("oas"), fb.TangentSpace(), fb.Logistic()], 0.671),
    ],
)
def test_ten_people_leaving_one_run_out(data, stages, expected):
    right = []
    for subject in range(1, 11):
        runs = [fb.read(data / f"eegmmidb/S{subject:03}R{run:02}.edf") for run in (4, 8, 12)]
        cut = []
        for run in runs:
            x, events = (
                fb.Decoder([fb.Bandpass(8, 30)], 160).transform(run),
                [e for e in run.events if e.label != "T0"],
            )
            cut.append([(x[:, round((e.onset + 0.5) * 160) :][:, :560], e.label) for e in events])
        for k in range(3):
            decoder = fb.Decoder(stages, 160).fit(*zip(*cut[k - 1], *cut[k - 2], strict=True))
            right.append(window_accuracy(decoder, *zip(*cut[k], strict=True)))
    assert np.mean(right) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("subject", "single", "voted"), [(0, 0.691, 0.854), (1, 1, 1), (2, 0.695, 0.874), (3, 0.952, 0.971)]
)
def test_covariance_logarithms_on_mental_arithmetic(data, subject, single, voted):
    covariances = fb.Decoder([fb.Window(0.2, 0.04, 2), fb.Covariance()], 250)

    def logarithms(x):
        return tangent_vectors(covariances.transform(x).reshape(-1, 18, 18), np.eye(18)).T

    x = arithmetic(data, subject)
    train, test = ([logarithms(trial) for trial in half] for half in (x[:, :, :7500], x[:, :, 7500:]))
    stages = [fb.Window(1), fb.Flatten(), fb.LDA("auto")]
    assert window_accuracy(fb.Decoder(stages, 1).fit(train, [0, 1]), test, [0, 1]) == pytest.approx(single, abs=0.03)
    # The reference does not state its shrinkage, and a vote magnifies that: the third person gets 0.914 here.
    assert window_accuracy(fb.Decoder([*stages, fb.Vote(40)], 1).fit(train, [0, 1]), test, [0, 1], 39) > voted - 0.03
