"""The covariances of contrasts at even times, where they depend only on the lag.

A contrast is x(t) - decay * x(t - 1). The functions here take its *loss*, which is 1 - decay,
because a decay near 1 would lose digits. Steps have a loss of 0, and plain values a loss of 1.
"""

from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array

LAGS_0_TO_2 = np.arange(3.0)
# From a kernel at those lags, this gives the covariances of steps at the lags 0 and 1.
_SECOND_DIFFERENCES = np.array([[2.0, -1.0], [-2.0, 2.0], [0.0, -1.0]])


@dataclass(frozen=True)
class StationaryContrasts:
    """Evenly spaced contrasts and their covariances, at several points.

    Attributes
    ----------
    near : (points, 2)
        The covariances at the lags 0 and 1.
    heights : (points, modes)
    rates : (modes,)
        At the lag j >= 2, the covariance is sum(heights * exp(-rates * (j - 2))).
    data, regressors
        Those of `Contrasts`. Each has a first axis for the points if it depends on them.
    """

    near: Array
    heights: Array
    rates: Array
    data: Array
    regressors: Array


def near_covariances(at_lags: Array, constants: Array, losses: Array | None) -> Array:
    """Return the (points, 2) covariances of contrasts at the lags 0 and 1.

    `at_lags` and `constants` are a kernel at LAGS_0_TO_2, and the constants that it leaves out.
    `losses` is a column with the loss at each point, or None for steps.
    """
    of_steps = at_lags @ _SECOND_DIFFERENCES
    if losses is None:
        return np.asarray(of_steps)
    of_values = at_lags[:, :2] + constants[:, None]
    return np.asarray((1 - losses) * of_steps + losses**2 * of_values)


def mode_heights(weights: Array, rates: Array, overlap: float, losses: Array | None) -> Array:
    """Return what each mode of a kernel adds to the covariance of contrasts at lag 2.

    One step lies between the two contrasts, and each of them contributes a factor.
    """
    mode_losses = -np.expm1(-rates)
    across_the_step = np.exp(rates * (overlap - 1))
    if losses is None:
        return np.asarray(weights * (-(mode_losses**2) * across_the_step))
    later_factors = losses - mode_losses
    earlier_factors = losses + (1 - losses) * mode_losses
    return np.asarray(weights * later_factors * earlier_factors * across_the_step)
