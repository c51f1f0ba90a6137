"""Make a Gaussian path take given values at given times.

docs/mathematics.md has the formula under "Processes". Draw an unconditioned path X, and let R be
its covariance. If x holds the given values and g their times, then

    X(t) + R(t, g) R(g, g)^-1 (x - X(g))

has the conditional distribution. This is known as conditioning by kriging. The *residuals*
x - X(g) are the amounts by which the path misses the values. The *nodes* are the distinct times at
which the path is sampled, and they include g.

There are three ways to compute the correction:

- For a few values of fBm, `at_nodes` stores the matrix R(g, t). So does `jointly`, for correlated
  coordinates with different H.
- `by_values` stores only a Cholesky factor for the given times. It needs a function that
  multiplies by R.
- `by_normals` stores the same factor. It corrects the normals from which the path is then made.

`at_nodes` is the entry point for exact strategies. With many values, it calls one of the other two.

Paths are the rows of an array throughout, so the code has each of these products transposed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fbmserve.messages import Message, Setting
from fbmserve.numerics import Array
from fbmserve.numerics.gaussian.schemes import Transform, lower_factor
from fbmserve.numerics.processes.covariances import covariance
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.refusal import FbmError

# R(g, t) is stored for up to this many given values, if it has at most this many entries. That
# saves two passes over each path. The entries are those of four values on 2^22 steps, or 134 MB.
_MAX_STORED_VALUES = 256
_MAX_STORED_ENTRIES = 4 * (2**22 + 1)

# The next three tolerances are chosen, not derived.
# A path may miss the given values by this share of their largest distance from the mean.
_RESIDUAL_TOLERANCE = 1e-7
# Subtracting the mean is allowed a rounding error of this share of the largest given value.
_CENTRING_TOLERANCE = 1e-12
# A singular value below this share of the largest one counts as 0.
_RANK_TOLERANCE = 1e-12

_BYTES_PER_FLOAT = 8
# The memory that is counted for a function that multiplies by R, in floats for each node.
_PRODUCT_FLOATS_PER_NODE = 4

_CONTRADICTORY = Message(
    "The given values are contradictory: no path of this process takes them all, because their "
    "times are too close together or the process has no noise. Give fewer values, or times further "
    "apart; with a polynomial method, a larger L or ",
    Setting(method="exact"),
    " may also do.",
)


def _unchanged(rows: Array) -> Array:
    return rows


@dataclass(frozen=True)
class Conditioning:
    """The corrections that make paths take the given values. By default they change nothing.

    Attributes
    ----------
    normals
        Corrects the normals, (paths, normals), before the paths are made from them.
    values
        Corrects the finished paths, (paths, nodes).
    size
        The bytes that the two functions keep in memory.
    """

    normals: Transform = _unchanged
    values: Transform = _unchanged
    size: int = 0


@dataclass(frozen=True)
class _GivenValues:
    """The values that a path must take. Each array has one entry for each of them."""

    indices: NDArray[np.intp]  # of their times among the nodes
    values: Array
    centred: Array  # the values less the mean of the process
    rounding_error: float  # the absolute error that `centred` may have


def stores_covariance(model: PathModel, nodes: int) -> bool:
    """Return whether R(g, t) is stored for a path with this number of nodes."""
    count = len(model.conditions)
    is_small = count <= _MAX_STORED_VALUES and count * nodes <= _MAX_STORED_ENTRIES
    return model.process.is_fbm and is_small


def at_nodes(model: PathModel, many: Callable[[], Conditioning]) -> Conditioning:
    """Return the conditioning of one coordinate that is sampled exactly at its nodes.

    Where R(g, t) is not stored, `many` is called to make it, with `by_values` or `by_normals`.
    """
    given = _given_values(model)
    if len(given.indices) == 0:
        return Conditioning()
    if model.equation.sigma == 0:
        # Without noise the path is its mean, so the given values must lie on that.
        require_reached(np.zeros_like(given.centred), given.centred, given.rounding_error)
        return Conditioning()
    if not stores_covariance(model, len(model.nodes.times)):
        return many()

    # A constant factor of R cancels in the formula, so R is taken on [0, 1] and at sigma = 1.
    H = float(model.hurst)
    times = model.unit(model.nodes.times)
    cross_covariance = np.stack([covariance(H, times[index], times) for index in given.indices])
    return _by_stored_covariance(cross_covariance, given)


def by_normals(
    model: PathModel, noise: Transform, transposed: Transform, normals: int
) -> Conditioning:
    """Return a conditioning that corrects the normals.

    If the centred path is W V for normals V, then R = W W'. So adding W(g)' R(g, g)^-1 times the
    residuals to V adds the wanted correction to the path.

    Parameters
    ----------
    noise
        Multiplies by W. It maps (paths, normals) to (paths, nodes), at sigma = 1 and with mean 0.
    transposed
        Multiplies by W'. It maps (paths, nodes) to (paths, normals).
    normals
        The number of normals of one path.
    """
    given = _given_values(model)
    indices = given.indices
    sigma = model.equation.sigma
    node_weights = _node_weights(model, indices)
    target = given.centred / sigma

    def correct(V: Array) -> Array:
        residuals = target - noise(V)[:, indices]
        return V + transposed(node_weights(residuals))

    # Try it on normals of 0. Whatever is not finite fails the check, and needs no warning too.
    with np.errstate(all="ignore"):
        reached = noise(correct(np.zeros((1, normals))))[0, indices]
        require_reached(reached, target, given.rounding_error / sigma)
    return Conditioning(normals=correct, size=_BYTES_PER_FLOAT * len(indices) ** 2)


def by_values(model: PathModel, multiply_by_covariance: Transform) -> Conditioning:
    """Return a conditioning that corrects the finished paths, without storing R(g, t).

    `multiply_by_covariance` multiplies each row of a (paths, nodes) array by R, at sigma = 1.
    """
    given = _given_values(model)
    indices = given.indices
    node_weights = _node_weights(model, indices)

    # Try it on the mean path, whose residuals are the centred values.
    reached = multiply_by_covariance(node_weights(given.centred[None]))[0, indices]
    require_reached(reached, given.centred, given.rounding_error)

    def correct(X: Array) -> Array:
        residuals = given.values - X[:, indices]
        return X + multiply_by_covariance(node_weights(residuals))

    floats = len(indices) ** 2 + _PRODUCT_FLOATS_PER_NODE * len(model.nodes.times)
    return Conditioning(values=correct, size=_BYTES_PER_FLOAT * floats)


def jointly(models: Sequence[PathModel], correlation: Array) -> Conditioning:
    """Return the conditioning of correlated fBms with different H, one for each model.

    They share their nodes and their given times. A row of values holds the first coordinate at
    every node, then the second, and so on. A value of one coordinate moves all the others too.
    """
    coordinates = [_given_values(model) for model in models]
    indices = coordinates[0].indices
    if len(indices) == 0:
        return Conditioning()

    times = models[0].unit(models[0].nodes.times)
    first_columns = len(times) * np.arange(len(models))
    given = _GivenValues(
        indices=np.add.outer(first_columns, indices).ravel(),
        values=np.concatenate([coordinate.values for coordinate in coordinates]),
        centred=np.concatenate([coordinate.centred for coordinate in coordinates]),
        rounding_error=max(coordinate.rounding_error for coordinate in coordinates),
    )
    cross_covariance = _joint_covariance(models, correlation, times[indices], times)
    return _by_stored_covariance(cross_covariance, given)


def pseudo_inverse(
    matrix: Array, target: Array, scale: Array, rounding_error: float = 0.0
) -> Array:
    """Return a pseudo-inverse with which to solve matrix @ x = target.

    If there is no solution, the given values are refused as contradictory.

    Parameters
    ----------
    matrix
        The equations, with a row for each given value.
    target
        Their right-hand side.
    scale
        The magnitude of each row. Rows are divided by it, so that a small one is not taken for 0.
    rounding_error
        The absolute rounding error that `target` may already have.
    """
    scale = np.where(scale > 0, scale, 1.0)
    inverse = np.linalg.pinv(matrix / scale[:, None], rcond=_RANK_TOLERANCE) / scale
    solution = inverse @ target
    require_reached(matrix @ solution, target, rounding_error)
    return np.asarray(inverse)


def require_reached(reached: Array, target: Array, rounding_error: float) -> None:
    """Refuse the given values as contradictory, unless `reached` is close to `target`.

    `rounding_error` is the absolute rounding error that `target` may already have.
    """
    largest_residual = np.abs(reached - target).max()
    tolerance = _RESIDUAL_TOLERANCE * np.abs(target).max() + rounding_error
    if not largest_residual <= tolerance:  # in this form, NaN is refused too
        raise FbmError("given", _CONTRADICTORY)


def _given_values(model: PathModel) -> _GivenValues:
    """Return the values to condition on. One at time 0 counts only if the start is random."""
    by_time = {
        time: value
        for time, value in model.conditions.items()
        if time > 0 or model.equation.stationary
    }
    times = np.array(list(by_time))
    values = np.array(list(by_time.values()))
    largest_value = float(np.abs(values).max(initial=0))
    return _GivenValues(
        indices=model.nodes.times.searchsorted(times),
        values=values,
        centred=values - model.equation.expectation(times),
        rounding_error=_CENTRING_TOLERANCE * largest_value,
    )


def _joint_covariance(
    models: Sequence[PathModel], correlation: Array, given_times: Array, times: Array
) -> Array:
    """Return R(g, t) of correlated fBms, up to a constant factor, for times scaled to [0, 1].

    It has a block of shape (given times, times) for each pair of coordinates. That block is a
    multiple of the covariance of fBm at the mean of their two H.
    """
    final_stds = np.array([model.equation.sigma * model.amplitude for model in models])
    largest_std = final_stds.max()
    if largest_std == 0:  # no coordinate has noise
        largest_std = 1
    factors = correlation * np.outer(final_stds, final_stds) / largest_std**2

    def block(i: int, j: int) -> Array:
        mean_hurst = float(models[i].hurst + models[j].hurst) / 2
        return np.asarray(factors[i, j] * covariance(mean_hurst, given_times[:, None], times))

    coordinates = range(len(models))
    return np.block([[block(i, j) for j in coordinates] for i in coordinates])


def _by_stored_covariance(cross_covariance: Array, given: _GivenValues) -> Conditioning:
    """Return the conditioning that multiplies by R(g, t), which is (given values, nodes)."""
    given_covariance = cross_covariance[:, given.indices]
    variances = np.diagonal(given_covariance)
    inverse = pseudo_inverse(given_covariance, given.centred, variances, given.rounding_error)

    def correct(X: Array) -> Array:
        residuals = given.values - X[:, given.indices]
        weights = residuals @ inverse.T
        corrected = X + weights @ cross_covariance
        corrected[:, given.indices] = given.values  # exactly, and not merely up to rounding
        return corrected

    return Conditioning(values=correct, size=cross_covariance.nbytes)


def _node_weights(model: PathModel, indices: NDArray[np.intp]) -> Transform:
    """Return a function from residuals, (paths, given values), to weights, (paths, nodes).

    The weights are R(g, g)^-1 times the residuals at the nodes with these indices, and 0 at all
    others. Multiplied by the whole of R, they give the correction.
    """
    solve = _covariance_solver(model, model.nodes.times[indices])

    def node_weights(residuals: Array) -> Array:
        weights = np.zeros((len(residuals), len(model.nodes.times)))
        weights[:, indices] = solve(residuals)
        return weights

    return node_weights


def _covariance_solver(model: PathModel, given_times: Array) -> Transform:
    """Return a function that multiplies each row by R(g, g)^-1, at sigma = 1.

    It works with the steps X_k - decay_k X_(k-1) between the given times, whose covariance is far
    better conditioned than that of the values. Let D map the values to those steps, each divided
    by its scale, and let C be the covariance of the result. Then R(g, g)^-1 = D' C^-1 D.
    """
    from scipy.linalg import cho_solve

    # The first step is from time 0. With a stationary start, it is the first value itself.
    boundaries = given_times if model.equation.stationary else np.r_[0, given_times]
    step_covariance = model.process.steps(float(model.hurst), model.options, boundaries)
    upper_factor = lower_factor(step_covariance.covariance).T
    scales = step_covariance.scales
    decays = np.broadcast_to(step_covariance.decays, len(given_times))[1:]

    def solve(values: Array) -> Array:
        # Multiply by D.
        steps = values.copy()
        steps[:, 1:] -= decays * values[:, :-1]
        steps /= scales
        # Multiply by C^-1, and then by D'.
        weights = cho_solve((upper_factor, False), steps.T, check_finite=False).T / scales
        weights[:, :-1] -= decays * weights[:, 1:]
        return np.asarray(weights)

    return solve
