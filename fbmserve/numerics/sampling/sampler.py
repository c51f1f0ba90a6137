"""Turn rows of normals into rows of output, so that a path is the same in any batch."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian.schemes import Transform
from fbmserve.numerics.progress import checkpoint
from fbmserve.numerics.random.normals import normals

_TUNED_VALUES = 2**18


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

    def source(self, seed: int, first: int, count: int) -> Array:
        """What it transforms, for some paths of a seed."""
        return self.draw(seed, first, count) if self.draw else normals(seed, first, count, self.drawn or self.normals)

    def blocks(self, paths: range, count: int = 1) -> list[range]:
        """The paths, cut at the multiples of this many blocks."""
        size = count * self.block
        firsts = range(paths.start - paths.start % size, paths.stop, size)
        return [range(max(first, paths.start), min(first + size, paths.stop)) for first in firsts]

    def sample(self, source: Callable[[int, int], Array], paths: range) -> list[Array]:
        """Their rows, block by block. `source` gives normals, for the first path and how many."""
        return [self._block(source, block) for block in self.blocks(paths)]

    def _block(self, source: Callable[[int, int], Array], paths: range) -> Array:
        checkpoint()
        # BLAS and FFTs round differently for different shapes. Path k always sits in the same row
        # of a full block, so its bits do not depend on the batch.
        fits = self.least and paths.start % self.least + len(paths) <= self.least
        height = self.least if fits else self.block
        V, offset = source(paths.start, len(paths)), paths.start % height
        if len(paths) < height:
            V, given = np.zeros((height, V.shape[1])), V
            V[offset : offset + len(paths)] = given
        return self.transform(V)[offset : offset + len(paths)]

    def tuned(self) -> "Sampler":
        """With the smallest block that is found to give the bits of the full one, if finding it is quick."""
        if self.least or self.reads or max(self.block * (self.normals + self.width), self.work) > _TUNED_VALUES:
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
