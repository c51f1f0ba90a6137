"""The kernels for matrices give the bits of exact arithmetic on integers and fractions."""

from fractions import Fraction

import numpy as np
import pytest

from fbmserve.native import kernels
from fbmserve.numerics.matrices import compiled, integer
from fbmserve.numerics.matrices.families import FAMILIES
from fbmserve.numerics.matrices.operator import Operator
from tests.kernels.sizes import EDGE_SIZES

K = Operator(FAMILIES["K"], Fraction("0.37"))


def fill(operator, height, width, bits):
    return np.vstack([high.copy() for high, _ in compiled.bands(operator, height, width, bits)])


def random_pairs(*shape):
    """Return the high parts, the low parts, and their exact sums."""
    random = np.random.default_rng(shape)
    high = random.uniform(1, 2, shape)
    low = random.uniform(-1, 1, shape) * 2.0**-54
    return high, low, exact(high) + exact(low)


def exact(array):
    return np.frompyfunc(Fraction, 1, 1)(array)


@pytest.fixture
def no_second_tries(monkeypatch):
    """Make sure that the integer kernel does not cover for entries that the compiled one gets wrong."""
    monkeypatch.setattr(
        integer, "settle", lambda *entry: pytest.fail(f"{entry} was left undecided.")
    )


@pytest.mark.parametrize("height", [*EDGE_SIZES[1:], 255, 256, 257, 290])
def test_a_band_of_any_shape_is_the_integer_kernels(height, no_second_tries):
    expected = np.array(list(integer.certified_rows(K, range(height), range(40))))
    for width in [*EDGE_SIZES[1:], 40]:
        assert fill(K, height, width, K.precision(300)).tobytes() == expected[:, :width].tobytes()


@pytest.mark.parametrize("bits", [150, 400, 2000])
def test_any_number_of_limbs_gives_the_same_entries(bits, no_second_tries):
    assert np.array_equal(
        fill(K, 35, 35, bits), list(integer.certified_rows(K, range(35), range(35)))
    )


@pytest.mark.parametrize("width", EDGE_SIZES)
@pytest.mark.parametrize("height", [0, 1, 3])
def test_an_entry_is_certified_unless_its_interval_holds_a_rounding_boundary(height, width):
    high, low, g = random_pairs(height, width)
    scale_high, scale_low, scales = random_pairs(height, 1)
    root_high, root_low, roots = random_pairs(1, width)
    radius = 2.0**-56

    undecided = kernels.certify(
        high, low, np.hstack([scale_high, scale_low]), np.vstack([root_high, root_low]), radius
    )

    assert np.array_equal(high, (g * scales * roots).astype(float))
    assert np.all(abs(exact(high) + exact(low) - g * scales * roots) < Fraction(1, 2**98))
    # The kernel doubles the radius, to cover the rounding of its own bound.
    lowest, highest = (
        ((g + sign * 2 * Fraction(radius)) * scales * roots).astype(float) for sign in (-1, 1)
    )
    assert np.array_equal(undecided, lowest != highest)


@pytest.mark.parametrize("order", EDGE_SIZES)
def test_squares_are_summed_by_shell_to_thirty_digits(order):
    high, low, entries = random_pairs(order, order)
    shells = np.zeros((2, order))
    middle = order // 2
    kernels.add_squares(high[:middle], low[:middle], 0, shells)
    kernels.add_squares(high[middle:], low[middle:], middle, shells)

    shell_of_entry = np.maximum.outer(np.arange(order), np.arange(order))
    expected = [np.sum(entries[shell_of_entry == shell] ** 2) for shell in range(order)]
    assert np.all(abs(exact(shells).sum(axis=0) - expected) <= np.array(expected) / 10**30)
