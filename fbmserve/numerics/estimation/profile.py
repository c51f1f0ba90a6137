"""A likelihood as a curve over H, its maximum, and the interval around that.

It is computed at a few values of H, which all series share, and interpolated in the cube root of H. That puts the
maximum within 2% of a standard error, for up to 4096 steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from fbmserve.numerics import Array

LEAST, MOST = 0.001, 0.999
NODES = 24
_SCANNED, _HALVINGS = 129, 32


@dataclass(frozen=True)
class Profile:
    """Its curves are Chebyshev series over x from -1 to 1, with a column for each series."""

    span: tuple[float, float]  # of H
    log_likelihood: Array
    most: float = MOST  # of the model's H

    @classmethod
    def through(
        cls, span: tuple[float, float], log_likelihoods: Array, most: float = MOST
    ) -> "Profile":
        """From a row for each of `nodes`."""
        return cls(span, _series(log_likelihoods), most)

    def maximum(self) -> tuple[Array, Array]:
        """H, and the likelihood there."""
        best = self._best()
        return _hurst(self.span, best), _at(self.log_likelihood, best)

    def at_maximum(self, values: Array) -> Array:
        """Of other curves, from a row for each of `nodes`."""
        return _at(_series(values), self._best())

    def figures(self, confidence: float) -> Array:
        """Rows of H, the ends of its interval, and its standard error."""
        best = self._best()
        error = self._standard_error(best)
        return np.array([_hurst(self.span, best), *self._interval(best, error, confidence), error])

    def _best(self) -> Array:
        scanned, slope = np.linspace(-1, 1, _SCANNED), chebyshev.chebder(self.log_likelihood)
        top = (chebyshev.chebvander(scanned, len(slope)) @ self.log_likelihood).argmax(axis=0)
        left, right = scanned[np.maximum(top - 1, 0)], scanned[np.minimum(top + 1, _SCANNED - 1)]
        return _last(lambda x: _at(slope, x) > 0, left, right)

    def _standard_error(self, best: Array) -> Array:
        """From the curvature in H. At an edge the curve may bend the wrong way, and its slope then counts."""
        root, half = np.cbrt(_hurst(self.span, best)), np.ptp(np.cbrt(self.span)) / 2
        first, second = (
            _at(chebyshev.chebder(self.log_likelihood, n), best) / half**n for n in (1, 2)
        )
        slope, information = first / (3 * root**2), (2 * first / root - second) / (3 * root**2) ** 2
        return np.asarray(
            1 / np.sqrt(np.maximum(np.where(information > 0, information, (2 * slope) ** 2), 4))
        )

    def _interval(self, best: Array, error: Array, confidence: float) -> list[Array]:
        """Every H that a test of the likelihood ratio accepts. It allows for the edges, as Feldman and Cousins do."""
        from scipy.special import ndtr

        top = _at(self.log_likelihood, best)

        def accepted(x: Array) -> Array:
            root, H = (
                np.sqrt(2 * np.maximum(top - _at(self.log_likelihood, x), 0)),
                _hurst(self.span, x),
            )
            edges = np.array([H, round(self.most) - H]) / error
            tails = ndtr(-np.where(root <= edges, root, (root**2 + edges**2) / (2 * edges)))
            return np.asarray(tails.sum(axis=0) >= 1 - confidence)

        low, high = (
            _hurst(self.span, _last(accepted, best, np.full_like(best, edge))) for edge in (-1, 1)
        )
        return [
            np.where(low < LEAST + 1e-6, 0, low),
            np.where(high > self.most - 1e-6, round(self.most), high),
        ]


def nodes(span: tuple[float, float], count: int) -> Array:
    return _hurst(span, chebyshev.chebpts1(count))


def _series(values: Array) -> Array:
    count = len(values)
    return np.asarray(
        np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)) @ values
    )


def _hurst(span: tuple[float, float], x: Array) -> Array:
    low, high = np.cbrt(span)
    return np.asarray((low + (high - low) * (x + 1) / 2) ** 3)


def _at(coefficients: NDArray[Any], x: Array) -> Array:
    """Each series' curve at its own x."""
    return np.asarray(chebyshev.chebval(x, coefficients, tensor=False))


def _last(holds: Callable[[Array], NDArray[Any]], start: Array, end: Array) -> Array:
    """How far from the start to the end something holds."""
    for _ in range(_HALVINGS):
        middle = (start + end) / 2
        still = holds(middle)
        start, end = np.where(still, middle, start), np.where(still, end, middle)
    return start
