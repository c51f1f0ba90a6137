"""Whiten contrasts at any times, one point after the other.

The covariance of the contrasts is *semiseparable*: apart from a band along its diagonal, it is a
sum of decaying exponentials. `gaussian/semiseparable.py` whitens such a series in linear time, and
defines the terms that are used here.

Let contrast j be x(t_j) - c_j x(t_j - h_j), with the length h_j and the decay c_j. If contrast i
ends a time g before contrast j starts, then their covariance under the kernel K is

    K(g + h_j) - c_i K(g + h_j + h_i) - c_j K(g) + c_i c_j K(g + h_i).
"""

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.likelihoods.exact import ExactLikelihood, Whitened
from fbmserve.numerics.estimation.models.base import Contrasts
from fbmserve.numerics.gaussian import semiseparable
from fbmserve.numerics.gaussian.semiseparable import SemiseparableCovariance, evaluate_distinct


class GeneralLikelihood(ExactLikelihood):
    """The exact likelihood of any model, for uneven times, gaps and pools."""

    def whiten(self, points: Array) -> Whitened:
        [point] = points
        contrasts = self.model.contrasts(point)
        noise_ratio = float(self.model.noise_ratios(points)[0])
        covariance = _covariance(contrasts, noise_ratio, self.model.design.kind)
        rows = np.vstack([contrasts.data, contrasts.regressors])
        whitened, diagonal = semiseparable.whiten(covariance, rows)

        row_count = len(contrasts.data)
        track_starts = np.flatnonzero(np.isinf(contrasts.gaps))
        log_determinants = 2 * np.add.reduceat(np.log(diagonal), track_starts)
        return Whitened(
            data=whitened[None, :row_count],
            regressors=whitened[None, row_count:],
            track_starts=track_starts,
            log_determinants=log_determinants[None],
        )


def _covariance(contrasts: Contrasts, noise_ratio: float, kind: str) -> SemiseparableCovariance:
    """Return the covariance of the contrasts, with noise on each value of this kind."""
    kernel = contrasts.kernel
    weights = kernel.weights[0]

    # For one mode, the formula of the module's docstring is exp(-rate g) times these two factors.
    # They are written with expm1, since both are nearly 0 for a slow mode and a decay near 1.
    def later_factors(lengths: Array) -> Array:
        losses = 1 - contrasts.decay(lengths)
        return np.asarray(weights * (np.expm1(-kernel.rates * lengths) + losses))

    def earlier_factors(lengths: Array) -> Array:
        decays = contrasts.decay(lengths)
        return np.asarray(1 - decays - decays * np.expm1(-kernel.rates * lengths))

    if kind == "path":
        band = _band(contrasts, noise_on_values=noise_ratio)
    else:
        band = _band(contrasts, noise_on_values=0.0)
        band[:, 0] += noise_ratio
    return SemiseparableCovariance(
        band=band,
        rates=kernel.rates,
        lengths=contrasts.lengths,
        later_factors=later_factors,
        earlier_factors=earlier_factors,
        gaps=contrasts.gaps,
        overlap=kernel.overlap,
    )


def _band(contrasts: Contrasts, noise_on_values: float) -> Array:
    """Return the covariances of each contrast with itself and with the few before it."""
    kernel = contrasts.kernel
    constant = float(kernel.constant[0])
    lengths = contrasts.lengths
    decays = contrasts.decay(lengths)

    def with_noise(column: Array) -> Array:
        distances = column[:, 0]
        return np.asarray(kernel.at(distances)[0] + np.where(distances == 0, noise_on_values, 0))

    def K(distances: Array) -> Array:
        return evaluate_distinct(with_noise, distances)

    band = np.zeros((len(lengths), kernel.band + 1))
    variance = K(np.zeros(1))
    band[:, 0] = variance * (1 + decays**2) - 2 * decays * K(lengths)
    band[:, 0] += constant * (1 - decays) ** 2

    # This is the time from the end of the contrast `lag` places earlier. It is infinite if that one
    # belongs to another track, or if the roll has brought it round from the end.
    time_between = contrasts.gaps
    for lag in range(1, kernel.band + 1):
        earlier_lengths = np.roll(lengths, lag)
        earlier_decays = np.roll(decays, lag)
        is_same_track = np.isfinite(time_between)
        g = np.where(is_same_track, time_between, 0)

        with_end = K(g + lengths) - earlier_decays * K(g + lengths + earlier_lengths)
        with_start = K(g) - earlier_decays * K(g + earlier_lengths)
        of_constant = constant * (1 - decays) * (1 - earlier_decays)
        band[:, lag] = np.where(is_same_track, with_end - decays * with_start + of_constant, 0)
        time_between = time_between + earlier_lengths + np.roll(contrasts.gaps, lag)
    return band
