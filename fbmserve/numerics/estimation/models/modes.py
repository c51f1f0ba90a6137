"""fBm's covariance as a sum of decaying exponentials, whose rates are the same for every H.

`gaussian/exponentials.py` explains the idea. The derivative of fBm has the covariance

    H (2H - 1) d^(2H - 2) = H (2H - 1) / Gamma(2 - 2H) * (the integral of mu^(2 - 2H) exp(-mu d))

at the distance d, where the integral is over log(mu). The trapezoid rule turns it into a sum of
*modes*, each with a rate mu and a weight.

Sampling condenses the many slow modes by a Gauss rule, whose rates depend on H. Estimation needs
hundreds of values of H, so here the slow modes are condensed by polynomial interpolation in mu at
fixed rates. The weights of all H are then one matrix product, and whatever depends on the rates
alone can be cached.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from fbmserve.numerics import Array

# The spacing of the trapezoid rule in log(mu). Its relative error is exp(-pi^2 / spacing) = 3e-10.
LOG_SPACING = 0.45
# A mode has died out once mu d exceeds this, since exp(-36) is about one rounding error of float64.
NEGLIGIBLE_EXPONENT = 36.0
# A mode is slow if mu d is at most this at every distance.
_SLOW_EXPONENT = 2.0
# Over the slow modes, a polynomial through this many rates matches exp(-mu d) to 5e-10.
_CONDENSED_MODES = 10
# The slowest of this many slow modes decays by less than 1e-11 over the longest distance, and so it
# can stand for all slower ones.
_SLOW_MODES = 60


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes for one range of distances.

    Attributes
    ----------
    rates : (modes,)
        In increasing order.
    log_nodes : (nodes,)
        The nodes of the trapezoid rule. The first _SLOW_MODES are condensed, and the others are
        modes themselves.
    condensation : (_SLOW_MODES, _CONDENSED_MODES)
        How the weight of each slow node is shared among the modes that replace it.
    """

    rates: Array
    log_nodes: Array
    condensation: Array

    def weights(self, H: Array) -> Array:
        """Return the (len(H), modes) weights of the covariance of fBm's derivative."""
        from scipy.special import gamma

        power = 2 - 2 * H
        factor = LOG_SPACING * H * (2 * H - 1) / gamma(power)
        node_weights = factor[:, None] * np.exp(power[:, None] * self.log_nodes)
        node_weights[:, 0] *= geometric_tail(power)
        slow_weights = node_weights[:, :_SLOW_MODES] @ self.condensation
        return np.concatenate([slow_weights, node_weights[:, _SLOW_MODES:]], axis=1)


def geometric_tail(power: Array) -> Array:
    """Return the factor that makes the last node stand for all beyond it too.

    Beyond that node, the terms must fall like this power of mu or of 1 / mu.
    """
    return np.asarray(-1 / np.expm1(-power * LOG_SPACING))


def modes_for(longest: float, shortest: float) -> Modes:
    """Return modes whose sum is accurate at all distances from `shortest` to `longest`."""
    last_slow_index = math.floor(math.log(_SLOW_EXPONENT / longest) / LOG_SPACING - 0.5)
    last_index = math.ceil(math.log(NEGLIGIBLE_EXPONENT / shortest) / LOG_SPACING - 0.5)
    return _modes_between(last_slow_index, last_index)


@lru_cache(maxsize=256)
def _modes_between(last_slow_index: int, last_index: int) -> Modes:
    """Return the modes with the nodes log(mu) = (index + 1/2) * LOG_SPACING, up to `last_index`.

    The half keeps the rates away from 1, at which the search for a rate of mean reversion starts.
    """
    indices = np.arange(last_slow_index - _SLOW_MODES + 1, last_index + 1)
    log_nodes = LOG_SPACING * (indices + 0.5)
    slow_rates = np.exp(log_nodes[:_SLOW_MODES])
    fast_rates = np.exp(log_nodes[_SLOW_MODES:])

    # Lagrange interpolation at Chebyshev points, on the slow rates mapped to the range -1 to 1.
    degree = _CONDENSED_MODES - 1
    chebyshev_points = chebyshev.chebpts1(_CONDENSED_MODES)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(chebyshev_points, degree))
    at_slow_rates = chebyshev.chebvander(2 * slow_rates / slow_rates[-1] - 1, degree)
    condensed_rates = slow_rates[-1] * (chebyshev_points + 1) / 2

    rates = np.concatenate([condensed_rates, fast_rates])
    return Modes(rates, log_nodes, condensation=at_slow_rates @ to_coefficients)
