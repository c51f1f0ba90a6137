"""A power law as a sum of decaying exponentials, in which covariances of steps are sums that do not cancel.

d^-p Gamma(p) is the integral of mu^p exp(-mu d) over log mu, and the trapezoid rule converges exponentially there.
docs/mathematics.md has the formulas that follow.
"""

import math

import numpy as np

from fbmserve.numerics import Array

STEP = 0.25  # in log mu. The rule's error is about exp(-pi^2 / STEP)


def rates(longest: float, shortest: float, decades: int) -> Array:
    """The mu of each mode, reaching that many decades beyond these two spans of time."""
    margin = decades * math.log(10)
    return np.asarray(np.exp(np.arange(-math.log(longest) - margin, -math.log(shortest) + margin, STEP)))


def tail(exponent: float) -> float:
    """The factor by which the last mode stands for all beyond it, where terms fall like mu to this power."""
    return -1 / math.expm1(-exponent * STEP)


def coupled(earlier: Array, later: Array, mu: Array, ends: Array) -> Array:
    """Below the diagonal, the sum over modes of earlier[i] exp(-mu gap) later[j], for steps that end at these times."""
    matrix = np.zeros((len(ends), len(ends)))
    spans = [(0, len(ends))]
    while spans:
        first, stop = spans.pop()
        if stop - first > 1:
            middle = (first + stop) // 2
            # Every gap across the middle is a part before it plus a part after it.
            before = earlier[first:middle] * np.exp(np.outer(ends[first:middle] - ends[middle - 1], mu))
            after = later[middle:stop] * np.exp(np.outer(ends[middle - 1] - ends[middle - 1 : stop - 1], mu))
            matrix[middle:stop, first:middle] = after @ before.T
            spans += [(first, middle), (middle, stop)]
    return matrix


def at_gaps(heights: Array, mu: Array, count: int) -> Array:
    """The sum over modes of heights exp(-mu gap), at the gaps 0, 1, ..., count - 1."""
    side = math.isqrt(count) + 1
    coarse, fine = (np.exp(np.outer(-unit * np.arange(side), mu)) for unit in (side, 1))
    return np.asarray((coarse * heights) @ fine.T).ravel()[:count]
