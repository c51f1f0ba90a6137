"""Maximise a likelihood within bounds, by Newton's method with a trust region.

The gradient and the Hessian come from finite differences, so each iteration needs the likelihood at
a small *stencil* of points. Several searches can run side by side, and all their stencils are
evaluated in one call. For a short series, most of the time of such a call is a fixed cost.

Each parameter is measured in its own `unit`, and the trust region is at most one such unit wide.
See Nocedal and Wright, Numerical Optimization (2006), chapter 4.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.likelihoods.base import Likelihood
from fbmserve.numerics.estimation.models.base import Parameter
from fbmserve.numerics.progress import checkpoint

# The spacing of the stencil, in units. A smaller one would drown the Hessian in rounding errors.
_DIFFERENCE_STEP = 1e-3
# The step of the difference quotient for a gradient alone, in the coordinates of a point.
_SLOPE_STEP = 1e-5
# A search that has not converged by then is on a flat ridge, where it hardly matters where it ends.
_MAX_ITERATIONS = 60
# After a step that lowers the likelihood, the trust region shrinks to this share of that step.
_SHRINKAGE = 0.3
# The height of a point at which the likelihood is not a finite number.
_IMPOSSIBLE = -1e30

_ONE_AXIS = np.eye(1)


@dataclass(frozen=True)
class Tolerance:
    """When a search ends. A rise of 0.5 in the log likelihood corresponds to one standard error.

    Attributes
    ----------
    negligible_rise
        The search ends if its next step promises a smaller rise than this.
    last_rise, last_step
        If the next step promises less than `last_rise`, and is shorter than `last_step` units,
        the search takes it on trust and ends. Newton's method is very accurate that near the top.
    """

    negligible_rise: float
    last_rise: float
    last_step: float


# For an estimate, which is then within about a hundredth of a standard error of the maximum.
PRECISE = Tolerance(negligible_rise=1e-5, last_rise=0.01, last_step=0.05)
# For comparing models, whose log likelihoods need only be right to about 0.1.
ROUGH = Tolerance(negligible_rise=0.02, last_rise=0.5, last_step=0.25)


@dataclass(frozen=True)
class Peak:
    """A local maximum: its point, and the log likelihood there.

    `hessian` has the second derivatives by the parameters that were searched for, if there were any.
    """

    point: Array
    height: float
    hessian: Array | None = None


def maximise(likelihood: Likelihood, tolerance: Tolerance = PRECISE) -> list[Peak]:
    """Return, for each series, the maximum that is reached from the best of the model's starts."""
    parameters = likelihood.model.parameters()
    candidates = np.array(list(product(*(parameter.starts for parameter in parameters))))
    starts = list(candidates[_heights(likelihood, candidates).argmax(axis=0)])
    if likelihood.model.has_distant_peaks and tolerance is PRECISE:
        starts = [_approach_peak(likelihood, start, row) for row, start in enumerate(starts)]
    return maximise_from(likelihood, starts, tolerance, rows=range(len(starts)))


def maximise_from(
    likelihood: Likelihood,
    starts: Sequence[Array],
    tolerance: Tolerance = PRECISE,
    rows: Sequence[int] | None = None,
    fix_hurst: bool = False,
) -> list[Peak]:
    """Return the nearest maximum from each start.

    `rows` says which series each start is for, and by default all are for the first. With
    `fix_hurst`, H keeps its starting value.
    """
    rows = rows or [0] * len(starts)
    parameters = likelihood.model.parameters()
    if fix_hurst and len(parameters) == 1:
        heights = _heights(likelihood, np.array(starts))
        return [Peak(start, float(heights[k, rows[k]])) for k, start in enumerate(starts)]

    space = _Space(parameters, first_free=1 if fix_hurst else 0)
    searches = [
        _Search(space, start, row, tolerance) for start, row in zip(starts, rows, strict=True)
    ]
    running = searches
    for _ in range(_MAX_ITERATIONS):
        stencils = np.concatenate([search.stencil_points() for search in running])
        heights = _heights(likelihood, stencils).reshape(
            len(running), len(space.stencil.offsets), -1
        )
        for search, stencil_heights in zip(running, heights, strict=True):
            search.advance(stencil_heights[:, search.row])
        running = [search for search in running if not search.has_ended]
        if not running:
            break
    return [search.peak() for search in searches]


def _approach_peak(likelihood: Likelihood, start: Array, row: int) -> Array:
    """Return a point near the peak to which L-BFGS-B leads from a start.

    Where a likelihood has several peaks, the method decides which one is found. Earlier releases
    used this method with these settings, and a request must keep the estimate that it got from them.
    """
    from scipy.optimize import minimize

    n = likelihood.model.design.step_count
    unit = 2 / math.sqrt(n)  # a few standard errors, so that the first step has a sensible length
    parameters = likelihood.model.parameters()
    bounds = [(parameter.low / unit, parameter.high / unit) for parameter in parameters]
    offsets = _SLOPE_STEP * np.eye(len(start) + 1, len(start), k=-1)

    def loss_and_gradient(position: Array) -> tuple[float, Array]:
        losses = -_heights(likelihood, unit * position + offsets)[:, row]
        return float(losses[0]), (losses[1:] - losses[0]) * unit / _SLOPE_STEP

    # It may stop early, since Newton's method finishes the search.
    options = {"gtol": 0.005, "ftol": 1e-4 / n, "maxfun": 100}
    result = minimize(
        loss_and_gradient, start / unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return np.asarray(unit * result.x)


def _heights(likelihood: Likelihood, points: Array) -> Array:
    """Return the (points, series) log likelihoods."""
    checkpoint()
    with np.errstate(all="ignore"):
        heights = likelihood.evaluate(points).log_likelihood
    return np.where(np.isfinite(heights), heights, _IMPOSSIBLE)


@dataclass(frozen=True)
class _Stencil:
    """Forward differences in p dimensions, which never cross the bound behind them.

    Attributes
    ----------
    offsets : (size, p)
        The centre, then one and two steps along each axis, and then one step along each pair.
    to_gradient : (p, size)
    to_hessian : (p, p, size)
        Their products with the heights at the offsets give the derivatives at the centre.
    """

    offsets: Array
    to_gradient: Array
    to_hessian: Array


@cache
def _stencil(p: int) -> _Stencil:
    axes = np.eye(p)
    pairs = list(combinations(range(p), 2))
    diagonals = [axes[i] + axes[j] for i, j in pairs]
    offsets = np.array([np.zeros(p), *axes, *(2 * axes), *diagonals])

    # Each of these rows picks out the height at one offset.
    picks = np.eye(len(offsets))
    centre = picks[0]
    one_step = picks[1 : p + 1]
    two_steps = picks[p + 1 : 2 * p + 1]
    both_steps = picks[2 * p + 1 :]

    to_gradient = (4 * one_step - two_steps - 3 * centre) / 2
    to_hessian = np.zeros((p, p, len(offsets)))
    for i in range(p):
        to_hessian[i, i] = two_steps[i] - 2 * one_step[i] + centre
    for (i, j), diagonal in zip(pairs, both_steps, strict=True):
        to_hessian[i, j] = diagonal - one_step[i] - one_step[j] + centre
        to_hessian[j, i] = to_hessian[i, j]
    h = _DIFFERENCE_STEP
    return _Stencil(h * offsets, to_gradient / h, to_hessian / h**2)


class _Space:
    """The parameters that a search may change, with their bounds in their units."""

    def __init__(self, parameters: Sequence[Parameter], first_free: int) -> None:
        free = parameters[first_free:]
        self.first_free = first_free
        self.units = np.array([parameter.unit for parameter in free])
        self.low = np.array([parameter.low / parameter.unit for parameter in free])
        self.high = np.array([parameter.high / parameter.unit for parameter in free])
        self.middle = (self.low + self.high) / 2
        self.stencil = _stencil(len(free))

    def clip(self, position: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(position, self.low), self.high))


class _Search:
    """One search. It asks for the heights around a trial position, and then chooses the next."""

    def __init__(self, space: _Space, start: Array, row: int, tolerance: Tolerance) -> None:
        self.row = row
        self.has_ended = False
        self._space = space
        self._start = start
        self._tolerance = tolerance
        self._radius = 1.0
        self._trial = space.clip(start[space.first_free :] / space.units)
        self._directions = np.ones(len(self._trial))

        # The best position so far, and the quadratic model of the likelihood around it.
        self._position = self._trial
        self._height = -math.inf
        self._gradient = np.zeros(len(self._trial))
        self._hessian = np.zeros((len(self._trial), len(self._trial)))

    def peak(self) -> Peak:
        units = self._space.units
        hessian = self._hessian / (units[:, None] * units)
        return Peak(self._points(self._position[None])[0], self._height, hessian)

    def stencil_points(self) -> Array:
        """Return the points around the trial position, on the side away from the nearer bounds."""
        self._directions = np.copysign(1.0, self._space.middle - self._trial)
        return self._points(self._trial + self._directions * self._space.stencil.offsets)

    def advance(self, heights: Array) -> None:
        """Accept or reject the trial position, given the heights at `stencil_points`."""
        if heights[0] > self._height:
            self._accept(heights)
        else:
            self._radius = _SHRINKAGE * math.dist(self._trial, self._position)

        step = self._bounded_step()
        rise = float(step @ (self._gradient + self._hessian @ step / 2))
        self._trial = self._position + step

        tolerance = self._tolerance
        is_short = math.hypot(*step) < min(tolerance.last_step, self._radius / 2)
        if is_short and 0 <= rise < tolerance.last_rise:
            self._position = self._trial
            self._height += rise
            self.has_ended = True
        elif abs(rise) < tolerance.negligible_rise:
            self.has_ended = True

    def _accept(self, heights: Array) -> None:
        stencil = self._space.stencil
        directions = self._directions
        self._position = self._trial
        self._height = float(heights[0])
        rises = heights - heights[0]
        self._gradient = directions * (stencil.to_gradient @ rises)
        self._hessian = directions[:, None] * directions * (stencil.to_hessian @ rises)
        self._radius = min(2 * self._radius, 1.0)

    def _bounded_step(self) -> Array:
        """Return the step towards the top of the quadratic model, within the bounds.

        A parameter that would cross its bound stops there, and the others are solved for again.
        """
        space = self._space
        step = _newton_step(self._gradient, self._hessian, self._radius)
        is_free = np.ones(len(step), bool)
        while True:
            target = self._position + step
            reachable = space.clip(target)
            crosses_bound = is_free & (reachable != target)
            if not crosses_bound.any():
                return step
            is_free &= ~crosses_bound
            step = np.where(is_free, 0.0, reachable - self._position)
            if is_free.any():
                gradient = self._gradient + self._hessian @ step
                hessian = self._hessian[is_free][:, is_free]
                step[is_free] = _newton_step(gradient[is_free], hessian, self._radius)

    def _points(self, positions: Array) -> Array:
        """Return the model's points for rows of positions."""
        points = np.empty((len(positions), len(self._start)))
        points[:] = self._start
        points[:, self._space.first_free :] = positions * self._space.units
        return points


def _newton_step(gradient: Array, hessian: Array, radius: float) -> Array:
    """Return the step to the top of a quadratic, but at most `radius` along each principal axis.

    Along an axis on which the quadratic has no top, the step goes uphill by the whole radius.
    """
    if len(gradient) == 1:  # as along a profile, where a decomposition would take most of the time
        curvatures, axes = -hessian[0], _ONE_AXIS
    else:
        curvatures, axes = np.linalg.eigh(-hessian)
    slopes = gradient @ axes
    least_curvatures = np.abs(slopes) / radius + sys.float_info.min
    return np.asarray(axes @ (slopes / np.maximum(curvatures, least_curvatures)))
