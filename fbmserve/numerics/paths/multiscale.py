"""The sampler of method=multiscale, whose value at a time depends on no other time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.paths import conditioning, coordinates, levels
from fbmserve.numerics.paths.fidelity import Fidelity, furthest
from fbmserve.numerics.paths.model import Model
from fbmserve.numerics.paths.probes import TOLERANCE, sampled_steps, sampled_times
from fbmserve.numerics.paths.sampler import Sampler, path_output

# The levels that all times share cost each path as much as this many times more.
SHARED = 12
_EFFORT = 600  # of one time, in values of other samplers
# A step of this share of its time keeps its variance within the tolerance, however its ends are rounded.
_RESOLVED = 1e-10


def block_size(model: Model, dimensions: int) -> int:
    """Its paths share the work on the weights."""
    return min(max(2**20 // (dimensions * (len(model.times) + len(model.conditions))), 1), 16)


def multiscale_sampler(models: Sequence[Model], correlation: Array | None) -> Sampler:
    """Its rows start from fBm at the distinct times, where those of other samplers start from normals."""
    from fbmserve.numerics.paths import bumps  # numba

    model = models[0]
    times = levels.rounded(np.concatenate([model.times, list(model.conditions)]))
    nodes = np.unique(times) if len(times) > 1 else times
    places = nodes.searchsorted(times[: len(model.times)])
    amplitudes = np.array([levels.amplitudes(each.hurst) for each in models])

    def draw(seed: int, first: int, count: int) -> Array:
        bumps.values(seed, first, nodes, amplitudes, out := np.empty((count, len(models), len(nodes))))
        return out.reshape(count, -1)

    each = [_coordinate(coordinate, nodes, places) for coordinate in models]
    return replace(
        each[0] if len(each) == 1 else coordinates.mixed(each, correlation),
        block=block_size(model, len(models)),
        least=int(correlation is None and not model.conditions),  # then nothing sums across a row
        draw=draw,
        effort=_EFFORT * len(models) * (len(nodes) + SHARED),
    )


def _coordinate(model: Model, nodes: Array, as_asked: NDArray[np.intp]) -> Sampler:
    sigma, mean = model.equation.sigma, model.equation.expectation(model.times)
    condition = conditioning.at_any_times(model, nodes)
    width, transform = path_output(model, lambda B: condition.values(sigma * B)[:, as_asked] + mean)
    size = condition.size + 8 * (len(nodes) + 3 * len(model.times))
    return Sampler(len(nodes), width, 1, transform, size, size // 8)


def assess_multiscale(model: Model) -> Fidelity:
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


def _variance_ratios(model: Model, starts: Array, ends: Array) -> Array:
    from fbmserve.numerics.paths import bumps

    rounded = levels.rounded(np.array([starts, ends]))
    variances = bumps.variances(rounded[0], rounded[1], levels.amplitudes(model.hurst))
    return np.asarray(variances / np.abs(ends - starts) ** (2 * float(model.hurst)))


def _warnings(model: Model, times: Array) -> tuple[str, ...]:
    ratios = (np.diff(levels.rounded(times)) / np.diff(times)) ** (2 * float(model.hurst))
    # The points of a window may be too close even for float64 to tell apart.
    merged = len(model.times) - len(times) if model.start is not None else 0
    if not (count := np.count_nonzero(np.abs(ratios - 1) > TOLERANCE) + merged) or model.equation.sigma == 0:
        return ()
    fault = (
        f"Times are rounded to 40 bits, or about 12 digits. So {count} of the steps are shorter than this method "
        f"resolves, and their variance is off by over {TOLERANCE:.0%}."
    )
    steps = int(np.ptp(times) / (_RESOLVED * np.abs(times).max())) if model.start is not None else 0
    remedy = f"points={steps + 1}" if steps else f"times that differ by at least {_RESOLVED:g} of their size"
    return (f"{fault} Use {remedy}.",)
