"""Plug-in stages, against NumPy, SciPy and scikit-learn."""

import json
import os
import pickle
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from references import assert_same_decisions, random_chunks
from scipy.signal import lfilter
from sklearn.neighbors import NearestCentroid

import fastbci as fb
from fastbci._ext import engine
from fastbci._model.encoding import integers, text
from fastbci._model.operations import FeaturePlugin, Framing, SignalPlugin
from fastbci._model.writer import build_model
from fastbci.sources.simulator import simulate_trials

TRIALS, LABELS = simulate_trials(3, 2, n_channels=3, n_tasks=3)
X = np.hstack(TRIALS)


@fb.plugin("filter", state=1)
def Smooth(sample, state, sfreq, seconds=0.02):
    state[0] += (sample - state[0]) / (seconds * sfreq)
    sample[:] = 0  # which the engine must not mind
    return state[0]


@fb.plugin("features")
def LineLength(window, step=1):
    return np.abs(window[:, step:] - window[:, :-step]).sum(axis=1)


def class_means(features, labels):
    return [features[labels == k].mean(axis=0) for k in range(labels.max() + 1)]


@fb.plugin("classifier", fit=class_means)
def NearestMean(features, learned):
    return -((learned - features) ** 2).sum(axis=1)


@fb.plugin("filter")
def Fragile(sample):
    if sample[0] == 101:
        raise ValueError("no")
    if sample[0] == 102:
        return sample[:1]
    if sample[0] == 103:
        sample[1000] = 0
    return sample / (sample[0] - 104)


@pytest.fixture(scope="module")
def decoder():
    return fb.Decoder([Smooth(), fb.Window(0.2, 0.1), LineLength(), NearestMean(), fb.Vote(3)], 250).fit(TRIALS, LABELS)


def python(program, folder):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(folder), str(Path(fb.__file__).parents[1])])}
    command = [sys.executable, "-c", textwrap.dedent(program)]
    result = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_a_filter_keeps_its_state_until_a_restart(isa):
    x = X.copy()
    x[:, 100:102] = x[:, 500:600] = np.nan
    held = x[:, :500].copy()
    held[:, 100:102] = held[:, 99:100]
    filtered = fb.Decoder([Smooth(0.04)], 250).transform(x)
    np.testing.assert_allclose(filtered[:, :500], lfilter([0.1], [1, -0.9], held), atol=1e-10)
    np.testing.assert_allclose(filtered[:, 600:], lfilter([0.1], [1, -0.9], x[:, 600:]), atol=1e-10)


def test_features_come_from_the_embedded_window():
    windows = sliding_window_view(fb.embed(X, 1), 50, axis=1)[:, ::25]
    features = fb.Decoder([fb.Window(0.2, 0.1, lags=1), LineLength(step=2)], 250).transform(X)
    np.testing.assert_allclose(features, np.abs(windows[..., 2:] - windows[..., :-2]).sum(axis=2).T)


def test_a_classifier_learns_as_scikit_learn_does():
    stages = [fb.Window(0.2, 0.1), LineLength()]
    features = [fb.Decoder(stages, 250).transform(trial) for trial in TRIALS]
    peer = NearestCentroid().fit(np.vstack(features), np.repeat(LABELS, len(features[0])))
    labels = fb.Decoder([*stages, NearestMean()], 250).fit(TRIALS, LABELS).decode(X).labels
    np.testing.assert_array_equal(labels, peer.predict(fb.Decoder(stages, 250).transform(X)))
    assert len(set(labels)) == 3


def test_a_filter_may_learn_and_change_the_channels_and_a_transform_may_give_a_number():
    @fb.plugin("filter", fit=lambda samples, labels, share: share * samples.std(axis=0))
    def Ends(sample, learned, share):
        return sample[0] / learned[0], sample[-1] / learned[-1]

    @fb.plugin("transform")
    def Largest(features):
        return features.max()

    stages = [Ends(0.5), fb.Window(0.2), fb.Flatten(), Largest()]
    features = fb.Decoder(stages, 250, channels=["a", "b", "c"]).fit(TRIALS).transform(X)
    scaled = (X / (0.5 * X.std(axis=1, keepdims=True)))[[0, -1]]
    np.testing.assert_allclose(features[:, 0], scaled.reshape(2, -1, 50).max(axis=(0, 2)))


def test_a_result_in_any_layout_is_taken_row_after_row():
    @fb.plugin("features")
    def Turned(window):
        return window[::-1, ::2].T

    windows = X[::-1].reshape(3, -1, 50)[..., ::2].transpose(1, 2, 0)
    features = fb.Decoder([fb.Window(0.2), Turned()], 250).transform(X)
    np.testing.assert_array_equal(features, windows.reshape(len(windows), -1))


def test_any_chunking_gives_the_offline_decisions(decoder, rng):
    x, stream = X.copy(), decoder.stream()
    x[:, 700:702] = x[:, 1200:1230] = np.nan
    assert_same_decisions([stream.push(chunk) for chunk in random_chunks(x, rng)], decoder.decode(x))


def test_threads_share_a_decoder(decoder):
    signals = [np.tile(X, 20), np.tile(X[::-1], 20)]
    with ThreadPoolExecutor(2) as pool:
        for result, signal in zip(pool.map(decoder.decode, signals), signals, strict=True):
            assert_same_decisions([result], decoder.decode(signal))


def test_a_push_runs_no_python(decoder):
    push, events = decoder.stream().push, []
    sys.setprofile(lambda frame, event, _: events.append(event))
    decisions = push(X)
    sys.setprofile(None)
    assert len(decisions) > 100
    assert "call" not in events


def test_saving_pickling_and_recipes_keep_plug_ins(decoder, tmp_path):
    decoder.save(tmp_path / "me.fbci")
    for other in (fb.load(tmp_path / "me.fbci"), pickle.loads(pickle.dumps(fb.load(tmp_path / "me.fbci")))):
        assert other.stages == decoder.stages
        assert_same_decisions([other.decode(X)], decoder.decode(X))
    (tmp_path / "mine.toml").write_text('[[stage]]\ntype = "smooth"\nseconds = 1')
    assert fb.recipe(tmp_path / "mine.toml", 250).stages == (Smooth(1.0),)
    assert fb.recipe(tmp_path / "mine.toml", 250, seconds=2).stages == (Smooth(2.0),)


def test_a_model_never_imports_a_missing_plug_in(decoder, tmp_path):
    decoder.save(tmp_path / "me.fbci")
    (tmp_path / "Smooth.py").write_text("raise SystemExit('imported')")
    program = """
        import fastbci as fb, pytest
        with pytest.raises(fb.FastBCIError, match="needs the plug-in Smooth.*Install the package"):
            fb.load("me.fbci").stream()
        with pytest.raises(fb.FastBCIError, match="no stage 'Smooth'.*If it is a plug-in"):
            fb.load("me.fbci").stages
    """
    python(program, tmp_path)


def test_a_fitted_decoder_keeps_its_function_and_a_loaded_one_notices_a_change(tmp_path):
    @fb.plugin("filter")
    def Gain(sample, factor=2.0):
        return sample * factor

    decoder = fb.Decoder([Gain()], 250).fit(TRIALS)
    decoder.save(tmp_path / "me.fbci")

    @fb.plugin("filter")
    def Gain(sample, decibels=6.0):
        return sample * 10 ** (decibels / 20)

    np.testing.assert_array_equal(decoder.transform(X), 2 * X)
    with pytest.raises(fb.FastBCIError, match=r"Gain has changed.*filter\(x, factor\).*filter\(x, decibels\)"):
        fb.load(tmp_path / "me.fbci").stream()


def test_a_changed_body_is_refused_wherever_a_stored_model_meets_it(tmp_path):
    module = """
        import numpy as np, fastbci as fb

        @fb.plugin("features")
        def Energy(window):
            return np.log((window**2).sum(axis=1) + 1)
    """
    (tmp_path / "lab.py").write_text(textwrap.dedent(module))
    program = """
        import pickle, pathlib, numpy as np, fastbci as fb, lab
        x = np.random.default_rng(0).normal(size=(10, 3, 250))
        decoder = fb.Decoder([fb.Window(0.2), lab.Energy(), fb.LDA()], 250).fit(x, [0, 1] * 5)
        decoder.save("me.fbci")
        pathlib.Path("me.pickle").write_bytes(pickle.dumps(decoder))
        assert decoder.learned[1] == {}
    """
    python(program, tmp_path)
    (tmp_path / "lab.py").write_text(textwrap.dedent(module).replace("**2", "**4 / 3"))
    program = """
        import pickle, pathlib, fastbci as fb, pytest
        before_the_import = fb.load("me.fbci")
        for meet in (
            lambda: pickle.loads(pathlib.Path("me.pickle").read_bytes()),
            lambda: fb.load("me.fbci"),
            lambda: fb.load("me.fbci", tolerance=2),
            before_the_import.stream,
            before_the_import.stream,
        ):
            with pytest.raises(fb.FastBCIError, match="Energy has changed"):
                meet()
    """
    python(program, tmp_path)


def defined_as(role, body, **options):
    """A plug-in named Mine."""
    names = {"np": np}
    exec(f"def Mine(x{', state' * ('state' in options)}):\n    " + body.replace("; ", "\n    "), names)
    return fb.plugin(role, **options)(names["Mine"])()


ON_COVARIANCES = [fb.Window(0.2), fb.Covariance()]
GUARD = "if x.min() < 900 or x.max() > 1100: raise ValueError('no'); "


@pytest.mark.parametrize(
    ("before", "role", "options", "body", "same", "changed"),
    [
        (
            [],
            "filter",
            {"state": 1},
            "state[0] += (x - state[0]) / 10; return state[0]",
            "state[0] = 0.9 * state[0] + 0.1 * x; return state[0]",
            "state[0] += (x - state[0]) / 11; return state[0]",
        ),
        ([], "filter", {}, "return x / 3", "return (x / 3).astype(np.float32)", "return np.minimum(x, 1100) / 3"),
        ([], "filter", {}, GUARD + "return x / 3", "return x * (1 / 3)", GUARD + "return x[::-1] / 3"),
        (
            [fb.Window(0.2)],
            "features",
            {},
            "return np.log(np.array([np.var(row) for row in x]))",
            "return 2 * np.log(np.array([np.std(row[::-1]) for row in x]))",
            "return np.log(np.array([np.var(row[1:]) for row in x]))",
        ),
        (
            ON_COVARIANCES,
            "transform",
            {},
            "return np.linalg.cholesky(x.reshape(3, 3))",
            "return np.linalg.cholesky(3 * x.reshape(3, 3)) / np.sqrt(3)",
            "return np.linalg.cholesky(x.reshape(3, 3)).T",
        ),
    ],
    ids=["a state", "a limit that training never met", "a narrow range", "a logarithm", "positive definite input"],
)
def test_other_rounding_is_accepted_and_other_results_are_not(tmp_path, before, role, options, body, same, changed):
    path = tmp_path / "me.fbci"
    fb.Decoder([*before, defined_as(role, body, **options)], 250).fit(TRIALS + 1000).save(path)
    defined_as(role, same, **options)
    fb.load(path)
    defined_as(role, changed, **options)
    with pytest.raises(fb.FastBCIError, match="Mine has changed"):
        fb.load(path)


def test_a_random_function_is_not_held_to_its_answers(tmp_path):
    dither = defined_as("filter", "return x + (np.random.random() < 0.01)")
    fb.Decoder([dither], 250).fit(TRIALS).save(tmp_path / "me.fbci")
    assert fb.load(tmp_path / "me.fbci").transform(X).shape == X.shape


def test_a_probe_holds_no_signal():
    """Not even where the input is the samples themselves, and the mean of a few windows would be close to them."""
    stages = [fb.Window(0.2, hop=0.004), fb.Flatten(), defined_as("transform", "return x")]
    first, second = (fb.Decoder(stages, 250).fit([trial[:, :70]])._model.description for trial in TRIALS[:2])
    assert first == second
    assert json.loads(first)["probes"]


def with_probes(probes):
    form = {"role": "filter", "arguments": [], "whole": [], "input": [2], "state": [0, 2], "learned": [0]}
    return build_model([SignalPlugin("Mine", json.dumps(form), 2, 0, np.empty(0))], 2, description=probes)


def test_a_stored_probe_is_made_the_same_way_for_good_and_a_model_without_one_opens():
    x = [10, 20] + np.array([1, 2]) * 0.3 * np.random.RandomState(0).standard_normal((256, 2))
    sums = np.sum(2 * x * np.random.RandomState(2).standard_normal((256, 2)), axis=0).tolist()
    stored = {"probes": [["Mine", [[10, 20], [1, 2], [2], 256], [[0.3, sums, [1e-9, 1e-9]]]]]}
    defined_as("filter", "return 2 * x")
    with_probes(stored)
    defined_as("filter", "return 3 * x")
    with pytest.raises(fb.FastBCIError, match="has changed"):
        with_probes(stored)
    assert engine.Stream(with_probes({})).push(np.ones((2, 1))).tolist() == [[3], [3]]


@pytest.mark.parametrize(
    "inputs", [[[0], [1], [2], 8], [[0, 0], [1, 1], [2], 10**12], [[0, 0], [1, 1], [2, 10**12], 8], [[0, "a"]], None]
)
def test_a_damaged_probe_is_refused(inputs):
    with pytest.raises(fb.FastBCIError, match="damaged"):
        with_probes({"probes": [["Mine", inputs, []]]})


def test_packages_offer_stages_and_sources_through_entry_points(tmp_path):
    (tmp_path / "lab-1.dist-info").mkdir()
    (tmp_path / "lab-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1\n")
    (tmp_path / "lab-1.dist-info/entry_points.txt").write_text(
        "[fastbci.stages]\nRectify = lab:Rectify\nBroken = absent:Broken\nOdd = lab:np\n"
        "[fastbci.sources]\nlevel = lab:Level\nodd = lab:np\n"
    )
    module = """
        import numpy as np, fastbci as fb
        from fastbci.sources import Source

        @fb.plugin("filter")
        def Rectify(sample):
            return np.abs(sample)

        class Level(Source):
            sfreq, channels = 100.0, ("Cz",)

            def __init__(self, address, *, gain=1):
                super().__init__()
                self.level = float(address) * gain

            def _read(self):
                return np.full((1, 5), self.level)
    """
    (tmp_path / "lab.py").write_text(textwrap.dedent(module))
    python("import lab; lab.fb.Decoder([lab.Rectify()], 100, channels=['Cz']).save('me.fbci')", tmp_path)
    program = """
        import sys, fastbci as fb, pytest
        from fastbci.stages._catalogue import stage_from_settings
        decoder = fb.load("me.fbci")
        assert "lab" not in sys.modules and "numba" not in sys.modules
        stream = decoder.stream()
        with fb.open_source("level:-2,gain=3") as source:
            assert stream.push(next(iter(source))).tolist() == [[6] * 5]
        wrong = {"Broken": "importing it failed", "Odd": "has to be a stage", "Rectfy": "mean 'Rectify'"}
        for name, message in wrong.items():
            with pytest.raises(fb.FastBCIError, match=message):
                stage_from_settings({"type": name})
        for spec, message in {"odd:1": "subclass of", "levl:1": "mean 'level'"}.items():
            with pytest.raises(fb.FastBCIError, match=message):
                fb.open_source(spec)
    """
    python(program, tmp_path)


@pytest.mark.parametrize(("value", "message"), [(101, "raised"), (102, "number of"), (103, "raised"), (104, "finite")])
def test_a_failure_ends_that_stream_only(value, message):
    decoder = fb.Decoder([Fragile(), fb.Bandpass(1, 40)], 250, channels=["a", "b"])
    stream, good = decoder.stream(), np.ones((2, 5))
    for chunk in (np.full((2, 5), value), good):
        with pytest.raises(fb.FastBCIError, match=f"plug-in Fragile .*{message}"):
            stream.push(chunk)
    assert np.isfinite(decoder.stream().push(good)).all()


def uncompilable(x):
    return json.dumps(x)


def returns_nothing(x):
    x[0] = 1


def out_of_bounds(x):
    return x[99]


def one_score(x):
    return x[0]


def overwrites(x, learned):
    learned[0] = 1
    return x


@pytest.mark.parametrize(
    ("function", "fit", "message"),
    [
        (uncompilable, None, "Numba cannot compile the plug-in uncompilable"),
        (returns_nothing, None, "real numbers.*NoneType"),
        (out_of_bounds, None, r"shape \(3,\): IndexError"),
        (one_score, None, "1 scores.* 3 classes"),
        (overwrites, lambda x, labels: 1, "readonly"),
        (overwrites, lambda x, labels: "text", "result of overwrites's fit"),
    ],
)
def test_a_wrong_function_is_refused_when_it_is_fitted(function, fit, message):
    stage = fb.plugin("classifier", fit=fit)(function)()
    with pytest.raises(fb.FastBCIError, match=message):
        fb.Decoder([fb.Window(0.2), fb.LogVariance(), stage], 250).fit(TRIALS, LABELS)


def test_a_wrong_definition_is_refused_at_once():
    def lda(x): ...
    def starred(x, *more): ...
    def shadow(x, type=1): ...

    for make, message in [
        (lambda: fb.plugin(one_score), "needs a role"),
        (lambda: fb.plugin("filtre"), "mean 'filter'"),
        (lambda: fb.plugin("filter")(lambda x: x), "made with def"),
        (lambda: fb.plugin("filter")(lda), "already"),
        (lambda: fb.plugin("filter")(starred), r"without \*"),
        (lambda: fb.plugin("filter")(shadow), "setting named type"),
        (lambda: fb.plugin("filter")(overwrites), r"needs \(x\)"),
        (lambda: fb.plugin("filter", state=2)(one_score), r"needs \(x, state\)"),
        (lambda: Smooth("long"), "Smooth's seconds.*number"),
        (lambda: fb.Decoder([LineLength()], 250), "Window or an Epoch"),
    ]:
        with pytest.raises(fb.FastBCIError, match=message):
            make()


@pytest.mark.parametrize(
    "change", [{"input": [3]}, {"input": [-1, -2]}, {"state": [1, 2]}, {"learned": [9]}, {"whole": [1]}, {"x": 1}]
)
def test_shapes_that_disagree_with_the_buffers_are_refused(change):
    form = {"role": "filter", "arguments": [], "whole": [], "input": [2], "state": [0, 2], "learned": [0]}
    build_model([SignalPlugin("Fragile", json.dumps(form), 2, 0, np.empty(0))], 2)
    with pytest.raises(fb.FastBCIError, match="damaged"):
        build_model([SignalPlugin("Fragile", json.dumps(form | change), 2, 0, np.empty(0))], 2)


def test_the_reader_checks_a_plug_in():
    for operations, message in [
        ([SignalPlugin("os:system", "", 2, 0, np.empty(0))], "not a word"),
        ([SimpleNamespace(kind=5, encode=lambda: text("a", "") + integers(2, 0, 10**9))], "parameters"),
        ([SignalPlugin("a", "", 2, 2**40, np.empty(0))], "too large"),
        ([Framing(5, 5), FeaturePlugin("a", "", 2, 0, np.empty(0))], "out of place"),
    ]:
        with pytest.raises(fb.FastBCIError, match=message):
            build_model(operations, 2)


@fb.plugin("classifier")
def Awkward(features, framing=1.0, carries_over=2.0, takes_markers=3.0, score_kind=4.0, with_rest=5.0, idle=6.0):
    return np.array([framing, carries_over, takes_markers + score_kind + with_rest + idle])


def test_settings_may_be_named_like_what_stages_have(tmp_path):
    decoder = fb.Decoder([fb.Window(1), fb.LogVariance(), Awkward(framing=7.0)], 250).fit(TRIALS, LABELS)
    decoder.save(tmp_path / "model.fbci")
    stored = Awkward.__new__(Awkward)
    stored.__setstate__({"framing": 7.0})  # as a pickle of the first release holds it
    assert stored == fb.load(tmp_path / "model.fbci").stages[-1] == pickle.loads(pickle.dumps(decoder)).stages[-1]
    assert decoder.decode(X).scores[0].tolist() == [7, 2, 18]
