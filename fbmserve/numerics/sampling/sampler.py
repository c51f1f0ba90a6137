"""Turn rows of normals into rows of output, so that a path is the same in any batch."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian.schemes import Transform
from fbmserve.numerics.normals import normals
from fbmserve.numerics.progress import checkpoint, map_ahead

_TUNED_VALUES = 2**18
STRETCH_VALUES = 2**16

# From stretches of rows of normals, which it may overwrite, to stretches of rows of output.
Stream = Callable[[Iterable[Array]], Iterator[Array]]


@dataclass(frozen=True, kw_only=True)
class Draws:
    """Which paths are wanted, and their normals."""

    numbers: range = range(1)
    seed: int | None = None
    own_normals: Array | None = None  # in place of a seed

    def normals(self, paths: range, columns: range) -> Array:
        if self.own_normals is None:
            return normals(self.seed or 0, paths.start, len(paths), len(columns), columns.start)
        return self.own_normals[paths.start : paths.stop, columns.start : columns.stop].copy()


@dataclass(frozen=True)
class Footprint:
    """The floats that a sampler takes, the libraries' own among them, known before it is made.

    benchmarks/memory.py holds each method's factors against the truth.
    """

    held: int  # by the sampler
    planning: int  # on top of that, while it is made
    block: int  # on top of that, while one block of paths is computed


@dataclass(frozen=True)
class Sampler:
    normals: int  # per path
    width: int  # values per path
    block: int  # paths computed together
    transform: Transform
    size: int  # bytes that it holds
    work: int = 0  # numbers that it goes through for each block, beside the normals
    reads: bool = False  # whether each block passes over the stored matrix
    drawn: int | None = None  # how many of the normals it reads, if only the first
    least: int = 0  # a smaller block that gives the same bits, for a few paths
    # What it transforms in place of a seed's normals, given the seed, the first path and how many.
    draw: Callable[[int, int, int], Array] | None = None
    effort: int = 0  # what each path costs beyond its normals and values, counted in such values
    rowwise: bool = False  # whether rows have the same bits in a block of any height
    # For one row at a time, from a way to read any span of its normals.
    make: Callable[[Callable[[range], Array]], Array] | None = None
    stream: Stream | None = None  # where a row need not be held whole

    @staticmethod
    def streaming(stream: Stream, normals: int, width: int) -> "Sampler":
        """Its rows share the work on the factor, and have the same bits in any block."""

        def transform(V: Array) -> Array:
            return np.hstack(list(stream([V.copy()])))

        return Sampler(
            normals,
            width,
            block_for(width - 1, 2**22, 16),
            transform,
            0,
            rowwise=True,
            stream=stream,
        )

    @staticmethod
    def of_normals(count: int) -> "Sampler":
        block, stream = block_for(count, 2**17, 256), iter if count > STRETCH_VALUES else None
        return Sampler(count, count, block, lambda V: V, 0, rowwise=True, stream=stream)

    def blocks(self, paths: range, count: int = 1) -> list[range]:
        """The paths, cut at the multiples of this many blocks."""
        size = count * self.block
        firsts = range(paths.start - paths.start % size, paths.stop, size)
        return [range(max(first, paths.start), min(first + size, paths.stop)) for first in firsts]

    def sample(self, draws: Draws, paths: range) -> list[Array]:
        """Their rows, block by block."""
        return [self._block(draws, block) for block in self.blocks(paths)]

    def stretches(self, draws: Draws, paths: range, ahead: bool = False) -> Iterator[Array]:
        """Their rows, a few columns at a time. If `ahead`, other threads make the normals."""
        assert self.stream
        columns, step = range(self.normals), max(STRETCH_VALUES // len(paths) // 4, 1) * 4
        spans = (columns[first : first + step] for first in columns[::step])
        return self.stream((map_ahead if ahead else map)(partial(draws.normals, paths), spans))

    def write(self, draws: Draws, block: range, rows: Array, ahead: bool = False) -> Array:
        done = 0
        for stretch in (
            self.stretches(draws, block, ahead) if self.stream else [self._block(draws, block)]
        ):
            rows[:, done : (done := done + stretch.shape[1])] = stretch
        return rows

    def _block(self, draws: Draws, paths: range) -> Array:
        if self.make:
            return self.make(partial(draws.normals, paths))
        if self.stream:
            return self.write(draws, paths, np.empty((len(paths), self.width)))
        checkpoint()
        # BLAS and FFTs round differently for different shapes. Path k always sits in the same row
        # of a full block, so its bits do not depend on the batch.
        fits = self.least and paths.start % self.least + len(paths) <= self.least
        height = self.least if fits else self.block
        offset, columns = paths.start % height, range(self.drawn or self.normals)
        V = (
            self.draw(draws.seed or 0, paths.start, len(paths))
            if self.draw
            else draws.normals(paths, columns)
        )
        if self.rowwise:
            return self.transform(V)
        if len(paths) < height:
            V, given = np.zeros((height, V.shape[1])), V
            V[offset : offset + len(paths)] = given
        return self.transform(V)[offset : offset + len(paths)]

    def tuned(self, most: int = _TUNED_VALUES) -> "Sampler":
        """With the smallest block that is found to give the bits of the full one, if finding it is quick."""
        if (
            self.least
            or self.rowwise
            or self.reads
            or max(self.block * (self.normals + self.width), self.work) > most
        ):
            return self
        V = np.random.default_rng(0).standard_normal((self.block, self.normals))
        whole = self.transform(V)
        for least in (height for height in (1, 2, 4, 8, 16) if self.block % height == 0):
            parts = (slice(first, first + least) for first in range(0, self.block, least))
            if all(np.array_equal(self.transform(V[part]), whole[part]) for part in parts):
                return replace(self, least=least)
        return self


def block_for(values: int, budget: int, most: int = 64) -> int:
    """How many paths of this many values fit the budget, and at least one."""
    return min(max(budget // max(values, 1), 1), most)
