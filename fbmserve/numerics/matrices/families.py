"""The definitions of the matrices K, A, P and S and of the vector F.

Each matrix represents a linear operator M on functions over [0, T], in the basis of orthonormal
Legendre polynomials. It has one parameter (H, alpha or beta), so it is called a family. "The paper"
is Rybakov (2025), which docs/mathematics.md cites in full.

Take T = 1, and let p_n be the Legendre polynomial on [0, 1] with p_n(1) = 1. An entry is then

    sqrt((2i+1) (2j+1)) * <p_i, M p_j>  =  sqrt((2i+1) (2j+1)) * constant * g[i, j].

The constant holds the gamma functions, so that g is rational for a rational parameter. In every
family, g obeys the same recurrence, in which only the number c differs:

    g[i, j] = left + above - corner - 2 (j (left - corner) + i (above - corner)) / (i + j + c),

where left = g[i, j-1], above = g[i-1, j] and corner = g[i-1, j-1]. So g is fixed by c and by its
edges, which are column 0 and row 0. This module supplies those, and integer.py and compiled.py run
the recurrence. docs/mathematics.md derives it and lists the edges, under "The recurrence".

The edges are built from the moments f_n(a), the integrals of t^a p_n(t) over [0, 1]. They are
computed in fixed point: a number x is stored as an integer near x * one, where `one` is a large
power of two. A fraction is written p / q, and each formula is multiplied through by q, so that its
only rounding is one floor division.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import gmpy2

HALF = Fraction(1, 2)

Edges = tuple[list[int], list[int]]  # column 0 and row 0 of g, in fixed point
Indices = Any  # an int, or an array of them
Mask = Any  # a bool, or an array of them
Mpfr = Any  # a gmpy2 number at the precision of the caller's context


@dataclass(frozen=True)
class Domain:
    """The name and the allowed range of a family's parameter."""

    symbol: str
    lower: Fraction  # never allowed itself
    upper: Fraction
    closed: bool  # whether `upper` itself is allowed

    def __contains__(self, value: Fraction) -> bool:
        if self.closed:
            return self.lower < value <= self.upper
        return self.lower < value < self.upper

    def __str__(self) -> str:
        # Whole numbers and halves read best as fractions, and other bounds as decimals.
        lower = self.lower if self.lower.denominator <= 2 else float(self.lower)
        relation = "at most" if self.closed else "below"
        return f"above {lower} and {relation} {self.upper}"


# The largest alpha and beta. This limit is a choice: the matrices exist beyond it, but the working
# precision grows with the exponent.
MAX_EXPONENT = Fraction(16)

HURST = Domain("H", Fraction(0), Fraction(1), closed=False)
# t^alpha is square integrable only for alpha above -1/2.
ALPHA = Domain("alpha", -HALF, MAX_EXPONENT, closed=True)
# P exists for beta above -1, but there g[0, 0] = 1 / (beta + 1) is unbounded. This lower end keeps
# it below 50, and the recurrence in C needs every |g| to be at most 64.
BETA = Domain("beta", Fraction(-49, 50), MAX_EXPONENT, closed=True)


class Family(ABC):
    """One kind of matrix, for every value of its parameter.

    To add a matrix, write a subclass, list it in FAMILIES, and add its explicit sum to formulas.py.
    """

    name: str  # the letter by which requests ask for it
    title: str  # the description that users see
    domain: Domain
    # The function in formulas.py that checks it. Only the name is given, as that module is slow to
    # import.
    formula_name: str
    vector = False  # whether only column 0 is served

    def __repr__(self) -> str:
        return f"FAMILIES[{self.name!r}]"

    @abstractmethod
    def c(self, parameter: Fraction, /) -> Fraction:
        """Return the c of the recurrence. The operator's kernel is homogeneous of degree c - 2."""

    @abstractmethod
    def exponent(self, parameter: Fraction, /) -> Fraction:
        """Return the power of T that turns the matrix for [0, 1] into the matrix for [0, T]."""

    @abstractmethod
    def edges(self, parameter: Fraction, length: int, one: int, /) -> Edges:
        """Return the first `length` entries of column 0 and of row 0 of g, times `one`."""

    @abstractmethod
    def zeros(self, parameter: Fraction, i: Indices, j: Indices, /) -> Mask:
        """Return whether the entry [i, j] is exactly zero. Arrays of indices are broadcast.

        The recurrence cannot tell, because it gives each entry only to within an error bound.
        """

    def constant(self, parameter: Fraction, /) -> Mpfr:
        """Return the factor that was taken out of the entries to make g rational."""
        return gmpy2.mpfr(1)

    def squared_norm(self, parameter: Fraction, /) -> Mpfr | None:
        """Return the sum of the squares of all entries of the infinite matrix, at T = 1.

        Truncation errors are derived from it. None means that the matrix has no such errors.
        """
        return None


class FbmKernel(Family):
    """K, the operator that turns white noise into fBm. Its kernel is the paper's k_H(t, s)."""

    name = "K"
    title = "K^H, the kernel of fBm"
    domain = HURST
    formula_name = "kernel"

    def c(self, H: Fraction) -> Fraction:
        return H + 3 * HALF

    def exponent(self, H: Fraction) -> Fraction:
        return H + HALF

    def edges(self, H: Fraction, length: int, one: int) -> Edges:
        # g[i, 0] = f_i(a) / a and g[0, j] = r_j. The letters are those of docs/mathematics.md.
        # Row 0 has no simple formula, so r is reached through two auxiliary sequences, z and w.
        a = H + HALF
        column = _moments(a, length, _fixed_point(1 / a, one))
        z = _z_sequence(H, length, one)
        w = _solve_first_order(z, a)
        r = _solve_first_order(w, a + 1)
        return column, r

    def zeros(self, H: Fraction, i: Indices, j: Indices) -> Mask:
        # H + 1/2 is whole only at H = 1/2, where K is ordinary integration.
        return _integration_zeros(H + HALF, i, j)

    def constant(self, H: Fraction) -> Mpfr:
        return normalisation(H) * _gamma(3 * HALF - H)

    def squared_norm(self, H: Fraction) -> Mpfr:
        # This is the integral of the variance t^2H over [0, 1].
        return real(1 / (2 * H + 1))


class Multiplication(Family):
    """A, the operator that multiplies a function by t^alpha. It is symmetric."""

    name = "A"
    title = "A^alpha, multiplication by t^alpha"
    domain = ALPHA
    formula_name = "multiplication"

    def c(self, alpha: Fraction) -> Fraction:
        return alpha + 1

    def exponent(self, alpha: Fraction) -> Fraction:
        return alpha

    def edges(self, alpha: Fraction, length: int, one: int) -> Edges:
        column = _moments(alpha, length, one)
        return column, column

    def zeros(self, alpha: Fraction, i: Indices, j: Indices) -> Mask:
        return _outside_band(alpha, i, j)


class PowerFunction(Multiplication):
    """F, the coefficients of the function t^alpha. At T = 1, it is column 0 of A."""

    name = "F"
    title = "F^alpha, the coefficients of t^alpha"
    vector = True

    def exponent(self, alpha: Fraction) -> Fraction:
        # Column 0 of A expands t^alpha times the first basis function, which is 1 / sqrt(T).
        return alpha + HALF


class FractionalIntegration(Family):
    """P, the Riemann-Liouville integral. Its kernel is (t - s)^(beta-1) / Gamma(beta) for s < t."""

    name = "P"
    title = "P^-beta, fractional integration of order beta, or below 0 a derivative"
    domain = BETA
    formula_name = "integration"

    def c(self, beta: Fraction) -> Fraction:
        return beta + 1

    def exponent(self, beta: Fraction) -> Fraction:
        return beta

    def edges(self, beta: Fraction, length: int, one: int) -> Edges:
        # g[i, 0] = f_i(beta) and g[0, j] = (-1)^j g[j, 0].
        column = _moments(beta, length, one)
        row = column.copy()
        for j in range(1, length, 2):
            row[j] = -row[j]
        return column, row

    def zeros(self, beta: Fraction, i: Indices, j: Indices) -> Mask:
        return _integration_zeros(beta, i, j)

    def constant(self, beta: Fraction) -> Mpfr:
        return 1 / _gamma(beta + 1)

    def squared_norm(self, beta: Fraction) -> Mpfr | None:
        if beta <= HALF:  # the kernel is not square integrable
            return None
        denominator = _gamma(beta) ** 2 * real(2 * beta * (2 * beta - 1))
        return 1 / denominator


class FbmCovariance(Family):
    """S, the covariance of fBm's coefficients. Its kernel is (s^2H + t^2H - |t - s|^2H) / 2."""

    name = "S"
    title = "S, the covariance of fBm"
    domain = HURST
    formula_name = "covariance"

    def c(self, H: Fraction) -> Fraction:
        return 2 * H + 2

    def exponent(self, H: Fraction) -> Fraction:
        return 2 * H + 1

    def edges(self, H: Fraction, length: int, one: int) -> Edges:
        # t^2H contributes f_i(2H) to every entry of column 0, and s^2H only to the first.
        powers = _moments(2 * H, length, one)
        powers[0] *= 2
        column = [value // 2 for value in powers]

        # |t - s|^2H / 2 contributes f_i(2H+1) / (2H+1) at even i, and nothing at odd i.
        distances = _moments(2 * H + 1, length, _fixed_point(1 / (2 * H + 1), one))
        for i in range(0, length, 2):
            column[i] -= distances[i]
        return column, column

    def zeros(self, H: Fraction, i: Indices, j: Indices) -> Mask:
        # Away from the edges only |t - s|^2H contributes. Reversing time leaves that unchanged, so
        # it does not couple an even polynomial with an odd one.
        away_from_edges = i * j > 0
        opposite_parity = (i + j) % 2 == 1
        return _outside_band(2 * H + 1, i, j) | (away_from_edges & opposite_parity)


FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        FbmKernel(),
        Multiplication(),
        FractionalIntegration(),
        PowerFunction(),
        FbmCovariance(),
    )
}


def real(x: Fraction) -> Mpfr:
    """Round a fraction to the precision of the current gmpy2 context."""
    return gmpy2.mpfr(gmpy2.mpq(x))


def normalisation(H: Fraction) -> Mpfr:
    """Return the paper's a_H, the factor in k_H that gives fBm the variance 1 at t = 1."""
    gammas = _gamma(H + HALF) * _gamma(3 * HALF - H) / _gamma(2 - 2 * H)
    return gmpy2.sqrt(real(2 * H) * gammas)


def _gamma(x: Fraction) -> Mpfr:
    return gmpy2.gamma(real(x))


def _fixed_point(x: Fraction, one: int) -> int:
    """Return x * one, rounded down."""
    return one * x.numerator // x.denominator


def _moments(a: Fraction, length: int, scale: int) -> list[int]:
    """Return scale * f_n(a) for each n below `length`.

    The moments obey f_(n+1) = f_n (a - n) / (a + n + 2), from f_0 = 1 / (a + 1).
    """
    p, q = a.as_integer_ratio()
    f = [scale * q // (p + q)]
    for n in range(length - 1):
        numerator = f[n] * (p - n * q)
        denominator = p + (n + 2) * q
        f.append(numerator // denominator)
    return f


def _z_sequence(H: Fraction, length: int, one: int) -> list[int]:
    """Return z_n in fixed point for each n below `length`. Row 0 of K is derived from these.

    They obey (n+1)^2 z_(n+1) = (2n+1) (2-2H) z_n + n^2 z_(n-1), from z_0 = 1 and z_1 = 2 - 2H.
    """
    p, q = (2 - 2 * H).as_integer_ratio()
    z = [one, one * p // q]
    for n in range(1, length - 1):
        latest_term = (2 * n + 1) * p * z[n]
        earlier_term = n * n * q * z[n - 1]
        denominator = (n + 1) ** 2 * q
        z.append((latest_term + earlier_term) // denominator)
    return z[:length]


def _solve_first_order(x: list[int], a: Fraction) -> list[int]:
    """Return the y with (j + a) y_j = x_j - x_(j-1) - (j - a) y_(j-1), from y_0 = x_0 / a."""
    p, q = a.as_integer_ratio()
    y = [x[0] * q // p]
    for j in range(1, len(x)):
        difference = (x[j] - x[j - 1]) * q
        previous_term = (j * q - p) * y[j - 1]
        y.append((difference - previous_term) // (j * q + p))
    return y


def _outside_band(exponent: Fraction, i: Indices, j: Indices) -> Mask:
    """Return whether the exponent is whole and [i, j] is further than that from the diagonal.

    Multiplying by t^n, or integrating n times, raises the degree of a polynomial by n. The result
    is orthogonal to every Legendre polynomial of a higher degree, so the matrix is banded.
    """
    is_whole = exponent.denominator == 1
    far_from_diagonal = abs(i - j) > int(exponent)
    return far_from_diagonal & is_whole


def _integration_zeros(beta: Fraction, i: Indices, j: Indices) -> Mask:
    """Return whether the entry [i, j] of P is exactly zero, which needs a whole beta.

    One integration turns p_j into a combination of p_(j-1) and p_(j+1). So beta integrations reach
    only the i for which i + j + beta is even. The exception is that the integral of p_0 contains
    p_0 itself, which affects the corner where i + j < beta.
    """
    is_whole = beta.denominator == 1
    beyond_corner = i + j >= int(beta)
    wrong_parity = (i + j + int(beta)) % 2 == 1
    return _outside_band(beta, i, j) | (beyond_corner & wrong_parity & is_whole)
