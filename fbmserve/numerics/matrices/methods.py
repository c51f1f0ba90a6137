"""The methods that make their matrix from other matrices: the paper's products, and two factors of S."""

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

Factors = list[tuple[str, Fraction]]


@dataclass(frozen=True)
class Combined:
    matrix: Array
    # Its mean square error, less that of its last factor if that is K. With `terms`, the error after each column.
    error: Array | float
    check: str


@dataclass(frozen=True)
class MatrixMethod:
    factors: Callable[[Fraction], Factors]
    # Takes H and the factors, which are loaded one at a time to save memory.
    combine: Callable[[Fraction, Iterator[Array]], Combined]
    # The errors at orders 1 to L, where they are known without the matrix. They are those of all its columns.
    errors: Callable[[Fraction, int], Array] | None = None
    # Whether V holds the coefficients of the white noise under the paper's integral.
    has_driver: bool = True
    # Whether its first columns alone are of use, and may be asked for with `terms`.
    has_terms: bool = False


def factors(spec: Spec) -> list[Spec]:
    """The matrices that this one is made from."""
    if spec.method == "explicit":
        return []
    return [Spec(name, x, spec.order) for name, x in METHODS[spec.method].factors(spec.parameter)]


def closed_form_errors(method: str) -> Callable[[Fraction, int], Array] | None:
    return METHODS[method].errors if method in METHODS else None


def has_terms(method: str) -> bool:
    return method in METHODS and METHODS[method].has_terms


def _rough_form(H: Fraction) -> Factors:
    return [("P", 2 * H), ("A", HALF - H), ("P", HALF - H), ("A", H - HALF), ("K", H)]


def _smooth_form(H: Fraction) -> Factors:
    return [("P", Fraction(1)), ("A", H - HALF), ("P", H - HALF), ("A", HALF - H), ("K", H)]


def _product(H: Fraction, matrices: Iterator[Array]) -> Combined:
    with gmpy2.context(precision=128):
        product = float(normalisation(H)) * next(matrices)
    probe = _probe(len(product))
    image = probe @ product
    for _ in range(3):
        factor = next(matrices)
        image = image @ factor
        for first in range(0, len(product), BAND):
            checkpoint()
            product[first : first + BAND] = product[first : first + BAND] @ factor
    _require_close(
        probe @ product, image, "the product disagrees with its factors, applied one by one"
    )
    distance = float(np.linalg.norm(product - next(matrices)))
    return Combined(
        product, distance**2, "a vector times the product matches the factors applied in turn"
    )


def _projection(H: Fraction, matrices: Iterator[Array]) -> Combined:
    S = next(matrices)
    error = _beyond(H, S)
    factor, probe = cholesky(S), _probe(len(S))
    _require_close(factor @ (probe @ factor), S @ probe, "the Cholesky factor does not give S back")
    return Combined(factor, error, "M M' matches S on a vector; the trace matches its closed form")


def _karhunen_loeve(H: Fraction, matrices: Iterator[Array]) -> Combined:
    S = next(matrices)
    (values, M), probe = eigen.expansion(S), _probe(len(S))
    _require_close(M @ (probe @ M), S @ probe, "the eigenvectors do not give S back")
    _require_close((M @ probe) @ M, values * probe, "the eigenvectors are not orthogonal")
    # Summed from the small end, so that nothing cancels.
    errors = _beyond(H, S) + np.r_[np.cumsum(values[:0:-1])[::-1], 0]
    return Combined(
        M,
        errors,
        "M M' matches S, and M' M the eigenvalues, on a vector; the trace matches its closed form",
    )


def _beyond(H: Fraction, S: Array) -> float:
    """The variance that lies beyond the order of S."""
    error = float(projection_errors(H, len(S))[-1])
    _require_close(
        np.trace(S) + error, float(1 / (2 * H + 1)), "the trace of S misses its closed form"
    )
    return error


def require_same_law(matrix: Array, other: Array) -> None:
    """Raise CheckFailed unless both give the coefficients the same covariance, up to rounding."""
    probe = _probe(len(matrix))
    _require_close(
        matrix @ (probe @ matrix), other @ (probe @ other), "it differs from a fresh computation"
    )


def _probe(length: int) -> Array:
    return np.random.default_rng(length).uniform(0.5, 1.5, length)


def _require_close(value: Array, expected: Array | float, message: str) -> None:
    if not np.linalg.norm(value - expected) <= 1e-10 * np.linalg.norm(expected):
        raise CheckFailed(message)


METHODS = {
    "product": MatrixMethod(lambda H: _rough_form(H) if H < HALF else _smooth_form(H), _product),
    "product-alt": MatrixMethod(
        lambda H: _smooth_form(H) if H < HALF else _rough_form(H), _product
    ),
    "projection": MatrixMethod(
        lambda H: [("S", H)], _projection, projection_errors, has_driver=False
    ),
    eigen.KARHUNEN_LOEVE: MatrixMethod(
        lambda H: [("S", H)], _karhunen_loeve, projection_errors, has_driver=False, has_terms=True
    ),
}

POLYNOMIAL_METHODS = ("explicit", *METHODS)
