"""Make a path take given values: add to it what the Gaussian law says of the amounts by which it misses them."""

from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian.schemes import Transform, lower_factor
from fbmserve.numerics.processes.covariances import covariance
from fbmserve.numerics.sampling.model import Model
from fbmserve.refusal import FbmError

# Up to these sizes, fBm's covariance between the given times and all others is kept. That saves two passes a path.
_FEW_VALUES = 256
_FEW_ENTRIES = 4 * (2**22 + 1)

_CONTRADICTORY = (
    "The given values are contradictory: no path of this process takes them all, because their times "
    "are too close together or the process has no noise. Give fewer values, or times further apart; "
    "with a polynomial method, a larger L or method=grid may also do."
)


@dataclass(frozen=True)
class Conditioning:
    """It acts on the normals, or on the finished values."""

    normals: Transform = lambda V: V
    values: Transform = lambda X: X
    size: int = 0  # bytes that it holds


def is_few(model: Model, nodes: int) -> bool:
    count = len(model.conditions)
    return model.process.is_fbm and count <= _FEW_VALUES and count * nodes <= _FEW_ENTRIES


def on_grid(model: Model, times: Array, noise: Transform, transposed: Transform, normals: int) -> Conditioning:
    """`noise` takes normals to the values at the times, at sigma = 1 and less the mean."""
    equation = model.equation
    given = {time: value for time, value in model.conditions.items() if time > 0 or equation.stationary}
    if not given:
        return Conditioning()
    at, values = np.array(list(given)), np.array(list(given.values()))
    places, target = times.searchsorted(at), values - equation.expectation(at)
    rounding = 1e-12 * float(np.abs(values).max())
    if equation.sigma == 0:
        require_reached(0 * target, target, rounding)
        return Conditioning()
    if is_few(model, len(times)):
        unit = model.unit(times)
        R = np.stack([covariance(float(model.hurst), unit[place], unit) for place in places])
        inverse = pseudo_inverse(R[:, places], target, np.diagonal(R[:, places]), rounding)
        return Conditioning(values=lambda X: X + ((values - X[:, places]) @ inverse.T) @ R, size=R.nbytes)

    weights, target = _precision(model, at), target / equation.sigma

    def condition(V: Array) -> Array:
        loads = np.zeros((len(V), len(times)))
        loads[:, places] = weights(target - noise(V)[:, places])
        return V + transposed(loads)

    with np.errstate(all="ignore"):
        require_reached(noise(condition(np.zeros((1, normals))))[0, places], target, rounding / equation.sigma)
    return Conditioning(normals=condition, size=8 * len(at) ** 2)


def _precision(model: Model, times: Array) -> Transform:
    """Multiplies by the inverse of the noise's covariance at these times, by way of the steps between them."""
    from scipy.linalg import cho_solve

    law = model.process.steps(
        float(model.hurst), model.options, times if model.equation.stationary else np.r_[0, times]
    )
    upper, scales = lower_factor(law.covariance).T, law.scales
    decays = np.broadcast_to(law.decays, len(times))[1:]

    def multiply(values: Array) -> Array:
        steps = values.copy()
        steps[:, 1:] -= decays * values[:, :-1]
        weights = cho_solve((upper, False), (steps / scales).T, check_finite=False).T / scales
        weights[:, :-1] -= decays * weights[:, 1:]
        return np.asarray(weights)

    return multiply


def pseudo_inverse(matrix: Array, target: Array, scale: Array, noise: float = 0.0) -> Array:
    """That of a matrix whose rows have these sizes, if the target is in its range.

    `noise` is the rounding error that the target already has.
    """
    scale = np.where(scale > 0, scale, 1.0)
    inverse = np.linalg.pinv(matrix / scale[:, None], rcond=1e-12) / scale
    require_reached(matrix @ (inverse @ target), target, noise)
    return np.asarray(inverse)


def require_reached(reached: Array, target: Array, noise: float) -> None:
    if not np.abs(reached - target).max() <= 1e-7 * np.abs(target).max() + noise:
        raise FbmError("given", _CONTRADICTORY)
