"""The Cholesky factor of a stationary series, in linear time, by Schur's algorithm.

docs/mathematics.md derives it under "Cholesky's factor in linear time". The covariance is a sum of
decaying exponentials, which are called modes. All that the past means for the future then fits in
one number for each mode. Column k of the factor has a standard deviation d_k on its diagonal,
and j steps below that it has

    sum over the modes of gain_k exp(-rate (j - 1)) / d_k.

There are two ways to multiply normals by the factor:

- `stream` computes each column as it is needed, so a series of any length takes little memory.
- `BlockedFactor` stores the factor of a short series as small matrices, one pair for each block of
  steps. That takes some milliseconds, after which each path is several times faster.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fbmserve.native import kernels
from fbmserve.native.buffers import aligned_zeros, with_contiguous_rows
from fbmserve.native.kernels import BLOCK_STEPS
from fbmserve.numerics import FLOAT_BYTES, Array
from fbmserve.numerics.progress import checkpoint

# Up to this many steps, the factor is stored in blocks. It then takes about 3 MB.
MAX_BLOCKED_STEPS = 4096
# A part of a block's state is dropped if its effect on later values is below this share of the
# standard deviation of one step.
_NEGLIGIBLE = 1e-10
# exp(-100) is as good as zero here, and smaller numbers would lead to slow subnormal products.
_LARGEST_EXPONENT = 100
# For the memory bound: the longest state, with its padding.
_LARGEST_RANK = 40


@dataclass(frozen=True)
class StationaryCovariance:
    """The covariance of a stationary series, as a sum over modes.

    At the lag 0 it is `variance`, and at the lag j >= 1 it is sum(weights * exp(-rates (j - 1))).
    """

    variance: float
    weights: Array
    rates: Array

    def factor(self, paths: int = 0) -> kernels.SchurFactor:
        """Start Schur's algorithm at the first column, with a state for this many paths."""
        return kernels.SchurFactor(self.variance, self.weights, -np.expm1(-self.rates), paths)


def stream(
    covariance: StationaryCovariance, scale: float, normals: Iterable[Array]
) -> Iterator[Array]:
    """Turn consecutive chunks of normals into chunks of the series times `scale`, in place.

    Each chunk is (paths, steps). A row's bits depend neither on the chunks' sizes nor on any other
    row.
    """
    factor = None
    for chunk in normals:
        checkpoint()
        if factor is None:
            factor = covariance.factor(paths=len(chunk))
        factor.apply(scale, chunk)
        yield chunk


class BlockedFactor:
    """The factor for a fixed number of steps, stored as native/blocked_factor.c describes.

    It gives the series times `scale`. If `summed`, it gives the running sums of that, after a 0.
    A caller who will sum the series itself must say so with `summed_later`. Errors that are
    negligible in single values can add up in their sums, so the states must then be longer.
    """

    def __init__(
        self,
        covariance: StationaryCovariance,
        scale: float,
        steps: int,
        summed: bool,
        summed_later: bool = False,
    ) -> None:
        self._steps = steps
        self._leading_zeros = 1 if summed else 0
        blocks = list(_blocks(covariance, steps, summed, summed_later))
        rank = kernels.padded(max(to_state.shape[1] for _, to_state in blocks))
        self._to_values = aligned_zeros(len(blocks), rank + BLOCK_STEPS, BLOCK_STEPS)
        self._to_state = aligned_zeros(len(blocks), rank + BLOCK_STEPS, rank)

        # A state that is shorter than `rank` is padded in front, which keeps both trapezoidal.
        for number, (to_values, to_state) in enumerate(blocks):
            length = to_values.shape[1]
            block_rank = len(to_values) - length
            inputs = slice(rank - block_rank, rank + length)
            self._to_values[number, inputs, :length] = scale * to_values
            self._to_state[number, inputs, rank - to_state.shape[1] :] = to_state

    @property
    def nbytes(self) -> int:
        return self._to_values.nbytes + self._to_state.nbytes

    def __call__(self, normals: Array) -> Array:
        """Return a row of values for each row of normals. A row's bits depend on no other row."""
        values = np.empty((len(normals), self._leading_zeros + self._steps))
        values[:, : self._leading_zeros] = 0.0
        out = values[:, self._leading_zeros :]
        kernels.apply_blocked_factor(
            self._to_values, self._to_state, with_contiguous_rows(normals), out
        )
        return values


def blocked_factor_bytes(steps: int, modes: int) -> tuple[int, int]:
    """Return bounds on the bytes that a `BlockedFactor` keeps, and that building it adds."""
    blocks = -(-steps // BLOCK_STEPS)
    factor_bytes = FLOAT_BYTES * blocks * (_LARGEST_RANK + BLOCK_STEPS) ** 2
    # Building holds the blocks once more before they are padded, and six tables of modes by lag.
    table_bytes = FLOAT_BYTES * (steps + 1) * modes
    return factor_bytes, factor_bytes + 6 * table_bytes


def _blocks(
    covariance: StationaryCovariance, steps: int, summed: bool, summed_later: bool
) -> Iterator[tuple[Array, Array]]:
    """Yield two matrices for each block: from its inputs to its values, and to the next state.

    A block's inputs are its state and then its normals. The *memory* of a path is the full record
    of its past: the content of each mode, and then the running sum. The *state* is that record in
    compressed form. Only a few combinations of the inputs have any effect on later values, about
    half as many as there are modes, and those combinations are the next state.
    """
    variances, gains = covariance.factor().columns(steps)
    diagonal = np.sqrt(variances)  # the d_k of the module's docstring
    gains = gains / diagonal[:, None]
    exponents = np.outer(np.arange(steps + 1), covariance.rates)
    decays = np.exp(-np.minimum(exponents, _LARGEST_EXPONENT))  # of each mode, at each lag

    # Row j says what one unit of each part of the memory adds to the value j steps later.
    if summed:
        response = np.column_stack([decays.cumsum(axis=0), np.ones(steps + 1)])
    else:
        response = np.column_stack([decays, np.zeros(steps + 1)])
    # The norm of memory @ importance measures its effect on the future. Each octave of lags counts
    # equally, since the squared weights 1 / lag have about the same sum over each.
    octave_weights = np.arange(1, steps + 2)[:, None] ** -0.5
    final_response = response.cumsum(axis=0) if summed_later else response
    importance = _lower_root((final_response * octave_weights).T)

    state_memory = np.empty((0, response.shape[1]))  # what each part of the state stands for
    for first in range(0, steps, BLOCK_STEPS):
        block = slice(first, first + BLOCK_STEPS)
        length = len(diagonal[block])
        from_normals = _within_block(diagonal[block], gains[block], decays)
        if summed:
            from_normals = from_normals.cumsum(axis=1)
        to_values = np.vstack([state_memory @ response[:length].T, from_normals])
        if first + length == steps:
            yield to_values, np.empty((len(to_values), 0))
            return

        # What each input has left in the memory at the end of the block.
        old_modes = state_memory[:, :-1] * decays[length]
        new_modes = gains[block] * decays[length - 1 :: -1]
        input_memory = np.column_stack([np.vstack([old_modes, new_modes]), to_values[:, -1]])

        combinations, effects, _ = np.linalg.svd(input_memory @ importance, full_matrices=False)
        rank = np.count_nonzero(effects > _NEGLIGIBLE * diagonal[0])
        to_state = _upper_trapezoidal(combinations[:, :rank])
        yield to_values, to_state
        state_memory = to_state.T @ input_memory


def _within_block(diagonal: Array, gains: Array, decays: Array) -> Array:
    """Return the upper triangular matrix whose entry [i, j] is what normal i adds to step j."""
    length = len(diagonal)
    by_lag = np.column_stack([diagonal, gains @ decays[:length].T])
    places = np.arange(length)
    lags = np.abs(places - places[:, None])
    return np.asarray(np.triu(by_lag[places[:, None], lags]))


def _upper_trapezoidal(basis: Array) -> Array:
    """Rotate orthonormal columns so that each ends with one more zero than the next.

    Any basis of the same space serves as a state, and the kernel skips those zeros.
    """
    return _lower_root(basis[::-1])[::-1, ::-1]


def _lower_root(matrix: Array) -> Array:
    """Return the lower trapezoidal L with L L' = matrix matrix', by a QR decomposition."""
    return np.asarray(np.linalg.qr(matrix.T, mode="r")).T
