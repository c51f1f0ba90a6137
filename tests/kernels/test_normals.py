"""The generator gives the bits of NumPy's Philox and SciPy's inverse normal function."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

from fbmserve.native import kernels
from fbmserve.numerics.normals import normals
from tests.kernels.sizes import EDGE_SIZES
from tests.references import recipe_normals

WORDS = st.integers(0, 2**64 - 1)
# The generator works in chunks of 512 normals.
WIDTHS = [*EDGE_SIZES, 63, 64, 65, 507, 509, 511, 512, 513, 1023, 1024, 1025]


def inverse_by_scipy(words):
    return ndtri(((words >> 12) + 0.5) / 2**52)


def test_a_hundred_million_draws_are_the_recipes():
    for path in range(100):
        assert (
            normals(2**63 + 11, path, 1, 10**6).tobytes()
            == recipe_normals(2**63 + 11, path, 10**6).tobytes()
        )


@given(WORDS, st.integers(0, 2**64 - 3), st.sampled_from(WIDTHS))
def test_any_seed_and_path_have_the_recipes_normals(seed, first, width):
    assert np.array_equal(
        normals(seed, first, 3, width), [recipe_normals(seed, first + k, width) for k in range(3)]
    )


@pytest.mark.parametrize("rows", [0, 1, 2, 200])
def test_paths_that_share_a_chunk_keep_their_own_normals(rows):
    for width in WIDTHS:
        expected = np.reshape([recipe_normals(7, 5 + k, width) for k in range(rows)], (rows, width))
        assert np.array_equal(normals(7, 5, rows, width), expected)


@given(WORDS, WORDS, st.integers(0, 2**62))
def test_a_stream_can_be_read_from_any_block(seed, path, block):
    words = np.random.Philox(counter=block, key=seed + (path << 64)).random_raw(9)
    assert np.array_equal(normals(seed, path, 1, 9, skipped=4 * block)[0], inverse_by_scipy(words))


def test_the_extreme_inputs_and_both_sides_of_each_branch_are_inverted_as_by_scipy():
    branches = (
        np.array([0, np.exp(-32), np.exp(-2), 0.5, 1 - np.exp(-2), 1 - np.exp(-32), 1]) * 2**52
    )
    octaves = 2.0 ** np.arange(52)
    near = np.floor(np.r_[branches, octaves, 2**52 - octaves])[:, None] + np.arange(-2000, 2000)
    top_bits = np.clip(near.ravel(), 0, 2**52 - 1).astype(np.uint64) << 12
    for unused_bits in (0, 2**12 - 1):
        words = top_bits + np.uint64(unused_bits)
        assert kernels.inverse_normal(words).tobytes() == inverse_by_scipy(words).tobytes()


@pytest.mark.parametrize("count", WIDTHS)
def test_any_number_of_words_may_lie_in_a_tail(count):
    in_tail = np.random.default_rng(count).integers(2**60, size=count, dtype=np.uint64)
    in_centre = in_tail + np.uint64(2**63)
    for words in (in_tail, in_centre):
        assert np.array_equal(kernels.inverse_normal(words), inverse_by_scipy(words))


def test_the_logarithm_is_the_c_librarys():
    draw = np.random.default_rng(1).uniform
    # Its series is longest at odd powers of sqrt(2), where it also changes k. Below e, floats are densest.
    joints = (np.sqrt(2) ** np.arange(-106, 8)).view(np.int64)[:, None] + np.arange(-500, 500)
    x = np.r_[
        joints.view(float).ravel(),
        2 ** draw(-53, 4, 10**6),
        draw(2, 2.72, 10**6),
        draw(1.39, 1.44, 10**6),
    ]
    assert np.array_equal(kernels.logarithms(x), [math.log(number) for number in x.tolist()])
