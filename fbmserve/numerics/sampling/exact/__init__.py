"""The methods `exact` and `grid`, whose paths have exactly the right distribution at their times.

The two differ only for fBm and its bridge. With `exact`, a path takes one normal for each time, in
their order, and its model is then called `sequential`. `grid` is older: it takes two normals for
each even step, and remains so that its seeds keep their paths.

Each method stands for several algorithms, and this module chooses among them. The choice is part of
the recipe in docs/normals.md. The first row that applies decides:

| The request                                                              | Strategy              |
|--------------------------------------------------------------------------|-----------------------|
| Sequential, over 4096 even steps from 0, one coordinate, no given values | StreamedCholesky      |
| Correlated coordinates with different H                                  | CoupledCoordinates    |
| Sequential, up to 4096 even steps                                        | BlockedCholesky       |
| Sequential, more even steps                                              | SchurCholesky         |
| fBm at over 512 uneven times if sequential, and otherwise over 4096      | SemiseparableCholesky |
| Even times, if the process has an algorithm by FFTs for so many steps    | FourierSynthesis      |
| Anything else                                                            | DenseCholesky         |
"""

from fbmserve.numerics.gaussian.stationary import MAX_BLOCKED_STEPS
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.exact.coupled import CoupledCoordinates
from fbmserve.numerics.sampling.exact.linear_time import (
    BlockedCholesky,
    SchurCholesky,
    SemiseparableCholesky,
)
from fbmserve.numerics.sampling.exact.steps import DenseCholesky, FourierSynthesis
from fbmserve.numerics.sampling.exact.streamed import StreamedCholesky
from fbmserve.numerics.sampling.strategy import Strategy

# Up to this many uneven steps, fBm takes the dense factor. For `exact`, that is where the dense one
# is quicker. For `grid`, it is as far as the first releases went, whose paths keep every bit.
_MAX_DENSE_STEPS_FOR_EXACT = 512
_MAX_DENSE_STEPS_FOR_GRID = 4096


def can_stream(points: int, sequential: bool, coordinates: int, is_plain_grid: bool) -> bool:
    """Return whether paths are streamed, so that their times need never be held.

    This part of the choice comes before the batch exists, since 2^27 times would take a gigabyte.
    The caller records the answer by giving the model a number of points in place of its times.
    `is_plain_grid` means evenly spaced times from 0, with no value that the path must take.
    """
    return sequential and coordinates == 1 and is_plain_grid and points - 1 > MAX_BLOCKED_STEPS


def choose_strategy(batch: Batch) -> Strategy:
    """Return the algorithm for this batch, by the table above."""
    model = batch.model
    process = model.process
    if isinstance(model.at, int):
        return StreamedCholesky(batch)
    if batch.is_coupled:
        return CoupledCoordinates(batch)

    steps = model.nodes.steps
    if model.nodes.even:
        if model.sequential:
            return BlockedCholesky(batch) if steps <= MAX_BLOCKED_STEPS else SchurCholesky(batch)
        if process.even and steps >= process.even_min_steps:
            return FourierSynthesis(batch)
    elif process.is_fbm:
        most_dense = _MAX_DENSE_STEPS_FOR_EXACT if model.sequential else _MAX_DENSE_STEPS_FOR_GRID
        if steps > most_dense:
            return SemiseparableCholesky(batch)
    return DenseCholesky(batch)
