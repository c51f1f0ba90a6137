"""The exact restricted likelihood, given a way to whiten the contrasts.

The contrasts y have the covariance s^2 C and the mean X'b, where the rows of X are the regressors.
*Whitening* multiplies y and X by the inverse of C's Cholesky factor. Least squares then gives the
best coefficients b, and residuals with the sum of squares Q.

The *restricted* likelihood (Patterson and Thompson, 1971) is that of those residuals. It has one
observation less for each regressor, and log det(X C^-1 X') is added to log det C. Without that, an
unknown drift would bias H downwards in short series.

Each track of a pool has coefficients of its own, and all tracks share the scale.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.likelihoods.base import SMALLEST_SQUARES, Evaluation, Likelihood
from fbmserve.numerics.estimation.series import Indices
from fbmserve.numerics.progress import checkpoint

# A combination of regressors is dropped if it has less than this share of the largest one's sum of
# squares. That happens when a phase of a season has no values.
_NEGLIGIBLE_REGRESSOR = 1e-11


@dataclass(frozen=True)
class Whitened:
    """The contrasts after whitening, at several points.

    Attributes
    ----------
    data : (points, rows, n)
    regressors : (points, regressors, n)
    track_starts : (tracks,)
        The index of the first contrast of each track.
    log_determinants : (points, tracks)
        log det C for each track.
    """

    data: Array
    regressors: Array
    track_starts: Indices
    log_determinants: Array


@dataclass(frozen=True)
class Regression:
    """The least-squares fit of whitened data, in each track.

    Attributes
    ----------
    whitened
        What was fitted.
    residuals : (points, rows, n)
    coefficients : (points, tracks, regressors, rows)
    covariances : (points, tracks, regressors, regressors)
        The covariance of the coefficients at a scale of 1, which is the inverse of X C^-1 X'.
    freedom : (points, tracks)
        The number of contrasts, less that of the regressors.
    log_determinants : (points, tracks)
        log det C + log det(X C^-1 X').
    """

    whitened: Whitened
    residuals: Array
    coefficients: Array
    covariances: Array
    freedom: Array
    log_determinants: Array

    def innovations(self) -> list[Array]:
        """Return, for each track of the first point and series, values that should be white noise.

        For one series those are its residuals. The short tracks of a pool each lose much to their
        drift, so there each value is compared only with what the earlier ones predict.
        """
        boundaries = self.whitened.track_starts[1:]
        residuals = np.split(self.residuals[0, 0], boundaries)
        regressors = self.whitened.regressors[0]
        if len(residuals) == 1 or len(regressors) != 1:
            return residuals
        drifts = np.split(regressors[0], boundaries)
        return [_recursive_residuals(y, x) for y, x in zip(residuals, drifts, strict=True)]


class ExactLikelihood(Likelihood):
    """The likelihood of the module's docstring. A subclass says how the contrasts are whitened."""

    @abstractmethod
    def whiten(self, points: Array) -> Whitened:
        """Return the whitened contrasts at up to `points_at_once` points."""

    @property
    def points_at_once(self) -> int:
        return 1

    def regression(self, point: Array) -> Regression:
        """Return the fit of the regressors at one point."""
        return _regress(self.whiten(point[None]))

    def evaluate(self, points: Array) -> Evaluation:
        parts = [self._evaluate_together(chunk) for chunk in self._chunks(points)]
        if len(parts) == 1:
            return parts[0]
        joined = {
            name: np.concatenate([vars(part)[name] for part in parts])
            for name, values in vars(parts[0]).items()
            if values is not None
        }
        return Evaluation(**joined)

    def _chunks(self, points: Array) -> Iterator[Array]:
        size = self.points_at_once
        for first in range(0, len(points), size):
            checkpoint()
            yield points[first : first + size]

    def _evaluate_together(self, points: Array) -> Evaluation:
        regression = _regress(self.whiten(points))
        squares = np.vecdot(regression.residuals, regression.residuals)
        log_likelihood, log_variance = self._with_scale(
            points,
            freedom=regression.freedom.sum(axis=1, keepdims=True),
            squares=squares,
            log_determinant=regression.log_determinants.sum(axis=1, keepdims=True),
        )
        if self.model.design.is_pool:
            return _evaluation_of_pool(regression, log_likelihood, log_variance)

        has_regressors = regression.coefficients.shape[2] > 0
        coefficient = regression.coefficients[:, 0, 0] if has_regressors else np.zeros_like(squares)
        return Evaluation(log_likelihood, log_variance, coefficient)


def _regress(whitened: Whitened) -> Regression:
    """Fit the regressors to the data by least squares. The residuals overwrite the data."""
    X = whitened.regressors
    starts = whitened.track_starts
    residuals = whitened.data
    counts = _track_lengths(whitened)

    covariances, ranks, log_determinants = _invert(_products_by_track(X, X, starts))
    coefficients = covariances @ _products_by_track(X, residuals, starts)
    if len(starts) == 1:
        residuals -= np.einsum("pkr,pkn->prn", coefficients[:, 0], X)
    else:
        for number in range(X.shape[1]):
            at_each_contrast = coefficients[:, :, number].repeat(counts, axis=1)
            residuals -= at_each_contrast.swapaxes(1, 2) * X[:, number, None]
    log_determinants = log_determinants + whitened.log_determinants
    freedom = np.asarray(counts - ranks, float)
    return Regression(whitened, residuals, coefficients, covariances, freedom, log_determinants)


def _track_lengths(whitened: Whitened) -> Indices:
    starts = whitened.track_starts
    stops = np.concatenate([starts[1:], whitened.data.shape[-1:]])
    return np.asarray(stops - starts)


def _products_by_track(left: Array, right: Array, starts: Indices) -> Array:
    """Return the (points, tracks, rows of left, rows of right) products of rows within each track."""
    if len(starts) == 1:
        return (left @ right.swapaxes(1, 2))[:, None]
    if left.shape[1] == 1:  # the usual pool, whose tracks may be too many for a loop
        sums = np.add.reduceat(left * right, starts, axis=2)
        return np.asarray(sums.swapaxes(1, 2)[:, :, None])
    products = [
        left[..., start:stop] @ right[..., start:stop].swapaxes(1, 2)
        for start, stop in pairwise([*starts, None])
    ]
    return np.stack(products, axis=1)


def _invert(grams: Array) -> tuple[Array, Array, Array]:
    """Return the pseudo-inverse, the rank and the log determinant of each symmetric matrix."""
    if grams.shape[-1] == 1 and grams.all():  # a drift alone needs no decomposition
        return 1 / grams, np.ones(grams.shape[:-2]), np.log(grams[..., 0, 0])

    eigenvalues, eigenvectors = np.linalg.eigh(grams)
    largest = eigenvalues.max(axis=-1, keepdims=True, initial=0)
    is_used = eigenvalues > _NEGLIGIBLE_REGRESSOR * largest
    used_eigenvalues = np.where(is_used, eigenvalues, 1.0)
    reciprocals = np.where(is_used, 1 / used_eigenvalues, 0.0)
    inverses = (eigenvectors * reciprocals[..., None, :]) @ eigenvectors.swapaxes(-1, -2)
    return inverses, is_used.sum(axis=-1), np.log(used_eigenvalues).sum(axis=-1)


def _evaluation_of_pool(
    regression: Regression, log_likelihood: Array, log_variance: Array
) -> Evaluation:
    """Return the evaluation of a pool, with what each track contributes to it."""
    whitened = regression.whitened
    freedom = regression.freedom
    squares = np.add.reduceat(regression.residuals[:, 0] ** 2, whitened.track_starts, axis=1)
    # This is the formula of base.py for each track, with its share of the constant m / 2.
    misfit = squares * np.exp(-log_variance) - freedom
    by_track = -(freedom * log_variance + misfit + regression.log_determinants) / 2

    # A track with the variance v has E[squares^2] = v^2 freedom (freedom + 2). So this estimates
    # mean(v^2) / mean(v)^2, with each track weighted by its freedom.
    total_squared = np.maximum(squares.sum(axis=1) ** 2, SMALLEST_SQUARES)
    unequal_scales = (squares**2 / (freedom + 2)).sum(axis=1) * freedom.sum(axis=1) / total_squared

    coefficient = np.zeros_like(log_likelihood)
    if regression.coefficients.shape[2] > 0:
        counts = _track_lengths(whitened)
        coefficient = counts @ regression.coefficients[:, :, 0] / counts.sum()
    return Evaluation(log_likelihood, log_variance, coefficient, by_track, unequal_scales)


def _recursive_residuals(y: Array, x: Array) -> Array:
    """Return each y but the first, less its prediction from the earlier ones by regression on x.

    They are scaled to the variance of y. Unlike ordinary residuals, they are independent (Brown,
    Durbin and Evans, 1975).
    """
    earlier_squares = np.cumsum(x**2)[:-1]
    earlier_slopes = np.cumsum(x * y)[:-1] / earlier_squares
    errors = y[1:] - earlier_slopes * x[1:]
    return np.asarray(errors / np.sqrt(1 + x[1:] ** 2 / earlier_squares))
