"""The three kinds of sampler, each of which turns rows of normals into rows of values.

- A `BlockSampler` transforms a block of whole paths at once. Most strategies build one.
- A `StreamSampler` works along its paths in chunks, so a path can be longer than memory.
- A `FieldSampler` makes one field at a time, and reads that field's normals in any order.

All three keep one promise: path k of a seed has the same bits in any batch.

Memory is counted in bytes. Work is counted in one unit everywhere: the time that it takes to draw
one normal, which is some 7 ns. Estimates of work only decide where a request is run and whether it
is too large, so a factor of two does not matter.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fbmserve.numerics import FLOAT_BYTES, Array
from fbmserve.numerics.gaussian.schemes import Transform
from fbmserve.numerics.normals import normals
from fbmserve.numerics.progress import checkpoint, map_ahead

# The values in one chunk of a stream. With 512 KiB, a chunk stays in the L2 cache.
CHUNK_VALUES = 2**16
# A product of matrices passes over about this many entries in one unit of work.
ENTRIES_PER_UNIT_OF_WORK = 32

# Takes consecutive chunks of normals, each (paths, columns), and yields chunks of values.
# It may overwrite the normals.
Stream = Callable[[Iterable[Array]], Iterator[Array]]
# Returns the normals in a range of columns of one field, as a (1, columns) array.
ReadNormals = Callable[[range], Array]


@dataclass(frozen=True, kw_only=True)
class Draws:
    """Which paths are wanted, and where their normals come from."""

    numbers: range = range(1)  # of the paths. A seed has a path for each whole number from 0
    seed: int | None = None
    own_normals: Array | None = None  # the caller's, with a row for each path, in place of a seed

    def normals(self, paths: range, columns: range) -> Array:
        """Return a new (paths, columns) array.

        The generator makes normals in blocks of four, so the first column must be a multiple of 4.
        """
        if self.own_normals is None:
            return normals(self.seed or 0, paths.start, len(paths), len(columns), columns.start)
        return self.own_normals[paths.start : paths.stop, columns.start : columns.stop].copy()


@dataclass(frozen=True)
class MemoryBound:
    """The most bytes that a sampler takes, known before it is built.

    tests/numerics/test_memory_bounds.py holds each bound against the measured peak of the arrays.
    The bounds also cover the scratch space of the FFT library, which benchmarks/memory.py measures.
    """

    resident: int = 0  # for as long as the sampler exists
    setup: int = 0  # on top of that, while it is being built
    block: int = 0  # on top of that, for each block of paths that is being computed

    @property
    def peak(self) -> int:
        """The most that building the sampler and then computing one block can take."""
        return self.resident + max(self.setup, self.block)


@dataclass(frozen=True)
class Cost:
    """What a sampler that has been built costs, beyond its normals and its values."""

    nbytes: int = 0  # the memory that it keeps, by which the cache counts it
    path_work: int = 0  # for each path
    block_work: int = 0  # for each block, however few paths are in it
    reads_matrix: bool = False  # whether each block passes over a stored matrix

    @staticmethod
    def of_arrays(nbytes: int, path_work: int = 0) -> "Cost":
        """Return the cost of a sampler that passes once over its own arrays for each block."""
        return Cost(nbytes, path_work, nbytes // FLOAT_BYTES // ENTRIES_PER_UNIT_OF_WORK)


@dataclass(frozen=True, kw_only=True)
class Sampler(ABC):
    """A map from the normals of each path to its values."""

    normals_per_path: int
    values_per_path: int
    block_paths: int = 1  # how many paths are computed together
    cost: Cost = field(default_factory=Cost)

    @abstractmethod
    def block(self, draws: Draws, paths: range) -> Array:
        """Return the values, (paths, values_per_path), of paths that lie in one block."""

    def write(self, draws: Draws, paths: range, out: Array, prefetch: bool = False) -> None:
        """Write `block` to `out`. Only a `StreamSampler` makes use of `prefetch`."""
        out[:] = self.block(draws, paths)

    def split(self, paths: range, blocks: int = 1) -> list[range]:
        """Cut the paths into runs of this many blocks. Blocks are counted from path 0."""
        size = blocks * self.block_paths
        starts = range(paths.start - paths.start % size, paths.stop, size)
        return [range(max(start, paths.start), min(start + size, paths.stop)) for start in starts]

    def sample(self, draws: Draws, paths: range) -> list[Array]:
        """Return the values of any paths, as one array for each block."""
        return [self.block(draws, block) for block in self.split(paths)]


@dataclass(frozen=True, kw_only=True)
class BlockSampler(Sampler):
    """Applies a transform to whole rows of normals.

    BLAS rounds differently for matrices of different shapes. So unless the transform treats each
    row alone, it always gets a full block, in which path k always has the same row.
    """

    transform: Transform
    # Whether a row's bits are the same in a block of any height, so that none needs padding.
    is_rowwise: bool = False
    # Returns the rows that are transformed, where those are not simply all normals of the paths.
    inputs: Callable[[Draws, range], Array] | None = None

    def block(self, draws: Draws, paths: range) -> Array:
        checkpoint()
        all_columns = range(self.normals_per_path)
        rows = self.inputs(draws, paths) if self.inputs else draws.normals(paths, all_columns)
        if self.is_rowwise or len(paths) == self.block_paths:
            return self.transform(rows)

        offset = paths.start % self.block_paths
        places = slice(offset, offset + len(paths))
        padded = np.zeros((self.block_paths, rows.shape[1]))
        padded[places] = rows
        return self.transform(padded)[places]


@dataclass(frozen=True, kw_only=True)
class StreamSampler(Sampler):
    """Works along its paths in chunks. Neither the chunks nor the other paths affect any bit."""

    stream: Stream

    def chunks(self, draws: Draws, paths: range, prefetch: bool = False) -> Iterator[Array]:
        """Yield the values of the paths, a few columns at a time.

        With `prefetch`, other threads draw the normals of the next chunks meanwhile.
        """
        # A stream of normals can be entered only at a multiple of 4.
        width = 4 * max(CHUNK_VALUES // len(paths) // 4, 1)
        columns = range(self.normals_per_path)
        spans = (columns[first : first + width] for first in columns[::width])
        draw = partial(draws.normals, paths)
        return self.stream(map_ahead(draw, spans) if prefetch else map(draw, spans))

    def write(self, draws: Draws, paths: range, out: Array, prefetch: bool = False) -> None:
        first = 0
        for chunk in self.chunks(draws, paths, prefetch):
            stop = first + chunk.shape[1]
            out[:, first:stop] = chunk
            first = stop

    def block(self, draws: Draws, paths: range) -> Array:
        out = np.empty((len(paths), self.values_per_path))
        self.write(draws, paths, out)
        return out


@dataclass(frozen=True, kw_only=True)
class FieldSampler(Sampler):
    """Makes one field at a time. It reads a field's normals in parts, since they are many."""

    make_field: Callable[[ReadNormals], Array]  # which returns a (1, values_per_path) array

    def block(self, draws: Draws, paths: range) -> Array:
        return self.make_field(partial(draws.normals, paths))


def paths_that_fit(values_per_path: int, budget: int, most: int = 64) -> int:
    """Return how many paths fit in a budget of values: at least 1, and at most `most`."""
    return min(max(budget // max(values_per_path, 1), 1), most)


def long_block_paths(steps: int) -> int:
    """Return how many long paths go through `stationary.stream` together.

    They share the work on the Cholesky factor, which is worth little beyond 16 paths. The budget
    keeps the block's values within 32 MiB.
    """
    return paths_that_fit(steps, budget=2**22, most=16)


def short_block_paths(steps: int) -> int:
    """Return how many short paths go through a `stationary.BlockedFactor` together.

    Their normals should fit in the L2 cache. But each call reads the whole Cholesky factor, and has
    a fixed cost in Python, so a call takes at least 32 paths. The number is a multiple of 16, since
    its C kernel takes four paths at a time and several coordinates share a block.
    """
    return 16 * max(paths_that_fit(16 * steps, budget=CHUNK_VALUES, most=256), 2)


def normals_sampler(count: int) -> Sampler:
    """Return the sampler for output=normals, whose values are the normals themselves."""
    block_paths = paths_that_fit(count, budget=2 * CHUNK_VALUES, most=256)
    if count > CHUNK_VALUES:
        return StreamSampler(
            normals_per_path=count, values_per_path=count, block_paths=block_paths, stream=iter
        )
    return BlockSampler(
        normals_per_path=count,
        values_per_path=count,
        block_paths=block_paths,
        transform=lambda normals: normals,
        is_rowwise=True,
    )
