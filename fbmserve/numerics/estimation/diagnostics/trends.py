"""A mean that changes over time, which is taken for long memory: a linear trend, or one shift.

Such a change raises the fitted H, and that H then hides much of the change. So its gain must let H
move back. With the change as a regressor, the gain is

    max over H of (the log likelihood without the regressor + what the regressor explains at that H)
    - max over H of (the log likelihood without the regressor).

Both tests first get a rough gain for all rows from Whittle's likelihood. That treats the series as
a ring, and so mistakes the jump between its ends for a change. A row whose rough gain could matter
is therefore fitted again by the exact likelihood.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fbmserve.messages import Message, Setting
from fbmserve.numerics import Array
from fbmserve.numerics.estimation import fitting, spectra
from fbmserve.numerics.estimation.diagnostics import causes
from fbmserve.numerics.estimation.diagnostics.causes import Cause, Finding
from fbmserve.numerics.estimation.diagnostics.evidence import Evidence, rows_where
from fbmserve.numerics.estimation.diagnostics.spectral_fit import LARGEST_EXPONENT
from fbmserve.numerics.estimation.likelihoods import exact_likelihood
from fbmserve.numerics.estimation.models.continuous import FbmModel
from fbmserve.numerics.estimation.profile import WHOLE_SPAN, WHOLE_SPAN_NODES, Profile
from fbmserve.numerics.estimation.series import MIN_STEPS, Design, Indices
from fbmserve.numerics.estimation.spectra import Transforms

# A shorter series cannot tell a changing mean from long memory.
_MIN_STEPS = 50
# The rough gain tries these changes of H. They are dense near 0, for the sake of long series.
_CHANGES_OF_HURST = np.concatenate([[0], -np.geomspace(0.005, 0.8, 23)])
# A rough gain is taken to be at least this share of the exact one.
_ROUGHNESS = 0.8
# A shift that can reach its least gain has at least this squared score at the fitted H.
_SUSPICIOUS_SHIFT = 9
# A shift is not looked for in this share of the series at each end, nor in two more steps.
_MARGIN_SHARE = 1 / 30
# A long series is averaged over blocks, until about this many are left. Means of fBm's steps over
# blocks are such steps again, with the same H.
_BLOCKS = 1000
# The warning suggests windows, of which this many fill the series.
_WINDOWS = 5


def trend(evidence: Evidence, ranks_to_beat: Array) -> Iterator[Finding]:
    """Yield a finding for each row in which a linear trend could outrank the causes found so far."""
    assumed = evidence.assumed
    design = evidence.design
    n = design.step_count
    can_fit_trend = assumed.drift is None and "trend" not in evidence.model.unsupported
    if assumed.trend or not can_fit_trend or design.is_pool or n < _MIN_STEPS:
        return

    # On a ring, a ramp is the running sum of a constant less one spike, which has this transform.
    ramp_transform = evidence.spectral.summing_response[None]
    # A trend that matters gains far more in a long series, which can therefore ask for more. This
    # is the penalty of Schwarz's criterion, counted from a series of 100 steps.
    penalty = math.log(n / 100) / 2
    rough_gains = _rough_gains(evidence, slice(None), ramp_transform) - penalty
    rows = _promising_rows(rough_gains, causes.TREND, ranks_to_beat)
    if not rows:
        return
    # A long series would be averaged over blocks there, and that understates what a strong trend gains.
    if assumed.is_plain and design.is_even and n <= fitting.SHORT_STEPS:
        gains, _ = _exact_gains(evidence, rows, np.tile(design.ramp(), (len(rows), 1)))
    else:
        gains = np.array([_gain_by_fitting_trend(evidence, row) for row in rows])

    subject = "The drift changes" if design.kind == "path" else "The values rise or fall"
    description = f"{subject} steadily, and that trend is taken for long memory."
    for row, gain in zip(rows, gains.tolist(), strict=True):
        yield Finding(row, causes.TREND, gain - penalty, description, {"trend": True})


def shift(evidence: Evidence, ranks_to_beat: Array) -> Iterator[Finding]:
    """Yield a finding for each row in which one shift of the mean step could outrank the others."""
    design = evidence.design
    n = design.step_count
    is_plain_but_for_trend = replace(evidence.assumed, trend=False).is_plain
    if not is_plain_but_for_trend or not design.is_even or n < _MIN_STEPS:
        return

    positions, squared_scores = _likeliest_shifts(evidence)
    suspects = rows_where(squared_scores > _SUSPICIOUS_SHIFT)
    if not suspects:
        return
    is_before = np.arange(n) < positions[:, None]
    rough_gains = np.full(len(positions), -np.inf)
    rough_gains[suspects] = _rough_gains(evidence, suspects, spectra.transform(is_before[suspects]))
    rows = _promising_rows(rough_gains, causes.SHIFT, ranks_to_beat)
    if not rows:
        return
    gains, hursts = _exact_gains(evidence, rows, is_before[rows].astype(float))

    subject = "The drift changes" if design.kind == "path" else "The level shifts"
    for row, gain, H in zip(rows, gains.tolist(), hursts.tolist(), strict=True):
        place = evidence.place(row, int(positions[row])).description
        description = Message(
            f"{subject} near {place}, which is taken for long memory. Without that, H would be "
            f"about {H:.2f}. Estimate the two sides separately, or see them with ",
            Setting(window=max(n // _WINDOWS, MIN_STEPS)),
            ".",
        )
        yield Finding(row, causes.SHIFT, gain, description)


def _promising_rows(rough_gains: Array, cause: Cause, ranks_to_beat: Array) -> list[int]:
    """Return the rows in which a regressor's gain may be significant, and may beat those ranks."""
    largest_gains = rough_gains / _ROUGHNESS
    could_win = cause.rank(largest_gains) > ranks_to_beat
    return rows_where(could_win & (largest_gains > cause.least_gain))


def _rough_gains(evidence: Evidence, rows: list[int] | slice, regressors: Transforms) -> Array:
    """Return these rows' gains by Whittle's likelihood. `regressors` has one transform, or one for each.

    A change of H by delta multiplies the spectrum by about exp(delta g), where g is its gradient,
    centred so that the determinant stays the same. The likelihood over m frequencies is then
    -m log(the weighted sum of squares), and the regressor lowers that sum by weighted least squares.
    """
    spectral = evidence.spectral
    counts = spectral.bands.counts
    gradients = spectral.band_gradients[rows, 0]
    g = gradients - (gradients @ counts / counts.sum())[:, None]
    tilts = np.exp(np.minimum(-_CHANGES_OF_HURST[:, None] * g[:, None], LARGEST_EXPONENT))

    def weighted_sums(left: Transforms, right: Transforms) -> Array:
        """Return the (rows, changes of H) sums of their products over the changed spectrum."""
        products = (left.real * right.real + left.imag * right.imag) / spectral.fitted[rows]
        return np.asarray(np.vecdot(tilts, spectral.sum_over_bands(products)[:, None]))

    tiny = np.finfo(float).tiny
    steps = evidence.transforms[rows]
    squares = weighted_sums(steps, steps) + tiny
    explained = weighted_sums(steps, regressors) ** 2 / (
        weighted_sums(regressors, regressors) + tiny
    )
    remaining = np.maximum(squares - explained, tiny)
    best_without = np.log(squares.min(axis=1))
    best_with = np.log(remaining.min(axis=1))
    return np.asarray(counts.sum() * (best_without - best_with))


def _likeliest_shifts(evidence: Evidence) -> tuple[Indices, Array]:
    """Return, for each row, the likeliest position of a shift at the fitted H, and its squared score.

    With z = exp(-i omega), a series that is 1 before step t and then 0 has the transform
    (1 - z^t) / (1 - z). Its score and its variance are therefore sums over (1 - z^t), which an
    inverse FFT gives for all t at once.
    """
    spectral = evidence.spectral
    n = spectral.n
    margin = int(n * _MARGIN_SHARE) + 2
    step_response = spectral.summing_response

    def sums_over_one_less_power(terms: Array | Transforms) -> Array:
        with_frequency_zero = np.zeros((len(terms), n // 2 + 1), complex)
        with_frequency_zero[:, 1 : terms.shape[1] + 1] = terms
        at_each_time = np.fft.irfft(with_frequency_zero, n)
        return np.asarray(at_each_time[:, :1] - at_each_time[:, margin : n - margin])

    weights = 1 / spectral.fitted
    scores = sums_over_one_less_power(evidence.transforms * step_response.conj() * weights)
    variances = sums_over_one_less_power(np.abs(step_response) ** 2 * weights)
    squared_scales = spectral.ratios.mean(axis=1) + np.finfo(float).tiny
    squared_scores = scores**2 / variances
    return margin + squared_scores.argmax(axis=1), squared_scores.max(axis=1) / (2 * squared_scales)


def _exact_gains(evidence: Evidence, rows: list[int], regressors: Array) -> tuple[Array, Array]:
    """Return the gain of each of these even rows from its own regressor, and the H that it leaves.

    The model must have no parameter but H. All rows then share one pass over its values.
    """
    n = evidence.design.step_count
    block_size = 1 if n <= fitting.SHORT_STEPS else n // _BLOCKS
    block_count = n // block_size
    steps = evidence.design.steps[rows]
    series = np.concatenate([steps, regressors, steps + regressors])
    means = series[:, : block_count * block_size].reshape(len(series), block_count, -1).mean(axis=2)

    # `Design.of` would give each series a unit of its own, but here they must keep the same one.
    design = Design.in_given_units(means)
    likelihood = exact_likelihood(FbmModel(evidence.assumed, design))
    evaluation = likelihood.evaluate(WHOLE_SPAN.nodes(WHOLE_SPAN_NODES)[:, None])

    # The variances of two series and of their sum give their correlation after whitening.
    of_steps, of_regressor, of_sum = np.split(np.exp(evaluation.log_variance), 3, axis=1)
    squared_correlations = (of_sum - of_steps - of_regressor) ** 2 / (4 * of_steps * of_regressor)
    explained = -(block_count - 1) / 2 * np.log(np.maximum(1 - squared_correlations, 1e-12))

    log_likelihoods = evaluation.log_likelihood[:, : len(rows)]
    without_regressor = Profile(WHOLE_SPAN, log_likelihoods)
    with_regressor = Profile(WHOLE_SPAN, log_likelihoods + explained)
    return with_regressor.height - without_regressor.height, with_regressor.hurst


def _gain_by_fitting_trend(evidence: Evidence, row: int) -> float:
    """Return the gain of one row from a trend, in any model and at any times."""
    with_trend = evidence.changed_model(row, {"trend": True})
    [solution] = fitting.solve(with_trend, evidence.confidence)
    fields = fitting.trend_fields(with_trend, solution)
    n = evidence.design.step_count
    explained = n / 2 * math.log1p((fields["trend"] / fields["trend_error"]) ** 2 / n)

    without_trend = evidence.model.for_row(row)
    points = np.array([solution.point, evidence.solutions[row].point])
    likelihood = fitting.route_for(without_trend).likelihood(without_trend)
    at_new_point, at_old_point = likelihood.evaluate(points).log_likelihood[:, 0]
    return float(at_new_point + explained - at_old_point)
