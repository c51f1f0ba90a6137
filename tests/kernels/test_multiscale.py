"""The kernels of method=multiscale follow the recipe, for any number of times."""

import math
from fractions import Fraction

import numpy as np
import pytest

from fbmserve.native import kernels
from fbmserve.numerics.sampling.multiscale import resolution
from tests.kernels.sizes import EDGE_SIZES
from tests.numerics.multiscale_recipe import normal, values, variances, weights

H = Fraction("0.3")


def spread_times(count):
    """Return rising times of both signs and of very different sizes, with 0 among them."""
    random = np.random.default_rng(count)
    times = random.choice([-1, 1], count) * 2 ** random.uniform(-60, 60, count)
    times[1:2] = 0.0
    return np.sort(resolution.rounded(times))


@pytest.mark.parametrize("hurst", ["0.02", "0.99"])
@pytest.mark.parametrize("time", [2.0**-60, -0.3, 2.5, -(2.0**60)])
def test_a_value_is_its_weights_times_the_normals_of_the_recipe(hurst, time):
    [time] = resolution.rounded(np.array([time]))
    seed = 2**64 - 1
    terms = [
        weight * normal(seed, path=7, coordinate=1, level=level, place=place)
        for (level, place), weight in weights(Fraction(hurst), time).items()
    ]
    found = values(hurst, [time], seed, first=6, paths=2, coordinates=2)[1, 1, 0]
    assert found == pytest.approx(math.fsum(terms), abs=1e-13 * abs(time) ** float(hurst))


@pytest.mark.parametrize("count", [*EDGE_SIZES, kernels.MAX_MULTISCALE_TIMES])
def test_a_value_has_the_same_bits_alone_as_among_any_number_of_times(count):
    # Far from 0 and from each other, the times need the most normals that the workspace must hold.
    for times in (spread_times(count), np.arange(1.0, count + 1)):
        together = values(H, times, paths=2)
        assert together.shape == (2, 1, count)
        for place in range(count):
            assert values(H, times[place : place + 1], first=6)[0, 0, 0] == together[1, 0, place]


def test_no_paths_give_no_values():
    assert values(H, [0.5], paths=0).shape == (0, 1, 1)


@pytest.mark.parametrize("count", EDGE_SIZES)
def test_any_number_of_increments_have_the_variances_of_fbm(count):
    starts = spread_times(count)
    ends = starts[::-1].copy()  # with an odd count, the middle increment is empty
    np.testing.assert_allclose(
        variances(H, starts, ends), np.abs(ends - starts) ** (2 * float(H)), rtol=1e-5
    )
