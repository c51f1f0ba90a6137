"""The general check: do the long scales alone give the same H as all scales together?

Smoothing, filters and most other artefacts act at short scales, which hold most frequencies and so
decide the estimate. For each *cutoff* of 4, 8, 16, ... steps, H is therefore fitted again to the
longer periods alone, with a free scale and with the other parameters as they are.

If the model is right, the overall estimate is efficient. The variance of the difference between the
two estimates is then the difference of their variances (Hausman, 1978).
"""

import math
from dataclasses import dataclass

import numpy as np

from fbmserve.caching import lazy
from fbmserve.numerics import Array
from fbmserve.numerics.estimation.diagnostics.spectral_fit import (
    LARGEST_EXPONENT,
    Flags,
    SpectralFit,
)
from fbmserve.numerics.estimation.series import Scales

# The share of clean series in which some cutoff may disagree.
_FALSE_ALARM_RATE = 0.004
# In a very long series even a tiny difference is significant. One below this matters to nobody.
_NEGLIGIBLE_DIFFERENCE = 0.01

_FIRST_CUTOFF = 4
# A cutoff must leave this many frequencies, and at most this share of those that were fitted.
_MIN_FREQUENCIES = 10
_MAX_SHARE = 0.75
# A proposal leaves this many frequencies if any cutoff does.
_MIN_PROPOSED_FREQUENCIES = 24

# The long scales' H is found by this many steps of Newton's method, each at most this long.
_NEWTON_STEPS = 4
_LONGEST_STEP = 0.5

# The overall fit may be exact where this check uses Whittle's likelihood. If it has used nearly all
# information of the long scales, the small difference between those two would look significant.
_LEAST_UNUSED_SHARE = 0.15

# The disagreement is a slow swing if the ratios at the lowest frequencies are this many times as
# high as those at the next ones, and as the mean.
_SWING_FREQUENCIES = 2
_SWING_FACTOR = 4

# For a proposal, two cutoffs agree if they differ by less than this many standard errors. The bound
# is strict on purpose, since a bias that no test could prove can still spoil an interval.
_AGREEMENT = 1.1


@dataclass(frozen=True)
class _Refits:
    """The fits of the long scales. Each attribute is (rows, cutoffs).

    Attributes
    ----------
    differences
        Their H less the overall H.
    variances
        The variance of their H.
    z
        The difference in its own standard errors, by the likelihood ratio.
    """

    differences: Array
    variances: Array
    z: Array


class LongScaleCheck:
    """The check of the module's docstring, for each row of a fit."""

    def __init__(self, fit: SpectralFit) -> None:
        self._fit = fit
        self._cutoffs = _cutoffs(fit.n, fit.scales)

    @lazy
    def disagrees(self) -> Flags:
        """Whether some cutoff of each row differs from the overall estimate by more than chance."""
        if not self._cutoffs:
            return np.zeros(len(self._fit.points), bool)
        return np.asarray(self._is_significant.any(axis=1))

    def is_slow_swing(self, row: int) -> bool:
        """Return whether a row disagrees mainly through its slowest one or two cycles.

        Then it is the long scales that are disturbed, and fitting them alone would be the worst choice.
        """
        ratios = self._fit.ratios[row, self._fit.in_scales]
        slowest = ratios[:_SWING_FREQUENCIES].mean()
        next_slowest = ratios[_SWING_FREQUENCIES:_MIN_FREQUENCIES].mean()
        return bool(slowest > _SWING_FACTOR * max(next_slowest, ratios.mean()))

    def proposal(self, row: int) -> Scales:
        """Return the scales to fit for a row that disagrees.

        As in Lepski's (1990) method, this finds the first cutoff that agrees with the next two.
        Some bias is left there, so the next cutoff is proposed, which has about a quarter of it.
        """
        differences = self._refits.differences[row]
        variances = self._refits.variances[row]
        # The last cutoffs are so noisy that they would often be chosen for an accident of theirs.
        counts = [
            Scales(cutoff, self._fit.scales.longest).count(self._fit.n) for cutoff in self._cutoffs
        ]
        last = max(sum(count >= _MIN_PROPOSED_FREQUENCIES for count in counts) - 1, 0)
        chosen = last
        for number in range(last):
            next_two = slice(number + 1, number + 3)
            gaps = np.abs(differences[next_two] - differences[number])
            gap_variances = np.maximum(variances[next_two] - variances[number], 0)
            if (gaps <= _AGREEMENT * np.sqrt(gap_variances)).all():
                chosen = number + 1
                break
        # A shorter cutoff than the first that disagrees would only repeat the overall estimate.
        chosen = max(chosen, int(self._is_significant[row].argmax()))
        return Scales(self._cutoffs[chosen], self._fit.scales.longest)

    @lazy
    def _is_significant(self) -> Flags:
        """Whether the difference is significant, for each row and cutoff."""
        from scipy.special import ndtri

        # The cutoffs share the rate of false alarms (Bonferroni), and each test has two sides.
        critical_z = -ndtri(_FALSE_ALARM_RATE / (2 * len(self._cutoffs)))
        is_large = np.abs(self._refits.differences) > _NEGLIGIBLE_DIFFERENCE
        return np.asarray(is_large & (self._refits.z > critical_z))

    @lazy
    def _refits(self) -> _Refits:
        """Fit the long scales by Whittle's likelihood.

        A change of H by delta multiplies the spectrum by about exp(delta g), where g is its
        gradient. With g centred over the m long frequencies, and the scale at its best value, the
        log likelihood is -m log(sum(ratios * exp(-delta g))).
        """
        fit = self._fit
        # The arrays below are (rows, cutoffs, bands), or broadcast to that.
        is_long = fit.bands.edges[1:] <= fit.n // np.array(self._cutoffs)[:, None]
        counts = is_long * fit.bands.counts
        frequency_counts = counts.sum(axis=1)
        gradients = fit.band_gradients[:, :1]
        means = np.vecdot(gradients, counts) / frequency_counts
        g = is_long * (gradients - means[..., None])
        sums = is_long * fit.band_sums[:, None]

        # A series that is all noise may have no gradient, and then says nothing about H.
        tiny = np.finfo(float).eps
        differences = np.zeros(means.shape)
        tilted = sums
        for _ in range(_NEWTON_STEPS):
            weights = tilted / tilted.sum(axis=2, keepdims=True)
            slopes = np.vecdot(weights, g)
            curvatures = np.vecdot(weights, g**2) - slopes**2
            steps = slopes / np.maximum(curvatures, tiny)
            differences += np.minimum(np.maximum(steps, -_LONGEST_STEP), _LONGEST_STEP)
            tilted = sums * np.exp(np.minimum(-differences[..., None] * g, LARGEST_EXPONENT))
        gains = frequency_counts * np.log(sums.sum(axis=2) / tilted.sum(axis=2))

        # The overall fit has already used a part of what these frequencies say about H. Only the
        # rest of their information can make the two estimates differ.
        information = np.vecdot(g**2, counts) + tiny
        unused_share = (fit.unexplained(g) ** 2 @ fit.bands.counts + tiny) / information
        z = np.sqrt(2 * np.maximum(gains, 0) / np.maximum(unused_share, _LEAST_UNUSED_SHARE))
        return _Refits(differences, 1 / information, z)


def _cutoffs(n: int, scales: Scales) -> list[int]:
    """Return the powers of two that leave enough of the fitted frequencies, but not nearly all."""
    most = _MAX_SHARE * scales.count(n)
    candidates = [_FIRST_CUTOFF * 2**power for power in range(math.ceil(math.log2(n)))]
    return [
        cutoff
        for cutoff in candidates
        if _MIN_FREQUENCIES <= Scales(cutoff, scales.longest).count(n) <= most
    ]
