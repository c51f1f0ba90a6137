"""The Cholesky factor of steps at any times, in linear time: to sample, whiten or condition them.

docs/mathematics.md derives it under "Cholesky's factor in linear time". The covariance must be
*semiseparable*. That of a step with itself and with the q steps before it is given directly, as the
*band*. That of step j with any earlier step i is a sum of decaying exponentials, called *modes*:

    sum(later_factors(length of j) * exp(-rates * (distance - overlap))
        * earlier_factors(length of i)),

where the distance runs from the end of step i to the start of step j. The overlap is 0, unless the
values are averages over an exposure.

All that the past means for the future then fits in a small *state*: one number for each mode, and
the latest q steps. So the factor is never stored. native/semiseparable.c applies it column by
column, as a Kalman filter. This module prepares the three tables that drive that filter, each with
a row for every step j:

- The *loadings* weight the state, to give the part of step j that the past explains. They are
  `later_factors` for the modes, and the band for the latest steps.
- The *decays* say how much of each mode remains from the start of step j to that of step j + 1.
- The *feeds* say how much step j - q, which now leaves the band, adds to each mode. They are
  `earlier_factors`, decayed until the start of step j + 1.

The tables are made for one chunk of steps at a time, so they stay small for any length of series.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fbmserve.native.kernels import Operation, SemiseparableFactor
from fbmserve.numerics import Array
from fbmserve.numerics.progress import checkpoint

# A chunk has as many steps as keep each table to about this many floats, which is 1 MB.
_TABLE_VALUES = 2**17
# The kernel cannot be interrupted. So where there are many series, a chunk is shortened until they
# have together at most this many times _TABLE_VALUES values in it.
_SERIES_VALUES_PER_TABLE_VALUE = 8
# Each chunk has a fixed cost in Python, so none is cut shorter than this many steps.
_MIN_CHUNK_STEPS = 16
# A decay of exp(-70) or less counts as zero. Products of smaller ones could be subnormal numbers,
# which are slow.
_LARGEST_EXPONENT = 70


@dataclass(frozen=True)
class SemiseparableCovariance:
    """The covariance of n steps, in the form that the module's docstring defines.

    Attributes
    ----------
    band : (n, q + 1)
        Row j holds the covariances of step j with the steps j, j - 1, ..., j - q.
    rates : (modes,)
        The rate at which each mode decays, per unit of time.
    lengths : (n,)
        The duration of each step.
    later_factors, earlier_factors : functions from (k, 1) lengths to (k, modes)
        The factors that a step contributes as the later and as the earlier one of a pair.
    gaps : (n,) or float
        The time between the end of the previous step and the start of each step. An infinite gap
        makes the modes forget all earlier steps, which separates independent series.
    overlap : float
        The time by which each step reaches back before its nominal start, as it does when the
        values are averages over an exposure. Steps that overlap must lie within the band.
    """

    band: Array
    rates: Array
    lengths: Array
    later_factors: Callable[[Array], Array]
    earlier_factors: Callable[[Array], Array]
    gaps: Array | float = 0.0
    overlap: float = 0.0


def colour(covariance: SemiseparableCovariance, V: Array) -> Array:
    """Multiply each row of (series, n) normals by the factor, and return the resulting steps."""
    steps, _ = _sweep(covariance, V, Operation.COLOUR)
    return steps


def whiten(covariance: SemiseparableCovariance, steps: Array) -> tuple[Array, Array]:
    """Solve with the factor for each row of (series, n) steps, which undoes `colour`.

    Returns
    -------
    normals : (series, n)
        The normals that would give these steps.
    diagonal : (n,)
        The factor's diagonal, which is the standard deviation of each step given the earlier ones.
    """
    return _sweep(covariance, steps, Operation.WHITEN)


def lower_half(covariance: SemiseparableCovariance, rows: Array) -> Array:
    """Multiply each of the (series, n) rows by the lower triangle, with half of its diagonal.

    This is the triangle of the covariance, not of its factor. Adding the same product with time
    reversed gives the product with the whole covariance.
    """
    products, _ = _sweep(covariance, rows, Operation.LOWER_HALF)
    return products


def evaluate_distinct(function: Callable[[Array], Array], x: Array) -> Array:
    """Return function(x[:, None]), but evaluate the function only once for each distinct x.

    The function must map a column of k values to k rows, or to k numbers. This saves time because
    most series have few distinct lengths of step.
    """
    if len(x) > 0 and x.min() == x.max():  # as at even times, where sorting would be wasted
        return function(x[:1, None]).repeat(len(x), axis=0)
    distinct, places = np.unique(x, return_inverse=True)
    return function(distinct[:, None])[places]


def _sweep(
    covariance: SemiseparableCovariance, rows: Array, operation: Operation
) -> tuple[Array, Array]:
    """Apply the operation to a copy of the (series, n) rows, from the first step to the last.

    Returns the new rows and the factor's diagonal. LOWER_HALF computes no factor, and returns the
    steps' variances in the diagonal's place.
    """
    results = np.array(rows, order="C")
    n = len(covariance.band)
    q = covariance.band.shape[1] - 1
    modes = len(covariance.rates)
    factor = SemiseparableFactor(operation, modes=modes, band=q, series=len(results))
    diagonal = covariance.band[:, 0].copy()  # the variances, until the kernel replaces them
    tables = _Tables(covariance, factor.padded_modes, factor.size)

    chunk_steps = _chunk_steps(state_size=modes + q, series=len(results))
    for first in range(0, n, chunk_steps):
        checkpoint()
        chunk = slice(first, min(first + chunk_steps, n))
        # Rebinding `feeds` first frees the array of the chunk before, which lowers the peak.
        feeds = tables.earlier_factors(chunk)
        feeds *= tables.feed_decays(chunk)
        loadings = tables.loadings(chunk)
        factor.apply(loadings, tables.decays(chunk), feeds, diagonal[chunk], results[:, chunk])
    return results, diagonal


def _chunk_steps(state_size: int, series: int) -> int:
    """Return the number of steps for one call of the kernel."""
    values_per_step = max(state_size, series // _SERIES_VALUES_PER_TABLE_VALUE)
    return max(_TABLE_VALUES // values_per_step, _MIN_CHUNK_STEPS)


class _Tables:
    """The kernel's tables, with a row for each step j of a chunk, and padded with zeros.

    The kernel's state has `padded_size` places, of which the modes take the first `padded_modes`.
    """

    def __init__(
        self, covariance: SemiseparableCovariance, padded_modes: int, padded_size: int
    ) -> None:
        self._covariance = covariance
        self._padded_modes = padded_modes
        self._padded_size = padded_size
        n = len(covariance.band)
        q = covariance.band.shape[1] - 1
        self._q = q

        # Step j feeds the modes with step j - q, so these two arrays begin with q dummy steps, and
        # step j has the index j + q in them. The dummies are 0 in the state, so any length serves.
        self._lengths = np.r_[np.full(q, covariance.lengths[0]), covariance.lengths]
        gaps_before = np.r_[np.zeros(q), covariance.gaps + np.zeros(n), 0.0]
        self._gaps_after = gaps_before[1:]

    def loadings(self, chunk: slice) -> Array:
        """Return the (steps, padded_size) weights with which the state predicts each step."""
        covariance = self._covariance
        loadings = _padded_table(
            covariance.later_factors, covariance.lengths[chunk], self._padded_size
        )
        latest_steps = slice(self._padded_modes, self._padded_modes + self._q)
        loadings[:, latest_steps] = covariance.band[chunk, 1:]
        return loadings

    def decays(self, chunk: slice) -> Array:
        """Return the (steps, padded_modes) decays from the start of each step to the next start."""
        durations = self._time_to_next_start(chunk, lag=0)
        return _padded_table(self._decay_over, durations, self._padded_modes)

    def earlier_factors(self, chunk: slice) -> Array:
        """Return, as (steps, padded_modes), what step j - q has left in the modes at its end."""
        lengths = self._lengths[self._indices(chunk, lag=self._q)]
        return _padded_table(self._covariance.earlier_factors, lengths, self._padded_modes)

    def feed_decays(self, chunk: slice) -> Array:
        """Return the (steps, padded_modes) decays from the end of step j - q to step j + 1."""
        # That distance consists of the gap after step j - q, and then of the steps j - q + 1 to j,
        # each with the gap after it.
        distances = self._gaps_after[self._indices(chunk, lag=self._q)]
        for lag in reversed(range(self._q)):
            distances = distances + self._time_to_next_start(chunk, lag)
        distances = np.maximum(distances - self._covariance.overlap, 0)
        return _padded_table(self._decay_over, distances, self._padded_modes)

    def _indices(self, chunk: slice, lag: int) -> slice:
        """Return where `_lengths` and `_gaps_after` have step j - lag, for each j in the chunk."""
        shift = self._q - lag
        return slice(chunk.start + shift, chunk.stop + shift)

    def _time_to_next_start(self, chunk: slice, lag: int) -> Array:
        """Return the length of step j - lag plus the gap after it, for each j in the chunk."""
        indices = self._indices(chunk, lag)
        return np.asarray(self._lengths[indices] + self._gaps_after[indices])

    def _decay_over(self, durations: Array) -> Array:
        """Return the (k, modes) values exp(-rates * duration) for a column of k durations."""
        exponents = durations * self._covariance.rates
        decays = np.zeros(exponents.shape)
        np.exp(-exponents, out=decays, where=exponents < _LARGEST_EXPONENT)
        return decays


def _padded_table(function: Callable[[Array], Array], x: Array, width: int) -> Array:
    """Return `evaluate_distinct(function, x)`, with columns of zeros added up to this width."""

    def padded_rows(distinct: Array) -> Array:
        values = function(distinct)
        rows = np.zeros((len(values), width))
        rows[:, : values.shape[1]] = values
        return rows

    return evaluate_distinct(padded_rows, x)
