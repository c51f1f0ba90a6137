"""What every model provides to the likelihoods, and the types in which it does so.

A *point* is a vector with a value for each parameter that must be searched for. It begins with H.
The scale and the coefficients of the mean are not part of it, because their best values follow
from a formula. Most methods take an array of *points*, one in each row, since a search asks about
several at once and each call of NumPy has a fixed cost.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.models.stationary import StationaryContrasts
from fbmserve.numerics.estimation.series import KINDS, Assumptions, Design
from fbmserve.numerics.estimation.spectra import Frequencies


@dataclass(frozen=True)
class Parameter:
    """One coordinate of a point.

    Attributes
    ----------
    low, high
        The bounds of the search.
    starts
        The search begins at the best combination of these values of all parameters.
    unit
        The search measures the parameter in this unit, and changes it by at most one at a time.
        Over such a distance, the likelihood should still be roughly quadratic.
    """

    low: float
    high: float
    starts: tuple[float, ...]
    unit: float

    def is_inside(self, value: float) -> bool:
        """Return whether a value lies clearly between the bounds, and not on one of them."""
        margin = 1e-6 * self.unit
        return self.low + margin < value < self.high - margin


# The covariance of fBm degenerates at H = 0 and H = 1, so estimates stay this far from both.
HURST_MARGIN = 0.001
HURST = Parameter(HURST_MARGIN, 1 - HURST_MARGIN, starts=(0.15, 0.5, 0.85), unit=0.2)


class Kernel(ABC):
    """The covariance of two values as a function of the time between them, at several points.

    fBm's values have no such covariance. Its kernel is minus half the variance of their
    difference, which gives the right covariances for all steps.

    Attributes
    ----------
    rates : (modes,)
    weights : (points, modes)
        Beyond the overlap, the kernel is sum(weights * exp(-rates * (distance - overlap))), apart
        from terms that cancel in the contrasts. Each term of the sum is called a *mode*.
    overlap
        The distance up to which two values share a part of their exposure or their filter.
    band
        How many earlier contrasts may lie too close to a contrast for that sum to hold.
    constant : (points,)
        A part of the kernel that is the same at all distances, and that `at` leaves out. It can be
        so large that it would drown the rest in rounding errors.
    """

    rates: Array
    weights: Array
    overlap: float
    band: int = 1
    constant: Array

    @abstractmethod
    def at(self, distances: Array) -> Array:
        """Return the (points, distances) values of the kernel, less its constant."""


@dataclass(frozen=True)
class Contrasts:
    """The combinations of values whose likelihood is computed, at one point.

    Each contrast is a value less `decay` times an earlier value. With a decay of 1 the contrasts
    are steps, and with a decay of 0 they are the values themselves.

    Attributes
    ----------
    kernel
        The covariance of the values, without measurement noise.
    lengths : (n,)
        The time between the two values of each contrast.
    gaps : (n,)
        The time since the contrast before. It is infinite at the start of a track.
    decay
        The function from lengths to decays.
    data : (rows, n)
        The contrasts of each series.
    regressors : (regressors, n)
        The mean of the contrasts is an unknown combination of these. The drift or the mean comes
        first if it is fitted, then the phases of a season, and a trend comes last.
    """

    kernel: Kernel
    lengths: Array
    gaps: Array
    decay: Callable[[Array], Array]
    data: Array
    regressors: Array


@dataclass(frozen=True)
class Solution:
    """The best fit of one series, in the units of its design.

    Attributes
    ----------
    point
        The parameters that maximise the likelihood.
    low, high, standard_error
        The interval of H, and its standard error.
    scale
        The factor by which the series is larger than the model's process of unit variance.
    first_coefficient
        The coefficient of the first regressor, or 0 if the likelihood has none.
    """

    point: Array
    low: float
    high: float
    standard_error: float
    scale: float
    first_coefficient: float


class SeriesModel(ABC):
    """A family of Gaussian distributions for the series of a design."""

    # The assumptions that the model cannot take, and the kinds of values that it can.
    unsupported: ClassVar[tuple[str, ...]] = ()
    kinds: ClassVar[tuple[str, ...]] = KINDS
    # Whether the likelihood often has several peaks, which lie far apart.
    has_distant_peaks: ClassVar[bool] = False
    # Whether `stationary_contrasts` takes more than one point at a time.
    takes_many_points: ClassVar[bool] = True

    def __init__(self, assumed: Assumptions, design: Design) -> None:
        self.assumed = assumed
        self.design = design

    def for_row(self, row: int) -> Self:
        """Return the same model for one of the design's series."""
        return type(self)(self.assumed, self.design.row(row))

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """Return the coordinates of a point. Their bounds may depend on the design's first row."""

    @abstractmethod
    def contrasts(self, point: Array) -> Contrasts:
        """Return the contrasts and their covariance at one point, for any times."""

    @abstractmethod
    def stationary_contrasts(self, points: Array) -> StationaryContrasts:
        """Return the contrasts of an even design at several points, for a model without ma terms."""

    @abstractmethod
    def spectrum(self, points: Array, frequencies: Frequencies) -> Array:
        """Return the (points, frequencies) spectrum of evenly spaced steps, at a scale of 1."""

    @abstractmethod
    def fields(self, solution: Solution) -> dict[str, Any]:
        """Return `sigma`, `drift` and the model's own fields in the user's units, for one series."""

    def noise_ratios(self, points: Array) -> Array:
        """Return the variance of the measurement noise at each point, at a scale of 1."""
        return np.zeros(len(points))

    def log_variances(self, points: Array) -> Array | None:
        """Return the logarithm of the squared scale at each point, or None if the scale is free."""
        return None

    def trend_gain(self, point: Array) -> float:
        """Return the trend of the steps for each unit of the last regressor's coefficient."""
        return 1.0

    def _drift(self, correction: float) -> float:
        """Return the drift in the user's units, given what the fit adds to the design's slope."""
        if self.assumed.drift is not None:
            return self.assumed.drift
        design = self.design
        mean_step = design.slope[0] + design.value_unit[0] * correction
        return float(mean_step / design.time_unit)
