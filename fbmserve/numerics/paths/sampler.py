"""Turn rows of normals into rows of output, so that a path is the same in any batch."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.paths.model import Model
from fbmserve.numerics.paths.steps import Transform

# Gives the normals of `count` paths, from the path numbered `first`.
Source = Callable[[int, int], Array]


@dataclass(frozen=True)
class Sampler:
    normals: int  # per path
    width: int  # values per path
    block: int  # paths computed together
    transform: Transform
    size: int  # bytes that it holds
    work: int = 0  # numbers that it goes through for each block, beside the normals

    def blocks(self, start: int, stop: int) -> list[range]:
        """The paths from start to stop, cut at the multiples of the block."""
        firsts = range(start - start % self.block, stop, self.block)
        return [range(max(first, start), min(first + self.block, stop)) for first in firsts]

    def sample(self, source: Source, paths: range) -> Array:
        """The rows for one of the blocks."""
        # BLAS and FFTs round differently for different shapes. Path k always sits in the same row
        # of a full block, so its bits do not depend on the batch.
        V, offset = source(paths.start, len(paths)), paths.start % self.block
        if len(paths) < self.block:
            V = np.pad(V, ((offset, self.block - offset - len(paths)), (0, 0)))
        return self.transform(V)[offset : offset + len(paths)]


def block_for(values: int, budget: int) -> int:
    """How many paths of this many values fit the budget, from 1 to 64."""
    return min(max(budget // max(values, 1), 1), 64)


def path_output(model: Model, values: Transform) -> tuple[int, Transform]:
    """The width and the transform of a path or its increments. Given values come out exactly."""
    pinned = np.flatnonzero(np.isin(model.times, list(model.conditions))) if model.conditions else np.empty(0, int)
    exact = [model.conditions[time] for time in model.times[pinned].tolist()]

    def path(V: Array) -> Array:
        X = values(V)
        X[:, pinned] = exact
        return X

    if model.output == "increments":
        return len(model.times) - 1, lambda V: np.diff(path(V))
    return len(model.times), path
