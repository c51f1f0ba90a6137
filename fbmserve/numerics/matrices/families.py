"""The matrices K, A, P, S and the vector F, each as one definition.

An entry at T = 1 is `constant * sqrt((2i+1)(2j+1)) * g[i, j]`, where g is rational and follows
from its first column and row by one recurrence with the parameter c.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import gmpy2

HALF = Fraction(1, 2)
MAX_EXPONENT = Fraction(16)

Edges = tuple[list[int], list[int]]
Indices = Any  # an int, or an array of them
Mpfr = Any  # a gmpy2 number at the precision of the caller's context


@dataclass(frozen=True)
class Domain:
    """The name and the range of a family's parameter. The lower end is never included."""

    symbol: str
    lower: Fraction
    upper: Fraction
    closed: bool

    def __contains__(self, x: Fraction) -> bool:
        return self.lower < x < self.upper or (self.closed and x == self.upper)

    def __str__(self) -> str:
        lower = self.lower if self.lower.denominator <= 2 else float(self.lower)
        return f"above {lower} and {'at most' if self.closed else 'below'} {self.upper}"


HURST = Domain("H", Fraction(0), Fraction(1), closed=False)
ALPHA = Domain("alpha", -HALF, MAX_EXPONENT, closed=True)
# P exists down to -1, but its first entry grows like 1 / (beta + 1), and soon outgrows the compiled kernel's limbs.
BETA = Domain("beta", Fraction(-49, 50), MAX_EXPONENT, closed=True)


@dataclass(frozen=True)
class Family:
    """All that the kernels and the service know of a matrix. Each function takes its parameter first."""

    name: str
    title: str
    domain: Domain
    c: Callable[[Fraction], Fraction]
    # The factor for [0, T] is T to this power.
    exponent: Callable[[Fraction], Fraction]
    # Column 0 and row 0 of g, given their length and the fixed-point integer that stands for 1.
    edges: Callable[[Fraction, int, int], Edges]
    # Where entries are exactly zero. No enclosure can show that.
    zeros: Callable[[Fraction, Indices, Indices], Any]
    # The function of formulas.py that checks it.
    formula: str
    constant: Callable[[Fraction], Mpfr] = lambda x: gmpy2.mpfr(1)
    # The sum of all squared entries, where errors are derived from it.
    squared_norm: Callable[[Fraction], Mpfr | None] = lambda x: None
    vector: bool = False


def real(x: Fraction) -> Mpfr:
    return gmpy2.mpfr(gmpy2.mpq(x))


def normalisation(H: Fraction) -> Mpfr:
    """The paper's a_H."""
    gammas = (
        gmpy2.gamma(real(H + HALF)) * gmpy2.gamma(real(3 * HALF - H)) / gmpy2.gamma(real(2 - 2 * H))
    )
    return gmpy2.sqrt(real(2 * H) * gammas)


def _times(x: Fraction, value: int) -> int:
    return value * x.numerator // x.denominator


def _moments(a: Fraction, length: int, one: int) -> list[int]:
    """f_n(a), the integrals of t^a p_n(t)."""
    p, q = a.as_integer_ratio()
    f = [one * q // (p + q)]
    for n in range(length - 1):
        f.append(f[n] * (p - n * q) // (p + (n + 2) * q))
    return f


def _averaged(z: list[int], a: Fraction) -> list[int]:
    """Solve (j + a) w_j = z_j - z_(j-1) - (j - a) w_(j-1), from w_0 = z_0 / a."""
    p, q = a.as_integer_ratio()
    w = [z[0] * q // p]
    for j in range(1, len(z)):
        w.append(((z[j] - z[j - 1]) * q - (j * q - p) * w[j - 1]) // (j * q + p))
    return w


def _kernel_edges(H: Fraction, length: int, one: int) -> Edges:
    a = H + HALF
    p, q = (2 - 2 * H).as_integer_ratio()
    z = [one, one * p // q]
    for n in range(1, length - 1):
        z.append(((2 * n + 1) * p * z[n] + n * n * q * z[n - 1]) // ((n + 1) ** 2 * q))
    return _moments(a, length, _times(1 / a, one)), _averaged(_averaged(z[:length], a), a + 1)


def _multiplication_edges(alpha: Fraction, length: int, one: int) -> Edges:
    f = _moments(alpha, length, one)
    return f, f


def _integration_edges(beta: Fraction, length: int, one: int) -> Edges:
    f = _moments(beta, length, one)
    return f, [-value if j % 2 else value for j, value in enumerate(f)]


def _covariance_edges(H: Fraction, length: int, one: int) -> Edges:
    f = _moments(2 * H, length, one)
    f[0] *= 2
    distance = _moments(2 * H + 1, length, _times(1 / (2 * H + 1), one))
    column = [f[i] // 2 - (0 if i % 2 else distance[i]) for i in range(length)]
    return column, column


def _outside_band(x: Fraction, i: Indices, j: Indices) -> Any:
    return (abs(i - j) > int(x)) & (x.denominator == 1)


def _integration_zeros(beta: Fraction, i: Indices, j: Indices) -> Any:
    wrong_parity = (i + j >= int(beta)) & ((i + j + int(beta)) % 2 == 1) & (beta.denominator == 1)
    return _outside_band(beta, i, j) | wrong_parity


def _integration_norm(beta: Fraction) -> Mpfr | None:
    return (
        1 / (gmpy2.gamma(real(beta)) ** 2 * real(2 * beta * (2 * beta - 1)))
        if beta > HALF
        else None
    )


FAMILIES = {
    family.name: family
    for family in (
        Family(
            "K",
            "K^H, the kernel of fBm",
            HURST,
            c=lambda H: H + 3 * HALF,
            exponent=lambda H: H + HALF,
            edges=_kernel_edges,
            zeros=lambda H, i, j: _integration_zeros(H + HALF, i, j),
            formula="kernel",
            constant=lambda H: normalisation(H) * gmpy2.gamma(real(3 * HALF - H)),
            squared_norm=lambda H: real(1 / (2 * H + 1)),
        ),
        Family(
            "A",
            "A^alpha, multiplication by t^alpha",
            ALPHA,
            c=lambda alpha: alpha + 1,
            exponent=lambda alpha: alpha,
            edges=_multiplication_edges,
            zeros=_outside_band,
            formula="multiplication",
        ),
        Family(
            "P",
            "P^-beta, fractional integration of order beta, or below 0 a derivative",
            BETA,
            c=lambda beta: beta + 1,
            exponent=lambda beta: beta,
            edges=_integration_edges,
            zeros=_integration_zeros,
            formula="integration",
            constant=lambda beta: 1 / gmpy2.gamma(real(beta + 1)),
            squared_norm=_integration_norm,
        ),
        Family(
            "F",
            "F^alpha, the coefficients of t^alpha",
            ALPHA,
            c=lambda alpha: alpha + 1,
            exponent=lambda alpha: alpha + HALF,
            edges=_multiplication_edges,
            zeros=_outside_band,
            formula="multiplication",
            vector=True,
        ),
        Family(
            "S",
            "S, the covariance of fBm",
            HURST,
            c=lambda H: 2 * H + 2,
            exponent=lambda H: 2 * H + 1,
            edges=_covariance_edges,
            zeros=lambda H, i, j: (
                _outside_band(2 * H + 1, i, j) | ((i * j > 0) & ((i + j) % 2 == 1))
            ),
            formula="covariance",
        ),
    )
}
