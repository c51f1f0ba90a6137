"""Periodograms beside the spectra that were fitted to them, and the tests that compare the two.

If the model is right, the *ratios* of the periodogram to the fitted spectrum are nearly independent
exponential variables with one mean. Most diagnostics look for a pattern in those ratios. For smooth
patterns, it is enough to know the sums of the ratios over narrow *bands* of frequencies.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fbmserve.caching import lazy
from fbmserve.numerics import Array
from fbmserve.numerics.estimation.models.base import SeriesModel
from fbmserve.numerics.estimation.series import Indices, Scales
from fbmserve.numerics.estimation.spectra import (
    Transforms,
    fourier_frequencies,
    sampled_frequencies,
)

# The step of the difference quotient for the derivative of the spectrum by each parameter.
_DIFFERENCE_STEP = 1e-4
# Each octave of frequencies is cut into this many bands. Every period that is a power of two is
# then an edge of a band.
_BANDS_PER_OCTAVE = 8
# A direction that keeps less than this share of its size, once the fitted parameters have taken
# their part of it, cannot be tested.
_NEGLIGIBLE_SHARE = 1e-10

# A change of the spectrum is capped at the exponential of this, so that nothing overflows.
LARGEST_EXPONENT = 100

# One truth value for each row.
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Bands:
    """The bands of the periodogram of n steps, from the lowest frequency up.

    Attributes
    ----------
    edges : (bands + 1,)
        Band b holds the places edges[b] to edges[b + 1] - 1 of the periodogram.
    counts : (bands,)
        The number of frequencies in each band.
    cycles : (bands,)
        The middle frequency of each band, in cycles for each n steps.
    """

    edges: Indices
    counts: Array
    cycles: Array


@lru_cache(maxsize=32)
def _bands(n: int, scales: Scales) -> Bands:
    places = scales.frequencies(n)
    exponents = np.arange(math.ceil(math.log2(n) * _BANDS_PER_OCTAVE) + 1) / _BANDS_PER_OCTAVE
    places_of_periods = (n / 2**exponents).astype(np.intp)
    edges = np.unique(np.clip(places_of_periods, places.start, places.stop))
    cycles = (edges[:-1] + 1 + edges[1:]) / 2
    return Bands(edges, np.diff(edges).astype(float), cycles)


class SpectralFit:
    """The periodograms of several series of n steps, and the model's spectrum at each one's point.

    Parameters
    ----------
    model
    points : (rows, parameters)
    n
    periodograms : (rows, frequencies)
    are_whitened
        Whether these are the periodograms of the innovations, and so are the ratios already.

    Attributes
    ----------
    fitted, ratios : (rows, frequencies)
        The spectrum at a scale of 1, and the periodogram over it, at all Fourier frequencies.
    in_scales
        The places of the frequencies that were fitted. All tests look only at those.
    """

    def __init__(
        self,
        model: SeriesModel,
        points: Array,
        n: int,
        periodograms: Array,
        are_whitened: bool = False,
    ) -> None:
        self.model = model
        self.points = points
        self.n = n
        self.scales = model.assumed.scales or Scales()
        self.in_scales = self.scales.frequencies(n)

        # The spectrum is computed at each point, and at a neighbour along each parameter.
        rows, parameter_count = points.shape
        shifts = _DIFFERENCE_STEP * np.eye(parameter_count + 1, parameter_count, k=-1)
        neighbourhoods = (points[:, None] + shifts).reshape(-1, parameter_count)
        self._sampled = sampled_frequencies(n)
        log_spectra = np.log(model.spectrum(neighbourhoods, self._sampled))
        self._log_spectra = log_spectra.reshape(rows, parameter_count + 1, -1)

        self.fitted = np.exp(self._sampled.to_all(self._log_spectra[:, 0]))
        self.ratios = periodograms if are_whitened else periodograms / self.fitted

    @lazy
    def periodograms(self) -> Array:
        """The periodograms of the steps. For uneven steps, those that even steps would have."""
        return self.ratios * self.fitted

    @lazy
    def omega(self) -> Array:
        """The Fourier frequencies, in radians per step."""
        return fourier_frequencies(self.n).omega

    @lazy
    def summing_response(self) -> Transforms:
        """The factor 1 / (1 - exp(-i omega)), by which a running sum multiplies a transform."""
        return np.asarray(0.5 - 0.5j / np.tan(self.omega / 2))

    @lazy
    def bands(self) -> Bands:
        return _bands(self.n, self.scales)

    @lazy
    def band_sums(self) -> Array:
        """The (rows, bands) sums of the ratios, scaled so that the mean ratio is 1."""
        sums = self.sum_over_bands(self.ratios)
        sums += np.finfo(float).tiny  # a periodogram may be exactly 0
        return np.asarray(sums * (self.bands.counts.sum() / sums.sum(axis=1, keepdims=True)))

    @property
    def band_spectra(self) -> Array:
        """The (rows, bands) fitted spectrum."""
        return np.exp(self._log_spectra_in_bands[:, 0])

    @lazy
    def band_gradients(self) -> Array:
        """The (rows, parameters, bands) derivatives of the logarithm of the spectrum."""
        log_spectra = self._log_spectra_in_bands
        return (log_spectra[:, 1:] - log_spectra[:, :1]) / _DIFFERENCE_STEP

    def sum_over_bands(self, values: Array) -> Array:
        """Return the sum of each row over each band, given its values at all Fourier frequencies."""
        edges = self.bands.edges
        return np.add.reduceat(values[:, : edges[-1]], edges[:-1], axis=1)

    def unexplained(self, directions: Array) -> Array:
        """Return the part of each direction that no change of the scale or the point can imitate.

        A *direction* is a change in the logarithm of the spectrum, as (rows, directions, bands).
        This is its residual after weighted least squares on the constant and on the gradients.
        """
        root_counts = np.sqrt(self.bands.counts)
        weighted = directions * root_counts
        basis = self._basis_of_fitted_changes
        return np.asarray((weighted - weighted @ basis @ basis.swapaxes(1, 2)) / root_counts)

    def scores(self, directions: Array) -> Array:
        """Return the (rows, directions) score tests of whether the spectrum should change that way.

        Each is standard normal if the model is right, and positive if the change would fit better.
        """
        counts = self.bands.counts
        residuals = self.unexplained(directions)
        variances = residuals**2 @ counts
        is_testable = variances > _NEGLIGIBLE_SHARE * (directions**2 @ counts)
        residuals /= np.sqrt(np.where(is_testable, variances, np.inf))[..., None]
        scores = np.vecdot(residuals, self.band_sums[:, None])

        # A few low frequencies may carry a score, which is then skewed like a gamma variable. Its
        # cube root is nearly normal (Wilson and Hilferty, 1931). The formula needs a skewness that
        # is not 0, and a very small one leaves the score as it is.
        skewness = 2 * (residuals**2 * residuals) @ counts
        skewness[np.abs(skewness) < 1e-6] = 1e-6
        return np.asarray(6 / skewness * (np.cbrt(1 + skewness * scores / 2) - 1) + skewness / 6)

    @lazy
    def p_values(self) -> Array:
        """The p-value of the test of fit for each row."""
        is_tested = np.zeros(self.ratios.shape[1], bool)
        is_tested[self.in_scales] = True
        # The means of a season's phases have taken all power at its harmonics.
        period = self.model.assumed.season
        if period:
            harmonics = np.rint(np.arange(1, period // 2 + 1) * self.n / period).astype(int) - 1
            is_tested[harmonics[(harmonics >= 0) & (harmonics < len(is_tested))]] = False
        return fit_p_values(self.ratios if is_tested.all() else self.ratios[:, is_tested])

    @lazy
    def _log_spectra_in_bands(self) -> Array:
        return self._sampled.interpolate(self._log_spectra, self.bands.cycles)

    def _free_parameters(self) -> list[int]:
        """Return the parameters that the fit could move both ways. A model with several has one row."""
        parameters = self.model.parameters()
        if self.model.log_variances(self.points) is not None:
            parameters.pop()  # a known noise ties its parameter to the scale
        point = self.points[0]
        others = range(1, len(parameters))
        return [0, *(k for k in others if parameters[k].is_inside(float(point[k])))]

    @lazy
    def _basis_of_fitted_changes(self) -> Array:
        """An orthonormal (rows, bands, changes) basis of the weighted constant and gradients."""
        gradients = self.band_gradients[:, self._free_parameters()]
        changes = np.concatenate([np.ones_like(gradients[:, :1]), gradients], axis=1)
        basis, _ = np.linalg.qr((changes * np.sqrt(self.bands.counts)).swapaxes(1, 2))
        return np.asarray(basis)


def fit_p_values(ratios: Array) -> Array:
    """Return the p-value of Beran's (1992) test of fit for each row of ratios.

    Its statistic is Greenwood's: the sum of the squared ratios over their squared sum. The first
    three moments of that are known exactly, and a gamma distribution is matched to them.
    """
    from scipy.special import gammaincc

    m = ratios.shape[1] - 1
    if m < 1:
        return np.ones(len(ratios))
    mean = 2 / (m + 2)
    standard_deviation = mean * math.sqrt(m / ((m + 3) * (m + 4)))
    skewness = (10 * m - 4) / ((m + 5) * (m + 6)) * mean / standard_deviation
    shape = 4 / skewness**2

    totals = ratios.sum(axis=1)
    shares = ratios / np.where(totals > 0, totals, 1)[:, None]
    z = (np.vecdot(shares, shares) - mean) / standard_deviation
    p_values = gammaincc(shape, np.maximum(shape + z * math.sqrt(shape), 0))
    return np.where(totals > 0, p_values, 1.0)
