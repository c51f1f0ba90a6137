"""What the exact strategies share, apart from the streamed one.

They all sample the process at its *nodes*: time 0, the requested times and the times of the given
values, sorted and without repeats. A path is made in four stages:

1. The strategy's own algorithm turns normals into the *noise* at the nodes. That is the process
   with sigma = 1 and without its mean.
2. The noise is multiplied by sigma, and the mean is added.
3. The path is conditioned on the given values (conditioning.py). For many values and some
   algorithms, that is done instead to the normals, before stage 1.
4. The requested times are picked out of the nodes, in the caller's order.

docs/mathematics.md has the formulas under "Processes".
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fbmserve.messages import Message, Name, Part, Remedy, Setting
from fbmserve.numerics import FLOAT_BYTES, Array
from fbmserve.numerics.gaussian.schemes import Transform, accumulate, dense_scratch_bytes
from fbmserve.numerics.sampling import conditioning, coordinates
from fbmserve.numerics.sampling.conditioning import Conditioning
from fbmserve.numerics.sampling.fidelity import Fidelity, worst
from fbmserve.numerics.sampling.model import PathModel, Quantity
from fbmserve.numerics.sampling.sampler import (
    BlockSampler,
    Cost,
    Draws,
    MemoryBound,
    Sampler,
    normals_sampler,
)
from fbmserve.numerics.sampling.strategy import Load, Strategy
from fbmserve.refusal import FbmError

if TYPE_CHECKING:
    from fbmserve.limits import Limits

# A path is computed whole, so its normals are limited to this many times the setting max_points.
MAX_NORMALS_PER_POINT = 8

_WINDOW_WARNING = Message(
    "A window from a start is no piece of one longer path: other windows of this seed repeat the "
    "same noise. For pieces of one path, use ",
    Remedy(method="multiscale"),
    ", or ",
    Remedy(start=None).worded("leave ", Name("start"), " out"),
    " and cut the answer.",
)


@dataclass(frozen=True)
class NoiseMap:
    """One algorithm's linear map from a coordinate's normals to its noise at the nodes."""

    transform: Transform  # from (paths, normals) to (paths, nodes)
    nbytes: int  # the memory that it keeps
    # Builds the conditioning on many given values, for which each algorithm has its own shortcut.
    condition_on_many: Callable[[], Conditioning]


@dataclass(frozen=True)
class AlgorithmMemory:
    """The bytes that stage 1 takes. `NodeStrategy.memory_bound` adds those of the other stages."""

    resident: int  # for the maps of all coordinates
    setup: int  # on top of that, while one map is being built
    row: int  # for each path and coordinate of a block, beside its normals
    scratch: int = 0  # for a block of any height


class NodeStrategy(Strategy):
    """The stages 2 to 4 above, and the limits. A subclass supplies stage 1."""

    # What a subclass defines

    @property
    @abstractmethod
    def normals_per_coordinate(self) -> int: ...

    @abstractmethod
    def block_paths(self) -> int:
        """Return how many paths are computed together."""

    @abstractmethod
    def noise_map(self, model: PathModel) -> NoiseMap:
        """Build stage 1 for one coordinate."""

    @abstractmethod
    def algorithm_memory(self) -> AlgorithmMemory: ...

    def is_rowwise(self) -> bool:
        """Return whether stage 1 gives a row the same bits in a block of any height."""
        return False

    def path_work(self) -> int:
        """Return the work for one coordinate of a path, beyond its normals and its values."""
        return 0

    # The sampler

    @property
    def steps(self) -> int:
        return self.model.nodes.steps

    @property
    def normals_per_path(self) -> int:
        return len(self.batch.models) * self.normals_per_coordinate

    def build(self, load: Load) -> Sampler:
        if self.model.quantity is Quantity.NORMALS:
            return normals_sampler(self.normals_per_path)
        return coordinates.combine(self.batch, self._coordinate_sampler)

    def _coordinate_sampler(self, model: PathModel) -> BlockSampler:
        noise = self.noise_map(model)
        condition = conditioning.at_nodes(model, noise.condition_on_many)
        inputs = None
        if model.quantity is Quantity.DRIVER:
            finish = _driver_transform(model)
            if not model.conditions:
                inputs = _first_normals(self.steps)  # the others do not affect the driver
        else:
            finish = values_transform(model, noise.transform, condition.values)

        # The times, the mean and the places of the requested times stay in memory too.
        times_bytes = 2 * FLOAT_BYTES * (len(model.nodes.times) + len(model.times))
        return BlockSampler(
            normals_per_path=self.normals_per_coordinate,
            values_per_path=len(model.times),
            block_paths=self.block_paths(),
            cost=Cost.of_arrays(noise.nbytes + condition.size + times_bytes, self.path_work()),
            transform=lambda normals: finish(condition.normals(normals)),
            is_rowwise=self._needs_no_padding(),
            inputs=inputs,
        )

    def _needs_no_padding(self) -> bool:
        """Return whether all four stages give a row the same bits in a block of any height.

        Conditioning multiplies matrices. Only with one given value of fBm, as in a bridge, is each
        entry of those products a single multiplication, which every BLAS rounds alike.
        """
        later_values = sum(time > 0 for time in self.model.conditions)
        if later_values > 1 or (later_values == 1 and not self._has_few_given()):
            return False
        return self.is_rowwise()

    def _has_few_given(self) -> bool:
        return conditioning.stores_covariance(self.model, len(self.model.nodes.times))

    def fidelity(self) -> Fidelity:
        """Return the exact figures, with any warnings of the process and about a window."""
        noisy = [model for model in self.batch.distinct if model.equation.sigma]
        if not noisy:
            return Fidelity()
        is_window_of_seed = self.model.start and self.batch.own_normals is None
        shared = (_WINDOW_WARNING,) if is_window_of_seed else ()
        fidelities = []
        for model in noisy:
            warnings = model.process.warnings(float(model.hurst), model.options, model.nodes.times)
            fidelities.append(Fidelity(warnings=warnings + shared))
        return worst(fidelities)

    # Memory

    def memory_bound(self) -> MemoryBound:
        algorithm = self.algorithm_memory()
        distinct = len(self.batch.distinct)  # coordinates that differ, and so have their own map
        nodes_bytes = FLOAT_BYTES * self.steps
        times_bytes = FLOAT_BYTES * len(self.model.times)
        normals_bytes = FLOAT_BYTES * self.normals_per_coordinate

        # The requested times with their places, the nodes, and each coordinate's mean at the nodes.
        resident = algorithm.resident + 2 * times_bytes + (1 + distinct) * nodes_bytes
        setup = algorithm.setup
        # The normals are drawn and then padded or mixed. The values are picked and then joined.
        row = algorithm.row + 2 * normals_bytes + 2 * times_bytes

        given = len(self.model.conditions)
        square_bytes = FLOAT_BYTES * given**2
        if given and self._has_few_given():
            # Each coordinate keeps the covariance of the given values with all nodes. Its rows are
            # computed with ten temporary ones, and a pseudo-inverse takes eight squares.
            resident += distinct * given * nodes_bytes
            setup = max(setup, (given + 10) * nodes_bytes + 8 * square_bytes)
        elif given:
            # Only the factor of the given values' covariance is kept. Each path then passes through
            # the algorithm again, and so does one trial path during the set-up.
            resident += square_bytes
            row += normals_bytes + 3 * nodes_bytes
            factoring = dense_scratch_bytes(given, self.model.process.has_driver)
            setup = max(setup, factoring, row + algorithm.scratch)

        rows = self.block_paths()
        if self._needs_no_padding():
            rows = min(rows, len(self.batch.numbers) * len(self.batch.models))
        rows = max(rows, len(self.batch.models))  # a block has at least one whole path
        return MemoryBound(resident, setup, rows * row + algorithm.scratch)

    # Limits

    def check_limits(self, limits: "Limits") -> None:
        self.check_steps(limits, copies=len(self.batch.distinct))

    def check_steps(self, limits: "Limits", copies: int) -> None:
        """Refuse more steps than FFTs or a dense factor may have.

        `copies` is how many spectra or factors share the limit.
        """
        process = self.model.process
        fault: Part
        if self.model.nodes.even and process.even:
            spectra = copies**2 if self.batch.is_coupled else copies  # one for each pair
            normals_per_step = len(self.batch.models) * process.even_normals_per_step
            most = min(
                limits.max_points // spectra,
                limits.max_points * MAX_NORMALS_PER_POINT // normals_per_step,
            )
            fault = (
                f"are too many: this process, with these coordinates, takes at most {most} steps. "
                "Use fewer."
            )
        elif not process.even:
            most = limits.max_uneven_times // copies
            fault = Message(
                "are too many: ",
                Setting(process=process.name),
                f" takes at most {most} after 0. Use fewer.",
            )
        else:
            most = limits.max_uneven_times // copies
            fault = Message(
                f"are not evenly spaced from 0, and this request takes at most {most} such times. ",
                self._remedy_for_uneven_times(),
            )
        self.require_at_most(most, fault)

    def _remedy_for_uneven_times(self) -> Message:
        even: Part = (
            "a start that is a whole number of steps" if self.model.start else Name("points")
        )
        advice = Message("Use fewer, or use ", even, ", with any given values at those points.")
        if self.model.process.is_fbm and self.model.quantity is Quantity.VALUES:
            return Message(
                advice, " Or use ", Remedy(method="multiscale"), ", which takes any times."
            )
        return advice

    def require_at_most(self, steps: int, fault: Part) -> None:
        """Refuse more than this many steps. `fault` continues a sentence about the times."""
        if self.steps > steps:
            parameter = "given" if self.model.given else "times"
            raise FbmError(parameter, Message(self.these_times(), " ", fault))

    def these_times(self) -> str:
        """Return the subject of a refusal's sentence."""
        opening = "With those of given, these" if self.model.given else "These"
        return f"{opening} {self.steps} times"


def sum_steps(steps: Array, decays: Array | float, nodes: int) -> Array:
    """Return the values, (paths, nodes), of X[k] = decays[k] X[k-1] + steps[k].

    The process starts from 0, unless it has a step for time 0 too, as a stationary one does.
    """
    values = np.empty((len(steps), nodes))
    values[:, 0] = 0.0
    accumulate(steps, decays, values[:, nodes - steps.shape[1] :])
    return values


def values_transform(
    model: PathModel, noise: Transform, condition: Transform = lambda values: values
) -> Transform:
    """Return the map from a coordinate's inputs to its values at the requested times."""
    sigma = model.equation.sigma
    mean = model.equation.expectation(model.nodes.times)
    has_mean = bool(mean.any())
    places = requested_places(model)

    def transform(inputs: Array) -> Array:
        values = noise(inputs)
        if sigma != 1:
            values *= sigma
        if has_mean:
            values += mean
        return condition(values)[:, places]

    return transform


def requested_places(model: PathModel) -> slice | NDArray[np.intp]:
    """Return where the requested times lie among the nodes. A slice spares a copy of each path."""
    nodes = model.nodes.times
    if np.array_equal(nodes, model.times):
        return slice(None)
    return nodes.searchsorted(model.times)


def _driver_transform(model: PathModel) -> Transform:
    """Return the map from normals to the Brownian motion whose steps are the first of them."""
    nodes = model.nodes
    step_deviations = np.sqrt(np.diff(nodes.times))
    places = requested_places(model)

    def transform(normals: Array) -> Array:
        steps = normals[:, : nodes.steps] * step_deviations
        return sum_steps(steps, 1.0, len(nodes.times))[:, places]

    return transform


def _first_normals(count: int) -> Callable[[Draws, range], Array]:
    return lambda draws, paths: draws.normals(paths, range(count))
