"""The sampler of method=multiscale, whose value at a time depends on no other time."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fbmserve.native import kernels
from fbmserve.numerics import Array
from fbmserve.numerics.gaussian.schemes import dense_scratch
from fbmserve.numerics.progress import checkpoint
from fbmserve.numerics.sampling import coordinates
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import (
    TOLERANCE,
    Fidelity,
    furthest,
    sampled_steps,
    sampled_times,
    worst,
)
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.multiscale import resolution
from fbmserve.numerics.sampling.multiscale.given import at_any_times
from fbmserve.numerics.sampling.sampler import Footprint, Sampler

# The levels that all times share cost each path as much as this many times more.
SHARED = 12
_EFFORT = 600  # of one time, in values of other samplers
# A step of this share of its time keeps its variance within the tolerance, however its ends are rounded.
_RESOLVED = 1e-10


def block_size(model: PathModel, dimensions: int) -> int:
    """Its paths share the work on the weights."""
    return min(max(2**20 // (dimensions * (len(model.times) + len(model.conditions))), 1), 16)


def footprint(batch: Batch) -> Footprint:
    model, count, given = batch.model, len(batch.models), len(batch.model.conditions)
    nodes = len(model.times) + given
    held = count * ((4 + given) * nodes + given**2)
    planning = 8 * nodes + (
        dense_scratch(given, False) + 14 * min(given * nodes, 2**16) if given else 0
    )
    return Footprint(held, planning, 6 * block_size(model, count) * count * nodes + 2**16)


def sampler(batch: Batch) -> Sampler:
    """Its rows start from fBm at the distinct times, where those of other samplers start from normals."""
    model, models = batch.model, batch.models
    times = resolution.rounded(np.concatenate([model.times, list(model.conditions)]))
    nodes = np.unique(times) if len(times) > 1 else times
    places = nodes.searchsorted(times[: len(model.times)])
    amplitudes = np.array([resolution.amplitudes(each.hurst) for each in models])

    def draw(seed: int, first: int, count: int) -> Array:
        parts = []
        for start in range(0, len(nodes), kernels.MAX_MULTISCALE_TIMES):
            checkpoint()
            chunk = nodes[start : start + kernels.MAX_MULTISCALE_TIMES]
            parts.append(
                kernels.multiscale_values(
                    seed, first, count, chunk, resolution.BUMP_SHAPE, amplitudes
                )
            )
        return np.concatenate(parts, axis=2).reshape(count, -1)

    return replace(
        coordinates.together(batch, lambda each: _coordinate(each, nodes, places)),
        block=block_size(model, len(models)),
        least=int(
            batch.correlation is None and not model.conditions
        ),  # then nothing sums across a row
        draw=draw,
        effort=_EFFORT * len(models) * (len(nodes) + SHARED),
    )


def _coordinate(model: PathModel, nodes: Array, as_asked: NDArray[np.intp]) -> Sampler:
    sigma, mean = model.equation.sigma, model.equation.expectation(model.times)
    condition = at_any_times(model, nodes)
    size = condition.size + 8 * (len(nodes) + 3 * len(model.times))
    return Sampler(
        len(nodes),
        len(mean),
        1,
        lambda B: condition.values(sigma * B)[:, as_asked] + mean,
        size,
        size // 8,
    )


def assess(batch: Batch) -> Fidelity:
    return worst([_assess(model) for model in batch.distinct])


def _assess(model: PathModel) -> Fidelity:
    """From the weights, against the times as they were asked for."""
    if len(model.times) == 1:  # its one step is from 0, and so tells its variance too
        [ratio] = _variance_ratios(model, *sampled_steps(model.times)).tolist()
        return Fidelity(increment_variance_ratio=ratio, variance_ratio=ratio)
    distinct = np.unique(model.times)
    times = sampled_times(distinct)
    return Fidelity(
        increment_variance_ratio=float(_variance_ratios(model, *sampled_steps(distinct)).mean()),
        variance_ratio=furthest(_variance_ratios(model, 0 * times, times)),
        warnings=_warnings(model, distinct),
    )


def _variance_ratios(model: PathModel, starts: Array, ends: Array) -> Array:
    rounded = resolution.rounded(np.array([starts, ends]))
    amplitudes = resolution.amplitudes(model.hurst)
    variances = kernels.multiscale_variances(
        rounded[0], rounded[1], resolution.BUMP_SHAPE, amplitudes
    )
    return np.asarray(variances / np.abs(ends - starts) ** (2 * float(model.hurst)))


def _warnings(model: PathModel, times: Array) -> tuple[str, ...]:
    ratios = (np.diff(resolution.rounded(times)) / np.diff(times)) ** (2 * float(model.hurst))
    # The points of a window may be too close even for float64 to tell apart.
    merged = len(model.times) - len(times) if model.start is not None else 0
    if (
        not (count := np.count_nonzero(np.abs(ratios - 1) > TOLERANCE) + merged)
        or model.equation.sigma == 0
    ):
        return ()
    fault = (
        f"Times are rounded to 40 bits, or about 12 digits. So {count} of the steps are shorter than this method "
        f"resolves, and their variance is off by over {TOLERANCE:.0%}."
    )
    steps = int(np.ptp(times) / (_RESOLVED * np.abs(times).max())) if model.start is not None else 0
    remedy = (
        f"points={steps + 1}"
        if steps
        else f"times that differ by at least {_RESOLVED:g} of their size"
    )
    return (f"{fault} Use {remedy}.",)
