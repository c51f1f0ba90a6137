"""Expected values that owe nothing to the code under test."""

import csv
from fractions import Fraction
from functools import cache, partial
from pathlib import Path

import mpmath
import numpy as np
from scipy.special import ndtri

# H, i, j and the correctly rounded K[i, j] at T = 1, from Theorem 1 term by term.
ENTRIES = [
    ("7/10", 0, 0, 0.44208316641946044),
    ("7/10", 1, 0, 0.2871414395285373),
    ("7/10", 0, 1, -0.3062842021637731),
    ("7/10", 1023, 1023, -1.9790226990442784e-05),
    ("7/10", 1023, 0, -5.693466391814979e-13),
    ("7/10", 0, 1023, -6.804789673423379e-05),
    ("1/10", 500, 777, -2.1299406124693977e-07),
    ("1/3", 2, 5, -0.002495371526196746),
    ("99/100", 1023, 3, 1.9666854621376942e-14),
    ("5000001/10000000", 100, 7, -5.443990243600478e-14),
]


def paper_table(method):
    """{(H, L): the error as printed}."""
    lines = (Path(__file__).parent / "paper_tables.csv").read_text().splitlines()[1:]
    return {
        (float(row["H"]), int(order)): printed
        for row in csv.DictReader(lines)
        if row["method"] == method
        for order, printed in row.items()
        if order.isdigit()
    }


def fbm_covariance(H, times):
    s, t = np.meshgrid(times, times)
    return (s ** (2 * H) + t ** (2 * H) - np.abs(s - t) ** (2 * H)) / 2


def recipe_normals(seed, k, n):
    raw = np.random.Philox(key=seed + (k << 64)).random_raw(n)
    return ndtri(((raw >> 12) + 0.5) / 2**52)


def legendre_values(coefficients, times, T=1.0):
    """The polynomials with these coefficients, one a row, by NumPy's own Clenshaw sum."""
    scaled = np.atleast_2d(coefficients) * np.sqrt(
        (2 * np.arange(np.shape(coefficients)[-1]) + 1) / T
    )
    return np.polynomial.legendre.legval(2 * np.asarray(times) / T - 1, scaled.T)


def integration_matrix(order):
    """The paper's closed form of P^-1."""
    off = 0.5 / np.sqrt(4.0 * np.arange(1, order) ** 2 - 1)
    P = np.diag(off, -1) - np.diag(off, 1)
    P[0, 0] = 0.5
    return P


def expanded_theorem(H, i, j, digits=40):
    """K[i, j] by the expanded form of Theorem 1, for H other than 1/2. The sum is exact."""
    h, half = Fraction(H), Fraction(1, 2)
    total, product = Fraction(0), Fraction(1)
    for k in range(j + 1):
        if k:
            product *= (h + half + k) ** 2 * (k - half - h) / k**3
            product *= (j - k + 1) / (h + half - i + k) * (j + k) / (h + half + i + k + 1)
        total += (-1) ** (j - k) * (half - h + k) / (h + half + k) * product
    with mpmath.workdps(digits + 80):
        x, total = (mpmath.mpf(r.numerator) / r.denominator for r in (h, total))
        a_H = mpmath.sqrt(mpmath.pi * x * (1 - 2 * x) / (mpmath.gamma(2 - 2 * x) * mpmath.cospi(x)))
        F = mpmath.sqrt(2 * i + 1) * mpmath.ff(x + 0.5, i) / mpmath.rf(x + 1.5, i + 1)
        return a_H * mpmath.gamma(0.5 - x) * mpmath.sqrt(2 * j + 1) * F * total


@cache
def _stationary_ou(H, x):
    """The covariance at rate 1 and the lag x: half the mean of |x + U|^2H - x^2H over a Laplace variable U."""
    power, quad, exp = 2 * mpmath.mpf(H), mpmath.quad, mpmath.exp
    if x > 150:
        return (
            quad(
                lambda u: exp(-u) * ((x + u) ** power + (x - u) ** power - 2 * x**power),
                [0, 10, 120],
            )
            / 4
        )
    if x > 10:
        beyond = quad(lambda u: exp(-u) * (x + u) ** power, [0, 10, 120])
    else:  # this form is smooth but for its end, however small x is
        beyond = exp(x) * (mpmath.gamma(power + 1) - quad(lambda v: exp(-v) * v**power, [0, x]))
    within = exp(-x) * (mpmath.gamma(power + 1) + quad(lambda v: exp(v) * v**power, [0, x]))
    return (beyond + within) / 4 - x**power / 2


def ou_covariance(H, rate, times, stationary=False):
    """By quadrature, with digits to spare for X(t) = Y(t) - exp(-rate t) Y(0). Its entries are mpmath's."""
    with mpmath.workdps(45):
        x = [mpmath.mpf(rate) * float(t) for t in times]

        def entry(s, t):
            r, keep_s, keep_t = partial(_stationary_ou, H), mpmath.exp(-s), mpmath.exp(-t)
            start = 0 if stationary else keep_s * keep_t * r(0 * s) - keep_s * r(t) - keep_t * r(s)
            return (r(abs(s - t)) + start) / mpmath.mpf(rate) ** (2 * mpmath.mpf(H))

        return np.array([[entry(s, t) for s in x] for t in x])


def riemann_liouville_covariance(H, s, t):
    """By quadrature, after a substitution that removes the singularity."""
    (s, t), a = sorted((float(s), float(t))), mpmath.mpf(H) - 0.5
    if s == t:
        return s ** (2 * H)
    with mpmath.workdps(20):
        gap, end = mpmath.mpf(t) - s, s ** (a + 1)
        knots = sorted({0, end, *(min(gap * 100**k, s) ** (a + 1) for k in range(6))})
        return float(
            2 * H / (a + 1) * mpmath.quad(lambda v: (gap + v ** (1 / (a + 1))) ** a, knots)
        )


def riemann_liouville_with_driver(H, t, u):
    """E X(t) W(u)."""
    return (2 * H) ** 0.5 / (H + 0.5) * (t ** (H + 0.5) - (t - np.minimum(t, u)) ** (H + 0.5))


def multifractional_covariance(hursts, times):
    """From the spectral representation: the integral of (1 - cos w d) w^(-1-2H) is -Gamma(-2H) cos(pi H) d^2H."""

    def integral(H):
        return mpmath.pi / 2 if H == 0.5 else -mpmath.gamma(-2 * H) * mpmath.cospi(H)

    def entry(a, s, b, t):
        weight = integral((a + b) / 2) / mpmath.sqrt(integral(a) * integral(b))
        return float(weight) * (s ** (a + b) + t ** (a + b) - abs(s - t) ** (a + b)) / 2

    points = list(zip(map(float, hursts), times, strict=True))
    return np.array([[entry(*first, *second) for first in points] for second in points])
