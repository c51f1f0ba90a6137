"""Make a path take given values: add to it what the Gaussian law says of the amounts by which it misses them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian.schemes import Transform, lower_factor
from fbmserve.numerics.processes.covariances import covariance
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.refusal import FbmError

# Up to these sizes, fBm's covariance between the given times and all others is kept. That saves two passes a path.
_FEW_VALUES = 256
_FEW_ENTRIES = 4 * (2**22 + 1)

_CONTRADICTORY = (
    "The given values are contradictory: no path of this process takes them all, because their times "
    "are too close together or the process has no noise. Give fewer values, or times further apart; "
    "with a polynomial method, a larger L or method=exact may also do."
)


@dataclass(frozen=True)
class Conditioning:
    """It acts on the normals, or on the finished values."""

    normals: Transform = lambda V: V
    values: Transform = lambda X: X
    size: int = 0  # bytes that it holds


def is_few(model: PathModel, nodes: int) -> bool:
    count = len(model.conditions)
    return model.process.is_fbm and count <= _FEW_VALUES and count * nodes <= _FEW_ENTRIES


def on_grid(model: PathModel, many: Callable[[], Conditioning]) -> Conditioning:
    """`many` is the way for more than a few values of fBm."""
    places, values, target, rounding = _targets(model)
    if not len(places):
        return Conditioning()
    if model.equation.sigma == 0:
        require_reached(0 * target, target, rounding)
        return Conditioning()
    if not is_few(model, len(model.nodes.times)):
        return many()
    unit = model.unit(model.nodes.times)
    R = np.stack([covariance(float(model.hurst), unit[place], unit) for place in places])
    return _kriging(R, places, values, target, rounding)


def by_normals(
    model: PathModel, noise: Transform, transposed: Transform, normals: int
) -> Conditioning:
    """`noise` takes normals to the values at the nodes, at sigma = 1 and less the mean."""
    (places, _, target, rounding), sigma = _targets(model), model.equation.sigma
    loads, target = _loads(model, places), target / sigma

    def condition(V: Array) -> Array:
        return V + transposed(loads(target - noise(V)[:, places]))

    with np.errstate(all="ignore"):
        require_reached(
            noise(condition(np.zeros((1, normals))))[0, places], target, rounding / sigma
        )
    return Conditioning(normals=condition, size=8 * len(places) ** 2)


def by_values(model: PathModel, times_covariance: Transform) -> Conditioning:
    places, values, target, rounding = _targets(model)
    loads = _loads(model, places)
    require_reached(times_covariance(loads(target[None]))[0, places], target, rounding)
    size = 8 * (len(places) ** 2 + 4 * len(model.nodes.times))
    return Conditioning(
        values=lambda X: X + times_covariance(loads(values - X[:, places])), size=size
    )


def jointly(models: Sequence[PathModel], correlation: Array) -> Conditioning:
    """For correlated fBms with different H, whose values at the nodes stand side by side."""
    places, values, targets, roundings = zip(*map(_targets, models), strict=True)
    if not len(places[0]):
        return Conditioning()
    unit = models[0].unit(models[0].nodes.times)
    sizes = np.array([model.equation.sigma * model.amplitude for model in models])
    factors = correlation * np.outer(sizes, sizes) / (sizes.max() or 1) ** 2
    R = np.block(
        [
            [
                factors[i, j]
                * covariance(float(one.hurst + other.hurst) / 2, unit[places[0], None], unit)
                for j, other in enumerate(models)
            ]
            for i, one in enumerate(models)
        ]
    )
    every = np.add.outer(len(unit) * np.arange(len(models)), places[0]).ravel()
    return _kriging(R, every, np.concatenate(values), np.concatenate(targets), max(roundings))


def _targets(model: PathModel) -> tuple[NDArray[np.intp], Array, Array, float]:
    """The places of the given values among the nodes, those values, the same less the mean, and their rounding."""
    given = {
        time: value
        for time, value in model.conditions.items()
        if time > 0 or model.equation.stationary
    }
    at, values = np.array(list(given)), np.array(list(given.values()))
    target = values - model.equation.expectation(at)
    return (
        model.nodes.times.searchsorted(at),
        values,
        target,
        1e-12 * float(np.abs(values).max(initial=0)),
    )


def _kriging(
    R: Array, places: NDArray[np.intp], values: Array, target: Array, rounding: float
) -> Conditioning:
    """R has the covariance of each given value with all."""
    inverse = pseudo_inverse(R[:, places], target, np.diagonal(R[:, places]), rounding)

    def condition(X: Array) -> Array:
        X = X + ((values - X[:, places]) @ inverse.T) @ R
        X[:, places] = values
        return X

    return Conditioning(values=condition, size=R.nbytes)


def _loads(model: PathModel, places: NDArray[np.intp]) -> Transform:
    """From the amounts by which the values are missed, rows that the covariance turns into the correction."""
    weights = _precision(model, model.nodes.times[places])

    def loads(misses: Array) -> Array:
        rows = np.zeros((len(misses), len(model.nodes.times)))
        rows[:, places] = weights(misses)
        return rows

    return loads


def _precision(model: PathModel, times: Array) -> Transform:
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
