"""Whittle's likelihood, which treats the values of the periodogram as independent.

With the periodogram I and the model's spectrum s^2 f, the log likelihood is

    -(the sum of log(s^2 f) + I / (s^2 f) over the Fourier frequencies).

Both log f and 1 / f are smooth, so they need not be computed at every frequency. The frequencies
are cut into chunks, and within each chunk a polynomial through a few *nodes* replaces them. The sum
over a chunk is then a weighted sum over its nodes, whose weights are computed once. A million steps
need about 200 nodes.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.polynomial import chebyshev

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.likelihoods.base import Evaluation, Likelihood
from fbmserve.numerics.estimation.models.base import SeriesModel
from fbmserve.numerics.estimation.series import Scales
from fbmserve.numerics.estimation.spectra import Frequencies, periodogram, power, transform

# The lowest frequencies are nodes themselves, since the spectrum changes quickly among them.
_SINGLE_FREQUENCIES = 32
# A chunk spans at most an octave. Over that, this many nodes match a power law to about 1e-6.
_NODES_PER_CHUNK = 9
# A chunk also spans at most this share of all frequencies. An ar or ma filter can have a sharp peak
# or notch anywhere, and needs the narrower chunks.
SMOOTH_CHUNK_SHARE = 1 / 8
_SHARP_CHUNK_SHARE = 1 / 256
# The weights for a chunk of up to this many frequencies are cached.
_MAX_CACHED_CHUNK = 1024

_CHEBYSHEV_POINTS = chebyshev.chebpts1(_NODES_PER_CHUNK)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV_POINTS, _NODES_PER_CHUNK - 1))


@dataclass(frozen=True)
class CondensedPeriodogram:
    """Periodograms as weights at a few nodes.

    For any smooth function g, the sum of g over the Fourier frequencies is `counts @ g(nodes)`, and
    the sum of the periodogram times g is `sums @ g(nodes)`.

    Attributes
    ----------
    nodes
        The frequencies at which the spectrum is needed.
    counts : (nodes,)
    sums : (rows, nodes)
    """

    nodes: Frequencies
    counts: Array
    sums: Array

    @staticmethod
    def of(
        periodograms: Array, n: int, scales: Scales | None, chunk_share: float = SMOOTH_CHUNK_SHARE
    ) -> "CondensedPeriodogram":
        """Condense the part of each row that lies within the scales. A row is that of n steps."""
        chunks, nodes = _layout(n, scales or Scales(), chunk_share)
        counts = []
        sums = []
        # Most chunks have the largest width, and they follow one another.
        for width, equal_chunks in groupby(chunks, key=lambda chunk: chunk.stop - chunk.start):
            weights = _interpolation_weights(width)
            node_counts = np.ones(width) @ weights
            for chunk in equal_chunks:
                counts.append(node_counts)
                sums.append(periodograms[:, chunk] @ weights)
        return CondensedPeriodogram(nodes, np.concatenate(counts), np.concatenate(sums, axis=1))


class WhittleLikelihood(Likelihood):
    """The likelihood of the module's docstring, for each row of a condensed periodogram."""

    def __init__(self, model: SeriesModel, condensed: CondensedPeriodogram) -> None:
        super().__init__(model)
        self._condensed = condensed
        # Each frequency stands for two observations: a sine and a cosine.
        self._freedom = 2 * float(condensed.counts.sum())

    @staticmethod
    def of_design(model: SeriesModel) -> "WhittleLikelihood":
        """Return the likelihood of the model's own series, which must be evenly spaced."""
        assumed = model.assumed
        has_filter = assumed.ar_order > 0 or assumed.ma_order > 0
        chunk_share = _SHARP_CHUNK_SHARE if has_filter else SMOOTH_CHUNK_SHARE
        condensed = CondensedPeriodogram.of(
            residual_periodograms(model), model.design.step_count, assumed.scales, chunk_share
        )
        return WhittleLikelihood(model, condensed)

    def evaluate(self, points: Array) -> Evaluation:
        condensed = self._condensed
        spectra = self.model.spectrum(points, condensed.nodes)
        # Some weights are negative, so a very poor fit could give a negative sum.
        squares = 2 * np.abs((1 / spectra) @ condensed.sums.T)
        log_determinant = 2 * (np.log(spectra) @ condensed.counts)[:, None]
        log_likelihood, log_variance = self._with_scale(
            points, self._freedom, squares, log_determinant
        )
        return Evaluation(log_likelihood, log_variance, np.zeros(squares.shape))


def residual_periodograms(model: SeriesModel) -> Array:
    """Return the periodograms of even steps, after least squares has removed a season and a trend."""
    assumed = model.assumed
    steps = model.design.steps
    if assumed.season:
        steps = _less_seasonal_means(steps, assumed.season)
    if assumed.trend:
        ramp = _less_seasonal_means(model.design.ramp()[None], assumed.season or 1)[0]
        steps = steps - np.outer(steps @ ramp / (ramp @ ramp), ramp)

    has_regressors = assumed.season or assumed.trend
    transforms = transform(steps) if has_regressors else model.design.transforms
    periodograms = power(transforms, steps.shape[1])
    if assumed.model != "arfima":
        return periodograms

    # This model's spectrum is a density, which does not allow for leakage. Where the steps wander,
    # the jump from their end back to their start leaks power into all frequencies. Subtracting the
    # line between the two ends removes that jump, and is right if it lowers the periodogram.
    jumps = steps[:, -1] - steps[:, 0]
    line = np.outer(jumps, np.linspace(0, 1, steps.shape[1]))
    without_jump = periodogram(steps - line)
    is_lower = _sum_of_logarithms(without_jump) < _sum_of_logarithms(periodograms)
    return np.where(is_lower[:, None], without_jump, periodograms)


def _less_seasonal_means(rows: Array, period: int) -> Array:
    """Subtract from each value the mean of its row's values at the same phase."""
    phases = np.arange(rows.shape[1]) % period
    sums = np.array([np.bincount(phases, row) for row in rows])
    means = sums / np.bincount(phases)
    return np.asarray(rows - means[:, phases])


def _sum_of_logarithms(periodograms: Array) -> Array:
    return np.asarray(np.log(periodograms + np.finfo(float).tiny).sum(axis=1))


@lru_cache(maxsize=32)
def _layout(n: int, scales: Scales, chunk_share: float) -> tuple[list[slice], Frequencies]:
    """Return the chunks of the periodogram of n steps within the scales, and all their nodes."""
    places = scales.frequencies(n)
    widest = max(int(scales.count(n) * chunk_share), _SINGLE_FREQUENCIES)
    chunks = []
    nodes = []
    first = places.start
    while first < places.stop:
        is_low = first < _SINGLE_FREQUENCIES
        width = _NODES_PER_CHUNK if is_low else min(first, widest)
        stop = min(first + width, places.stop)
        chunks.append(slice(first, stop))
        # Place j - 1 of the periodogram has j cycles.
        if stop - first <= _NODES_PER_CHUNK:
            nodes.append(np.arange(first + 1.0, stop + 1))
        else:
            nodes.append(first + 1 + (stop - 1 - first) * (_CHEBYSHEV_POINTS + 1) / 2)
        first = stop
    return chunks, Frequencies(n, np.concatenate(nodes))


def _interpolation_weights(width: int) -> Array:
    """Return the (width, nodes) matrix that interpolates from a chunk's nodes to its frequencies."""
    if width <= _MAX_CACHED_CHUNK:
        return _cached_interpolation_weights(width)
    return _cached_interpolation_weights.__wrapped__(width)


@lru_cache(maxsize=64)
def _cached_interpolation_weights(width: int) -> Array:
    if width <= _NODES_PER_CHUNK:  # then each frequency is a node
        return np.eye(width)
    polynomials = chebyshev.chebvander(np.linspace(-1, 1, width), _NODES_PER_CHUNK - 1)
    return np.asarray(polynomials @ _TO_COEFFICIENTS)
