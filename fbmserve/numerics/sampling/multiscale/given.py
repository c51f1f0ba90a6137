"""Make a path of method=multiscale take given values.

The method is conditioning by kriging, as in sampling/conditioning.py, with the covariance of true
fBm. See docs/mathematics.md, under "Processes" and "One path at every scale".

The *knots* are time 0 and the given times, rounded as all times of this method are. They may lie on
either side of 0. The *residuals* are the amounts by which a path misses the values at the knots.
The regression uses the steps between neighbouring knots, whose covariance is far better conditioned
than that of the values. With each step divided by its standard deviation, let

    C     be the correlation matrix of the steps,
    c(t)  their covariances with the path at the time t, and
    r     the steps of the residuals.

Then the correction at t is c(t)' C^-1 r. It does not depend on which other times are requested.
"""

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian.schemes import lower_factor
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.processes.covariances import covariance_with_steps
from fbmserve.numerics.sampling.conditioning import Conditioning, require_reached
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.multiscale import resolution

# A path may miss a given value by this share of the largest one, as rounding error. It is chosen
# rather than derived, and is about ten times the relative rounding of a time, 2^-40.
_ROUNDING_TOLERANCE = 1e-11
# c(t) is computed this many entries at a time, which bounds the size of its temporary arrays.
_CHUNK_ENTRIES = 2**16


def multiscale_conditioning(model: PathModel, times: Array) -> Conditioning:
    """Return the conditioning of paths from which the mean has been left out.

    `times` are the times of the paths' columns. They must be rounded, distinct and in increasing
    order, and include every given time other than 0.
    """
    given = {time: value for time, value in model.conditions.items() if time != 0}
    if not given:
        return Conditioning()
    from scipy.linalg import cho_solve

    H = float(model.hurst)
    knots, knot_values, rounding_error = _centred_values_at_knots(model, given)
    step_stds = np.diff(knots) ** H
    upper_factor = lower_factor(fbm.correlations(H, knots)).T  # of C
    cross_covariance = _cross_covariance(H, knots, step_stds, times)

    # Every path is 0 at time 0, so its residual there is 0, and that time need not be a column.
    is_nonzero = knots != 0
    columns = times.searchsorted(knots[is_nonzero])
    target = knot_values[is_nonzero]

    def correct(X: Array) -> Array:
        residuals = np.zeros((len(X), len(knots)))
        residuals[:, is_nonzero] = target - X[:, columns]
        residual_steps = np.diff(residuals) / step_stds
        weights = cho_solve((upper_factor, False), residual_steps.T, check_finite=False).T
        return np.asarray(X + weights @ cross_covariance)

    # Try it on a path that is 0 everywhere.
    reached = correct(np.zeros((1, len(times))))[0, columns]
    require_reached(reached, target, rounding_error)
    return Conditioning(values=correct, size=cross_covariance.nbytes + upper_factor.nbytes)


def _centred_values_at_knots(
    model: PathModel, given: dict[float, float]
) -> tuple[Array, Array, float]:
    """Return the knots, the values there less the mean, and the absolute error allowed in those.

    `given` has the values at the times other than 0. They are refused if no path can take them.
    """
    times = np.array([0.0, *given])
    values = np.array([model.equation.x0, *given.values()])
    centred = values - model.equation.expectation(times)
    rounding_error = _ROUNDING_TOLERANCE * float(np.abs(values).max())

    knots, first_time_of_knot, knot_of_time = np.unique(
        resolution.rounded(times), return_index=True, return_inverse=True
    )
    knot_values = centred[first_time_of_knot]

    # Times that are rounded to the same knot get the same value. Without noise, that is the mean.
    has_noise = model.equation.sigma != 0
    reachable = knot_values[knot_of_time] if has_noise else np.zeros_like(centred)
    require_reached(reachable, centred, rounding_error)
    return knots, knot_values, rounding_error


def _cross_covariance(H: float, knots: Array, step_stds: Array, times: Array) -> Array:
    """Return c(t), with a row for each step between the knots and a column for each time."""
    matrix = np.empty((len(step_stds), len(times)))
    chunk_size = max(_CHUNK_ENTRIES // len(step_stds), 1)
    for first in range(0, len(times), chunk_size):
        chunk = slice(first, first + chunk_size)
        matrix[:, chunk] = covariance_with_steps(H, knots, times[chunk]) / step_stds[:, None]
    return matrix
