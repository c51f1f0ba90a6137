"""The two strategies that serve any process, by sampling its steps and summing them.

A process states its distribution as X[k] = decay[k] X[k-1] + step[k], with a covariance for the
steps (gaussian/schemes.py). The two strategies differ in the square root of that covariance:

- `DenseCholesky` takes its Cholesky factor. For n steps that costs n^3 once, and n^2 for each path.
- `FourierSynthesis` needs even times, and takes the process's own algorithm by FFTs, in n log n.
  That is the circulant embedding of Davies and Harte, or for Riemann-Liouville a convolution.

Riemann-Liouville is the one process with a *driver*: the Brownian motion under its integral, which
can be requested too. So `has_driver` also tells the convolution from the embedding.

docs/normals.md has both recipes, under "On a grid".
"""

from abc import abstractmethod

import numpy as np

from fbmserve.numerics import FLOAT_BYTES, Array
from fbmserve.numerics.gaussian import schemes
from fbmserve.numerics.gaussian.circulant import fft_scratch_bytes
from fbmserve.numerics.gaussian.schemes import StepCovariance, StepMap
from fbmserve.numerics.sampling import conditioning
from fbmserve.numerics.sampling.exact.at_nodes import (
    AlgorithmMemory,
    NodeStrategy,
    NoiseMap,
    sum_steps,
)
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.sampler import paths_that_fit

# The normals in a block. FFTs are fastest on what fits the L2 cache, and products of matrices want
# more rows. The last bits of a product depend on its height, so seeds depend on these numbers.
FOURIER_BLOCK_NORMALS = 2**17
DENSE_BLOCK_NORMALS = 2**19
# A block of very short paths may be this high, to spread the fixed cost of a call.
_MAX_SHORT_PATHS = 256


class _StepStrategy(NodeStrategy):
    """Sums the steps that a subclass makes."""

    @abstractmethod
    def step_map(self, model: PathModel) -> StepMap:
        """Build the linear map from a coordinate's normals to its steps."""

    def noise_map(self, model: PathModel) -> NoiseMap:
        step_map = self.step_map(model)
        nodes = len(model.nodes.times)
        # The noise is 0 at time 0, unless the start is random too.
        first_random_node = 0 if model.equation.stationary else 1

        def noise(normals: Array) -> Array:
            return sum_steps(step_map.steps(normals), step_map.decays, nodes)

        def transposed(weights: Array) -> Array:
            """Return the weights on the normals that these weights on the nodes amount to."""
            at_nodes = weights[:, first_random_node:]
            return step_map.transposed(schemes.accumulate_transposed(at_nodes, step_map.decays))

        normals = self.normals_per_coordinate
        return NoiseMap(
            noise, step_map.size, lambda: conditioning.by_normals(model, noise, transposed, normals)
        )

    def _normals_for(self, normals_per_step: int) -> int:
        """Return the normals of a coordinate. A stationary start takes one more."""
        return self.steps * normals_per_step + (1 if self.model.equation.stationary else 0)

    def _high_block(self) -> int:
        """Return the height of a block that may hold more than the usual 64 short paths."""
        return paths_that_fit(self.normals_per_coordinate, FOURIER_BLOCK_NORMALS, _MAX_SHORT_PATHS)


class DenseCholesky(_StepStrategy):
    """The Cholesky factor of the steps' covariance, at any times."""

    @property
    def _normals_per_step(self) -> int:
        """A process with a driver takes a normal for the driver's step, and one for its own."""
        return 2 if self.model.process.has_driver else 1

    @property
    def normals_per_coordinate(self) -> int:
        return self._normals_for(self._normals_per_step)

    def block_paths(self) -> int:
        """Return the height that each case was released with, so that seeds keep every bit."""
        paths = paths_that_fit(self.normals_per_coordinate, DENSE_BLOCK_NORMALS)
        if self.model.process.has_driver and not self.model.conditions:
            return max(paths, self._high_block())
        return paths

    def step_map(self, model: PathModel) -> StepMap:
        if self.normals_per_coordinate == 0:  # only time 0 is requested
            return schemes.dense(StepCovariance(np.empty((0, 0)), np.empty(0)))
        covariance = model.process.steps(float(model.hurst), model.options, model.nodes.times)
        return schemes.dense(covariance)

    def algorithm_memory(self) -> AlgorithmMemory:
        factor_bytes = FLOAT_BYTES * self.steps**2 * self._normals_per_step
        return AlgorithmMemory(
            resident=len(self.batch.distinct) * factor_bytes,
            setup=schemes.dense_scratch_bytes(self.steps, self.model.process.has_driver),
            row=2 * FLOAT_BYTES * self.steps,  # the steps, and their sums
        )


class FourierSynthesis(_StepStrategy):
    """The process's own algorithm for even times."""

    @property
    def normals_per_coordinate(self) -> int:
        return self._normals_for(self.model.process.even_normals_per_step)

    def block_paths(self) -> int:
        """Conditioning multiplies matrices, so it keeps the height that it was released with."""
        if self.model.conditions:
            return paths_that_fit(self.normals_per_coordinate, FOURIER_BLOCK_NORMALS)
        return self._high_block()

    def is_rowwise(self) -> bool:
        """An FFT transforms each row alone, but a stationary start is drawn by a product."""
        return not self.model.equation.stationary

    def step_map(self, model: PathModel) -> StepMap:
        assert model.process.even
        step_length = model.nodes.times[-1] / self.steps
        return model.process.even(float(model.hurst), model.options, self.steps, step_length)

    def algorithm_memory(self) -> AlgorithmMemory:
        return fourier_memory(self.model, len(self.batch.distinct))


def fourier_memory(model: PathModel, copies: int) -> AlgorithmMemory:
    """Return the bytes for this many copies of the process's algorithm by FFTs."""
    process = model.process
    steps_bytes = FLOAT_BYTES * model.nodes.steps
    # Only the convolution pads its FFTs to a fast length. An embedding has exactly 2n points.
    scratch = fft_scratch_bytes(2 * model.nodes.steps, padded=process.has_driver)
    # A spectrum is n complex numbers. A convolution has one for each normal of a step.
    spectra = process.even_normals_per_step if process.has_driver else 1
    # These arrays of n values lead to the spectra. A stationary start adds conjugate gradients.
    setup_arrays = 6 + process.even_normals_per_step + (16 if model.equation.stationary else 0)
    return AlgorithmMemory(
        resident=copies * spectra * 2 * steps_bytes,
        setup=scratch + setup_arrays * steps_bytes,
        # A path's spectrum and its inverse transform have 2n values each. One of them takes the
        # room that is counted for a second copy of the normals.
        row=2 * steps_bytes,
        scratch=scratch,
    )
