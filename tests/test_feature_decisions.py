"""Features with their samples and flags."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references import random_chunks

import fastbci as fb
from fastbci.errors import InputError
from fastbci.estimators import DecoderTransformer

X = np.random.default_rng(0).normal(size=(3, 10_000))
STAGES = [fb.Window(0.4, 0.2), fb.LogVariance()]


@pytest.mark.parametrize("threads", [1, 2])
def test_the_samples_show_which_windows_a_gap_took(rng, threads):
    x, decoder = X.copy(), fb.Decoder(STAGES, 250)
    x[:, 320:407] = np.nan
    found = decoder.transform(x, as_decisions=True, threads=threads)
    assert found.samples.tolist() == [*range(100, 321, 50), *range(507, 10_001, 50)]
    assert_allclose(found.scores, [np.log(x[:, end - 100 : end].var(axis=1)) for end in found.samples], atol=1e-12)
    assert_array_equal(found.scores, decoder.transform(x))
    assert set(found.labels) == {None}
    assert f"{len(found)} of 3 features" in repr(found)

    stream = decoder.stream(as_decisions=True)
    pushed = [each for chunk in random_chunks(x, rng) for each in stream.push(chunk)]
    assert [(each.sample, each.label) for each in pushed] == [(sample, None) for sample in found.samples]
    assert_array_equal([each.scores for each in pushed], found.scores)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_fit_gives_features_the_flags_of_a_classifier(tmp_path, threads):
    trials, labels, x = np.split(X, 10, axis=1), ["a", "b"] * 5, X.copy()
    x[1, 2000:3000] = 0
    fb.Decoder(STAGES, 250).fit(trials, labels).save(tmp_path / "a.fbci")
    decoder = fb.load(tmp_path / "a.fbci")
    found = decoder.transform(x, as_decisions=True, threads=threads)
    assert_array_equal(found.sound, fb.Decoder([*STAGES, fb.LDA()], 250).fit(trials, labels).decode(x).sound)
    assert found.sound[found.samples <= 2000].all()
    assert not found.sound[(found.samples > 2100) & (found.samples <= 3000)].any()

    plain = decoder.stream()
    assert_array_equal(plain.push(x[:, :3000]), found.scores[found.samples <= 3000])
    assert plain.problem is None  # It has not paid for the check.
    assert np.isfinite(DecoderTransformer(STAGES, 250).fit(trials).transform([x[:, 2000:3000]])).all()


def test_the_features_of_epochs_name_their_markers():
    decoder = fb.Decoder([fb.Epoch(0, 0.04), fb.Flatten()], 250)
    with pytest.warns(fb.FastBCIWarning, match="no result"):
        found = decoder.transform(X, markers=[70, -5, 20], as_decisions=True)
    assert (found.markers.tolist(), found.codes.tolist()) == ([70, 20], [0, 2])
    assert_array_equal(found.scores, [X[:, 70:80].ravel(), X[:, 20:30].ravel()])


def test_a_filtered_signal_has_no_decisions():
    with pytest.raises(InputError, match="no Window"):
        fb.Decoder([fb.CAR()], 250).transform(X, as_decisions=True)
