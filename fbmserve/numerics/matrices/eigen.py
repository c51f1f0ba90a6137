"""The Karhunen-Loève expansion: the eigenvectors of S, and how many of them an order resolves."""

import numpy as np

from fbmserve.numerics import Array, lapack

KARHUNEN_LOEVE = "karhunen-loeve"
# Eigenfunction n has n half waves, which take pi n / 2 polynomials. The first few need some more for their ends.
_ORDER_PER_TERM, _LEAST_ORDER = 2, 64
_USUAL_ORDER = 1024


def expansion(S: Array) -> tuple[Array, Array]:
    """The eigenvalues, falling, and the eigenvectors times their roots, each positive at the end of time."""
    # From the corner of the large entries, the reduction keeps the digits of the small eigenvalues.
    values, vectors = lapack.symmetric_eigen(S)
    values = np.maximum(values, 0)
    vectors *= np.copysign(np.sqrt(values), np.sqrt(2 * np.arange(len(S)) + 1) @ vectors)
    return values[::-1], vectors[:, ::-1]


def least_order(terms: int) -> int:
    """That which resolves so many eigenvalues."""
    return max(_ORDER_PER_TERM * terms, _LEAST_ORDER)


def usual_order(terms: int, max_order: int) -> int:
    """A power of two, so that requests share their matrices."""
    return min(max(1 << (least_order(terms) - 1).bit_length(), _USUAL_ORDER), max_order)


def resolved_terms(order: int) -> int:
    return order // _ORDER_PER_TERM if order >= _LEAST_ORDER else 0
