"""Second moments of increments, in forms that do not cancel for short steps or long lags."""

from typing import Any

import numpy as np

from fbmserve.numerics import Array


def step_correlation(H: float, gap: Array, first: Array | float, second: Array | float) -> Array:
    """The correlation of two fBm increments of these lengths, with a gap >= 0 between them."""
    long: Any = np.maximum(first, second)
    gap, short = gap / long, np.minimum(first, second) / long
    with np.errstate(all="ignore"):  # each branch is used only where it is finite
        near = (_growth(2 * H, gap + 1, short) - _growth(2 * H, gap, short)) / (2 * short**H)
        middle = gap + (1 + short) / 2
        far = H * (2 * H - 1) * middle ** (2 * H - 2) * short ** (1 - H)
        far = far * (1 + (2 * H - 2) * (2 * H - 3) * (1 + short**2) / (24 * middle**2))
    return np.asarray(np.where(gap > 1000, far, near))


def covariance(H: Array | float, s: Array, t: Array) -> Array:
    """R_H(s, t)."""
    early, distance = np.minimum(s, t), np.abs(s - t)
    with np.errstate(all="ignore"):
        return (early ** (2 * H) + _growth(2 * H, distance, early)) / 2


def covariance_with_steps(H: float, knots: Array, times: Array) -> Array:
    """E B(t) (B(b) - B(a)), with a row for each step from a to b between the knots. Times may be negative."""
    a, b = knots[:-1, None], knots[1:, None]

    def gain(u: Array | float, c: Array | float, d: Array) -> Array:
        """|u - c|^2H - |u - d|^2H."""
        to_c, to_d = np.abs(u - c), np.abs(u - d)
        between = (u > c) != (u > d)
        growth = (
            _growth(2 * H, np.minimum(to_c, to_d), np.abs(d - c))
            * np.sign(d - c)
            * np.sign(2 * u - c - d)
        )
        return np.where(between, to_c ** (2 * H) - to_d ** (2 * H), growth)

    # The first difference is taken along the shorter of the two stretches.
    with np.errstate(all="ignore"):
        along_time, along_step = (
            gain(b, 0.0, times) - gain(a, 0.0, times),
            gain(times, a, b) - gain(0.0, a, b),
        )
    return np.where(np.abs(times) < b - a, along_time, along_step) / 2


def riemann_liouville_excess(H: float, x: Array) -> Array:
    """The variance of a Riemann-Liouville step from t to t + h over h^2H, at x = t / h.

    It is 1 + 2H times the integral of ((u + 1)^a - u^a)^2 from 0 to x, with a = H - 1/2.
    """
    from scipy.special import hyp2f1

    a, head = H - 0.5, np.minimum(x, 1)
    cross = head ** (a + 1) / (a + 1) * hyp2f1(-a, a + 1, a + 2, -head)
    nodes, weights = np.polynomial.legendre.leggauss(96)
    span = np.log(np.maximum(x, 1))[:, None]
    u = np.exp(span * (nodes + 1) / 2)
    tail = (_growth(a, u, np.ones(1)) ** 2 * u * span / 2) @ weights
    return np.asarray((head + 1) ** (2 * H) + head ** (2 * H) + 2 * H * (tail - 2 * cross))


def _growth(exponent: Array | float, x: Array, step: Array) -> Array:
    """(x + step)^exponent - x^exponent."""
    small_step = x**exponent * np.expm1(exponent * np.log1p(step / x))
    return np.where(step < x, small_step, (x + step) ** exponent - x**exponent)
