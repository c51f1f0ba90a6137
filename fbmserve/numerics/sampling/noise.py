"""Power-law noise and ARFIMA, with exactly the right distribution from the first value on.

With the backward shift B, the noise is white noise of standard deviation sigma, times

    (1 - a B)^-d  (1 + ma_1 B + ...) / (1 - ar_1 B - ...).

Without a corner frequency, a is 1. The order d is split into a whole number of *sums* and a
fraction from -1/2 to 1/2. docs/normals.md has the recipe, under "Noise":

1. The Cholesky factor of the stationary noise with that fraction turns normals into a series.
2. The ma and ar filters are applied, and 1 - a B if the number of sums is -1.
3. The *run-in*, over which the filters forget their start, is dropped. The sums are taken.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fbmserve.caching import lazy
from fbmserve.numerics import FLOAT_BYTES, Array
from fbmserve.numerics.gaussian import stationary
from fbmserve.numerics.gaussian.schemes import accumulate
from fbmserve.numerics.processes import arfima
from fbmserve.numerics.sampling.sampler import (
    CHUNK_VALUES,
    BlockSampler,
    Cost,
    MemoryBound,
    Sampler,
    StreamSampler,
    long_block_paths,
    short_block_paths,
)

# After this many of its time constants, the ar filter's start has shrunk to exp(-45), or 3e-20.
_TIME_CONSTANTS_TO_FORGET = 45
# A smaller fraction of d makes no difference in float64, and the series is white.
_LEAST_FRACTION = 1e-30
# The covariance has the most modes, about this many, at the lowest corner frequency.
_MOST_MODES = 100
# A block of short series is up to two chunks, and has five copies on its way. A stream has up to
# nine chunks of normals drawn ahead. This covers either with room to spare.
_CHUNKS_IN_MEMORY = 24


@dataclass(frozen=True)
class PowerLawNoise:
    """The parameters of the formula above, and the length of a series. `damping` is -log a."""

    d: float
    points: int
    sigma: float
    damping: float = 0.0
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()

    @property
    def sums(self) -> int:
        """How often the stationary series is summed. -1 stands for one difference.

        With a corner the noise is stationary for any d, so it is never summed.
        """
        return min(math.floor(self.d + 0.5), 0 if self.damping else 3)

    @lazy
    def nearest_root(self) -> complex:
        """The root of 1 - ar_1 z - ... that is nearest to 0, or infinity if there is none."""
        inverse_roots = np.roots([1, *np.negative(self.ar)])
        largest = max(inverse_roots, key=abs, default=0)
        return complex(1 / largest if largest else math.inf)

    @property
    def run_in(self) -> int:
        """How many values are made first, and dropped."""
        count = len(self.ma)
        if self.sums < 0:
            count += 1
        if any(self.ar):
            # Rounding up to a power of two keeps the last bits of the root from changing a seed.
            memory = len(self.ar) + _TIME_CONSTANTS_TO_FORGET / math.log(abs(self.nearest_root))
            count += 2 ** math.ceil(math.log2(memory))
        return count

    @property
    def normals(self) -> int:
        """How many normals a series takes."""
        return self.run_in + self.points


def memory_bound(noise: PowerLawNoise) -> MemoryBound:
    chunks_bytes = _CHUNKS_IN_MEMORY * CHUNK_VALUES * FLOAT_BYTES
    if noise.normals > stationary.MAX_BLOCKED_STEPS:
        return MemoryBound(setup=chunks_bytes, block=chunks_bytes)
    factor_bytes, building_bytes = stationary.blocked_factor_bytes(noise.normals, _MOST_MODES)
    return MemoryBound(factor_bytes, building_bytes + chunks_bytes, chunks_bytes)


def sampler(noise: PowerLawNoise) -> Sampler:
    """Return a sampler that stores the factor if the series is short, and otherwise a stream."""
    fraction = noise.d - noise.sums
    covariance = None  # white noise needs no factor
    if abs(fraction) >= _LEAST_FRACTION:
        covariance = arfima.stationary(fraction, noise.normals, noise.damping)
    if noise.normals > stationary.MAX_BLOCKED_STEPS:
        return _long_sampler(noise, covariance)
    return _short_sampler(noise, covariance)


def _long_sampler(
    noise: PowerLawNoise, covariance: stationary.StationaryCovariance | None
) -> StreamSampler:
    def stream(normals: Iterable[Array]) -> Iterator[Array]:
        if covariance is None:
            return _filter_and_sum(noise, (noise.sigma * chunk for chunk in normals))
        return _filter_and_sum(noise, stationary.stream(covariance, noise.sigma, normals))

    return StreamSampler(
        normals_per_path=noise.normals,
        values_per_path=noise.points,
        block_paths=long_block_paths(noise.points),
        stream=stream,
    )


def _short_sampler(
    noise: PowerLawNoise, covariance: stationary.StationaryCovariance | None
) -> BlockSampler:
    factor = None
    if covariance is not None:
        # An ar filter with a root near 1 adds up errors just as a sum does.
        summed_later = noise.sums > 0 or any(noise.ar)
        factor = stationary.BlockedFactor(
            covariance, noise.sigma, noise.normals, summed=False, summed_later=summed_later
        )

    def transform(normals: Array) -> Array:
        series = factor(normals) if factor else noise.sigma * normals
        return next(_filter_and_sum(noise, [series]))

    return BlockSampler(
        normals_per_path=noise.normals,
        values_per_path=noise.points,
        block_paths=short_block_paths(noise.normals),
        cost=Cost(factor.nbytes if factor else 0),
        transform=transform,
        is_rowwise=True,
    )


def _filter_and_sum(noise: PowerLawNoise, chunks: Iterable[Array]) -> Iterator[Array]:
    """Do the stages 2 and 3 on consecutive (series, values) chunks, which it may overwrite."""
    if noise.run_in:
        chunks = _filtered(noise, chunks)
    last_sums: list[Array] = []  # of each series at the end of the chunk before, for each sum
    for chunk in chunks:
        if not last_sums:
            last_sums = [np.zeros(len(chunk)) for _ in range(noise.sums)]
        for last in last_sums:
            chunk[:, 0] += last
            accumulate(chunk, 1.0, chunk)
            last[:] = chunk[:, -1]
        yield chunk


def _filtered(noise: PowerLawNoise, chunks: Iterable[Array]) -> Iterator[Array]:
    """Apply the filters from rest, and drop the run-in. No chunk that is yielded is empty."""
    from scipy.signal import lfilter

    # Both polynomials get at least two terms, even if the second is 0. SciPy then filters one value
    # at a time, and the bits do not depend on where the chunks are cut.
    a = math.exp(-noise.damping) if noise.sums < 0 else 0.0
    numerator = np.convolve(np.r_[1, noise.ma], [1, -a])
    denominator = np.r_[1, np.negative(noise.ar), 0]

    state = None
    to_drop = noise.run_in
    for chunk in chunks:
        if state is None:
            state = np.zeros((len(chunk), max(len(numerator), len(denominator)) - 1))
        filtered, state = lfilter(numerator, denominator, chunk, zi=state)
        if to_drop < filtered.shape[1]:
            yield filtered[:, to_drop:]
        to_drop = max(to_drop - filtered.shape[1], 0)
