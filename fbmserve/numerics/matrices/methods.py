"""The polynomial methods that make their matrix from other matrices.

A polynomial method is an L x L matrix M that turns standard normals V into the Legendre
coefficients M V of a path of fBm. The method `explicit` takes the corner of the paper's infinite
matrix K. The other methods are defined here, and docs/methods.md compares them all.

- `product` and `product-alt` multiply the corners of four matrices. With P^-beta for fractional
  integration, A^alpha for multiplication by t^alpha, and the paper's constant a_H,

      K = a_H P^-2H A^(1/2-H) P^-(1/2-H) A^(H-1/2)     (the rough form)
        = a_H P^-1  A^(H-1/2) P^-(H-1/2) A^(1/2-H)     (the smooth form).

  The two are equal for the infinite matrices, but not for their corners. `product` takes the rough
  form for H < 1/2 and the smooth form otherwise, as the paper does. `product-alt` takes the other.
  By the paper's Theorem 2, the error is that of `explicit` plus the squared distance of M from K.
- `projection` is the Cholesky factor of S, the covariance of the first L coefficients of fBm.
- `karhunen-loeve` is the factor of S that `eigen` makes from its eigenvectors.

See "Errors" in docs/mathematics.md for the last two. All four work in plain float64, so each checks
its result by multiplying it with a random vector, the probe. That takes L^2 operations, where a
second computation would take L^3. The descriptions of these checks are stored with the matrices,
and must not change.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import gmpy2
import numpy as np

from fbmserve.numerics import BAND, Array, CheckFailed
from fbmserve.numerics.gaussian.cholesky import cholesky
from fbmserve.numerics.matrices import eigen
from fbmserve.numerics.matrices.errors import projection_errors
from fbmserve.numerics.matrices.families import HALF, normalisation
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.numerics.progress import checkpoint

# The explicit matrices that a method needs, each as the name and the parameter of its family.
# ("P", beta) stands for P^-beta, and ("A", alpha) for A^alpha.
Factors = list[tuple[str, Fraction]]
# A function that takes H and L, and returns the errors at the orders from 1 to L.
ErrorFormula = Callable[[Fraction, int], Array]

# Both forms of the product have this many matrices.
_PRODUCT_LENGTH = 4
# a_H is computed with this many bits, well over a float64's 53, and then rounded.
_CONSTANT_BITS = 128
# The relative difference at which a check fails. It leaves room for rounding, and for the relative
# 1e-11 that `cholesky` may add to the diagonal of S.
_CHECK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Combined:
    """The result of combining a method's factors.

    Attributes
    ----------
    matrix
        The (L, L) matrix M.
    error
        Its mean square error at T = 1. If K is among the factors, the error of K is not included,
        and the caller adds it. A method with terms gives the error for each number of columns.
    check
        The checks that the matrix passed, in words.
    """

    matrix: Array
    error: Array | float
    check: str


@dataclass(frozen=True)
class MatrixMethod:
    """The definition of a method that makes its matrix from other matrices.

    Attributes
    ----------
    factors
        Takes H, and lists the matrices that `combine` needs.
    combine
        Takes H and those matrices, which are loaded one at a time to save memory.
    error_formula
        Gives the errors without the matrix, if that is possible. They hold for all L columns.
    has_driver
        Whether V holds the coefficients of the white noise under the paper's integral, so that a
        path has a driving Brownian motion.
    has_terms
        Whether the first columns are useful alone, so that a request may choose their number.
    """

    factors: Callable[[Fraction], Factors]
    combine: Callable[[Fraction, Iterator[Array]], Combined]
    error_formula: ErrorFormula | None = None
    has_driver: bool = True
    has_terms: bool = False


def factors(spec: Spec) -> list[Spec]:
    """Return the matrices that are needed to build this one. An explicit matrix needs none."""
    if spec.method == "explicit":
        return []
    needed = METHODS[spec.method].factors(spec.parameter)
    return [Spec(name, parameter, spec.order) for name, parameter in needed]


def closed_form_errors(method: str) -> ErrorFormula | None:
    """Return the formula for a method's errors, or None if they can only come from its matrix."""
    if method not in METHODS:
        return None
    return METHODS[method].error_formula


def has_terms(method: str) -> bool:
    """Return whether a request for this method may choose the number of columns, with `terms`."""
    return method in METHODS and METHODS[method].has_terms


# The products


def _rough_form(H: Fraction) -> Factors:
    exponent = HALF - H
    return [("P", 2 * H), ("A", exponent), ("P", exponent), ("A", -exponent)]


def _smooth_form(H: Fraction) -> Factors:
    exponent = H - HALF
    return [("P", Fraction(1)), ("A", exponent), ("P", exponent), ("A", -exponent)]


def _product_factors(H: Fraction) -> Factors:
    """List the form that the paper takes at this H, and then K, which gives the error."""
    form = _rough_form(H) if H < HALF else _smooth_form(H)
    return [*form, ("K", H)]


def _alternative_product_factors(H: Fraction) -> Factors:
    """List the form that the paper does not take at this H, and then K, which gives the error."""
    form = _smooth_form(H) if H < HALF else _rough_form(H)
    return [*form, ("K", H)]


def _product(H: Fraction, matrices: Iterator[Array]) -> Combined:
    """Multiply a_H and the first four matrices, and measure the distance from the fifth, K."""
    with gmpy2.context(precision=_CONSTANT_BITS):
        a_H = float(normalisation(H))
    product = a_H * next(matrices)

    # For the check, the probe goes through the same factors, one at a time.
    probe = _probe(len(product))
    probe_times_factors = probe @ product
    for _ in range(_PRODUCT_LENGTH - 1):
        factor = next(matrices)
        probe_times_factors = probe_times_factors @ factor
        _multiply_in_place(product, factor)
    _require_close(
        probe @ product,
        probe_times_factors,
        "the product disagrees with its factors, applied one by one",
    )

    K = next(matrices)
    distance = float(np.linalg.norm(product - K))
    check = "a vector times the product matches the factors applied in turn"
    return Combined(product, distance**2, check)


def _multiply_in_place(product: Array, factor: Array) -> None:
    """Replace `product` with `product @ factor`, band by band, so as to need no third matrix."""
    for first_row in range(0, len(product), BAND):
        checkpoint()
        rows = slice(first_row, first_row + BAND)
        product[rows] = product[rows] @ factor


# The two factors of the covariance S


def _covariance_alone(H: Fraction) -> Factors:
    return [("S", H)]


def _projection(H: Fraction, matrices: Iterator[Array]) -> Combined:
    """Return the Cholesky factor of S, with its error."""
    S = next(matrices)
    error = _checked_projection_error(H, S)
    M = cholesky(S)

    probe = _probe(len(S))
    _require_close(
        _covariance_times(M, probe), S @ probe, "the Cholesky factor does not give S back"
    )
    return Combined(M, error, "M M' matches S on a vector; the trace matches its closed form")


def _karhunen_loeve(H: Fraction, matrices: Iterator[Array]) -> Combined:
    """Return the scaled eigenvectors of S, with the error for each number of terms."""
    S = next(matrices)
    eigenvalues, M = eigen.expansion(S)

    probe = _probe(len(S))
    _require_close(_covariance_times(M, probe), S @ probe, "the eigenvectors do not give S back")
    _require_close((M @ probe) @ M, eigenvalues * probe, "the eigenvectors are not orthogonal")

    # The error after n terms is that of the projection, plus the eigenvalues that are left out.
    # Those are summed from the smallest up, since subtracting from their total would cancel.
    ascending_without_largest = eigenvalues[:0:-1]
    tail_sums = np.cumsum(ascending_without_largest)[::-1]
    omitted_variance = np.append(tail_sums, 0.0)  # with all L terms, nothing is left out
    errors = _checked_projection_error(H, S) + omitted_variance

    check = (
        "M M' matches S, and M' M the eigenvalues, on a vector; the trace matches its closed form"
    )
    return Combined(M, errors, check)


def _checked_projection_error(H: Fraction, S: Array) -> float:
    """Return the variance of the coefficients beyond the order of S, and check S against it.

    Together with the trace of S, it must make up the variance of all the coefficients, which is
    the integral of t^2H from 0 to 1.
    """
    error = float(projection_errors(H, len(S))[-1])
    total_variance = float(1 / (2 * H + 1))
    _require_close(np.trace(S) + error, total_variance, "the trace of S misses its closed form")
    return error


# Checks with a probe


def require_same_covariance(matrix: Array, other: Array) -> None:
    """Raise `CheckFailed` unless both matrices give the same covariance M M', up to rounding.

    Their entries are not compared, because those depend on the BLAS that computed them.
    """
    probe = _probe(len(matrix))
    _require_close(
        _covariance_times(matrix, probe),
        _covariance_times(other, probe),
        "it differs from a fresh computation",
    )


def _probe(length: int) -> Array:
    """Return a random vector that depends only on its length.

    No entry is near 0, so that every row and column of a matrix counts in a check.
    """
    generator = np.random.default_rng(seed=length)
    return generator.uniform(0.5, 1.5, length)


def _covariance_times(M: Array, vector: Array) -> Array:
    """Return M M' times a vector, without forming M M'."""
    return M @ (vector @ M)


def _require_close(value: Array, expected: Array | float, message: str) -> None:
    """Raise `CheckFailed` with this message unless the two agree in the Euclidean norm."""
    difference = np.linalg.norm(value - expected)
    is_close = difference <= _CHECK_TOLERANCE * np.linalg.norm(expected)  # False for a NaN
    if not is_close:
        raise CheckFailed(message)


METHODS = {
    "product": MatrixMethod(factors=_product_factors, combine=_product),
    "product-alt": MatrixMethod(factors=_alternative_product_factors, combine=_product),
    "projection": MatrixMethod(
        factors=_covariance_alone,
        combine=_projection,
        error_formula=projection_errors,
        has_driver=False,
    ),
    eigen.KARHUNEN_LOEVE: MatrixMethod(
        factors=_covariance_alone,
        combine=_karhunen_loeve,
        error_formula=projection_errors,
        has_driver=False,
        has_terms=True,
    ),
}

POLYNOMIAL_METHODS = ("explicit", *METHODS)
