"""The orthonormal Legendre basis on [0, 1], and calculus on a polynomial's coefficients in it.

With P_i the usual Legendre polynomial on [-1, 1], the basis is

    phi_i(t) = sqrt(2i + 1) P_i(2t - 1),    i = 0, ..., L - 1,

where L is called the order. A polynomial x(t) = sum of x_i phi_i(t) is held as its coefficients.

Integration from 0 to t acts on the coefficients as a tridiagonal matrix. The paper (see "Citation"
in docs/mathematics.md) calls it P^-1, in which the exponent is part of the name. Its entries are

    P^-1[0, 0] = 1/2,    P^-1[i, i-1] = -P^-1[i-1, i] = 1 / (2 sqrt(4 i^2 - 1)).

SciPy is imported on first use, because it is slow to import.
"""

import numpy as np

from fbmserve.numerics import Array


def basis(times: Array, order: int) -> Array:
    """Return phi_i(t) as an (order, times) array."""
    from scipy.special import legendre_p_all

    # SciPy's first axis counts derivatives, of which only the zeroth is computed.
    values: Array = legendre_p_all(order - 1, 2 * times - 1)[0]
    values *= _normalising_factors(order)[:, None]
    return values


def ends(order: int) -> tuple[Array, Array]:
    """Return the vectors phi_i(0) and phi_i(1), each of length `order`."""
    at_end = _normalising_factors(order)
    at_start = at_end * (-1.0) ** np.arange(order)
    return at_start, at_end


def derivative(coefficients: Array) -> Array:
    """Return the coefficients of the derivative, for polynomials that lie along the last axis.

    With r_i = sqrt(2i + 1), coefficient i of the derivative of x is

        2 r_i (r_(i+1) x_(i+1) + r_(i+3) x_(i+3) + ...).
    """
    r = _normalising_factors(coefficients.shape[-1])
    scaled = coefficients * r
    result = np.zeros(coefficients.shape)
    # The brackets are running sums of every second term, from the highest degree downwards. There
    # is one pass for each parity, and each sum lands one place below its lowest term.
    for highest in (-1, -2):
        terms = scaled[..., highest:0:-2]
        np.cumsum(terms, axis=-1, out=result[..., highest - 1 :: -2])
    result *= 2 * r
    return result


def integrate(coefficients: Array) -> Array:
    """Return the coefficients of the integral from 0 to t, for the polynomial in each column.

    This is P^-1 times the (order, polynomials) array. The integral's term of degree `order` is
    dropped, so the result has the same shape.
    """
    subdiagonal = _integration_subdiagonal(len(coefficients))[:, None]
    result = np.zeros_like(coefficients)
    result[0] = coefficients[0] / 2
    result[1:] += subdiagonal * coefficients[:-1]
    result[:-1] -= subdiagonal * coefficients[1:]
    return result


def solve_mean_reversion(rate: float, coefficients: Array, transposed: bool = False) -> Array:
    """Solve (I + rate P^-1) x = c for each column c of `coefficients`, and return the solutions.

    This is the equation x(t) + rate * (the integral of x from 0 to t) = c(t), which turns a
    driving path c into an Ornstein-Uhlenbeck path x. If `transposed`, the transpose of the matrix
    is used. At a rate of 0 the result is `coefficients` itself, not a copy.
    """
    if rate == 0:
        return coefficients
    from scipy.linalg import solve_banded

    order = len(coefficients)
    # Off its diagonal P^-1 is antisymmetric, so transposing only changes the signs there.
    signed_rate = -rate if transposed else rate
    subdiagonal = signed_rate * _integration_subdiagonal(order)

    # SciPy takes the superdiagonal, the diagonal and the subdiagonal as three rows.
    diagonals = np.zeros((3, order))
    diagonals[0, 1:] = -subdiagonal
    diagonals[1] = 1.0
    diagonals[1, 0] += rate / 2
    diagonals[2, :-1] = subdiagonal
    return np.asarray(solve_banded((1, 1), diagonals, coefficients))


def _normalising_factors(order: int) -> Array:
    """Return sqrt(2i + 1) for i = 0, ..., order - 1."""
    factors: Array = np.sqrt(2 * np.arange(order) + 1.0)
    return factors


def _integration_subdiagonal(order: int) -> Array:
    """Return P^-1[i, i-1] for i = 1, ..., order - 1."""
    return 0.5 / np.sqrt(4.0 * np.arange(1, order) ** 2 - 1)
