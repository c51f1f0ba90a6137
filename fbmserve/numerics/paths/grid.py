"""The sampler of method=grid, which is exact in law at the requested times."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.paths import conditioning
from fbmserve.numerics.paths.model import ROUNDING, Model, window
from fbmserve.numerics.paths.sampler import Sampler, block_for, path_output
from fbmserve.numerics.paths.steps import Scheme, Steps, Transform, accumulate, accumulate_transposed, dense

# A window of over this many points is the end of a grid from 0, if that has no more steps. Seeds depend on both.
_DENSE_WINDOW, _MAX_STEPS = 4096, 2**22


@dataclass(frozen=True)
class Nodes:
    """The distinct times to sample, in order from 0: those requested and those given."""

    times: Array
    even: bool
    fast: bool  # whether the process has a fast way for them, or takes the dense one
    normals: int  # of one coordinate

    @property
    def steps(self) -> int:
        return len(self.times) - 1


def steps_before(start: Fraction, end: Fraction, points: int) -> int:
    """How many steps from 0 are sampled too, to make a window even."""
    steps = start * (points - 1) / (end - start) if points > _DENSE_WINDOW and 0 < start < end else Fraction(0)
    return int(steps) if steps.denominator == 1 and steps + points - 1 <= _MAX_STEPS else 0


def nodes(model: Model) -> Nodes:
    times, law = model.times, model.definition.law
    if model.start and law.even and (before := steps_before(model.start, model.horizon, len(times))):
        times = np.concatenate([window(Fraction(0), model.start, before + 1)[:-1], times])
    given = np.array(list(model.conditions))
    if times[0] or np.any(times[1:] <= times[:-1]) or np.any(times[times[:-1].searchsorted(given)] != given):
        times = np.unique(np.concatenate([[0.0], times, given]))
    lattice, steps = np.linspace(0, times[-1], len(times)), len(times) - 1
    even = steps > 0 and bool(np.all(np.abs(times - lattice) <= ROUNDING * lattice))
    fast = even and law.even is not None and steps >= law.even_from
    return Nodes(
        times, even, fast, steps * (law.even_normals if fast else 1 + law.has_driver) + model.equation.stationary
    )


def block_on(model: Model, grid: Nodes, coordinates: int = 1) -> int:
    """FFTs are fastest on what fits the second cache. Products of matrices want more rows."""
    normals = grid.normals * coordinates
    block = block_for(normals, 2**17 if grid.fast else 2**19)
    # A product's last bits depend on its height, so where released paths come from one, the block stays.
    if model.conditions or not (grid.fast or model.definition.law.has_driver):
        return block
    return max(block, block_for(normals, 2**17, 256))


def grid_sampler(model: Model, grid: Nodes) -> Sampler:
    if model.output == "normals":
        return Sampler(grid.normals, grid.normals, block_on(model, grid), lambda V: V, 0)
    scheme = _scheme(model, grid)

    def noise(V: Array) -> Array:
        return at_nodes(scheme.steps(V), scheme.decays, grid)

    def transposed(values: Array) -> Array:
        return scheme.transposed(accumulate_transposed(values[:, not model.equation.stationary :], scheme.decays))

    condition = conditioning.on_grid(model, grid.times, noise, transposed, grid.normals)
    transform: Transform
    if model.output == "driver":
        driver = _driver(model, grid)
        width, transform = len(model.times), lambda V: driver(condition.normals(V))
    else:
        width, transform = grid_output(model, grid, lambda V: noise(condition.normals(V)), condition.values)
    size = scheme.size + condition.size + 8 * (2 * len(grid.times) + 2 * len(model.times))
    drawn = grid.steps if model.output == "driver" and not model.conditions else None
    return Sampler(grid.normals, width, block_on(model, grid), transform, size, size // 8, drawn=drawn)


def at_nodes(steps: Array, decays: Array | float, grid: Nodes) -> Array:
    """The values that the steps lead to, after the 0 from which they start."""
    values = np.empty((len(steps), len(grid.times)))
    values[:, 0] = 0.0
    accumulate(steps, decays, values[:, len(grid.times) - steps.shape[1] :])
    return values


def grid_output(
    model: Model, grid: Nodes, noise: Transform, condition: Transform = lambda X: X
) -> tuple[int, Transform]:
    """The width and the transform of the output, from the noise at the nodes."""
    sigma, mean, as_asked = model.equation.sigma, model.equation.expectation(grid.times), _places(model, grid)
    shifted = bool(mean.any())

    def values(V: Array) -> Array:
        X = noise(V)
        if sigma != 1:
            X *= sigma
        if shifted:
            X += mean
        return condition(X)[:, as_asked]

    return path_output(model, values)


def _driver(model: Model, grid: Nodes) -> Transform:
    deviations, as_asked = np.sqrt(np.diff(grid.times)), _places(model, grid)
    return lambda V: at_nodes(V[:, : grid.steps] * deviations, 1.0, grid)[:, as_asked]


def _places(model: Model, grid: Nodes) -> slice | NDArray[np.intp]:
    return slice(None) if np.array_equal(grid.times, model.times) else grid.times.searchsorted(model.times)


def _scheme(model: Model, grid: Nodes) -> Scheme:
    H, law = float(model.hurst), model.definition.law
    if grid.fast and law.even:
        return law.even(H, model.equation, grid.steps, grid.times[-1] / grid.steps)
    return dense(law.steps(H, model.equation, grid.times) if grid.normals else Steps(np.empty((0, 0)), np.empty(0)))
