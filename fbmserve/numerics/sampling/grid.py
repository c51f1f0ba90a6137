"""The sampler of the methods grid and exact, which have the right law at the requested times."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian.circulant import fft_scratch
from fbmserve.numerics.gaussian.schemes import (
    StepCovariance,
    StepMap,
    Transform,
    accumulate,
    accumulate_transposed,
    dense,
    dense_scratch,
)
from fbmserve.numerics.sampling import conditioning, coordinates, linear
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import Fidelity, worst
from fbmserve.numerics.sampling.model import PathModel, Quantity
from fbmserve.numerics.sampling.sampler import Footprint, Sampler, block_for
from fbmserve.numerics.sampling.times import Nodes

_WINDOW = (
    "A window from a start is no piece of one longer path: other windows of this seed repeat the same noise. For "
    "pieces of one path, use method=multiscale, or leave start out and cut the answer."
)


def normals(model: PathModel) -> int:
    if model.is_streamed:
        return model.points - 1
    each = model.process.even_normals if _is_fast(model) else 1 + model.process.has_driver
    return model.nodes.steps * each + model.equation.stationary


def sampler(batch: Batch) -> Sampler:
    if batch.model.is_streamed:
        return linear.streamed(batch.model)
    if batch.is_coupled and batch.model.quantity is Quantity.VALUES:
        return _coupled(batch)
    return coordinates.together(batch, _coordinate)


def assess(batch: Batch) -> Fidelity:
    noisy = [model for model in batch.distinct if model.equation.sigma and not model.is_streamed]
    found = [
        model.process.warnings(float(model.hurst), model.options, model.nodes.times)
        for model in noisy
    ]
    window = (_WINDOW,) * bool(found and batch.model.start and batch.own_normals is None)
    return worst([Fidelity(warnings=warnings + window) for warnings in found or [()]])


def footprint(batch: Batch) -> Footprint:
    model, process, count = batch.model, batch.model.process, len(batch.models)
    if model.is_streamed:
        return linear.STREAM
    n, given, copies = model.nodes.steps, len(model.conditions), len(batch.distinct)
    # A row of normals is padded, mixed, transformed, summed and selected from.
    row = 2 * normals(model) + 2 * n + 2 * len(model.times)
    held, planning, scratch = 2 * len(model.times) + (1 + copies) * n, 0, 0
    if _is_fast(model):
        scratch = fft_scratch(2 * n, padded=process.has_driver)
        held += copies * n * (2 * process.even_normals if process.has_driver else 2)
        planning = scratch + n * (6 + process.even_normals + 16 * model.equation.stationary)
    if batch.is_coupled:
        held += count**2 * n
        held += count**2 * given * (n + 4 * given)
        planning += 6 * count**2 * n + 8 * (count * given) ** 2
    if is_linear := linear.applies(model) and not batch.is_coupled:
        scratch, row = linear.scratch(model), row + (3 * n if given else -2 * n)
        held += copies * n * (130 if linear.is_kept(model) else 6)
        planning = scratch + 200 * n * linear.is_kept(model)
    if not (is_linear or _is_fast(model)) or (
        batch.is_coupled and count * n <= coordinates.DENSE_STEPS
    ):
        side = n * (count if batch.is_coupled else 1)
        held += side**2 * (1 if batch.is_coupled else copies) * (1 + process.has_driver)
        planning += dense_scratch(side, process.has_driver)
    if given and conditioning.is_few(model, n + 1):
        held += copies * given * n
        planning = max(planning, (given + 10) * n + 8 * given**2)
    elif given:
        held += given**2
        row += normals(model) + 3 * n
        planning = max(planning, dense_scratch(given, process.has_driver), row + scratch)
    height = (
        min(_block(model), len(batch.numbers))
        if linear.is_rowwise(model) and count == 1
        else _block(model)
    )
    return Footprint(held, planning, max(height, count) * row + scratch)


def _is_fast(model: PathModel) -> bool:
    """Whether the process has a fast way of its own for these times."""
    has_way = model.process.even is not None and not model.sequential
    return has_way and model.nodes.even and model.nodes.steps >= model.process.even_from


def _block(model: PathModel, coordinates: int = 1) -> int:
    """FFTs are fastest on what fits the second cache. Products of matrices want more rows."""
    if linear.applies(model) and coordinates == 1:
        return linear.block(model)
    row, fast = normals(model) * coordinates, _is_fast(model)
    block = block_for(row, 2**17 if fast else 2**19)
    # A product's last bits depend on its height, so where released paths come from one, the block stays.
    if model.conditions or not (fast or model.process.has_driver):
        return block
    return max(block, block_for(row, 2**17, 256))


def _coordinate(model: PathModel) -> Sampler:
    grid, count = model.nodes, normals(model)
    if model.quantity is Quantity.NORMALS:
        return Sampler.of_normals(count)
    if is_linear := linear.applies(model):
        noise, size = linear.noise(model)
        condition = conditioning.on_grid(
            model, lambda: conditioning.by_values(model, linear.covariance(model))
        )
    else:
        scheme = _scheme(model)

        def noise(V: Array) -> Array:
            return _at_nodes(scheme.steps(V), scheme.decays, grid)

        def transposed(values: Array) -> Array:
            return scheme.transposed(
                accumulate_transposed(values[:, not model.equation.stationary :], scheme.decays)
            )

        size = scheme.size
        condition = conditioning.on_grid(
            model, lambda: conditioning.by_normals(model, noise, transposed, count)
        )
    is_driver = model.quantity is Quantity.DRIVER
    output = _driver(model) if is_driver else _values(model, noise, condition.values)
    size += condition.size + 8 * (2 * len(grid.times) + 2 * len(model.times))
    return Sampler(
        count,
        len(model.times),
        _block(model),
        lambda V: output(condition.normals(V)),
        size,
        size // 8,
        drawn=grid.steps if is_driver and not model.conditions else None,
        effort=linear.effort(model) if is_linear else 0,
        rowwise=linear.is_rowwise(model),
    )


def _coupled(batch: Batch) -> Sampler:
    assert batch.correlation is not None
    models, grid = batch.models, batch.model.nodes
    count, hursts = len(models), np.array([float(each.hurst) for each in models])
    steps, size = coordinates.coupled_steps(hursts, batch.correlation, grid)
    values = [
        _values(replace(each, at=grid.times, start=None), lambda rows: _at_nodes(rows, 1.0, grid))
        for each in models
    ]
    condition, as_asked = conditioning.jointly(models, batch.correlation), _places(batch.model)

    def transform(V: Array) -> Array:
        rows = steps(V).reshape(len(V), count, -1)
        X = condition.values(np.hstack([each(rows[:, place]) for place, each in enumerate(values)]))
        return X.reshape(len(V), count, -1)[..., as_asked].reshape(len(V), -1)

    size += condition.size + 16 * count * (len(grid.times) + batch.model.points)
    width = count * batch.model.points
    return Sampler(
        count * normals(batch.model), width, _block(batch.model, count), transform, size, size // 8
    )


def _at_nodes(steps: Array, decays: Array | float, grid: Nodes) -> Array:
    """The values that the steps lead to, after the 0 from which they start."""
    values = np.empty((len(steps), len(grid.times)))
    values[:, 0] = 0.0
    accumulate(steps, decays, values[:, len(grid.times) - steps.shape[1] :])
    return values


def _values(model: PathModel, noise: Transform, condition: Transform = lambda X: X) -> Transform:
    """Those at the requested times, from the noise at the nodes."""
    sigma, mean, as_asked = (
        model.equation.sigma,
        model.equation.expectation(model.nodes.times),
        _places(model),
    )
    shifted = bool(mean.any())

    def values(V: Array) -> Array:
        X = noise(V)
        if sigma != 1:
            X *= sigma
        if shifted:
            X += mean
        return condition(X)[:, as_asked]

    return values


def _driver(model: PathModel) -> Transform:
    grid = model.nodes
    deviations, as_asked = np.sqrt(np.diff(grid.times)), _places(model)
    return lambda V: _at_nodes(V[:, : grid.steps] * deviations, 1.0, grid)[:, as_asked]


def _places(model: PathModel) -> slice | NDArray[np.intp]:
    nodes = model.nodes.times
    return slice(None) if np.array_equal(nodes, model.times) else nodes.searchsorted(model.times)


def _scheme(model: PathModel) -> StepMap:
    H, process, grid = float(model.hurst), model.process, model.nodes
    if _is_fast(model) and process.even:
        return process.even(H, model.options, grid.steps, grid.times[-1] / grid.steps)
    return dense(
        process.steps(H, model.options, grid.times)
        if normals(model)
        else StepCovariance(np.empty((0, 0)), np.empty(0))
    )
