"""fBm as Cholesky's factor times one normal for each time, in linear time."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian import semiseparable, stationary
from fbmserve.numerics.gaussian.circulant import fft_scratch
from fbmserve.numerics.gaussian.exponentials import SHORT_STEP
from fbmserve.numerics.gaussian.schemes import Transform, accumulate, accumulate_transposed
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.sampling.model import PathModel, Quantity
from fbmserve.numerics.sampling.sampler import STRETCH_VALUES, Footprint, Sampler, block_for

# Up to this many uneven steps, the dense factor serves: it gives the bits of method=grid, or it is quicker.
_DENSE = {False: 4096, True: 512}
STREAM = Footprint(0, 0, 16 * STRETCH_VALUES)


def applies(model: PathModel) -> bool:
    nodes = model.nodes
    return model.process.is_fbm and (
        model.sequential if nodes.even else nodes.steps > _DENSE[model.sequential]
    )


def is_kept(model: PathModel) -> bool:
    return model.nodes.even and model.nodes.steps <= stationary.SHORT


def is_rowwise(model: PathModel) -> bool:
    """Whether rows have the same bits in a block of any height, so that none is padded."""
    return applies(model) and not model.conditions


def block(model: PathModel) -> int:
    n = model.nodes.steps
    if is_kept(model):
        return blocked_paths(n)
    return (
        block_for(n, 2**22, 16)
        if model.nodes.even
        else block_for(n, 2**22 if model.conditions else 2**25)
    )


def blocked_paths(steps: int) -> int:
    """Return how many paths go through a `BlockedFactor` together.

    Their normals should fit in the second cache. But each call reads the whole factor, and has a
    fixed cost in Python, so a call should not have too few paths either.
    """
    return 16 * max(block_for(16 * steps, 2**16, 256), 2)


def effort(model: PathModel) -> int:
    """Of a path, counted in values at even times. Uneven ones have a mode for each scale, and work on all pairs."""
    if model.nodes.even:
        return 0
    modes = math.log(18 * model.nodes.times[-1] / np.diff(model.nodes.times).min()) / SHORT_STEP + 7
    return int(model.nodes.steps * (modes / 16 + modes**2 / 10 / block(model)))


def scratch(model: PathModel) -> int:
    """In floats, for tables of modes, and for the products with the covariance that given values need."""
    n = model.nodes.steps
    return (
        2**20 + 12 * n + (fft_scratch(2 * n, False) if model.conditions and model.nodes.even else 0)
    )


def noise(model: PathModel) -> tuple[Transform, int]:
    """From normals to the values at the nodes, and the bytes that this holds."""
    H, times, n = float(model.hurst), model.nodes.times, model.nodes.steps
    if model.nodes.even:
        law, scale = fbm.stationary(H, n), (times[-1] / n) ** H
        if is_kept(model):
            factor = stationary.BlockedFactor(law, scale, n, summed=True)
            return factor, factor.nbytes
        return lambda V: _summed(next(stationary.stream(law, scale, [V.copy()]))), 0
    lengths, unit = _lengths(times)
    steps = fbm.semiseparable(H, lengths)

    def values(V: Array) -> Array:
        X = _summed(semiseparable.colour(steps, V))
        X *= unit**H
        return X

    return values, 16 * n


def covariance(model: PathModel) -> Transform:
    """Multiplies rows by that of the values at the nodes."""
    H, times, n = float(model.hurst), model.nodes.times, model.nodes.steps
    if model.nodes.even:
        scheme = fbm.even(H, model.options, n, times[-1] / n)
        return lambda loads: _summed(
            scheme.steps(scheme.transposed(accumulate_transposed(loads[:, 1:], 1.0)))
        )
    lengths, unit = _lengths(times)
    forwards, backwards = fbm.semiseparable(H, lengths), fbm.semiseparable(H, lengths[::-1])

    def multiply(loads: Array) -> Array:
        rows = unit ** (2 * H) * accumulate_transposed(loads[:, 1:], 1.0)
        upper = semiseparable.lower_half(backwards, rows[:, ::-1])[:, ::-1]
        return _summed(semiseparable.lower_half(forwards, rows) + upper)

    return multiply


def streamed(model: PathModel) -> Sampler:
    """Of a long path at even times, which are never held."""
    H, T, n, equation = float(model.hurst), float(model.horizon), model.points - 1, model.equation
    if model.quantity is Quantity.NORMALS:
        return Sampler.of_normals(n)
    law = fbm.stationary(H, n)

    def stream(normals: Iterable[Array]) -> Iterator[Array]:
        last, done = None, 0
        for X in stationary.stream(law, (T / n) ** H, normals):
            if last is None:
                yield (last := np.zeros((len(X), 1))) + equation.x0
            X[:, :1] += last
            last = accumulate(X, 1.0, X)[:, -1:].copy()
            if equation.sigma != 1:
                X *= equation.sigma
            if equation.x0 or equation.drift:
                places = np.arange(done + 1, done + 1 + X.shape[1])
                X += equation.expectation(np.where(places < n, places * T / n, T))
            done += X.shape[1]
            yield X

    return Sampler.streaming(stream, n, n + 1)


def _lengths(times: Array) -> tuple[Array, float]:
    """Of the steps, and their unit: a power of two, in the middle of their range."""
    lengths = np.diff(times)
    unit = 2.0 ** round((math.log2(lengths.min()) + math.log2(times[-1])) / 2)
    return lengths / unit, unit


def _summed(steps: Array) -> Array:
    values = np.empty((len(steps), steps.shape[1] + 1))
    values[:, 0] = 0.0
    accumulate(steps, 1.0, values[:, 1:])
    return values
