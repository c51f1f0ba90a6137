"""Cholesky's factor in linear time for steps at any times: to sample them, to whiten them, or to condition on them.

Near the diagonal the covariance is given, and beyond that it is a sum over modes. docs/mathematics.md derives it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fbmserve.native.kernels import Operation, SemiseparableFactor
from fbmserve.numerics import Array
from fbmserve.numerics.progress import checkpoint

_TABLE_VALUES = 2**17


@dataclass(frozen=True)
class SemiseparableCovariance:
    """Beyond the band, step j has with an earlier step i the covariance sum(takes_j exp(-rates gap) leaves_i)."""

    band: Array  # row j has the covariances of step j with the steps j, j - 1, ..., j - q
    rates: Array
    lengths: Array
    # From a column of lengths, a row of modes for each.
    takes: Callable[[Array], Array]
    leaves: Callable[[Array], Array]
    gaps: Array | float = 0.0  # before each step. After an infinite one, nothing is remembered
    overlap: float = 0.0  # how much earlier than its length says each step begins


def colour(law: SemiseparableCovariance, V: Array) -> Array:
    """Rows of steps, from rows of normals."""
    return _sweep(law, V, Operation.COLOUR)[0]


def whiten(law: SemiseparableCovariance, steps: Array) -> tuple[Array, Array]:
    """The rows of normals that would give these steps, and the diagonal of the factor."""
    return _sweep(law, steps, Operation.WHITEN)


def lower_half(law: SemiseparableCovariance, rows: Array) -> Array:
    """Each row times the lower triangle of the covariance, with half of its diagonal."""
    return _sweep(law, rows, Operation.LOWER_HALF)[0]


def tabled(function: Callable[[Array], Array], x: Array) -> Array:
    """A row for each x. Most series have few distinct ones."""
    if len(x) and x.min() == x.max():  # as at even times, where sorting would be wasted
        return function(x[:1, None]).repeat(len(x), axis=0)
    distinct, places = np.unique(x, return_inverse=True)
    return function(distinct[:, None])[places]


def _padded_table(function: Callable[[Array], Array], x: Array, width: int) -> Array:
    """Return `tabled`, with columns of zeros up to this width."""

    def padded_rows(distinct: Array) -> Array:
        values = function(distinct)
        rows = np.zeros((len(values), width))
        rows[:, : values.shape[1]] = values
        return rows

    return tabled(padded_rows, x)


def _sweep(law: SemiseparableCovariance, rows: Array, operation: Operation) -> tuple[Array, Array]:
    (n, width), rows = law.band.shape, np.array(rows, order="C")
    size, q = len(law.rates) + width - 1, width - 1
    factor = SemiseparableFactor(operation, modes=len(law.rates), band=q, series=len(rows))
    modes = factor.padded_modes
    deviations = law.band[:, 0].copy()  # the variances, until the kernel replaces them
    # With q steps of nothing before the first.
    lengths, gaps = (
        np.r_[np.full(q, law.lengths[0]), law.lengths],
        np.r_[np.zeros(q), law.gaps + np.zeros(n), 0.0],
    )

    def decay(span: Array) -> Array:
        reach = span * law.rates
        return np.exp(
            -reach, out=np.zeros(reach.shape), where=reach < 70
        )  # less would lead to subnormal numbers

    for first in range(0, n, step := max(_TABLE_VALUES // max(size, len(rows) // 8), 16)):
        checkpoint()
        own, stop = slice(first, first + step), min(first + step, n)
        advances = lengths[first : stop + q] + gaps[first + 1 : stop + q + 1]
        # From the end of step j - q, which now leaves the band, to the start of step j + 1.
        waits = sum(
            (advances[k : k + stop - first] for k in range(1, width)), gaps[first + 1 : stop + 1]
        )
        feeds = _padded_table(law.leaves, lengths[first:stop], modes)
        feeds *= _padded_table(decay, np.maximum(waits - law.overlap, 0), modes)
        loadings = _padded_table(law.takes, law.lengths[own], factor.size)
        loadings[:, modes : modes + q] = law.band[own, 1:]
        factor.apply(
            loadings,
            _padded_table(decay, advances[q:], modes),
            feeds,
            deviations[own],
            rows[:, own],
        )
    return rows, deviations
