"""Alternative models that explain a series far better: noise, averaging, reversion, short memory.

Quick score tests tell whether any of them is worth fitting. Those that are get fitted by Whittle's
likelihood, which is good enough to rank them. A pool needs the exact likelihood for that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fbmserve.messages import Changes
from fbmserve.numerics import Array
from fbmserve.numerics.estimation import newton, pooling
from fbmserve.numerics.estimation.diagnostics import causes
from fbmserve.numerics.estimation.diagnostics.causes import Cause, Finding
from fbmserve.numerics.estimation.diagnostics.evidence import Evidence, rows_where
from fbmserve.numerics.estimation.diagnostics.spectral_fit import Flags, SpectralFit
from fbmserve.numerics.estimation.likelihoods import exact_likelihood
from fbmserve.numerics.estimation.likelihoods.base import Likelihood
from fbmserve.numerics.estimation.likelihoods.whittle import CondensedPeriodogram, WhittleLikelihood
from fbmserve.numerics.estimation.models import model_for
from fbmserve.numerics.estimation.models.arfima import MAX_ORDER
from fbmserve.numerics.estimation.models.base import SeriesModel
from fbmserve.numerics.estimation.series import Assumptions, Design, is_on_lattice

# A score of z standard deviations corresponds to a gain of about z^2 / 2. The alternatives are
# fitted from a little below the least gains in `causes.py`, which are lower for noise and averaging.
_SUSPICIOUS_SCORE = 2.9
_SUSPICIOUS_NOISE_SCORE = 2.2
# With fewer frequencies than this, two models cannot be told apart.
_MIN_FREQUENCIES = 9
# Of a larger pool, only the first tracks are fitted again, which have this many steps in all.
_MAX_POOLED_STEPS = 2**15
# Above this H, the steps may wander more than those of fBm can.
_NEARLY_WANDERING = 0.9
# Short memory is proposed only if this share of the steps is within a tenth of the usual length.
_MIN_SHARE_OF_USUAL_STEPS = 0.8
# The scores look for reversion at a rate of 0.2 for each step, and of 30 for the whole series.
_FAST_REVERSION_RATE = 0.2
_SLOW_REVERSIONS_IN_SERIES = 30
# A path that seems to have been smoothed must have had at least this H before.
_LEAST_HURST_OF_SMOOTHED_PATH = 0.1


@dataclass(frozen=True)
class Alternative:
    """A change of the assumptions, the cause that it stands for, and a sentence about that cause.

    `suits_row` says whether it is worth fitting to each row, or to all of them.
    """

    changes: Changes
    cause: Cause
    description: str
    suits_row: Flags | bool = True


@dataclass(frozen=True)
class Comparison:
    """The best fit of an alternative model, and its gain in log likelihood."""

    model: SeriesModel
    point: Array
    gain: float


def better_models(evidence: Evidence, fits_badly: Flags) -> Iterator[Finding]:
    """Yield the alternatives for each row that looks suspicious, or is known to fit badly."""
    spectral = evidence.spectral
    if spectral.scales.count(spectral.n) < _MIN_FREQUENCIES:
        return
    noise, short_memory, fast_reversion, slow_reversion = _scores(spectral, evidence.design.kind).T
    is_suspect = fits_badly | (np.abs(noise) > _SUSPICIOUS_NOISE_SCORE)
    is_suspect |= np.abs(short_memory) > _SUSPICIOUS_SCORE
    is_suspect |= np.maximum(fast_reversion, slow_reversion) > _SUSPICIOUS_SCORE
    # The scores know nothing of further ar or ma terms, and a pool's periodogram is only a sketch.
    if evidence.assumed.model == "arfima" or evidence.design.is_pool:
        is_suspect[:] = True

    suspect_rows = rows_where(is_suspect)
    if not suspect_rows:
        return

    comparer = Comparer(evidence, suspect_rows)
    for alternative in _alternatives(evidence, noise_scores=noise):
        rows = rows_where(is_suspect & alternative.suits_row)
        for row, comparison in zip(rows, comparer.compare(alternative.changes, rows), strict=True):
            yield Finding(
                row,
                _refined(alternative.cause, comparison.point),
                comparison.gain,
                alternative.description,
                alternative.changes,
                refitted=partial(comparer.spectral_fit, row, comparison),
            )


class Comparer:
    """Fits other models to some rows of the evidence, and compares them with the present model.

    Attributes
    ----------
    present_peaks
        The present model's fit of each of those rows. It is made again here, because only values of
        the same likelihood can be compared.
    """

    def __init__(self, evidence: Evidence, rows: list[int]) -> None:
        self._evidence = evidence
        assumed = evidence.assumed
        spectral = evidence.spectral
        self._condensed = CondensedPeriodogram.of(spectral.periodograms, spectral.n, assumed.scales)

        self._pool = None
        if evidence.design.is_pool:
            step_counts = np.cumsum([track.step_count for track in evidence.tracks])
            track_count = int(np.searchsorted(step_counts, _MAX_POOLED_STEPS)) + 1
            self._pool = Design.of(evidence.tracks[:track_count], assumed.drift)

        present = self._likelihood(assumed, rows)
        starts = list(spectral.points[rows])
        peaks = newton.maximise_from(present, starts, newton.ROUGH, rows=range(len(rows)))
        self.present_peaks = dict(zip(rows, peaks, strict=True))

    def compare(self, changes: Changes, rows: list[int]) -> list[Comparison]:
        """Fit the model that has these changes of the assumptions to each of the rows."""
        if not rows:
            return []
        likelihood = self._likelihood(replace(self._evidence.assumed, **changes), rows)
        comparisons = []
        for row, peak in zip(rows, newton.maximise(likelihood, newton.ROUGH), strict=True):
            gain = peak.height - self.present_peaks[row].height
            if self._pool and gain > 0:
                gain /= self._overdispersion(likelihood, peak.point, gain)
            comparisons.append(Comparison(likelihood.model, peak.point, gain))
        return comparisons

    def spectral_fit(self, row: int, comparison: Comparison) -> SpectralFit:
        """Return the periodogram of one row beside the spectrum of an alternative."""
        spectral = self._evidence.spectral
        periodogram = spectral.periodograms[row : row + 1]
        return SpectralFit(comparison.model, comparison.point[None], spectral.n, periodogram)

    def _likelihood(self, assumed: Assumptions, rows: list[int]) -> Likelihood:
        if self._pool:
            return exact_likelihood(model_for(assumed, self._pool))
        # The first row's design can serve all rows, since Whittle's likelihood takes the values from
        # the periodograms. A known noise needs each row's own unit, but it comes with one row only.
        model = model_for(assumed, self._evidence.design.row(rows[0]))
        return WhittleLikelihood(model, replace(self._condensed, sums=self._condensed.sums[rows]))

    def _overdispersion(self, alternative: Likelihood, point: Array, gain: float) -> float:
        """Return by how much the tracks of a pool disagree about an alternative's gain."""
        present = self._likelihood(self._evidence.assumed, [0])
        after = alternative.evaluate(point[None]).by_track
        before = present.evaluate(self.present_peaks[0].point[None]).by_track
        assert after is not None
        assert before is not None
        # If the model is right, the variance of the gain is about twice the gain.
        return pooling.overdispersion((after - before)[0], expected_variance=2 * gain)


def _refined(cause: Cause, point: Array) -> Cause:
    """Return the cause that an alternative stands for, now that its parameters are known."""
    # With an H near 0 and an ar term near 1, the filter is only an imitation of mean reversion.
    if cause is causes.AR_IN_PATH and point[1] > 0 and point[0] > _LEAST_HURST_OF_SMOOTHED_PATH:
        return causes.SMOOTHED_PATH
    return cause


def _scores(spectral: SpectralFit, kind: str) -> Array:
    """Return the (rows, 4) scores for noise, short memory, and fast and slow mean reversion.

    Each is for the change that a little of that cause makes in the logarithm of the spectrum.
    """
    # Taking the steps of a path multiplies its spectrum by this.
    difference_gain = 4 * np.sin(np.pi * spectral.bands.cycles / spectral.n) ** 2
    noise_spectrum = difference_gain if kind == "path" else 1.0
    slow_rate = _SLOW_REVERSIONS_IN_SERIES / spectral.n

    directions = np.empty((len(spectral.points), 4, len(difference_gain)))
    directions[:, 0] = noise_spectrum / spectral.band_spectra
    directions[:, 1] = difference_gain
    directions[:, 2] = -1 / (1 + difference_gain / _FAST_REVERSION_RATE**2)
    directions[:, 3] = -1 / (1 + difference_gain / slow_rate**2)
    return spectral.scores(directions)


def _alternatives(evidence: Evidence, noise_scores: Array) -> Iterator[Alternative]:
    """Yield each model that adds one thing to the present one, and that suits the series."""
    assumed = evidence.assumed
    design = evidence.design
    is_path = design.kind == "path"

    # Noise raises the high frequencies and averaging lowers them, so a clear score rules one out.
    if assumed.model != "arfima" and assumed.noise is None:
        description = "The values seem to have noise on top, as from measuring or rounding."
        suits_row = design.is_pool | (noise_scores > -_SUSPICIOUS_SCORE)
        yield Alternative({"noise": "fit"}, causes.NOISE, description, suits_row)
    if assumed.model != "arfima" and not assumed.exposure:
        cause = causes.AVERAGED_PATH if is_path else causes.AVERAGED_INCREMENTS
        description = (
            "Each value seems to be a mean over its step, as from a camera or a monthly mean."
        )
        suits_row = design.is_pool | (noise_scores < _SUSPICIOUS_SCORE)
        yield Alternative({"exposure": 1}, cause, description, suits_row)
    if design.is_pool:
        return

    if assumed.model == "fbm" and is_path and assumed.drift is None and not assumed.trend:
        description = "The series seems to return to a mean."
        yield Alternative({"model": "ou"}, causes.MEAN_REVERSION, description)
    if _can_use_arfima(evidence, assumed.ar_order + 1):
        yield from _arfima_alternatives(assumed, is_path, evidence.hursts)


def _arfima_alternatives(
    assumed: Assumptions, is_path: bool, hursts: Array
) -> Iterator[Alternative]:
    """Yield ARFIMA for a series that had fBm, or one more term for a series that had ARFIMA."""
    short_memory = "The series seems to have short memory, which is taken for long memory."
    ar_cause = causes.AR_IN_PATH if is_path else causes.AR_IN_INCREMENTS
    ma_cause = causes.MA_IN_PATH if is_path else causes.MA_IN_INCREMENTS

    if assumed.model == "fbm":
        wandering = "The steps wander more than those of fBm can."
        suits_row = hursts > _NEARLY_WANDERING
        yield Alternative({"model": "arfima"}, causes.WANDERING_STEPS, wandering, suits_row)
        yield Alternative({"model": "arfima", "ar_order": 1}, ar_cause, short_memory)
        return
    if assumed.ar_order < MAX_ORDER:
        yield Alternative({"ar_order": assumed.ar_order + 1}, ar_cause, short_memory)
    if assumed.ma_order < MAX_ORDER:
        yield Alternative({"ma_order": assumed.ma_order + 1}, ma_cause, short_memory)


def _can_use_arfima(evidence: Evidence, ar_order: int) -> bool:
    """Return whether ARFIMA with this many ar terms suits the times and the other assumptions."""
    assumed = evidence.assumed
    design = evidence.design
    # Within a range of long scales, short memory cannot be seen.
    if assumed.model == "ou" or assumed.noise or assumed.exposure or assumed.scales:
        return False
    if design.is_even:
        return True
    is_usual = np.abs(design.lengths / design.usual_step - 1) < 0.1
    return is_usual.mean() > _MIN_SHARE_OF_USUAL_STEPS and is_on_lattice(evidence.tracks, ar_order)
