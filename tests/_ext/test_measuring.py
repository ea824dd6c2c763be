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
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-10)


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
