"""fBm as a sum of smooth random functions on all scales, so that one path serves every time.

Level j is a lattice of Gaussian bumps at the multiples of 2^-j, each with a normal as its height.
A value at the time t needs only the bumps near t on each level, and their normals can be drawn from
any place in the seed's streams. So every request gives the same value at the same time.
docs/mathematics.md shows that the sum is fBm, under "One path at every scale".

The kernels in native/multiscale_values.c give plain fBm at the *nodes*: the requested and the given
times, rounded to 40 bits, sorted and without repeats. Those values take the place that normals have
in other samplers. They are mixed between coordinates, scaled, conditioned and moved by the mean.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fbmserve.messages import Message, Name, Part, Remedy, Setting
from fbmserve.native import kernels
from fbmserve.numerics import FLOAT_BYTES, Array
from fbmserve.numerics.gaussian.schemes import dense_scratch_bytes
from fbmserve.numerics.progress import checkpoint
from fbmserve.numerics.sampling import coordinates, fidelity
from fbmserve.numerics.sampling.fidelity import TOLERANCE, Fidelity
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.multiscale import resolution
from fbmserve.numerics.sampling.multiscale.given import multiscale_conditioning
from fbmserve.numerics.sampling.sampler import (
    BlockSampler,
    Cost,
    Draws,
    MemoryBound,
    Sampler,
    paths_that_fit,
)
from fbmserve.numerics.sampling.strategy import MAX_TIMES_BY_GIVEN, Load, Strategy
from fbmserve.refusal import FbmError

if TYPE_CHECKING:
    from fbmserve.limits import Limits

# The coarse levels, which all times share, cost a path about as much as this many more times.
_SHARED_TIMES = 12
# The work for one value. It takes some 1200 normals, of which neighbouring times share many.
_WORK_PER_VALUE = 600
# The kernel's workspace, rounded up.
_WORKSPACE_BYTES = 2**20
# A step of this share of its time keeps its variance within the tolerance, however it is rounded.
_RESOLVED_SHARE = 1e-10


class Multiscale(Strategy):
    """The strategy of method=multiscale."""

    @property
    def normals_per_path(self) -> int:
        """A path has normals for every possible time. Such an endless count is written as 0."""
        return 0

    def _most_nodes(self) -> int:
        return len(self.model.times) + len(self.model.conditions)

    def _block_paths(self) -> int:
        """Return how many paths share the work on the weights, which gains little beyond 16."""
        return paths_that_fit(len(self.batch.models) * self._most_nodes(), budget=2**20, most=16)

    def memory_bound(self) -> MemoryBound:
        count = len(self.batch.models)
        given = len(self.model.conditions)
        nodes = self._most_nodes()
        # Each coordinate keeps four arrays of times, places and means, the covariance of its given
        # values with all nodes, and the factor of their own covariance.
        resident_floats = count * ((4 + given) * nodes + given**2)
        # Rounding and sorting the times takes eight arrays of them.
        setup = 8 * FLOAT_BYTES * nodes
        if given:
            # The covariances are computed 2^16 at a time, with 14 temporary arrays.
            setup += dense_scratch_bytes(given, driver=False)
            setup += 14 * FLOAT_BYTES * min(given * nodes, 2**16)
        # The values are drawn, joined, mixed, scaled, conditioned and picked: six copies.
        block = 6 * FLOAT_BYTES * self._block_paths() * count * nodes + _WORKSPACE_BYTES
        return MemoryBound(FLOAT_BYTES * resident_floats, setup, block)

    def check_limits(self, limits: "Limits") -> None:
        """Refuse too many given values for these times, or too many values in all."""
        times = len(self.model.times)
        given = len(self.model.given)
        most_entries = limits.fixed(MAX_TIMES_BY_GIVEN)
        if times * given > most_entries:
            raise FbmError(
                "given",
                Message(
                    f"With {given} given values, ",
                    Setting(method="multiscale"),
                    " takes at most "
                    f"{most_entries // given} times. Ask for fewer at a time: the path stays the same.",
                ),
            )

        paths = len(self.batch.numbers)
        count = len(self.batch.models)
        values_per_path = counted_values(count, times, given)
        most = limits.max_multiscale_values
        if paths * values_per_path <= most:
            return
        if values_per_path <= most:
            parameter = "paths"
            fewer = Message(
                f"at most {most // values_per_path} paths at a time, and go on with ", Name("first")
            )
        else:
            parameter = "times"
            fewer = Message("fewer times")
        raise FbmError(
            parameter,
            Message(
                f"{paths} paths of {count * times} values are over the limit of {most} for ",
                Setting(method="multiscale"),
                f", where each coordinate counts {_SHARED_TIMES} more, and its given "
                "values. Ask for ",
                fewer,
                ".",
            ),
        )

    def build(self, load: Load) -> Sampler:
        models = self.batch.models
        times = resolution.rounded(np.concatenate([self.model.times, list(self.model.conditions)]))
        nodes = np.unique(times)
        places = nodes.searchsorted(times[: len(self.model.times)])
        amplitudes = np.array([resolution.amplitudes(model.hurst) for model in models])

        sampler = coordinates.combine(
            self.batch, lambda model: _coordinate_sampler(model, nodes, places)
        )
        path_work = _WORK_PER_VALUE * len(models) * (len(nodes) + _SHARED_TIMES)
        return replace(
            sampler,
            block_paths=self._block_paths(),
            cost=replace(sampler.cost, path_work=path_work),
            inputs=_plain_fbm(nodes, amplitudes),
        )

    def fidelity(self) -> Fidelity:
        return fidelity.worst([_fidelity(model) for model in self.batch.distinct])


def counted_values(coordinates: int, times: int, given: int) -> int:
    """Return what one path counts towards the setting max_multiscale_values."""
    return coordinates * (times + given + _SHARED_TIMES)


def _plain_fbm(nodes: Array, amplitudes: Array) -> Callable[[Draws, range], Array]:
    """Return the function that draws independent fBms at the nodes, one for each coordinate."""

    def draw(draws: Draws, paths: range) -> Array:
        seed = draws.seed or 0
        chunks = []
        for first in range(0, len(nodes), kernels.MAX_MULTISCALE_TIMES):
            checkpoint()
            times = nodes[first : first + kernels.MAX_MULTISCALE_TIMES]
            chunk = kernels.multiscale_values(
                seed, paths.start, len(paths), times, resolution.BUMP_SHAPE, amplitudes
            )
            chunks.append(chunk)
        return np.concatenate(chunks, axis=2).reshape(len(paths), -1)

    return draw


def _coordinate_sampler(model: PathModel, nodes: Array, places: NDArray[np.intp]) -> BlockSampler:
    """Return the sampler from plain fBm at the nodes to the process at the requested times."""
    sigma = model.equation.sigma
    mean = model.equation.expectation(model.times)
    condition = multiscale_conditioning(model, nodes)
    # The nodes stay in memory, and so do the requested times, their places and their means.
    nbytes = condition.size + FLOAT_BYTES * (len(nodes) + 3 * len(model.times))
    return BlockSampler(
        normals_per_path=len(nodes),
        values_per_path=len(model.times),
        cost=Cost.of_arrays(nbytes),
        transform=lambda plain: condition.values(sigma * plain)[:, places] + mean,
        is_rowwise=not model.conditions,
    )


def _fidelity(model: PathModel) -> Fidelity:
    """Compare the variances that the weights give with those of fBm at the unrounded times."""
    if len(model.times) == 1:
        # A lone time counts as a step from 0, so one ratio serves for both figures.
        [ratio] = _variance_ratios(model, *fidelity.sampled_steps(model.times)).tolist()
        return Fidelity(increment_variance_ratio=ratio, variance_ratio=ratio)

    distinct = np.unique(model.times)
    step_ratios = _variance_ratios(model, *fidelity.sampled_steps(distinct))
    times = fidelity.sampled_times(distinct)
    value_ratios = _variance_ratios(model, np.zeros(len(times)), times)
    return Fidelity(
        increment_variance_ratio=float(step_ratios.mean()),
        variance_ratio=fidelity.furthest_from_one(value_ratios),
        warnings=_rounding_warnings(model, distinct),
    )


def _variance_ratios(model: PathModel, starts: Array, ends: Array) -> Array:
    """Return the variance of each increment as it is sampled, over its true variance."""
    variances = kernels.multiscale_variances(
        resolution.rounded(starts),
        resolution.rounded(ends),
        resolution.BUMP_SHAPE,
        resolution.amplitudes(model.hurst),
    )
    return np.asarray(variances / np.abs(ends - starts) ** (2 * float(model.hurst)))


def _rounding_warnings(model: PathModel, times: Array) -> tuple[Message, ...]:
    """Warn if rounding these distinct, sorted times spoils the variance of steps between them."""
    length_ratios = np.diff(resolution.rounded(times)) / np.diff(times)
    variance_ratios = length_ratios ** (2 * float(model.hurst))
    spoiled = int(np.count_nonzero(np.abs(variance_ratios - 1) > TOLERANCE))
    is_window = model.start is not None
    if is_window:  # its points may be too close even for float64 to tell apart
        spoiled += len(model.times) - len(times)
    if not spoiled or model.equation.sigma == 0:
        return ()

    remedy: Part = f"times that differ by at least {_RESOLVED_SHARE:g} of their size"
    if is_window:
        resolved_steps = int(np.ptp(times) / (_RESOLVED_SHARE * np.abs(times).max()))
        if resolved_steps:
            remedy = Remedy(points=resolved_steps + 1)
    warning = Message(
        f"Times are rounded to 40 bits, or about 12 digits. So {spoiled} of the steps are shorter "
        f"than this method resolves, and their variance is off by over {TOLERANCE:.0%}. Use ",
        remedy,
        ".",
    )
    return (warning,)
