"""ARFIMA: fractionally integrated noise with short memory, at evenly spaced times.

With B for the delay by one step, the steps x satisfy

    ar(B) (1 - B)^d (x - mean) = ma(B) (white noise),      d = H - 1/2.

A point holds H, then the partial autocorrelations of the polynomial ar, and then those of ma. Any
values between -1 and 1 make a stationary and invertible filter, so the search needs only bounds.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fbmserve.caching import lazy
from fbmserve.numerics import Array
from fbmserve.numerics.estimation.models import stationary
from fbmserve.numerics.estimation.models.base import (
    HURST,
    HURST_MARGIN,
    Contrasts,
    Kernel,
    Parameter,
    SeriesModel,
    Solution,
)
from fbmserve.numerics.estimation.models.stationary import StationaryContrasts
from fbmserve.numerics.estimation.series import Indices
from fbmserve.numerics.estimation.spectra import Frequencies
from fbmserve.numerics.processes import arfima

# The most terms that the ar or the ma filter may have.
MAX_ORDER = 3

# With an unknown mean only the differences of the steps matter, and those are stationary up to H = 2.
_WANDERING_HURST = replace(HURST, high=2 - HURST_MARGIN, starts=(0.2, 0.55, 0.9, 1.3, 1.7))
_FIRST_PARTIAL_AUTOCORRELATION = Parameter(-0.99, 0.99, starts=(-0.3, 0.3, 0.8), unit=0.25)
_LATER_PARTIAL_AUTOCORRELATION = replace(_FIRST_PARTIAL_AUTOCORRELATION, starts=(0.0,))

# Above this d the steps are differenced, well before their variance becomes infinite at d = 1/2.
# With an unknown mean, the restricted likelihood is the same either way.
_DIFFERENCING_THRESHOLD = 0.3
# At multiples of 1/2, the formulas have poles that cancel. d is kept this far from them.
_POLE_DISTANCE = 1e-6


class _ArfimaKernel(Kernel):
    """The covariance of the steps after their ar filter, at one point and at whole lags.

    If the steps are `differenced`, it is right only for the covariances of those differences.
    """

    def __init__(self, d: float, ma: Array, longest: int, differenced: bool) -> None:
        order = len(ma) - 1
        self._d = d
        # The ma filter mixes the covariances of the pure noise at these shifts, with these weights.
        self._shifts = np.arange(-order, order + 1)
        self._mixture = np.correlate(ma, ma, "full")

        self.rates, weights = arfima.modes(d, longest, order=2 if differenced else 0)
        filter_factors = np.exp(-np.outer(self.rates, self._shifts + order)) @ self._mixture
        self.weights = (weights * filter_factors)[None]
        self.overlap = order + 1
        self.band = order + 1
        self.constant = np.zeros(1)

    def at(self, distances: Array) -> Array:
        lags = np.abs(distances[:, None] + self._shifts)
        return (arfima.autocovariance(self._d, lags) @ self._mixture)[None]


class ArfimaModel(SeriesModel):
    """The model of the module's docstring. The ar filter takes its first steps as given."""

    unsupported = ("noise", "exposure")
    takes_many_points = False  # since its modes and its differencing depend on the point

    def parameters(self) -> list[Parameter]:
        parameters = [_WANDERING_HURST if self.assumed.drift is None else HURST]
        for order in (self.assumed.ar_order, self.assumed.ma_order):
            if order > 0:
                parameters.append(_FIRST_PARTIAL_AUTOCORRELATION)
                parameters += [_LATER_PARTIAL_AUTOCORRELATION] * (order - 1)
        return parameters

    def contrasts(self, point: Array) -> Contrasts:
        design = self.design
        ar, ma = self.polynomials(point)
        d = float(point[0]) - 0.5
        if abs(2 * d - round(2 * d)) < _POLE_DISTANCE:
            d += _POLE_DISTANCE

        usable = self._usable_steps
        filtered = np.zeros((design.row_count, len(usable)))
        for lag, weight in enumerate(ar):
            filtered += weight * design.steps[:, usable - lag]

        # The ar filter turns a season or a line into another, so these need not be filtered.
        regressors = design.phase_indicators(design.ends[usable], self.assumed.season)
        if self.assumed.trend:
            regressors = np.vstack([regressors, design.ramp()[usable]])

        # The number of steps from each usable step to the one before it, or infinity in a new track.
        positions = design.in_usual_steps(design.ends)
        starts_track = np.diff(design.track_numbers[usable], prepend=-1) > 0
        distances = np.where(starts_track, np.inf, np.diff(positions[usable], prepend=0))

        has_unknown_mean = self.assumed.drift is None
        differenced = has_unknown_mean and d > _DIFFERENCING_THRESHOLD
        kernel = _ArfimaKernel(d, ma, int(positions.max()), differenced)
        if differenced:
            return _differences(kernel, distances, filtered, regressors)
        if has_unknown_mean:
            regressors = np.vstack([np.ones(len(usable)), regressors])
        no_lengths = np.zeros(len(usable))
        return Contrasts(kernel, no_lengths, distances, np.zeros_like, filtered, regressors)

    def stationary_contrasts(self, points: Array) -> StationaryContrasts:
        [point] = points
        contrasts = self.contrasts(point)
        kernel = contrasts.kernel
        losses = 1 - contrasts.decay(np.ones((1, 1)))
        near = stationary.near_covariances(
            kernel.at(stationary.LAGS_0_TO_2), kernel.constant, losses
        )
        heights = stationary.mode_heights(kernel.weights, kernel.rates, kernel.overlap, losses)
        return StationaryContrasts(
            near, heights, kernel.rates, contrasts.data, contrasts.regressors
        )

    def spectrum(self, points: Array, frequencies: Frequencies) -> Array:
        """Return the spectral density. An expected periodogram need not exist for d >= 1/2."""
        omega = frequencies.omega
        d = points[:, :1] - 0.5
        density = (4 * np.sin(omega / 2) ** 2) ** -d
        ar, ma = self.polynomials(points)
        if self.assumed.ar_order:
            density /= _power_gains(ar, omega)
        if self.assumed.ma_order:
            density *= _power_gains(ma, omega)
        return np.asarray(density)

    def fields(self, solution: Solution) -> dict[str, Any]:
        ar, ma = self.polynomials(solution.point)
        d = round(float(solution.point[0]) - 0.5, 6)
        return {
            "sigma": float(self.design.value_unit[0] * solution.scale),
            "drift": self._drift(correction=0.0),  # the mean step, since no other need exist
            "d": d,
            "beta": 2 * d,
            "ar": tuple((-ar[1:]).tolist()),
            "ma": tuple(ma[1:].tolist()),
        }

    def trend_gain(self, point: Array) -> float:
        """The ar filter multiplies the slope of a line by the sum of its coefficients."""
        ar, _ = self.polynomials(point)
        return 1 / float(ar.sum())

    def polynomials(self, points: Array) -> tuple[Array, Array]:
        """Return the coefficients of ar and of ma, each beginning with 1, at one or more points."""
        first_ma = 1 + self.assumed.ar_order
        return _polynomial(points[..., 1:first_ma]), _polynomial(points[..., first_ma:])

    @lazy
    def _usable_steps(self) -> Indices:
        """The steps of usual length that follow `ar_order` such steps without a gap."""
        design = self.design
        indices = np.arange(design.step_count)
        is_usual = design.in_usual_steps(design.lengths) == 1
        continues_run = (design.gaps == 0) & is_usual & np.roll(is_usual, 1)
        run_starts = np.maximum.accumulate(np.where(continues_run, 0, indices))
        return np.flatnonzero(is_usual & (indices - run_starts >= self.assumed.ar_order))


def _differences(kernel: Kernel, distances: Array, data: Array, regressors: Array) -> Contrasts:
    """Return the differences of neighbours as contrasts, without those across two tracks."""
    within_track = np.isfinite(distances[1:])
    gaps = np.where(np.isinf(distances[:-1]), np.inf, 0)
    return Contrasts(
        kernel,
        lengths=distances[1:][within_track],
        gaps=gaps[within_track],
        decay=np.ones_like,
        data=np.diff(data)[:, within_track],
        regressors=np.diff(regressors)[:, within_track],
    )


def _polynomial(partial_autocorrelations: Array) -> Array:
    """Return the polynomial with the partial autocorrelations on the last axis (Durbin, 1960)."""
    *leading_shape, order = partial_autocorrelations.shape
    coefficients = np.zeros((*leading_shape, order + 1))
    coefficients[..., 0] = 1
    for k in range(order):
        reversed_so_far = coefficients[..., k::-1]
        coefficients[..., 1 : k + 2] -= partial_autocorrelations[..., k, None] * reversed_so_far
    return coefficients


def _power_gains(polynomials: Array, omega: Array) -> Array:
    """Return |polynomial(exp(-i omega))|^2, with a row for each polynomial."""
    delays = np.exp(-1j * np.outer(np.arange(polynomials.shape[1]), omega))
    return np.asarray(np.abs(polynomials @ delays) ** 2)
