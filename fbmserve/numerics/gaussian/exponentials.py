"""A power law as a sum of decaying exponentials, in which covariances of steps are sums that do not cancel.

d^-p Gamma(p) is the integral of mu^p exp(-mu d) over log mu, and the trapezoid rule converges exponentially there.
docs/mathematics.md has the formulas that follow.
"""

import math
from collections.abc import Callable

import numpy as np

from fbmserve.numerics import Array

STEP = 0.25  # in log mu. The rule's error is about exp(-pi^2 / STEP)
SHORT_STEP = 0.4  # that of the short sums, with which factors take linear time
_FORGOTTEN = 36.0  # exp(-that) is lost in rounding
_MERGED, _SLOW = 6, 100  # nodes, and how many they stand for


def rates(longest: float, shortest: float, decades: int) -> Array:
    """The mu of each mode, reaching that many decades beyond these two spans of time."""
    margin = decades * math.log(10)
    return np.asarray(
        np.exp(np.arange(-math.log(longest) - margin, -math.log(shortest) + margin, STEP))
    )


def tail(exponent: float, step: float = STEP) -> float:
    """The factor by which the last mode stands for all beyond it, where terms fall like mu to this power."""
    return -1 / math.expm1(-exponent * step)


def short_sum(
    density: Callable[[Array], Array],
    power: float,
    longest: float,
    shortest: float,
    step: float = SHORT_STEP,
) -> tuple[Array, Array]:
    """Rates and weights for the integral of density(mu) exp(-mu d) over log mu, at distances d between these two.

    The density has one sign, and towards 0 it falls like mu to this power. Slow modes give way to their Gauss rule.
    """
    first, last = math.floor(math.log(2 / longest) / step), math.log(_FORGOTTEN / shortest) / step
    mu = np.exp(step * np.arange(first - _SLOW + 1, math.ceil(last) + 1))
    weights = step * density(mu)
    weights[0] *= tail(power, step)
    slow = mu[:_SLOW] / mu[_SLOW - 1]
    basis, _ = np.linalg.qr(
        np.sqrt(np.abs(weights[:_SLOW, None])) * np.vander(2 * slow - 1, _MERGED, increasing=True)
    )
    nodes, vectors = np.linalg.eigh(basis.T @ (slow[:, None] * basis))
    merged = np.maximum(nodes, slow[0]) * mu[_SLOW - 1], weights[:_SLOW].sum() * vectors[0] ** 2
    return np.r_[merged[0], mu[_SLOW:]], np.r_[merged[1], weights[_SLOW:]]


def coupled(earlier: Array, later: Array, mu: Array, ends: Array) -> Array:
    """Below the diagonal, the sum over modes of earlier[i] exp(-mu gap) later[j], for steps that end at these times."""
    matrix = np.zeros((len(ends), len(ends)))
    spans = [(0, len(ends))]
    while spans:
        first, stop = spans.pop()
        if stop - first > 1:
            middle = (first + stop) // 2
            # Every gap across the middle is a part before it plus a part after it.
            before = earlier[first:middle] * np.exp(
                np.outer(ends[first:middle] - ends[middle - 1], mu)
            )
            after = later[middle:stop] * np.exp(
                np.outer(ends[middle - 1] - ends[middle - 1 : stop - 1], mu)
            )
            matrix[middle:stop, first:middle] = after @ before.T
            spans += [(first, middle), (middle, stop)]
    return matrix


def at_gaps(heights: Array, mu: Array, count: int) -> Array:
    """The sum over modes of heights exp(-mu gap), at the gaps 0, 1, ..., count - 1."""
    side = math.isqrt(count) + 1
    coarse, fine = (np.exp(np.outer(-unit * np.arange(side), mu)) for unit in (side, 1))
    return np.asarray((coarse * heights) @ fine.T).ravel()[:count]
