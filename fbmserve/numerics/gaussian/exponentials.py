"""Power laws as sums of decaying exponentials.

For a distance d > 0 and a power p > 0,

    Gamma(p) d^-p = the integral of mu^p exp(-mu d) over log(mu).

The trapezoid rule in log(mu) turns the integral into a sum of terms weight * exp(-mu d). Each term
is called a *mode*, and mu is its *rate*. Slow modes have small rates, and fast modes large ones.
The rule converges exponentially: with the spacing `step`, its error is about exp(-pi^2 / step).

Such sums help in two ways:

- The covariance of two steps becomes a sum of terms of one sign, where the textbook formula is a
  difference that cancels. `rates` gives hundreds of modes for this, which are accurate to rounding,
  and `coupled` and `at_gaps` add them up.
- An exponential splits into a factor for each part of the distance, which lets the Cholesky factor
  be applied in linear time. The cost then grows with the number of modes, so `short_sum` gives only
  a few dozen.

See "Processes" and "Cholesky's factor in linear time" in docs/mathematics.md.
"""

import math
from collections.abc import Callable

import numpy as np

from fbmserve.numerics import Array

# The spacing in log(mu) of `rates`. The rule's error is then below the rounding of float64.
LOG_SPACING = 0.25
# The default spacing in log(mu) of `short_sum`. It accepts an error near 1e-11 for fewer modes.
SHORT_LOG_SPACING = 0.4

# A mode has died out once mu d exceeds this, since exp(-36) is about one rounding error of float64.
_NEGLIGIBLE_EXPONENT = 36.0
# A mode is slow if mu d is at most this at every distance. Then exp(-mu d) is close to a polynomial
# of low degree in mu, which a Gauss rule sums exactly.
_SLOW_EXPONENT = 2
# The number of slow modes that `short_sum` starts from. At SHORT_LOG_SPACING their rates span a
# factor of about e^40, so the slowest does not decay at all in float64, and can stand for all
# slower ones.
_SLOW_MODES = 100
# The number of modes that replace them. They are exact for polynomials in mu up to degree 11.
_GAUSS_NODES = 6


def rates(longest: float, shortest: float, decades: int) -> Array:
    """Return increasing rates, LOG_SPACING apart in log(mu), for distances between these two.

    The rates run from 1 / longest to 1 / shortest, and `decades` powers of ten beyond each end.
    """
    margin = decades * math.log(10)
    log_slowest = -math.log(longest) - margin
    log_fastest = -math.log(shortest) + margin
    return np.asarray(np.exp(np.arange(log_slowest, log_fastest, LOG_SPACING)))


def tail(exponent: float, step: float = LOG_SPACING) -> float:
    """Return the factor that makes the mode at one end of a sum stand for all those beyond it too.

    Beyond that end, each term must be r = exp(-exponent * step) times the one before, as it is when
    the terms fall like a power of mu. The factor is the geometric series 1 + r + r^2 + ...
    """
    return -1 / math.expm1(-exponent * step)


def short_sum(
    density: Callable[[Array], Array],
    power: float,
    longest: float,
    shortest: float,
    step: float = SHORT_LOG_SPACING,
) -> tuple[Array, Array]:
    """Approximate the integral of density(mu) exp(-mu d) over log(mu) by a few dozen modes.

    Parameters
    ----------
    density : function of an array of rates
        It must not change sign.
    power : float
        As mu tends to 0, the density must fall like mu^power.
    longest, shortest : float
        The range of the distances d at which the sum must be accurate.
    step : float
        The spacing of the trapezoid rule, in log(mu).

    Returns
    -------
    rates, weights : (modes,)
        The integral is about sum(weights * exp(-rates * d)). The fastest mode comes last.
    """
    # The trapezoid rule has its nodes at mu = exp(step * index), for whole indices.
    last_slow_index = math.floor(math.log(_SLOW_EXPONENT / longest) / step)
    first_index = last_slow_index - _SLOW_MODES + 1
    last_index = math.ceil(math.log(_NEGLIGIBLE_EXPONENT / shortest) / step)
    mu = np.exp(step * np.arange(first_index, last_index + 1))
    weights = step * density(mu)
    weights[0] *= tail(power, step)

    slow = slice(None, _SLOW_MODES)
    fast = slice(_SLOW_MODES, None)
    gauss_rates, gauss_weights = _gauss_rule(mu[slow], weights[slow])
    return np.r_[gauss_rates, mu[fast]], np.r_[gauss_weights, weights[fast]]


def _gauss_rule(mu: Array, weights: Array) -> tuple[Array, Array]:
    """Return the rates and weights of _GAUSS_NODES modes that replace these increasing slow ones.

    They are the Gauss rule of the discrete measure that has these weights at the points mu. As in
    the method of Golub and Welsch, its nodes are the eigenvalues of the Jacobi matrix, which
    represents multiplication by mu in the measure's orthonormal polynomials.
    """
    fastest = mu[-1]
    points = mu / fastest  # in (0, 1]

    # Powers are better conditioned on (-1, 1]. The QR decomposition orthonormalises them.
    powers = np.vander(2 * points - 1, _GAUSS_NODES, increasing=True)
    root_weights = np.sqrt(np.abs(weights[:, None]))
    polynomials, _ = np.linalg.qr(root_weights * powers)
    jacobi_matrix = polynomials.T @ (points[:, None] * polynomials)
    nodes, eigenvectors = np.linalg.eigh(jacobi_matrix)

    # The nodes lie among the points, but rounding could make the smallest zero or negative.
    gauss_rates = np.maximum(nodes, points[0]) * fastest
    gauss_weights = weights.sum() * eigenvectors[0] ** 2
    return gauss_rates, gauss_weights


def coupled(earlier: Array, later: Array, mu: Array, ends: Array) -> Array:
    """Return the covariances between different steps, as a strictly lower triangular matrix.

    For i < j, let gap = ends[j - 1] - ends[i] be the time from the end of step i to the start of
    step j. The entry [j, i] is then sum(earlier[i] * exp(-mu * gap) * later[j]).

    Parameters
    ----------
    earlier, later : (steps, modes)
        The factors that a step contributes as the earlier and as the later one of a pair.
    mu : (modes,)
        The rates.
    ends : (steps,)
        The time at which each step ends and the next one starts.
    """
    # Split the steps into two halves. A gap between the halves is a part before the split plus a
    # part after it, so all those entries are one matrix product, and no exponent in it is positive.
    # Then treat each half in the same way.
    matrix = np.zeros((len(ends), len(ends)))
    pending = [(0, len(ends))]
    while pending:
        first, stop = pending.pop()
        if stop - first <= 1:
            continue
        middle = (first + stop) // 2
        split_time = ends[middle - 1]
        time_to_split = split_time - ends[first:middle]
        time_from_split = ends[middle - 1 : stop - 1] - split_time
        before = earlier[first:middle] * _decays(time_to_split, mu)
        after = later[middle:stop] * _decays(time_from_split, mu)
        matrix[middle:stop, first:middle] = after @ before.T
        pending += [(first, middle), (middle, stop)]
    return matrix


def at_gaps(heights: Array, mu: Array, count: int) -> Array:
    """Return sum(heights * exp(-mu * gap)) for each of the gaps 0, 1, ..., count - 1.

    `heights` and `mu` have one value for each mode.
    """
    # With gap = side * row + column, the sums form a square that is one matrix product. That takes
    # about 2 sqrt(count) exponentials for each mode, and not `count` of them.
    side = math.isqrt(count) + 1
    places = np.arange(side, dtype=float)
    row_decays = _decays(side * places, mu)
    column_decays = _decays(places, mu)
    sums = (row_decays * heights) @ column_decays.T
    return np.asarray(sums).ravel()[:count]


def _decays(distances: Array, mu: Array) -> Array:
    """Return exp(-mu * distance), with a row for each distance and a column for each mode."""
    return np.asarray(np.exp(np.outer(-distances, mu)))
