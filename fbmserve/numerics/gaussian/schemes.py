"""The form in which every process describes its exact distribution, and the dense way to sample it.

At given times, the values X of a path follow from its Gaussian *steps*, starting from X = 0:

    X[k] = decay[k] X[k-1] + step[k]

For fBm the decay is 1, and the steps are the increments. For Ornstein-Uhlenbeck it is
exp(-rate h), where h is the length of the step. A process with a stationary start has one step
more, which leads to its value at the first time. The covariance of the steps is far better
conditioned than that of the values, so the times may lie very close together.

A path is made in three stages:

1. The process states the distribution of its steps, as a `StepCovariance`.
2. `dense` turns that into a `StepMap`: a linear map from standard normals V to steps. At evenly
   spaced times, a process may supply a faster `StepMap` itself.
3. `accumulate` turns the steps into values.

Some processes are sampled together with their *driver*, the Brownian motion of which they are an
integral. Arrays of normals, steps and values have one row for each path. See "Processes" in
docs/mathematics.md, and "On a grid" in docs/normals.md.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fbmserve.native import kernels
from fbmserve.native.buffers import with_contiguous_rows
from fbmserve.numerics import BAND, FLOAT_BYTES, Array, CheckFailed
from fbmserve.numerics.gaussian.cholesky import cholesky
from fbmserve.refusal import FbmError

# A function that maps each row of a matrix to a row of its result.
Transform = Callable[[Array], Array]


# A process fills its covariance BAND rows at a time. This is the allowance for the temporary arrays
# of its formula, each of which is as large as those rows.
_BAND_TEMPORARIES = 16
# Riemann-Liouville fBm, the process with a driver, builds its covariance from tables that have over
# 500 exponentials for each step. This is the allowance for about seven such tables.
_MODE_TABLE_BYTES_PER_STEP = 4000 * FLOAT_BYTES


@dataclass(frozen=True)
class StepCovariance:
    """The distribution of the n steps of a process between some times. Their mean is zero.

    Attributes
    ----------
    covariance : (n, n)
        The covariance of step[k] / scales[k]. Only its lower triangle is read.
    scales : (n,)
        The typical size of each step, such as length^H. Dividing by it gives short and long steps
        entries of about the same size.
    decays : (n,) or float
        The decay of each step, or one decay for all.
    driver : (n, n), optional
        Entry [j, k] is the covariance of step[j] / scales[j] with step k of the driver, where the
        driver's steps are standardised to a variance of 1.
    """

    covariance: Array
    scales: Array
    decays: Array | float = 1.0
    driver: Array | None = None


@dataclass(frozen=True)
class StepMap:
    """A linear map A from standard normals to steps, whose covariance is therefore A A'.

    If the process has a driver, the first normals are the driver's standardised steps.

    Attributes
    ----------
    steps : Transform
        Applies A, which takes (paths, normals) to (paths, steps).
    transposed : Transform
        Applies A', which takes (paths, steps) to (paths, normals). Conditioning needs it.
    size : int
        The bytes of the arrays that the two functions keep in memory.
    decays : (steps,) or float
        The decays with which `accumulate` turns these steps into values.
    """

    steps: Transform
    transposed: Transform
    size: int
    decays: Array | float = 1.0


def dense(distribution: StepCovariance) -> StepMap:
    """Return the map that multiplies normals by the Cholesky factor of the steps' covariance.

    It takes n normals for n steps, or 2n if there is a driver.
    """
    if distribution.driver is None:
        factor = lower_factor(distribution.covariance)
    else:
        factor = _factor_with_driver(distribution.covariance, distribution.driver)
    factor *= distribution.scales[:, None]
    return StepMap(
        steps=lambda normals: normals @ factor.T,
        transposed=lambda steps: steps @ factor,
        size=factor.nbytes,
        decays=distribution.decays,
    )


def _factor_with_driver(covariance: Array, driver: Array) -> Array:
    """Return the (n, 2n) matrix [D, L], for which D D' + L L' is the covariance.

    D is `driver`. Since the driver's steps are independent standard normals, D is also the
    regression of the steps on them. L is the Cholesky factor of the covariance given the driver.
    """
    conditional = covariance - driver @ driver.T
    if not np.diagonal(conditional).any():
        # The driver determines the path, as it does at H = 1/2, so there is nothing to factorise.
        return np.hstack([driver, conditional])
    # The conditional covariance is a difference, so its rounding errors are those of the whole.
    conditional_factor = lower_factor(conditional, sizes=np.diagonal(covariance))
    return np.hstack([driver, conditional_factor])


def lower_factor(covariance: Array, sizes: Array | None = None) -> Array:
    """Return `cholesky(covariance, sizes)`, or refuse the user's times if there is no factor."""
    if covariance.size == 0:
        return covariance
    try:
        return cholesky(covariance, sizes)
    except CheckFailed:
        raise FbmError(
            "times",
            "At this H, the covariance of these times is singular in float64. "
            "Use times that are further apart, or evenly spaced points.",
        ) from None


def dense_scratch_bytes(steps: int, driver: bool) -> int:
    """Return the working memory needed to build the covariance of these steps and factorise it."""
    matrix_bytes = steps**2 * FLOAT_BYTES
    band_bytes = _BAND_TEMPORARIES * min(steps, BAND) * steps * FLOAT_BYTES
    if not driver:
        # The two matrices are the covariance and its factor.
        return 2 * matrix_bytes + band_bytes
    # The two further matrices are the covariance with the driver, and that given the driver.
    return 4 * matrix_bytes + band_bytes + steps * _MODE_TABLE_BYTES_PER_STEP


def accumulate(steps: Array, decays: Array | float, out: Array) -> Array:
    """Write the values X[k] = decays[k] X[k-1] + steps[k] of each path to `out`, and return it.

    Parameters
    ----------
    steps : (paths, n)
    decays : (n,) or float
    out : (paths, n)
        Its rows must be contiguous. It may be `steps` itself.
    """
    if isinstance(decays, np.ndarray):
        values = steps.T.copy()  # with a row for each time, so that the loop reads contiguous rows
        for k in range(1, len(values)):
            values[k] += decays[k] * values[k - 1]
        out[:] = values.T
    else:
        kernels.running_sums(with_contiguous_rows(steps), decays, out)
    return out


def accumulate_transposed(values: Array, decays: Array | float) -> Array:
    """Apply the transpose of the linear map `accumulate` to each row of `values`.

    The result is Y[k] = decays[k+1] Y[k+1] + values[k], which is the same recursion run backwards.
    It turns the weights of a weighted sum of a path's values into the weights of its steps.
    """
    reversed_decays = decays
    if isinstance(decays, np.ndarray):
        # Going backwards, place k needs decays[k + 1], so the reversed decays move on by one.
        reversed_decays = np.roll(decays[::-1], 1)
    reversed_sums = accumulate(values[:, ::-1], reversed_decays, np.empty(values.shape))
    return reversed_sums[:, ::-1]
