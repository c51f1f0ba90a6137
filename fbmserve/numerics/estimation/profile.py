"""The log likelihood as a curve over H, its maximum, and the interval around that.

The likelihood is computed at a few *nodes* in a span of H, and a polynomial is drawn through them.
It changes fastest near H = 0, so the polynomial is one in the cube root of H. Below, x is that cube
root, mapped so that the span runs from -1 to 1. The nodes are the Chebyshev points in x.

Many series can share the nodes, and so every array here has a first axis for the series.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from fbmserve.caching import lazy
from fbmserve.numerics import Array
from fbmserve.numerics.estimation.models.base import HURST, HURST_MARGIN

# The highest peak is looked for among this many evenly spaced x.
_SCANNED = np.linspace(-1, 1, 129)
# A root is found by cutting its bracket into this many parts, this many times over. A straight line
# across the last part then finds it to about 1e-7.
_PARTS = np.linspace(0, 1, 17)
_REFINEMENTS = 3
# A standard error is at most this, which is half the range of H.
_LARGEST_STANDARD_ERROR = 0.5
# An end of the interval this close to the bound of the search is reported as the end of H's range.
_AT_BOUND = 1e-6


@dataclass(frozen=True)
class Span:
    """A range of H, and its map to x."""

    low: float
    high: float

    @property
    def half_width(self) -> float:
        """Half of the range of the cube root of H."""
        return float(self.high ** (1 / 3) - self.low ** (1 / 3)) / 2

    def hurst(self, x: Array) -> Array:
        return np.asarray((self.low ** (1 / 3) + self.half_width * (x + 1)) ** 3)

    def nodes(self, count: int) -> Array:
        """Return the values of H at which the likelihood is needed, in increasing order."""
        return self.hurst(_basis(count).nodes)


WHOLE_SPAN = Span(HURST.low, HURST.high)
# Over the whole span, this many nodes put the maximum within 2% of a standard error, for a series
# of up to 4096 steps. The curve of a longer series is too sharp.
WHOLE_SPAN_NODES = 24


class Profile:
    """The curves of several series.

    Parameters
    ----------
    span
        The range of H.
    log_likelihoods : (nodes, series)
        The values at `span.nodes`.
    largest_hurst
        The upper bound of H in the model.
    """

    def __init__(self, span: Span, log_likelihoods: Array, largest_hurst: float = HURST.high):
        self._span = span
        self._largest_hurst = largest_hurst
        self._basis = _basis(len(log_likelihoods))
        self._curves = log_likelihoods.T @ self._basis.to_coefficients
        self._slopes = self._curves @ self._basis.to_derivative

    @property
    def hurst(self) -> Array:
        """The H at which each curve is highest."""
        return self._span.hurst(self._best_x)[:, 0]

    @lazy
    def height(self) -> Array:
        """The log likelihood at `hurst`."""
        return _evaluate(self._curves, self._best_x)[:, 0]

    def at_maximum(self, values: Array) -> Array:
        """Interpolate other (nodes, series) values to `hurst`."""
        return _evaluate(values.T @ self._basis.to_coefficients, self._best_x)[:, 0]

    @lazy
    def standard_error(self) -> Array:
        """One over the square root of the curvature in H.

        At the end of the range the curve may bend upwards. The standard error is then the distance
        over which its slope lowers it by 1/2, as one standard error does at an ordinary peak.
        """
        half_width = self._span.half_width
        bends = self._slopes @ self._basis.to_derivative
        first = _evaluate(self._slopes, self._best_x)[:, 0] / half_width
        second = _evaluate(bends, self._best_x)[:, 0] / half_width**2

        # Those are derivatives by the cube root. The chain rule gives the derivatives by H.
        root = np.cbrt(self.hurst)
        slope = first / (3 * root**2)
        curvature = (2 * first / root - second) / (3 * root**2) ** 2
        information = np.where(curvature > 0, curvature, (2 * slope) ** 2)
        return np.asarray(np.maximum(information, _LARGEST_STANDARD_ERROR**-2) ** -0.5)

    def interval(self, confidence: float) -> tuple[Array, Array]:
        """Return the lowest and the highest H that a likelihood-ratio test accepts.

        Near an end of the range, an estimate cannot fall beyond that end, and so large ratios are
        rarer than usual. The test allows for that, as Feldman and Cousins (1998) do.
        """
        from scipy.special import ndtr

        range_end = round(self._largest_hurst + HURST_MARGIN)  # which is 1, or 2 for ARFIMA
        # The first axis of these arrays is the series, and the second is the side of the maximum.
        heights = self.height[:, None, None]
        standard_errors = self.standard_error[:, None, None]

        def p_value_above_level(x: Array) -> Array:
            H = self._span.hurst(x)
            drop = np.maximum(heights - _evaluate(self._curves, x), 0)
            z = np.sqrt(2 * drop)
            # Each tail is the chance of a drop at least this large, from an estimate on that side.
            # An estimate that is z standard errors away gives the drop z^2 / 2. If the range ends
            # after `room` standard errors, the fit stops there, and the drop is z room - room^2 / 2.
            # Solving for z gives the deviate.
            room = np.array([H, range_end - H]) / standard_errors
            deviates = np.where(z <= room, z, (drop + room**2 / 2) / room)
            return np.asarray(ndtr(-deviates).sum(axis=0) - (1 - confidence))

        starts = self._best_x.repeat(2, axis=1)
        ends = np.zeros_like(starts) + np.array([-1.0, 1.0])
        low, high = self._span.hurst(_last_positive(p_value_above_level, starts, ends)).T
        low = np.where(low < HURST.low + _AT_BOUND, 0, low)
        high = np.where(high > self._largest_hurst - _AT_BOUND, range_end, high)
        return low, high

    @lazy
    def _best_x(self) -> Array:
        """The x of each maximum, as a column."""
        highest = (self._curves @ self._basis.at_scanned).argmax(axis=1)[:, None]
        left = _SCANNED[np.maximum(highest - 1, 0)]
        right = _SCANNED[np.minimum(highest + 1, len(_SCANNED) - 1)]
        # That bracket is already as narrow as one refinement would make the whole span.
        return _last_positive(lambda x: _evaluate(self._slopes, x), left, right, _REFINEMENTS - 1)


@dataclass(frozen=True)
class _Basis:
    """The Chebyshev polynomials for a number of nodes. Each matrix multiplies rows from the right.

    Attributes
    ----------
    nodes
        The Chebyshev points, in x.
    to_coefficients
        From the values at the nodes to the coefficients of their polynomial.
    to_derivative
        From coefficients to those of the derivative.
    at_scanned
        From coefficients to the values at _SCANNED.
    """

    nodes: Array
    to_coefficients: Array
    to_derivative: Array
    at_scanned: Array


@cache
def _basis(count: int) -> _Basis:
    nodes = chebyshev.chebpts1(count)
    to_coefficients = np.asarray(np.linalg.inv(chebyshev.chebvander(nodes, count - 1)), float).T
    to_derivative = np.zeros((count, count))
    to_derivative[:, :-1] = chebyshev.chebder(np.eye(count), axis=1)
    at_scanned = np.asarray(chebyshev.chebvander(_SCANNED, count - 1), float).T
    return _Basis(nodes, to_coefficients, to_derivative, at_scanned)


def _evaluate(coefficients: Array, x: Array) -> Array:
    """Return each series' polynomial at its own x. Both have a first axis for the series.

    The polynomial T_k(x) is the real part of (x + i sqrt(1 - x^2))^k. Those powers take a few calls
    of NumPy, where the usual recurrence takes three for each k.
    """
    series, count = coefficients.shape
    flat_x = x.reshape(series, -1, 1)
    powers = np.empty((series, flat_x.shape[1], count - 1), complex)
    powers[:] = flat_x + 1j * np.sqrt(np.maximum(1 - flat_x**2, 0))
    np.multiply.accumulate(powers, axis=2, out=powers)
    values = (powers @ coefficients[:, 1:, None]).real[..., 0] + coefficients[:, :1]
    return np.asarray(values.reshape(x.shape))


def _last_positive(
    function: Callable[[Array], Array], starts: Array, ends: Array, refinements: int = _REFINEMENTS
) -> Array:
    """Return the last x on the way from each start to its end at which the function is positive.

    That is the start if it is nowhere positive. The function gets x with one more axis than these.
    """
    last_part = len(_PARTS) - 1
    lengths = ends - starts
    for _ in range(refinements):
        values = function(starts[..., None] + lengths[..., None] * _PARTS)
        is_positive = values > 0
        is_positive[..., 0] = True
        last = last_part - is_positive[..., ::-1].argmax(axis=-1)
        # The next bracket is the part after that x. It has no length if that x is the end.
        starts = starts + lengths * _PARTS[last]
        lengths = np.where(last < last_part, lengths / last_part, 0.0)

    rows = values.reshape(-1, len(_PARTS))
    row_numbers = np.arange(len(rows))
    before = np.maximum(rows[row_numbers, last.ravel()], 0)
    after = rows[row_numbers, np.minimum(last.ravel() + 1, last_part)]
    # The line from `before` to `after` crosses 0 at this fraction. At an end, both may be positive.
    fall = before - np.minimum(after, 0)
    fractions = before / np.maximum(fall, np.finfo(float).tiny)
    return np.asarray(starts + lengths * fractions.reshape(starts.shape))
