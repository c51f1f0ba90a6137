"""Make a multiscale path take given values."""

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian.schemes import lower_factor
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.processes.covariances import covariance_with_steps
from fbmserve.numerics.sampling.conditioning import Conditioning, require_reached
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.multiscale import resolution


def at_any_times(model: PathModel, times: Array) -> Conditioning:
    """For fBm less its mean, at rounded times on either side of 0. What it adds at one time depends on no other."""
    given = {time: value for time, value in model.conditions.items() if time}
    if not given:
        return Conditioning()
    from scipy.linalg import cho_solve

    H, at, values = (
        float(model.hurst),
        np.array([0.0, *given]),
        np.array([model.equation.x0, *given.values()]),
    )
    knots, kept, merged = np.unique(resolution.rounded(at), return_index=True, return_inverse=True)
    wanted, rounding = values - model.equation.expectation(at), 1e-11 * float(np.abs(values).max())
    target, places = wanted[kept], times.searchsorted(knots[knots != 0])
    require_reached(target[merged] if model.equation.sigma else 0 * wanted, wanted, rounding)
    scales, upper = np.diff(knots) ** H, lower_factor(fbm.correlations(H, knots)).T
    R, width = np.empty((len(scales), len(times))), max(2**16 // len(scales), 1)
    for first in range(0, len(times), width):
        R[:, first : first + width] = (
            covariance_with_steps(H, knots, times[first : first + width]) / scales[:, None]
        )

    def condition(X: Array) -> Array:
        misses = np.zeros((len(X), len(knots)))
        misses[:, knots != 0] = target[knots != 0] - X[:, places]
        return np.asarray(
            X + cho_solve((upper, False), (np.diff(misses) / scales).T, check_finite=False).T @ R
        )

    require_reached(condition(np.zeros((1, len(times))))[0, places], target[knots != 0], rounding)
    return Conditioning(values=condition, size=R.nbytes + upper.nbytes)
