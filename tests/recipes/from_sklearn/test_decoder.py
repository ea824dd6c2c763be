"""An imported pipeline as an ordinary model, on simulated and on real signal."""

import pickle
import subprocess
import sys

import mne
import numpy as np
import pytest
from c_host import Host
from click.testing import CliRunner
from evoked_sets import _bci2000
from mne.decoding import CSP, Vectorizer
from pyriemann.classification import MDM, FgMDM
from pyriemann.estimation import Covariances, ERPCovariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from references import assert_same_decisions, random_chunks, windows
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import fastbci as fb
from fastbci.cli.main import main
from fastbci.decoder import model_in
from fastbci.errors import InputError, NotFittedError
from fastbci.sources.simulator import simulate_trials

FILTER, NAMES = fb.Bandpass(8, 30), [f"E{k}" for k in range(8)]
BEFORE = [FILTER, fb.Window(1, hop=0.2)]
mne.set_log_level("error")


@pytest.fixture(scope="module")
def person():
    return simulate_trials(n_per_task=8, seconds=4, n_tasks=2)


@pytest.fixture(scope="module")
def pipeline(person):
    """Trained in volts, on each trial's last second."""
    filtered = np.array([fb.Decoder([FILTER], 250).transform(trial)[:, -250:] for trial in person[0]])
    return make_pipeline(CSP(4), LDA()).fit(1e-6 * filtered, person[1])


@pytest.fixture(scope="module")
def decoder(pipeline, person):
    return fb.from_sklearn(pipeline, 250, before=BEFORE, channels=NAMES, unit="V", signal=person[0])


def assert_agrees(decisions, pipeline, ready):
    assert decisions.labels.tolist() == pipeline.predict(ready).tolist()
    if hasattr(pipeline, "decision_function"):
        theirs = pipeline.decision_function(ready)
    else:
        theirs = -np.diff(pipeline.transform(ready) ** 2)[:, 0]
    np.testing.assert_allclose(np.diff(decisions.scores)[:, 0], theirs, rtol=0, atol=1e-8)


def test_it_filters_and_cuts_windows_for_the_pipeline(decoder, pipeline, person):
    x = person[0][0]
    assert_agrees(decoder.decode(x), pipeline, 1e-6 * windows(fb.Decoder([FILTER], 250).transform(x), 250, 50))


@pytest.mark.parametrize("steps", [[CSP(4), LDA()], [Covariances("lwf"), FgMDM()], [ERPCovariances(svd=1), MDM()]])
def test_files_pickles_chunks_threads_and_c_give_the_same_bits(steps, person, rng, tmp_path):
    trials, labels = person
    pipeline = make_pipeline(*steps).fit(trials[..., -250:], labels)
    decoder, x = fb.from_sklearn(pipeline, 250, before=BEFORE, channels=NAMES), np.hstack(list(trials[:3]))
    whole = decoder.decode(x)
    decoder.save(tmp_path / "model.fbci")
    for copy in (fb.load(tmp_path / "model.fbci"), pickle.loads(pickle.dumps(decoder))):
        stream = copy.stream()
        assert_same_decisions([stream.push(chunk) for chunk in random_chunks(x, rng)], whole)
        assert copy.stages == decoder.stages
    assert_same_decisions([decoder.decode(x, threads=2)], whole)
    np.testing.assert_array_equal(Host(model_in(decoder)).push(x)[0], whole.scores)


def test_loading_imports_none_of_the_libraries(decoder, tmp_path):
    decoder.save(tmp_path / "model.fbci")
    program = (
        "import sys, numpy, fastbci; fastbci.load(sys.argv[1]).stream().push(numpy.ones((8, 300)));"
        "assert not {'scipy', 'sklearn', 'mne', 'pyriemann'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "model.fbci"], check=True)


def test_info_names_the_steps(decoder, tmp_path):
    decoder.save(tmp_path / "model.fbci")
    output = CliRunner().invoke(main, ["info", str(tmp_path / "model.fbci")]).output
    assert "FromSklearn(steps=[CSP, LinearDiscriminantAnalysis], unit=V)" in output


def test_training_signal_gives_the_signal_check(decoder, pipeline, person):
    x = person[0][0].copy()
    x[2] = 0
    assert set(decoder.decode(x).labels) == {None}
    assert None not in fb.from_sklearn(pipeline, 250, before=BEFORE, channels=NAMES, unit="V").decode(x).labels


def test_a_vote_can_follow(decoder, pipeline, person):
    voting = fb.from_sklearn(pipeline, 250, before=BEFORE, after=[fb.Vote(5)], channels=NAMES, unit="V")
    x = np.hstack(list(person[0][:4]))
    wins = np.eye(2)[decoder.decode(x).scores.argmax(axis=1)]
    expected = np.lib.stride_tricks.sliding_window_view(wins, 5, axis=0).mean(axis=-1)
    np.testing.assert_allclose(voting.decode(x).scores[4:], expected)


def test_it_is_evaluated_as_it_is_and_never_fitted_again(decoder, person):
    assert fb.evaluate(decoder, *person, refit=False).results[0].window.value > 0.7
    with pytest.raises(InputError, match="cannot be fitted again"):
        decoder.fit(*person)
    with pytest.raises(InputError, match="refit=False"):
        fb.evaluate(decoder, *person)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"unit": None}, "look like volts"),
        ({"unit": "volt"}, "unit"),
        ({"channels": NAMES[:7]}, "7 channels"),
        ({"channels": None}, "`channels`"),
        ({"before": [FILTER]}, "Window"),
        ({"before": [fb.Window(1, lags=2)]}, "lags"),
        ({"before": fb.Window(1)}, "list"),
        ({"before": [fb.ZScore(), fb.Window(1)]}, "ZScore"),
        ({"signal": np.random.default_rng(0).normal(0, 1e-5, (8, 2000))}, "`signal` in µV"),
    ],
)
def test_wrong_arguments_are_refused(pipeline, settings, words):
    with pytest.raises(fb.FastBCIError, match=words):
        fb.from_sklearn(pipeline, 250, **{"before": BEFORE, "channels": NAMES, "unit": "V", **settings})


def test_a_pipeline_of_microvolts_is_not_taken_for_one_of_volts(person):
    with pytest.raises(InputError, match="not V"):
        fb.from_sklearn(make_pipeline(Covariances(), MDM()).fit(*person), 250, before=BEFORE, channels=NAMES, unit="V")


@pytest.mark.parametrize(
    ("steps", "reference"),
    [
        ([CSP(6), LDA()], []),
        ([CSP(6, reg="oas"), SVC()], [fb.CAR()]),
        ([Covariances(), TangentSpace(), LogisticRegression()], []),
        ([Covariances("lwf"), MDM()], [fb.CAR()]),
        ([Covariances("oas"), FgMDM()], []),
    ],
)
def test_real_motor_imagery_in_volts(data, steps, reference):
    train, test = (fb.read(data / f"eegmmidb/S001R{run}.edf") for run in ("04", "08"))
    filters = [*reference, FILTER]
    filtered = fb.Decoder(filters, 160).transform(train.data)
    cues = [event for event in train.events if event.label in ("T1", "T2")]
    x = np.array([filtered[:, round(cue.onset * 160) + 80 :][:, :320] for cue in cues])
    pipeline = make_pipeline(*steps).fit(1e-6 * x, np.array([cue.label for cue in cues]))
    before = [*filters, fb.Window(2, hop=1)]
    decoder = fb.from_sklearn(pipeline, 160, before=before, unit="V", signal=train, tolerance=np.inf)
    assert decoder.channels == train.channels
    assert decoder.learned[-1]["probe_classes"] == ["T1", "T2"]
    signal = test.data[:, :19_000]  # The file ends in zeros.
    ready = windows(fb.Decoder(filters, 160).transform(signal), 320, 160)
    assert_agrees(decoder.decode(signal), pipeline, 1e-6 * ready)


@pytest.mark.parametrize(
    "steps",
    [
        [XdawnCovariances(3), TangentSpace(), LogisticRegression()],
        [ERPCovariances(estimator="oas"), MDM()],
        [Vectorizer(), LDA(solver="lsqr", shrinkage="auto")],
    ],
)
def test_real_flashes(data, steps):
    ((flashes,),) = _bci2000(data)
    filters, is_test = [fb.Bandpass(1, 20)], flashes.folds == 0
    filtered = fb.Decoder(filters, 256).transform(flashes.data)
    x = np.array([filtered[:, marker - 16 : marker + 112] for marker in flashes.markers])
    pipeline = make_pipeline(*steps).fit(x[~is_test], flashes.targets[~is_test].astype(int))
    before = [*filters, fb.Epoch(-1 / 16, 7 / 16, target=1)]
    for signal in (None, flashes.recording(~is_test)):
        channels = [f"E{k}" for k in range(len(flashes.data))]
        decoder = fb.from_sklearn(pipeline, 256, before=before, channels=channels, signal=signal)
        assert decoder.learned[-1]["probe_classes"] == [0, 1]
        assert model_in(decoder).checks == (signal is not None)
        assert_agrees(decoder.decode(flashes.data, markers=flashes.markers[is_test]), pipeline, x[is_test])


@pytest.fixture(scope="module")
def unseen():
    trials, labels = simulate_trials(n_per_task=28, seconds=4, n_tasks=2)
    return trials[16:], labels[16:]


@pytest.mark.parametrize("ending", [fb.Probability(0.5), fb.Evidence(), fb.Evidence(idle="rest"), fb.Threshold()])
def test_a_later_stage_learns_from_the_pipelines_own_scores(ending, pipeline, unseen, tmp_path):
    imported = fb.from_sklearn(pipeline, 250, before=BEFORE, after=[ending], channels=NAMES, unit="V")
    with pytest.raises(NotFittedError):
        imported.stream()

    def scores(window):
        return np.array([-0.5, 0.5]) * pipeline.decision_function(1e-6 * window[None])

    called = fb.Decoder([*BEFORE, fb.Call(scores, pipeline.classes_), ending], 250).fit(*unseen)
    x = np.hstack(list(unseen[0][:4]))
    ours, theirs = imported.fit(*unseen).decode(x), called.decode(x)
    assert ours.labels.tolist() == theirs.labels.tolist()
    np.testing.assert_allclose(ours.scores, theirs.scores, atol=1e-5)

    imported.save(tmp_path / "model.fbci")
    pickled = pickle.dumps(imported)
    assert b"_from_sklearn" not in pickled
    for copy in (fb.load(tmp_path / "model.fbci"), pickle.loads(pickled)):
        assert_same_decisions([copy.decode(x)], ours)
    np.testing.assert_array_equal(Host(model_in(imported)).push(x)[0], ours.scores)


def test_a_later_stage_matches_classes_by_name(person):
    trials, numbers = person[0], np.where(np.array(person[1]) == "rest", 2, 10)
    pipeline = make_pipeline(CSP(4), LDA()).fit(trials[..., -250:], numbers)
    decoder = fb.from_sklearn(pipeline, 250, before=BEFORE[1:], after=[fb.Probability()], channels=NAMES)
    labels = decoder.fit(trials, numbers.astype(str)).decode(trials[0]).labels
    assert labels.tolist() == pipeline.predict(windows(trials[0], 250, 50)).astype(str).tolist()
    with pytest.raises(InputError, match="has the classes"):
        decoder.fit(*person)


def test_a_pipeline_that_remembers_no_scale_needs_its_unit(person):
    pipeline = make_pipeline(Vectorizer(), LogisticRegression()).fit(1e-6 * person[0][..., -250:], person[1])
    with pytest.raises(InputError, match="which unit"):
        fb.from_sklearn(pipeline, 250, before=BEFORE, channels=NAMES)
