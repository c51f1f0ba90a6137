"""The models in continuous time: fBm, and the Ornstein-Uhlenbeck process that it drives.

Both may be measured with noise and over an exposure. A point holds H, then the logarithm of the
rate for the Ornstein-Uhlenbeck process, and last a parameter for the noise if there is any. With r
for the variance of the noise over the squared scale, that parameter is:

- log(1 + r) for `noise=fit`, which can reach a noise of 0;
- log(r) for a known noise, where r then also fixes the scale.
"""

import math
from abc import abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.models import stationary
from fbmserve.numerics.estimation.models.base import (
    HURST,
    Contrasts,
    Parameter,
    SeriesModel,
    Solution,
)
from fbmserve.numerics.estimation.models.kernels import (
    ContinuousKernel,
    FbmKernel,
    OrnsteinUhlenbeckKernel,
)
from fbmserve.numerics.estimation.models.modes import Modes
from fbmserve.numerics.estimation.models.stationary import StationaryContrasts
from fbmserve.numerics.estimation.spectra import Frequencies

# A fitted noise may have up to 99.99% of the variance. Its search starts from 2%, 30% or 80%, and
# one step of it at most doubles the total variance.
_FITTED_NOISE = Parameter(
    low=0.0,
    high=-math.log(1e-4),
    starts=tuple(-math.log1p(-share) for share in (0.02, 0.3, 0.8)),
    unit=0.7,
)
# Beside a known noise, the logarithm of the squared scale lies in this range around that of the
# mean square step. The range runs from a series that is all noise to one with H = 0.999, whose
# steps differ little from their mean. The search starts from mostly noise, or from little noise.
_LOG_VARIANCE_RANGE = (-12, 5)
_LOG_VARIANCE_STARTS = (-2, -0.3)
# A noise that is more than exp(150) times the scale is treated as that, so that nothing overflows.
_LARGEST_LOG_RATIO = 300

# The rate of mean reversion, for each mean step. The slowest that a track can show is a tenth of
# one over its duration, and below 1e-5 the kernel loses its digits. At the fastest, neighbouring
# values are independent.
_SLOWEST_RATE_TIMES_DURATION = 0.1
_SLOWEST_RATE = 1e-5
_FASTEST_RATE = 10

# No spectrum is taken to be smaller than this, since rounding could make it negative.
_SMALLEST_SPECTRUM = 1e-30


class ContinuousModel(SeriesModel):
    """A model that is defined at any times, and whose contrasts are stationary at even times."""

    @abstractmethod
    def kernel(self, points: Array, longest: float, shortest: float) -> ContinuousKernel:
        """Return the kernel for tracks of up to `longest`, and steps of at least `shortest`."""

    @abstractmethod
    def reversion_rates(self, points: Array) -> Array:
        """Return the rate at each point for which a contrast has the decay exp(-rate * length)."""

    @abstractmethod
    def data_and_regressors(self, points: Array) -> tuple[Array, Array]:
        """Return the attributes `data` and `regressors` of `Contrasts`.

        Each has a further first axis for the points, if it depends on them.
        """

    def contrasts(self, point: Array) -> Contrasts:
        design = self.design
        points = point[None]
        rate = float(self.reversion_rates(points)[0])
        data, regressors = self.data_and_regressors(points)
        return Contrasts(
            kernel=self.kernel(points, design.longest_track, design.shortest_step),
            lengths=design.lengths,
            gaps=design.gaps,
            decay=lambda lengths: np.exp(-rate * lengths),
            data=data.reshape(data.shape[-2:]),
            regressors=regressors.reshape(regressors.shape[-2:]),
        )

    def stationary_contrasts(self, points: Array) -> StationaryContrasts:
        kernel = self.kernel(points, self.design.step_count, 1.0)
        rates = self.reversion_rates(points)
        losses = -np.expm1(-rates)[:, None] if rates.any() else None
        near = self._near_covariances(points, kernel, losses)
        heights = stationary.mode_heights(kernel.weights, kernel.rates, kernel.overlap, losses)
        return StationaryContrasts(near, heights, kernel.rates, *self.data_and_regressors(points))

    def spectrum(self, points: Array, frequencies: Frequencies) -> Array:
        """Return the expected periodogram. The spectral density would bias small H upwards."""
        kernel = self.kernel(points, frequencies.n, 1.0)
        return np.maximum(
            self._expected_periodogram(points, kernel, frequencies), _SMALLEST_SPECTRUM
        )

    def noise_ratios(self, points: Array) -> Array:
        if not self.assumed.noise:
            return np.zeros(len(points))
        if self.assumed.noise == "fit":
            return np.expm1(points[:, -1])
        return np.exp(np.minimum(points[:, -1], _LARGEST_LOG_RATIO))

    def log_variances(self, points: Array) -> Array | None:
        if not self.assumed.noise or self.assumed.noise == "fit":
            return None
        return np.asarray(self._log_noise_variance() - points[:, -1])

    def _expected_periodogram(
        self, points: Array, kernel: ContinuousKernel, frequencies: Frequencies
    ) -> Array:
        """Return the sum of the steps' covariances at all lags, each times its response."""
        near = self._near_covariances(points, kernel, losses=None)
        heights = stationary.mode_heights(kernel.weights, kernel.rates, kernel.overlap, losses=None)
        covariances = np.concatenate([near, heights], axis=1)
        return np.asarray(covariances @ _responses(frequencies, kernel.modes))

    def _near_covariances(
        self, points: Array, kernel: ContinuousKernel, losses: Array | None
    ) -> Array:
        """Return the (points, 2) covariances of even contrasts at the lags 0 and 1, with noise.

        `losses` is a column with 1 - decay for each point, or None for the steps themselves.
        """
        at_lags = kernel.at(stationary.LAGS_0_TO_2)
        # Noise on a path adds to the variance of each value, and noise on increments to each step's.
        is_noise_on_values = self.design.kind == "path"
        if self.assumed.noise and is_noise_on_values:
            at_lags[:, 0] += self.noise_ratios(points)

        near = stationary.near_covariances(at_lags, kernel.constant, losses)
        if self.assumed.noise and not is_noise_on_values:
            near[:, 0] += self.noise_ratios(points)
        return near

    def _noise_parameters(self) -> list[Parameter]:
        """Return the parameter of the noise, or nothing if there is no noise."""
        if not self.assumed.noise:
            return []
        if self.assumed.noise == "fit":
            return [_FITTED_NOISE]
        rough_log_ratio = self._log_noise_variance() - math.log(np.mean(self.design.steps**2))
        smallest_scale, largest_scale = _LOG_VARIANCE_RANGE
        low = rough_log_ratio - largest_scale
        high = rough_log_ratio - smallest_scale
        starts = tuple(rough_log_ratio - start for start in _LOG_VARIANCE_STARTS)
        return [Parameter(low, high, starts, unit=1.5)]

    def _log_noise_variance(self) -> float:
        """Return the logarithm of the variance of a known noise, in the units of the design."""
        assert isinstance(self.assumed.noise, float | int)
        return 2 * (math.log(self.assumed.noise) - math.log(self.design.value_unit[0]))

    def _sigma(self, solution: Solution) -> float:
        """Return sigma in the user's units of values and of time."""
        H = float(solution.point[0])
        return float(self.design.value_unit[0] * solution.scale / self.design.time_unit**H)

    def _noise_field(self, solution: Solution) -> dict[str, float]:
        """Return the field `noise` if the user has given that parameter, and otherwise nothing."""
        noise = self.assumed.noise
        if noise is None:
            return {}
        if noise == "fit":
            ratio = self.noise_ratios(solution.point[None])[0]
            noise = float(self.design.value_unit[0] * solution.scale * math.sqrt(ratio))
        return {"noise": noise}


class FbmModel(ContinuousModel):
    """fBm with a drift. Its contrasts are its steps."""

    unsupported = ("ar_order", "ma_order")

    def parameters(self) -> list[Parameter]:
        return [HURST, *self._noise_parameters()]

    def kernel(self, points: Array, longest: float, shortest: float) -> FbmKernel:
        return FbmKernel(points[:, 0], self.assumed.exposure, longest, shortest)

    def reversion_rates(self, points: Array) -> Array:
        return np.zeros(len(points))

    def data_and_regressors(self, points: Array) -> tuple[Array, Array]:
        design = self.design
        season = self.assumed.season
        seasons = design.phase_indicators(design.ends, season)
        if season and design.kind == "path":  # a step leaves one phase, and enters the next
            seasons -= design.phase_indicators(design.ends - design.lengths, season)

        regressors = [seasons]
        if self.assumed.drift is None:  # an unknown drift adds drift * length to each step
            regressors.insert(0, design.lengths[None])
        if self.assumed.trend:
            regressors.append(design.ramp()[None])
        return design.steps, np.concatenate(regressors)

    def fields(self, solution: Solution) -> dict[str, Any]:
        drift = self._drift(solution.first_coefficient)
        return {"sigma": self._sigma(solution), "drift": drift, **self._noise_field(solution)}


class OrnsteinUhlenbeckModel(ContinuousModel):
    """A path that returns to a mean, given its first value.

    A contrast is a value less exp(-rate * length) times the one before. It depends only on the
    noise within its step, so the first value may lie far from the mean.
    """

    unsupported = ("ar_order", "ma_order", "drift", "trend")
    kinds = ("path",)
    # A small H with slow reversion and a large H with fast reversion can fit almost equally well.
    has_distant_peaks = True

    def parameters(self) -> list[Parameter]:
        slowest_rate = max(_SLOWEST_RATE_TIMES_DURATION / self.design.longest_track, _SLOWEST_RATE)
        low = math.log(slowest_rate)
        # The starts run from 20 times the slowest rate to one reversion in each step.
        starts = (low + 3, (low + 3) / 2, 0.0)
        log_rate = Parameter(low, math.log(_FASTEST_RATE), starts, unit=1.5)
        return [HURST, log_rate, *self._noise_parameters()]

    def kernel(self, points: Array, longest: float, shortest: float) -> OrnsteinUhlenbeckKernel:
        rates = self.reversion_rates(points)
        return OrnsteinUhlenbeckKernel(
            points[:, 0], rates, self.assumed.exposure, longest, shortest
        )

    def reversion_rates(self, points: Array) -> Array:
        return np.exp(points[:, 1])

    def data_and_regressors(self, points: Array) -> tuple[Array, Array]:
        design = self.design
        rates = self.reversion_rates(points)[:, None, None]
        # A loss is the share of the distance from the mean that vanishes within a step.
        lengths = design.lengths[:1] if design.is_even else design.lengths
        losses = -np.expm1(-rates * lengths)
        steps = design.steps + np.outer(design.slope / design.value_unit, design.lengths)
        data = steps + losses * design.levels

        # The restricted likelihood depends on the size of the regressors. Each is scaled so that
        # its size does not change with the rate, which would otherwise bias that rate.
        mean = np.broadcast_to(losses / -np.expm1(-rates), (len(points), 1, design.step_count))
        if not self.assumed.season:
            return data, mean
        at_ends = design.phase_indicators(design.ends, self.assumed.season)
        at_starts = design.phase_indicators(design.ends - design.lengths, self.assumed.season)
        seasons = (at_ends - (1 - losses) * at_starts) / np.hypot(1, np.exp(-rates))
        return data, np.concatenate([mean, seasons], axis=1)

    def fields(self, solution: Solution) -> dict[str, Any]:
        design = self.design
        rate = math.exp(solution.point[1])
        mean = design.mean_level[0]
        # With a season, the coefficient is the mean of the first phase alone.
        if not self.assumed.season:
            mean += design.value_unit[0] * solution.first_coefficient / -math.expm1(-rate)
        return {
            "sigma": self._sigma(solution),
            "drift": 0.0,
            "rate": rate / design.time_unit,
            "mean": float(mean),
            **self._noise_field(solution),
        }

    def _expected_periodogram(
        self, points: Array, kernel: ContinuousKernel, frequencies: Frequencies
    ) -> Array:
        """Add the kernel's term at the rate of reversion, which does not cancel in the steps."""
        assert isinstance(kernel, OrnsteinUhlenbeckKernel)
        rates = kernel.reversion_rates
        heights = stationary.mode_heights(
            kernel.reversion_weights, rates, kernel.overlap, losses=None
        )
        of_reversion = heights * _mode_responses(frequencies, rates)
        return np.asarray(super()._expected_periodogram(points, kernel, frequencies) + of_reversion)


@lru_cache(maxsize=32)
def _responses(frequencies: Frequencies, modes: Modes) -> Array:
    """Return the expected periodogram for a unit of covariance at lag 0, lag 1 and in each mode.

    The expected periodogram of n steps is the sum of (1 - |j| / n) * covariance(j) * cos(j omega)
    over the lags j from 1 - n to n - 1.
    """
    at_lag_0 = np.ones(len(frequencies.cycles))
    at_lag_1 = 2 * (1 - 1 / frequencies.n) * np.cos(frequencies.omega)
    return np.vstack([at_lag_0, at_lag_1, _mode_responses(frequencies, modes.rates[:, None])])


def _mode_responses(frequencies: Frequencies, rates: Array) -> Array:
    """Return that sum for covariance(j) = exp(-rate (|j| - 2)) at |j| >= 2, for a column of rates.

    With z = exp(-i omega), q = exp(-rate) and G = 1 / (1 - q z), summing the geometric series and
    its derivative over j from 2 to n - 1 gives

        sum((1 - j / n) q^(j - 2) z^j) = z G ((1 - 1 / n) z - G (z - q^(n - 1)) / n),

    if z^n = 1. The result is twice the real part of that. It is exact at Fourier frequencies, and
    smooth between them.
    """
    n = frequencies.n
    one_less_z = -np.expm1(-1j * frequencies.omega)
    z = 1 - one_less_z
    geometric_sum = 1 / (one_less_z - z * np.expm1(-rates))
    taper = geometric_sum * (z - np.exp(-rates * (n - 1))) / n
    return np.asarray(2 * (z * geometric_sum * ((1 - 1 / n) * z - taper)).real)
