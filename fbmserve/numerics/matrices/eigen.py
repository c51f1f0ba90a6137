"""The Karhunen-Loève expansion of fBm, and the order that a number of its terms needs.

S is the covariance of the first L Legendre coefficients of fBm, and L is called the order. With the
eigendecomposition S = Q diag(eigenvalues) Q', the matrix

    M = Q diag(sqrt(eigenvalues))

satisfies M M' = S, so M V has that covariance for standard normals V. Each column of M is one term
of the expansion. The largest come first, so that a path can be drawn from a few columns alone. See
"Errors" in docs/mathematics.md.

Only the leading eigenvalues of S are close to those of fBm itself, because L polynomials cannot
follow the later eigenfunctions. The order L is said to resolve those leading terms.
"""

import numpy as np

from fbmserve.numerics import Array, lapack, legendre

KARHUNEN_LOEVE = "karhunen-loeve"

# Eigenfunction n has n half waves, which take about pi n / 2 polynomials. This rounds pi / 2 up.
_ORDER_PER_TERM = 2
# The first few eigenfunctions need more polynomials than that, for their shape near the ends.
_MIN_ORDER = 64
# A default order is at least this, so that all requests for up to 512 terms share one matrix.
_MIN_DEFAULT_ORDER = 1024


def expansion(S: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of the (L, L) matrix S in descending order, and the matrix M.

    An eigenvector's sign is arbitrary. It is chosen here so that the polynomial of each column of M
    is positive at the end of the time interval.
    """
    # Given the lower triangle, LAPACK reduces S from its top left corner, where the large entries
    # are. That direction preserves the digits of the small eigenvalues.
    eigenvalues, vectors = lapack.symmetric_eigen(S)
    # S is nearly singular, so rounding can make an eigenvalue negative.
    eigenvalues = np.maximum(eigenvalues, 0)

    _, basis_at_end = legendre.ends(len(S))
    eigenfunctions_at_end = basis_at_end @ vectors
    vectors *= np.copysign(np.sqrt(eigenvalues), eigenfunctions_at_end)
    return eigenvalues[::-1], vectors[:, ::-1]


def min_order(terms: int) -> int:
    """Return the smallest order that resolves this many terms."""
    return max(_ORDER_PER_TERM * terms, _MIN_ORDER)


def default_order(terms: int, max_order: int) -> int:
    """Return the order to use for this many terms when the request names none.

    It is a power of two, so that similar requests share a matrix, unless `max_order` caps it. In
    that case it may not resolve all the terms.
    """
    next_power_of_two = 1 << (min_order(terms) - 1).bit_length()
    order = max(next_power_of_two, _MIN_DEFAULT_ORDER)
    return min(order, max_order)


def resolved_terms(order: int) -> int:
    """Return how many terms this order resolves."""
    if order < _MIN_ORDER:
        return 0
    return order // _ORDER_PER_TERM
