"""Errors against closed forms and exact sums."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

from fbmserve.numerics.matrices.build import in_memory
from fbmserve.numerics.matrices.errors import extrapolate, projection_errors
from fbmserve.numerics.matrices.methods import factors
from fbmserve.numerics.matrices.spec import Spec
from tests.references import expanded_theorem


def test_the_error_of_brownian_motion_is_exact_at_every_order():
    _, errors = in_memory(Spec("K", Fraction(1, 2), 600))
    assert errors.tolist() == [1 / (4 * (2 * L - 1)) for L in range(1, 601)]


def test_the_error_holds_every_digit_of_float64():
    _, errors = in_memory(Spec("K", Fraction(2, 3), 300))
    with mpmath.workdps(50):
        squares = sum(expanded_theorem("2/3", i, j) ** 2 for i in range(16) for j in range(16))
        assert errors[15] == float(mpmath.mpf(3) / 7 - squares)


@pytest.mark.parametrize("H", ["1e-6", "0.3", "0.9", "0.999999999999"])
def test_the_projection_error_is_what_the_trace_of_s_misses(H):
    operator = Spec("S", Fraction(H), 40).operator
    missing = 1 / (2 * Fraction(H) + 1) - sum(operator.formula(i, i, 300) for i in range(40))
    assert projection_errors(Fraction(H), 40)[-1] == float(missing)


@pytest.mark.parametrize("H", ["1e-6", "0.5", "0.99", "0.999999999999"])
def test_the_projection_factors_s_at_the_ends_of_the_range(H):
    M, errors = in_memory(Spec("K", Fraction(H), 1024, "projection"))
    S, _ = in_memory(Spec("S", Fraction(H), 1024))
    scale = np.sqrt(np.outer(np.diag(S), np.diag(S)))
    assert np.array_equal(M, np.tril(M))
    assert np.abs((M @ M.T - S) / scale).max() < 1e-13
    assert errors[0] > 0


@pytest.mark.parametrize("H", ["0.1", "0.6", "0.7", "0.8", "0.9", "0.99"])
def test_extrapolation_is_close_and_never_far_above_the_truth(H):
    _, errors = in_memory(Spec("K", Fraction(H), 2048))
    assert 0.9 < extrapolate(errors[:256], 2048)[-1] / errors[-1] < 1.01


@pytest.mark.parametrize("H", ["1e-6", "0.6", "0.999999"])
@pytest.mark.parametrize("method", ["product", "product-alt"])
def test_the_error_of_a_product_holds_twelve_digits(H, method):
    spec = Spec("K", Fraction(H), 12, method)
    with mpmath.workdps(40):
        *four, K = (
            mpmath.matrix(
                [
                    [mpmath.mpmathify(factor.operator.formula(i, j, 120)) for j in range(12)]
                    for i in range(12)
                ]
            )
            for factor in factors(spec)
        )
        x = mpmath.mpf(H)
        a_H = mpmath.sqrt(mpmath.pi * x * (1 - 2 * x) / (mpmath.gamma(2 - 2 * x) * mpmath.cospi(x)))
        distance = mpmath.mnorm(a_H * four[0] * four[1] * four[2] * four[3] - K, "f")
        expected = 1 / (2 * x + 1) - mpmath.mnorm(K, "f") ** 2 + distance**2
    assert in_memory(spec)[1][0] == pytest.approx(float(expected), rel=1e-12, abs=0)
