"""Plug-ins with arrays as settings, against NumPy."""

import pickle

import numpy as np
import pytest
from c_host import Host
from numpy.testing import assert_allclose, assert_array_equal

import fastbci as fb
from fastbci.errors import InputError

X = np.random.default_rng(0).normal(size=(3, 20))
MATRIX = np.arange(6.0).reshape(2, 3)


@fb.plugin("filter", fit=lambda samples, labels, matrix: matrix @ samples.mean(axis=0))
def Mix(sample, learned, matrix=MATRIX, gain=2.0):
    return gain * (matrix * sample).sum(axis=1) - learned


@fb.plugin("filter")
def Take(sample, rows=[2, 0]):  # noqa: B006
    return sample[rows]


@fb.plugin("filter")
def Lookup(sample, table):
    return sample * table[len(table) // 2]


def test_a_default_a_given_array_and_a_recipe_survive_saving(tmp_path):
    (tmp_path / "mix.toml").write_text('[[stage]]\ntype = "Mix"\nmatrix = [[1, 0, -1]]\n')
    given = np.asfortranarray(MATRIX[::-1])
    for decoder, matrix in [
        (fb.Decoder([Mix()], 250), MATRIX),
        (fb.Decoder([Mix(given)], 250), MATRIX[::-1]),
        (fb.recipe(tmp_path / "mix.toml", 250), np.array([[1, 0, -1]])),
    ]:
        given[:] = 0  # The stage has its own copy.
        decoder.fit(X).save(tmp_path / "a.fbci")
        for each in (decoder, fb.load(tmp_path / "a.fbci"), pickle.loads(pickle.dumps(decoder))):
            assert_allclose(each.transform(X), matrix @ (2 * X - X.mean(axis=1, keepdims=True)))
            assert each.stages == (Mix(matrix),)


def test_indices_and_masks_keep_their_type():
    assert_array_equal(fb.Decoder([Take()], 250).transform(X), X[[2, 0]])
    assert_array_equal(fb.Decoder([Take([True, False, True])], 250).transform(X), X[[0, 2]])
    assert_array_equal(fb.Decoder([Take([1, 0, 1])], 250).transform(X), X[[1, 0, 1]])


@pytest.mark.parametrize("size", [2001, 140_001])  # Numba keeps an array of over 1 MB out of its code.
def test_the_cache_tells_long_arrays_apart_that_print_alike(size):
    for middle in (3.0, 3.0 + 1e-12):
        table = np.ones(size)
        table[size // 2] = middle
        assert_array_equal(fb.Decoder([Lookup(table)], 250).transform(X), middle * X)


def test_a_c_host_gets_the_array_row_by_row_among_the_settings():
    def mix(sample, n_in, out, n_out, state, n_state, parameters, n_parameters):
        seen.append(parameters[:n_parameters])
        return 0

    seen = []
    Host(fb.Decoder([Mix()], 250).fit(X)._model, Mix=mix).push(X[:, :1])
    assert_allclose(seen, [[0, 1, 2, 3, 4, 5, 2, *MATRIX @ X.mean(axis=1)]])


@pytest.mark.parametrize("value", [[], [1, np.nan], [[1], [2, 3]], ["a"], [1j], {"a": 1}])
def test_what_is_no_array_of_numbers_is_refused(value):
    with pytest.raises(InputError, match="matrix"):
        Mix(value)
