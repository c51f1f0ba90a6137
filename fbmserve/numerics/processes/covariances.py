"""Covariances of fBm and its increments, in forms that stay accurate for short steps and long lags.

Fractional Brownian motion B with the Hurst exponent H has the covariance

    R_H(s, t) = (|s|^2H + |t|^2H - |t - s|^2H) / 2.

The covariances of its increments are differences of such powers. Written that way, they lose most
of their digits when a step is short compared with its distance from the other. The functions here
compute each difference of two powers as a whole, by `_power_difference`. See "Processes" in
docs/mathematics.md.

Where there are two formulas, both are evaluated everywhere and `np.where` picks one. The other may
divide by zero or overflow, which is why floating-point warnings are turned off.
"""

from typing import Any

import numpy as np

from fbmserve.numerics import Array

# Beyond this gap, in units of the longer step, a correlation comes from a series. The closed form
# loses digits in proportion to the gap, and the series' relative error falls like gap^-4. Here both
# are of the order of 1e-13.
_SERIES_FROM_GAP = 1000
# The number of Gauss-Legendre nodes in `riemann_liouville_step_variance`. It is a tuned value.
_QUADRATURE_NODES = 96


def covariance(H: Array | float, s: Array, t: Array) -> Array:
    """Return R_H(s, t) for times s, t >= 0. The arguments are broadcast together."""
    earlier = np.minimum(s, t)
    distance = np.abs(s - t)
    with np.errstate(all="ignore"):
        return (earlier ** (2 * H) + _power_difference(2 * H, distance, earlier)) / 2


def step_correlation(H: float, gap: Array, first: Array | float, second: Array | float) -> Array:
    """Return the correlation of two increments of fBm that do not overlap.

    `first` and `second` are their lengths, and `gap` >= 0 is the time from the end of one to the
    start of the other. The three are broadcast together.
    """
    # By self-similarity, the longer step can be the unit of time.
    longer: Any = np.maximum(first, second)
    gap = gap / longer
    shorter = np.minimum(first, second) / longer
    with np.errstate(all="ignore"):
        near = _correlation_in_closed_form(H, gap, shorter)
        far = _correlation_by_series(H, gap, shorter)
    return np.asarray(np.where(gap > _SERIES_FROM_GAP, far, near))


def _correlation_in_closed_form(H: float, gap: Array, length: Array) -> Array:
    """Return the correlation of a step of length 1 with a step of `length` <= 1."""
    twice_covariance = _power_difference(2 * H, gap + 1, length)
    twice_covariance -= _power_difference(2 * H, gap, length)
    return np.asarray(twice_covariance / (2 * length**H))


def _correlation_by_series(H: float, gap: Array, length: Array) -> Array:
    """Return the correlation of a step of length 1 with a distant step of `length` <= 1.

    Their covariance is the integral of H (2H - 1) |u - v|^(2H - 2) over both steps. The integrand
    is expanded to second order about the distance between the steps' midpoints.
    """
    distance = gap + (1 + length) / 2
    leading_term = H * (2 * H - 1) * distance ** (2 * H - 2) * length ** (1 - H)
    curvature = (2 * H - 2) * (2 * H - 3)
    return np.asarray(leading_term * (1 + curvature * (1 + length**2) / (24 * distance**2)))


def covariance_with_steps(H: float, knots: Array, times: Array) -> Array:
    """Return the covariances of the increments of fBm between `knots` with its values at `times`.

    The result is (len(knots) - 1, len(times)). For the step from a to b and the time t, it holds

        E B(t) (B(b) - B(a)) = (|b|^2H - |b - t|^2H - |a|^2H + |a - t|^2H) / 2.

    The knots increase. Times may be negative.
    """
    a = knots[:-1, None]
    b = knots[1:, None]
    # The four powers can be paired in two ways. The powers in a pair should be the ones that cancel
    # most, so a pair spans the shorter of the intervals from 0 to t and from a to b.
    with np.errstate(all="ignore"):
        paired_over_time = _power_drop(H, b, 0.0, times) - _power_drop(H, a, 0.0, times)
        paired_over_step = _power_drop(H, times, a, b) - _power_drop(H, 0.0, a, b)
    return np.where(np.abs(times) < b - a, paired_over_time, paired_over_step) / 2


def _power_drop(H: float, point: Array | float, start: Array | float, end: Array) -> Array:
    """Return |point - start|^2H - |point - end|^2H."""
    to_start = np.abs(point - start)
    to_end = np.abs(point - end)
    is_between = (point > start) != (point > end)
    # From a point outside the interval, the two distances differ by the interval's length.
    from_outside = _power_difference(2 * H, np.minimum(to_start, to_end), np.abs(end - start))
    # The product of these two signs is positive if `start` is the farther of the two.
    from_outside *= np.sign(end - start)
    from_outside *= np.sign(2 * point - start - end)
    return np.where(is_between, to_start ** (2 * H) - to_end ** (2 * H), from_outside)


def riemann_liouville_step_variance(H: float, x: Array) -> Array:
    """Return Var(X(t + h) - X(t)) / h^2H for Riemann-Liouville fBm, at each x = t / h.

    With a = H - 1/2, that is

        1 + 2H * (the integral of ((u + 1)^a - u^a)^2 over u from 0 to x).

    The 1 comes from the white noise during the step, and the integral from the noise before it.
    """
    from scipy.special import hyp2f1

    a = H - 0.5

    # Up to u = 1 the integrand is singular, so the square is expanded and integrated exactly.
    # `squares` includes the leading 1 and the factor 2H. `cross` is the integral of (u + 1)^a u^a.
    split = np.minimum(x, 1)
    squares = (split + 1) ** (2 * H) + split ** (2 * H)
    hypergeometric = hyp2f1(-a, a + 1, a + 2, -split)
    cross = split ** (a + 1) / (a + 1) * hypergeometric

    # Beyond u = 1 those terms would cancel, but the integrand is a smooth function of log u.
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    log_x = np.log(np.maximum(x, 1))[:, None]
    u = np.exp(log_x * (nodes + 1) / 2)
    integrand = _power_difference(a, u, np.ones(1)) ** 2 * u * log_x / 2
    beyond_one = integrand @ weights

    return np.asarray(squares + 2 * H * (beyond_one - 2 * cross))


def _power_difference(exponent: Array | float, x: Array, step: Array) -> Array:
    """Return (x + step)^exponent - x^exponent, without cancellation when the step is small."""
    for_small_step = x**exponent * np.expm1(exponent * np.log1p(step / x))
    return np.where(step < x, for_small_step, (x + step) ** exponent - x**exponent)
