"""One coordinate of fBm at very many even times, as a stream.

The Cholesky factor is lower triangular, so a value depends on no later normal. Schur's algorithm
(gaussian/stationary.py) turns each chunk of normals into a chunk of steps, and carries only a few
dozen numbers on to the next. The steps are summed, multiplied by sigma and moved by the mean.
Neither the path nor its times are ever held whole, so 2^27 steps take a few megabytes.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from fbmserve.numerics import FLOAT_BYTES, Array
from fbmserve.numerics.gaussian import stationary
from fbmserve.numerics.gaussian.schemes import accumulate
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.sampling.model import Quantity
from fbmserve.numerics.sampling.sampler import (
    CHUNK_VALUES,
    MemoryBound,
    Sampler,
    StreamSampler,
    long_block_paths,
    normals_sampler,
)
from fbmserve.numerics.sampling.strategy import Load, Strategy

# Other threads draw up to nine chunks of normals ahead. The chunk in hand, its mean and its
# increments take the rest.
_CHUNKS_IN_MEMORY = 16


class StreamedCholesky(Strategy):
    """Its only limit is the size of the answer, which the task checks for every strategy."""

    @property
    def normals_per_path(self) -> int:
        return self.model.points - 1

    def memory_bound(self) -> MemoryBound:
        chunks_bytes = _CHUNKS_IN_MEMORY * CHUNK_VALUES * FLOAT_BYTES
        return MemoryBound(setup=chunks_bytes, block=chunks_bytes)

    def build(self, load: Load) -> Sampler:
        steps = self.normals_per_path
        if self.model.quantity is Quantity.NORMALS:
            return normals_sampler(steps)

        H = float(self.model.hurst)
        T = float(self.model.horizon)
        equation = self.model.equation
        covariance = fbm.stationary(H, steps)

        def stream(normals: Iterable[Array]) -> Iterator[Array]:
            """Yield the start as a chunk of its own, and then a chunk for each one of normals."""
            last_noise = None  # of each path, at the end of the chunk before
            done = 0
            for chunk in stationary.stream(covariance, (T / steps) ** H, normals):
                if last_noise is None:
                    last_noise = np.zeros((len(chunk), 1))
                    yield last_noise + equation.x0
                chunk[:, :1] += last_noise
                accumulate(chunk, 1.0, chunk)
                last_noise = chunk[:, -1:].copy()

                if equation.sigma != 1:
                    chunk *= equation.sigma
                if equation.x0 or equation.drift:
                    # These are the same floats that `times.even_times` gives.
                    places = np.arange(done + 1, done + 1 + chunk.shape[1])
                    chunk += equation.expectation(np.where(places < steps, places * T / steps, T))
                done += chunk.shape[1]
                yield chunk

        return StreamSampler(
            normals_per_path=steps,
            values_per_path=steps + 1,
            block_paths=long_block_paths(steps),
            stream=stream,
        )
