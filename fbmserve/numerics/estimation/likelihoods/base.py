"""What every likelihood returns, and how the scale is taken out of it.

For m free observations whose covariance is s^2 C, and whose whitened residuals have the sum of
squares Q, the log likelihood is

    -(m log s^2 + Q / s^2 + log det C) / 2.

It is largest at s^2 = Q / m, so the search needs no parameter for the scale s. The constant m / 2
is added, and terms that depend on no parameter are left out.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.models.base import SeriesModel

# A sum of squares is at least this, so that a perfect fit has a finite logarithm.
SMALLEST_SQUARES = 1e-300


@dataclass(frozen=True)
class Evaluation:
    """A likelihood at several points, for each series of a design.

    Attributes
    ----------
    log_likelihood : (points, rows)
    log_variance : (points, rows)
        The logarithm of the squared scale.
    first_coefficient : (points, rows)
        The best coefficient of the first regressor, or 0 if there is none.
    by_track : (points, tracks)
        For a pool, each track's part of the log likelihood.
    unequal_scales : (points,)
        For a pool, the factor by which differences in the tracks' scales raise the variance of an
        estimate. It is about 1 if they have the same scale.
    """

    log_likelihood: Array
    log_variance: Array
    first_coefficient: Array
    by_track: Array | None = None
    unequal_scales: Array | None = None


class Likelihood(ABC):
    """The log likelihood of a model for the series of its design."""

    def __init__(self, model: SeriesModel) -> None:
        self.model = model

    @abstractmethod
    def evaluate(self, points: Array) -> Evaluation:
        """Return the likelihood at each row of `points`."""

    def _with_scale(
        self, points: Array, freedom: Array | float, squares: Array, log_determinant: Array
    ) -> tuple[Array, Array]:
        """Return the log likelihood of the module's docstring, and log s^2.

        `squares` is Q as (points, rows). `freedom` is m, and it and `log_determinant` are columns.
        """
        squares = np.maximum(squares, SMALLEST_SQUARES)
        fixed_log_variances = self.model.log_variances(points)
        if fixed_log_variances is None:
            log_variance = np.log(squares / freedom)
            return -(freedom * log_variance + log_determinant) / 2, log_variance

        log_variance = np.broadcast_to(fixed_log_variances[:, None], squares.shape)
        excess = squares * np.exp(-log_variance) - freedom
        return -(freedom * log_variance + excess + log_determinant) / 2, log_variance
