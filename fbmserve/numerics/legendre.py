"""The orthonormal Legendre basis on [0, 1], and the operators that act on its coefficients."""

import numpy as np

from fbmserve.numerics import Array


def basis(times: Array, order: int) -> Array:
    """phi_i(t), with a row for each i and a column for each time."""
    from scipy.special import legendre_p_all

    values: Array = legendre_p_all(order - 1, 2 * times - 1)[0]
    values *= np.sqrt(2 * np.arange(order) + 1.0)[:, None]
    return values


def ends(order: int) -> tuple[Array, Array]:
    """phi_i(0) and phi_i(1)."""
    roots = np.sqrt(2 * np.arange(order) + 1.0)
    return roots * (-1.0) ** np.arange(order), roots


def derivative(coefficients: Array) -> Array:
    """Along the last axis. The derivative of phi_j is 2 phi_j(1) times the sum of phi_i(1) phi_i over odd j - i > 0."""
    roots = ends(coefficients.shape[-1])[1]
    scaled, sums = coefficients * roots, np.zeros(coefficients.shape)
    for last in (-1, -2):
        terms = scaled[..., last:0:-2]
        np.cumsum(terms, axis=-1, out=sums[..., last - 1 :: -2])
    sums *= 2 * roots
    return sums


def integrate(coefficients: Array) -> Array:
    """P^-1 times each column."""
    off = _off_diagonal(len(coefficients))[:, None]
    result = np.zeros_like(coefficients)
    result[0] = coefficients[0] / 2
    result[1:] += off * coefficients[:-1]
    result[:-1] -= off * coefficients[1:]
    return result


def relax(rate: float, coefficients: Array, transposed: bool = False) -> Array:
    """Solve (I + rate P^-1) x = c for each column c, or the transposed system."""
    if rate == 0:
        return coefficients
    from scipy.linalg import solve_banded

    off = (-rate if transposed else rate) * _off_diagonal(len(coefficients))
    bands = np.zeros((3, len(coefficients)))
    bands[0, 1:], bands[1], bands[2, :-1] = -off, 1.0, off
    bands[1, 0] += rate / 2
    return np.asarray(solve_banded((1, 1), bands, coefficients))


def _off_diagonal(order: int) -> Array:
    return 0.5 / np.sqrt(4.0 * np.arange(1, order) ** 2 - 1)
