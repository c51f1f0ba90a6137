"""Cholesky's factor of a stationary series in linear time, by Schur's algorithm. docs/mathematics.md derives it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian.schemes import Transform
from fbmserve.numerics.progress import checkpoint

SHORT = 4096  # up to this many values, the factor is kept, and needs no compiler
_BLOCK = 36
_NEGLIGIBLE = 1e-10
_LANES = 16  # the compiled loops are quickest on a multiple of this many modes


@dataclass(frozen=True)
class Stationary:
    """At the lag j >= 1, its covariance is the sum of weights * exp(-rates (j - 1))."""

    variance: float
    weights: Array
    rates: Array


def stream(law: Stationary, scale: float, normals: Iterable[Array]) -> Iterator[Array]:
    """Overwrite stretches of rows of normals, as they come, with those of the series times `scale`.

    The bits depend neither on the stretches nor on the other rows.
    """
    from fbmserve.numerics.gaussian import compiled_factors

    count, states = len(law.rates), None
    modes, held = _aligned(3, count), np.array([law.variance, law.weights.sum()])
    modes[:, :count] = -np.expm1(-law.rates), law.weights, law.weights
    for V in normals:
        checkpoint()
        states = _aligned(len(V), count) if states is None else states
        compiled_factors.even(modes, held, states, scale, V)
        yield V


def _aligned(rows: int, count: int) -> Array:
    """Zeros, in rows of whole vectors. One that straddles two lines of the cache is slow to store."""
    size = rows * -(-count // _LANES) * _LANES
    room = np.zeros(size + 8)
    return room[-room.ctypes.data // 8 % 8 :][:size].reshape(rows, -1)


def kept(law: Stationary, scale: float, n: int, summed: bool) -> tuple[Transform, int]:
    """The map from rows of n normals, and the bytes that it holds. If `summed`, it gives running sums, from a 0."""
    blocks = list(_blocks(law, n, summed))
    room = max(state.shape[1] for _, state in blocks)
    matrices = [
        np.hstack([scale * values, np.pad(state, ((0, 0), (room - state.shape[1], 0)))]) for values, state in blocks
    ]

    def transform(V: Array) -> Array:
        # A block's state and normals give way to its values and the next state, which the next normals then follow.
        X = np.empty((len(V), 1 + room + n))
        X[:, 0], X[:, 1 + room :] = 0.0, V
        for first, matrix in zip(range(1, n + 1, _BLOCK), matrices, strict=True):
            stop = first + matrix.shape[1]
            X[:, first:stop] = X[:, stop - len(matrix) : stop] @ matrix
        return X[:, 1 - summed : 1 + n]

    return transform, sum(matrix.nbytes for matrix in matrices)


def _blocks(law: Stationary, n: int, summed: bool) -> Iterator[tuple[Array, Array]]:
    """Two matrices for each: from its state and its normals to its values, and to the next state.

    A state is the few mixtures of earlier normals that the later values depend on. It is half as long as the modes.
    """
    deviations, gains = _columns(law, n)
    powers, lags = np.exp(-np.minimum(np.outer(np.arange(n + 1), law.rates), 100)), np.arange(_BLOCK)
    # What the modes, and the running sum, do to later values. All lags in one octave together count as one.
    future = np.column_stack([powers.cumsum(axis=0) if summed else powers, np.full(n + 1, float(summed))])
    felt = np.transpose(np.linalg.qr(future / np.arange(1, n + 2)[:, None] ** 0.5, mode="r"))
    modes = np.empty((0, len(felt)))  # that each mixture in the state stands for
    for first in range(0, n, _BLOCK):
        own, size = slice(first, first + _BLOCK), min(_BLOCK, n - first)
        effects = np.column_stack([deviations[own], gains[own] @ powers[:size].T])
        steps = np.triu(effects[lags[:size, None], np.abs(lags[:size] - lags[:size, None])])
        values = np.vstack([modes @ future[:size].T, steps.cumsum(axis=1) if summed else steps])
        left = np.column_stack(
            [np.vstack([modes[:, :-1] * powers[size], gains[own] * powers[size - 1 :: -1]]), values[:, -1]]
        )
        mixtures, sizes, _ = np.linalg.svd(left @ felt, full_matrices=False)
        state = mixtures[:, : int(np.sum(sizes > _NEGLIGIBLE * deviations[0])) * (first + size < n)]
        yield values, state
        modes = state.T @ left


def _columns(law: Stationary, n: int) -> tuple[Array, Array]:
    """Of the factor: its diagonal, and what each normal adds to the modes. `compiled_factors.even` does the same."""
    variances, gains = np.empty(n), np.empty((n, len(law.rates)))
    variance, gain, rest, losses = law.variance, law.weights, law.weights, -np.expm1(-law.rates)
    for k in range(n):
        variances[k], gains[k] = variance, gain
        total = float(rest.sum())
        reflection = total / variance if 1e-100 * variance < abs(total) < variance else 0.0
        rest = rest - losses * rest
        gain, rest = gain - reflection * rest, rest - reflection * gain
        variance -= reflection * total
    return np.sqrt(variances), gains / np.sqrt(variances)[:, None]
