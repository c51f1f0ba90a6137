"""The compiled generator gives the bits of NumPy and SciPy."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import ndtri

from fbmserve.numerics.gaussian import compiled_sums
from fbmserve.numerics.random import philox
from fbmserve.numerics.random.logarithm import logarithms
from tests.references import recipe_normals

words = st.integers(0, 2**64 - 1)


def inverted(uniform):
    out, count = np.empty(len(uniform)), len(uniform)
    philox.invert(uniform, out, np.empty(count + 1, np.uint32), np.empty(count), np.empty(count))
    return out


def test_a_hundred_million_draws_are_the_recipes():
    out = np.empty((1, 10**6))
    for path in range(100):
        philox.streams(np.uint64(2**63 + 11), np.uint64(path), 0, out)
        assert out[0].tobytes() == recipe_normals(2**63 + 11, path, 10**6).tobytes()


@given(words, st.integers(0, 2**64 - 3), st.sampled_from([1, 3, 4, 63, 64, 65, 1023, 1024, 1025]))
def test_any_key_and_length(seed, first, width):
    philox.streams(np.uint64(seed), np.uint64(first), 0, out := np.empty((3, width)))
    assert np.array_equal(out, [recipe_normals(seed, first + k, width) for k in range(3)])


def test_the_extreme_inputs_and_both_sides_of_each_branch():
    branches = np.array([0, np.exp(-32), np.exp(-2), 0.5, 1 - np.exp(-2), 1 - np.exp(-32), 1]) * 2**52
    octaves = 2.0 ** np.arange(52)
    near = np.floor(np.r_[branches, octaves, 2**52 - octaves])[:, None] + np.arange(-2000, 2000)
    uniform = (np.clip(near.ravel(), 0, 2**52 - 1) + 0.5) / 2**52
    assert inverted(uniform).tobytes() == ndtri(uniform).tobytes()


def test_the_logarithm_is_the_c_librarys():
    draw = np.random.default_rng(1).uniform
    # Its series is longest at odd powers of sqrt(2), where it also changes k. Below e, floats are densest.
    joints = (np.sqrt(2) ** np.arange(-106, 8)).view(np.int64)[:, None] + np.arange(-500, 500)
    x = np.r_[joints.view(float).ravel(), 2 ** draw(-53, 4, 10**6), draw(2, 2.72, 10**6), draw(1.39, 1.44, 10**6)]
    logarithms(x, out := np.empty_like(x), np.uint64(len(x)))
    assert np.array_equal(out, [math.log(each) for each in x.tolist()])


@given(words, words, st.lists(st.tuples(words, words, words, words), min_size=1, max_size=20))
def test_any_counter_can_be_addressed(seed, path, counters):
    out = np.empty(4 * len(counters))
    philox.uniforms(np.uint64(seed), np.uint64(path), np.array(counters, np.uint64).T.copy(), len(counters), out)
    # NumPy raises its counter before each use.
    before = [(sum(word << 64 * n for n, word in enumerate(counter)) - 1) % 2**256 for counter in counters]
    raw = np.concatenate([np.random.Philox(counter=at, key=seed + (path << 64)).random_raw(4) for at in before])
    assert np.array_equal(out, ((raw >> 12) + 0.5) / 2**52)


@pytest.mark.parametrize("decay", [1.0, 0.93])
@pytest.mark.parametrize("rows", [1, 4, 7])
def test_the_running_sum_is_the_one_without_the_kernel(decay, rows):
    steps = np.random.default_rng(1).standard_normal((rows, 300))
    compiled_sums.accumulate(steps, decay, out := np.empty_like(steps))
    assert np.array_equal(out, steps.cumsum(axis=1) if decay == 1 else lfilter([1.0], [1.0, -decay], steps))
