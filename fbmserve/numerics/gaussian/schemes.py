"""The form in which every process states its exact law: X[k] = decay[k] X[k-1] + step[k], from X = 0.

Steps are far better conditioned than values, so times may lie very close together. A stationary process has one step
more, which leads to its value at the first time.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fbmserve.native import kernels
from fbmserve.native.buffers import with_contiguous_rows
from fbmserve.numerics import BAND, Array, CheckFailed
from fbmserve.numerics.gaussian.cholesky import cholesky
from fbmserve.refusal import FbmError

# Maps each row to a row.
Transform = Callable[[Array], Array]


@dataclass(frozen=True)
class StepCovariance:
    """The law of the steps between some times."""

    covariance: Array  # of the steps over their scales. Only its lower triangle is read
    scales: Array
    decays: Array | float = 1.0
    # The covariance of each of those with each standardised step of the Brownian motion that drives them.
    driver: Array | None = None


@dataclass(frozen=True)
class StepMap:
    """A linear map from normals to steps. Where there is a driver, its steps are the first normals."""

    steps: Transform
    transposed: Transform
    size: int  # bytes that it holds
    decays: Array | float = 1.0


def dense(law: StepCovariance) -> StepMap:
    """By the Cholesky factor. With a driver, that of the steps' covariance given the driver."""
    if law.driver is None:
        factor = lower_factor(law.covariance)
    else:
        rest = law.covariance - law.driver @ law.driver.T
        # What the driver leaves is a difference, so its rounding is that of the whole.
        own = lower_factor(rest, np.diagonal(law.covariance)) if np.diagonal(rest).any() else rest
        factor = np.hstack([law.driver, own])
    factor *= law.scales[:, None]
    return StepMap(lambda V: V @ factor.T, lambda steps: steps @ factor, factor.nbytes, law.decays)


def dense_scratch(steps: int, driver: bool) -> int:
    """In floats: the covariance and its factor, and bands or modes on the way to it."""
    return steps**2 * (4 if driver else 2) + steps * (16 * min(steps, BAND) + 4000 * driver)


def lower_factor(covariance: Array, sizes: Array | None = None) -> Array:
    try:
        return cholesky(covariance, sizes) if covariance.size else covariance
    except CheckFailed:
        raise FbmError(
            "times",
            "At this H, the covariance of these times is singular in float64. Use times that are further "
            "apart, or evenly spaced points.",
        ) from None


def accumulate(steps: Array, decays: Array | float, out: Array) -> Array:
    """Write the values to `out`."""
    if isinstance(decays, np.ndarray):
        values = steps.T.copy()
        for k in range(1, len(values)):
            values[k] += decays[k] * values[k - 1]
        out[:] = values.T
    else:
        kernels.running_sums(with_contiguous_rows(steps), decays, out)
    return out


def accumulate_transposed(values: Array, decays: Array | float) -> Array:
    backwards = np.roll(decays[::-1], 1) if isinstance(decays, np.ndarray) else decays
    return accumulate(values[:, ::-1], backwards, np.empty(values.shape))[:, ::-1]
