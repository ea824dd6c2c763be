"""The measurements that training takes from the engine, against their definitions in NumPy."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastbci._ext import engine


@pytest.fixture(autouse=True, params=engine.instruction_sets())
def level(request, monkeypatch):
    monkeypatch.setenv("FASTBCI_ISA", request.param)


def stretches(signal, length):
    return signal[..., : signal.shape[-1] // length * length].reshape(*signal.shape[:-1], -1, length)


@pytest.mark.parametrize(("n_channels", "tick", "block"), [(1, 8, 1), (5, 25, 4), (19, 200, 3)])
def test_levels_are_standard_deviations_whatever_the_offset(rng, n_channels, tick, block):
    signal = 2e5 + rng.normal(size=(1303, n_channels)).cumsum(axis=0).T
    typical = rng.uniform(0.5, 2, n_channels)
    found, length = engine.measure(signal, tick, block, typical), tick * block

    differences = np.diff(signal, prepend=signal[:, :1])
    steps, levels = stretches(differences, length).std(axis=2), stretches(signal, length).std(axis=2)
    joint = np.sqrt(np.mean(stretches(differences.T @ (1 / typical), length) ** 2, axis=1))
    shapes = [(steps / levels).mean(axis=0), joint / np.linalg.norm(steps / typical[:, None], axis=0)]
    expected = stretches(differences, tick).std(axis=2), steps, levels, stretches(signal, length).mean(axis=2), shapes
    for ours, theirs in zip(found[:5], expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-10)


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, np.float32])
def test_a_survey_measures_each_stretch_alone_and_passes_over_lost_samples(rng, convert):
    signal, rows = convert(rng.normal(size=(4, 900))), [0, 2, 3]
    signal[1] = np.nan  # It is not read.
    signal[2, [105, 300]], signal[0, 400:480] = np.inf, np.nan
    found = engine.survey([signal], [(0, 100, 620), (0, 0, 30), (0, 700, 5000)], rows, 10, 4)
    kept = [part[:, np.isfinite(part).all(axis=0)] for part in (signal[rows, 100:620], signal[rows, 700:])]
    assert_allclose(found.levels, np.hstack([stretches(np.float64(part), 40).std(axis=2) for part in kept]))
    assert found.tick_counts.tolist() == [40, 0, 20]
    assert found.tick_starts[:3].tolist() == [0, 11, 21]


def test_without_blocks_the_rest_is_measured_with_the_samples_before_it(rng):
    signal = rng.normal(size=(2, 43))
    found = engine.survey([signal], [(0, 0, 43)], [0, 1], 10, 0)
    assert found.tick_starts.tolist() == [0, 10, 20, 30, 40]
    assert_allclose(found.tick_steps[:, -1], np.diff(signal[:, -11:], prepend=signal[:, -11:-10]).std(axis=1))


def test_a_cut_that_passes_the_end_is_filled_with_lost_samples():
    signal = np.arange(12).reshape(2, 6)
    pieces = engine.cut([signal], [(0, 1, 6), (0, 4, 9), (0, 8, 9)], [1], 3)
    assert_allclose(pieces[:, 0], [[7, 8, 9], [10, 11, np.nan], [np.nan] * 3])
    for stretch, rows in [((0, -1, 2), [0]), ((0, 0, 2), [2])]:
        with pytest.raises(ValueError, match="fit"):
            engine.cut([signal], [stretch], rows, 3)


def test_a_flat_channel_measures_exactly_zero():
    found = engine.measure(np.full((2, 100), 187_500.1), 10, 2, [1, 1])
    assert not np.any([found.steps, found.levels, found.shapes])


def test_a_signal_shorter_than_a_tick_has_no_columns():
    assert engine.measure(np.ones((3, 7)), 8).tick_steps.shape == (3, 0)


@pytest.mark.parametrize("n_leads", [3, 9])
def test_a_fall_is_the_misfit_less_that_with_the_leads_exchanged(rng, n_leads):
    blocks = rng.normal(size=(2, 32, n_leads)) @ rng.normal(size=(n_leads, n_leads))
    precision = np.linalg.inv(np.corrcoef(rng.normal(size=(n_leads, 30))))
    asymmetry = precision - precision[::-1, ::-1]
    for values, falls in zip(blocks, engine.swap_falls(precision, asymmetry, blocks), strict=True):
        scaled, expected = values / np.linalg.norm(values, axis=0), []
        for i, j in itertools.product(range(n_leads), repeat=2):
            swapped = scaled.copy()
            swapped[:, [i, j]] = scaled[:, [j, i]]
            expected.append(np.trace(precision @ (scaled.T @ scaled - swapped.T @ swapped)))
        covariance = values.T @ values * n_leads / np.sum(values**2)
        expected.append(np.trace(precision @ (covariance - covariance[::-1, ::-1])))
        assert_allclose(falls, expected, atol=1e-11)


def test_sizes_that_disagree_are_refused():
    with pytest.raises(ValueError, match="fit"):
        engine.measure(np.ones((3, 20)), 8, 1, [1, 1])
    with pytest.raises(ValueError, match="fit"):
        engine.swap_falls(np.eye(2), np.eye(2), np.ones((1, 8, 3)))
