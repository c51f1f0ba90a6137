"""The sampler of method=grid, which is exact in law at the requested times."""

import math
from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import BAND, Array, CheckFailed, Infeasible
from fbmserve.numerics.cholesky import cholesky
from fbmserve.numerics.paths.increments import covariance, step_correlation
from fbmserve.numerics.paths.model import ROUNDING, Model
from fbmserve.numerics.paths.sampler import Sampler, Transform, block_for, invert_conditions, path_output


@dataclass(frozen=True)
class Nodes:
    """The distinct times to sample, in order from 0: those requested and those given."""

    times: Array
    even: bool

    @property
    def normals(self) -> int:
        return (len(self.times) - 1) * (2 if self.even else 1)


def nodes(model: Model) -> Nodes:
    times = np.unique(np.concatenate([[0.0], model.times, list(model.conditions)]))
    lattice = np.linspace(0, times[-1], len(times))
    return Nodes(times, len(times) > 1 and bool(np.all(np.abs(times - lattice) <= ROUNDING * lattice)))


def grid_sampler(model: Model, grid: Nodes) -> Sampler:
    H, count = float(model.hurst), len(grid.times)
    block = block_for(grid.normals, 2**17 if grid.even else 2**19)
    if model.output == "normals":
        return Sampler(grid.normals, grid.normals, block, lambda V: V, 0)

    lengths = np.diff(grid.times)
    if grid.even:
        steps = _circulant(H, count - 1, (grid.times[-1] / (count - 1)) ** H)
    else:
        steps = _triangular(H, grid.times[:-1], grid.times[1:], lengths)
    condition = _conditioning(model, grid.times)
    as_asked = slice(None) if np.array_equal(grid.times, model.times) else grid.times.searchsorted(model.times)

    def values(V: Array) -> Array:
        X = np.zeros((len(V), count))
        np.cumsum(steps(V), axis=1, out=X[:, 1:])
        return condition(X)[:, as_asked]

    width, transform = path_output(model, values)
    size = 8 * (count * (len(model.conditions) + (4 if grid.even else count)) + 2 * len(model.times))
    return Sampler(grid.normals, width, block, transform, size, size // 8)


def _circulant(H: float, n: int, deviation: float) -> Transform:
    """n even steps from 2n normals, by Davies and Harte's embedding. docs/paths.md gives the layout."""
    row = np.ones(2 * n)
    for first in range(0, n, 2**16):
        gaps = np.arange(first, min(first + 2**16, n), dtype=float)
        row[first + 1 : first + 1 + len(gaps)] = step_correlation(H, gaps, 1.0, 1.0)
    row[n + 1 :] = row[n - 1 : 0 : -1]
    # These eigenvalues are never negative for fractional Gaussian noise, except by rounding.
    weights = deviation * np.sqrt(n * np.maximum(np.fft.rfft(row).real, 0))
    weights[[0, n]] *= math.sqrt(2)
    weights = weights.repeat(2)  # for the real and the imaginary part

    def steps(V: Array) -> Array:
        spectrum = np.empty((len(V), 2 * n + 2))
        np.multiply(V, weights[:-2], out=spectrum[:, :-2])
        # The first and the last coefficient are real, and share the first two normals.
        spectrum[:, -2], spectrum[:, [1, -1]] = weights[-1] * V[:, 1], 0.0
        return np.fft.irfft(spectrum.view(complex), 2 * n)[:, :n]

    return steps


def _triangular(H: float, starts: Array, ends: Array, lengths: Array) -> Transform:
    """Uneven steps. Their correlations give the Cholesky factor of R_H, and are far better conditioned."""
    if not len(lengths):
        return lambda V: V
    correlation = np.empty((len(lengths), len(lengths)))
    for first in range(0, len(lengths), BAND):
        rows = slice(first, first + BAND)
        gap = np.maximum(np.maximum(starts[rows, None] - ends, starts - ends[rows, None]), 0)
        correlation[rows] = step_correlation(H, gap, lengths[rows, None], lengths)
    np.fill_diagonal(correlation, 1.0)
    try:
        factor = cholesky(correlation)
    except CheckFailed:
        raise Infeasible(
            "times",
            "At this H, the covariance of these times is singular in float64. Use times that are further "
            "apart, or evenly spaced points.",
        ) from None
    factor *= lengths[:, None] ** H
    return lambda V: V @ factor.T


def _conditioning(model: Model, times: Array) -> Transform:
    """X + (x - X(g)) R(g, g)^-1 R(g, t): the path, given the values x at the times g."""
    given = {time: value for time, value in model.conditions.items() if time > 0}
    if not given:
        return lambda X: X
    target, places = np.array(list(given.values())), times.searchsorted(list(given))
    unit = model.unit(times)
    R = np.stack([covariance(float(model.hurst), unit[place], unit) for place in places])
    inverse = invert_conditions(R[:, places], target, np.diagonal(R[:, places]))
    return lambda X: X + ((target - X[:, places]) @ inverse.T) @ R
