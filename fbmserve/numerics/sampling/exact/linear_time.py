"""Sample fBm by its Cholesky factor, at a cost that grows only linearly with the steps.

The covariance of fBm's steps is, to twelve digits, a sum of a few dozen decaying exponentials,
which are called modes. The factor can then be applied by a recursion that carries one number for
each mode. docs/mathematics.md derives it under "Cholesky's factor in linear time". The three
strategies give the same paths, to rounding, and differ in what they store:

- `BlockedCholesky` stores the factor of up to 4096 even steps as small matrices. It is the fastest.
- `SchurCholesky` computes the factor of more even steps as it goes, by Schur's algorithm.
- `SemiseparableCholesky` does so at uneven times, where a step costs the square of the modes.
"""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from fbmserve.numerics import FLOAT_BYTES, Array
from fbmserve.numerics.gaussian import exponentials, semiseparable, stationary
from fbmserve.numerics.gaussian.circulant import fft_scratch_bytes
from fbmserve.numerics.gaussian.schemes import Transform, accumulate_transposed
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.sampling import conditioning
from fbmserve.numerics.sampling.exact.at_nodes import (
    MAX_NORMALS_PER_POINT,
    AlgorithmMemory,
    NodeStrategy,
    NoiseMap,
    sum_steps,
)
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.sampler import (
    long_block_paths,
    paths_that_fit,
    short_block_paths,
)
from fbmserve.refusal import FbmError

if TYPE_CHECKING:
    from fbmserve.limits import Limits

# The most work for one request at uneven times, which takes about a minute.
_MAX_UNEVEN_WORK = 2**33
# fBm has 35 modes at 4096 even steps, and the running sum takes one more place.
_MOST_SHORT_MODES = 36
# The tables of modes for one call of a kernel, and the temporary arrays that they are made from.
_TABLE_BYTES = 8 * 2**20


class _LinearTimeStrategy(NodeStrategy):
    """What the three strategies share."""

    @abstractmethod
    def factor(self, model: PathModel) -> tuple[Transform, int]:
        """Return the map from normals to fBm at the nodes, and the bytes that it keeps."""

    @abstractmethod
    def covariance_product(self, model: PathModel) -> Transform:
        """Return the map that multiplies rows by the covariance of fBm at the nodes."""

    @property
    def normals_per_coordinate(self) -> int:
        return self.steps

    def is_rowwise(self) -> bool:
        return True

    def noise_map(self, model: PathModel) -> NoiseMap:
        transform, nbytes = self.factor(model)
        return NoiseMap(
            transform, nbytes, lambda: conditioning.by_values(model, self.covariance_product(model))
        )

    def algorithm_memory(self) -> AlgorithmMemory:
        steps_bytes = FLOAT_BYTES * self.steps
        # A dozen arrays of n values describe the steps: their lengths, gaps, variances and so on.
        scratch = _TABLE_BYTES + 12 * steps_bytes
        row = 0  # the steps take the room that is counted for a second copy of the normals
        if self.model.conditions:
            row = 5 * steps_bytes  # the weights on the nodes, and their product with the covariance
            if self.model.nodes.even:
                scratch += fft_scratch_bytes(2 * self.steps, padded=False)
        # Each coordinate keeps the lengths and the variances of its steps, in both directions.
        resident = len(self.batch.distinct) * 6 * steps_bytes
        return AlgorithmMemory(resident, setup=scratch, row=row, scratch=scratch)

    def check_limits(self, limits: "Limits") -> None:
        coordinates = len(self.batch.models)
        normals = limits.max_points * min(coordinates, MAX_NORMALS_PER_POINT)
        most = normals // coordinates // len(self.batch.distinct)
        fault = f"are too many: these coordinates take at most {most} steps. Use fewer."
        self.require_at_most(most, fault)


class _EvenStrategy(_LinearTimeStrategy):
    """What the two strategies for even times share."""

    def step_covariance(self, model: PathModel) -> tuple[stationary.StationaryCovariance, float]:
        """Return the covariance of steps of length 1, and the scale for the true length."""
        H = float(model.hurst)
        return fbm.stationary(H, self.steps), (model.nodes.times[-1] / self.steps) ** H

    def covariance_product(self, model: PathModel) -> Transform:
        """Multiply by way of the circulant embedding A, since the steps' covariance is A A'."""
        step_length = model.nodes.times[-1] / self.steps
        embedding = fbm.even(float(model.hurst), model.options, self.steps, step_length)

        def multiply(weights: Array) -> Array:
            on_steps = accumulate_transposed(weights[:, 1:], 1.0)
            return _sums(embedding.steps(embedding.transposed(on_steps)))

        return multiply


class BlockedCholesky(_EvenStrategy):
    """Up to 4096 even steps, with the factor stored in blocks."""

    def block_paths(self) -> int:
        return short_block_paths(self.steps)

    def factor(self, model: PathModel) -> tuple[Transform, int]:
        covariance, scale = self.step_covariance(model)
        factor = stationary.BlockedFactor(covariance, scale, self.steps, summed=True)
        return factor, factor.nbytes

    def algorithm_memory(self) -> AlgorithmMemory:
        shared = super().algorithm_memory()
        factor_bytes, building_bytes = stationary.blocked_factor_bytes(
            self.steps, _MOST_SHORT_MODES
        )
        return AlgorithmMemory(
            resident=shared.resident + len(self.batch.distinct) * factor_bytes,
            setup=max(shared.setup, building_bytes),
            row=shared.row,
            scratch=shared.scratch,
        )


class SchurCholesky(_EvenStrategy):
    """More even steps, where a path cannot be streamed, as with given values or coordinates."""

    def block_paths(self) -> int:
        return long_block_paths(self.steps)

    def factor(self, model: PathModel) -> tuple[Transform, int]:
        covariance, scale = self.step_covariance(model)

        def transform(normals: Array) -> Array:
            [steps] = stationary.stream(covariance, scale, [normals.copy()])
            return _sums(steps)

        return transform, 0


class SemiseparableCholesky(_LinearTimeStrategy):
    """Many uneven times."""

    def block_paths(self) -> int:
        # The paths of a block share the work on the factor, which is most of the work, so a block
        # may take 256 MiB. Conditioning pads each block and copies it, and so gets an eighth.
        return paths_that_fit(self.steps, budget=2**22 if self.model.conditions else 2**25)

    def path_work(self) -> int:
        times = self.model.nodes.times
        # `exponentials.short_sum` spaces its rates evenly in their logarithm, from 2 / T up to
        # 36 / (the shortest step). Six slower modes and one faster one come on top of those.
        slowest_rate = 2 / times[-1]
        fastest_rate = 36 / np.diff(times).min()
        modes = math.log(fastest_rate / slowest_rate) / exponentials.SHORT_LOG_SPACING + 7
        # A path passes over the modes, and the factor over all pairs of them. The divisors are
        # how many of each fit in one unit of work, as measured.
        per_step = modes / 16 + modes**2 / 10 / self.block_paths()
        return int(self.steps * per_step)

    def check_limits(self, limits: "Limits") -> None:
        path_work = len(self.batch.models) * self.path_work()
        block_work = self.block_paths() * path_work  # which even a single path costs
        most = limits.fixed(_MAX_UNEVEN_WORK)
        if max(len(self.batch.numbers) * path_work, block_work) > most:
            fewer = "fewer times"
            if block_work <= most:
                fewer = f"at most {most // path_work} paths at a time"
            fault = f"{self.these_times()} are uneven, and over the limit on the work for that."
            raise FbmError("times", f"{fault} Ask for {fewer}.")
        super().check_limits(limits)

    def factor(self, model: PathModel) -> tuple[Transform, int]:
        H = float(model.hurst)
        lengths, unit = _step_lengths(model.nodes.times)
        covariance = fbm.semiseparable(H, lengths)

        def transform(normals: Array) -> Array:
            values = _sums(semiseparable.colour(covariance, normals))
            values *= unit**H
            return values

        return transform, 2 * FLOAT_BYTES * self.steps  # the lengths and the variances

    def covariance_product(self, model: PathModel) -> Transform:
        """Multiply by the lower triangle, and by the upper one, which is the lower one reversed."""
        H = float(model.hurst)
        lengths, unit = _step_lengths(model.nodes.times)
        forwards = fbm.semiseparable(H, lengths)
        backwards = fbm.semiseparable(H, lengths[::-1])

        def multiply(weights: Array) -> Array:
            on_steps = unit ** (2 * H) * accumulate_transposed(weights[:, 1:], 1.0)
            upper = semiseparable.lower_half(backwards, on_steps[:, ::-1])[:, ::-1]
            return _sums(semiseparable.lower_half(forwards, on_steps) + upper)

        return multiply


def _step_lengths(times: Array) -> tuple[Array, float]:
    """Return the lengths of the steps in a convenient unit, and that unit.

    The unit lies midway between the shortest step and the whole span, so that no power of a length
    overflows. It is a power of two, so that dividing by it is exact.
    """
    lengths = np.diff(times)
    middle_exponent = (math.log2(lengths.min()) + math.log2(times[-1])) / 2
    unit = 2.0 ** round(middle_exponent)
    return lengths / unit, unit


def _sums(steps: Array) -> Array:
    """Return the running sums of each row, after a 0."""
    return sum_steps(steps, 1.0, steps.shape[1] + 1)
