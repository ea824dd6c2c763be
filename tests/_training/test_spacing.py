"""Training takes only some of the windows of a small hop, and what counts hops still counts the live ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastbci as fb
from fastbci._training import training
from fastbci._utils import memory
from fastbci.errors import InputError

SFREQ = 200


def trials_of(rng, n_trials=40, seconds=4, gain=1.5):
    trials, labels = rng.normal(size=(n_trials, 3, seconds * SFREQ)), np.arange(n_trials) % 2
    trials[labels == 1, 0] *= gain
    return trials, labels


def tangent(hop, *later, adapt=None):
    stages = [fb.Window(1.0, hop), fb.Covariance(), fb.TangentSpace(adapt), fb.LDA(), *later]
    return fb.Decoder(stages, SFREQ)


@pytest.mark.parametrize("adapt", [None, 5.0])
def test_a_hop_of_one_sample_learns_what_an_eighth_of_the_window_does(rng, adapt):
    trials, labels = trials_of(rng)
    fine, coarse = (tangent(hop, adapt=adapt).fit(trials, labels) for hop in (1 / SFREQ, 1 / 8))
    assert fine.hop == 1
    assert_allclose(fine.learned[3]["weights"], coarse.learned[3]["weights"], rtol=1e-7)


def test_few_windows_are_all_taken(rng):
    signal = rng.normal(size=(2, 400))
    stages = [fb.Window(1.0, 1 / SFREQ), fb.LogVariance(), fb.Scale()]
    assert_allclose(fb.Decoder(stages, SFREQ).fit([signal]).transform(signal).mean(axis=0), 0, atol=1e-12)


@pytest.mark.parametrize("idle", [None, 0])
def test_evidence_is_weighed_as_on_every_live_window(rng, monkeypatch, idle):
    trials, labels = trials_of(rng, 60, gain=1.12)
    signal = np.hstack(list(trials_of(rng, 60, gain=1.12)[0]))
    spaced = tangent(1 / SFREQ, fb.Evidence(idle=idle, false_per_minute=2)).fit(trials, labels)
    monkeypatch.setattr(training, "FEW_WINDOWS", 10**9)
    whole = tangent(1 / SFREQ, fb.Evidence(idle=idle, false_per_minute=2)).fit(trials, labels)
    for figure in ["discount", *["threshold"] * (idle is not None)]:
        assert spaced.learned[-1][figure] == pytest.approx(whole.learned[-1][figure], rel=0.2)
    n_spaced, n_whole = (
        sum(label is not None for label in decoder.decode(signal).labels) for decoder in (spaced, whole)
    )
    assert n_whole > 10
    assert n_spaced == pytest.approx(n_whole, rel=0.2)


@pytest.mark.parametrize("recipe", ["auto", "tangent", "stpca"])
def test_a_fit_that_memory_cannot_hold_is_refused_before_any_window(rng, monkeypatch, tmp_path, recipe):
    (tmp_path / "limit").write_text("1000000", encoding="ascii")
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [tmp_path / "limit"])
    monkeypatch.setattr(memory, "ALWAYS_THERE", 0)
    monkeypatch.setattr(training.Training, "samples", lambda self: iter(()))
    monkeypatch.setattr(training, "run_trials", None)
    with pytest.raises(InputError, match="fewer channels"):
        fb.recipe(recipe, SFREQ).fit(rng.normal(size=(20, 32, 800)), [0, 1] * 10)
