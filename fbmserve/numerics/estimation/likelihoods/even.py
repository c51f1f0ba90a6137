"""Whiten evenly spaced contrasts by Schur's algorithm, at many points in one call of the kernel.

At even times the contrasts are stationary. Their Cholesky factor then takes one number for each
mode, where `general.py` needs a matrix of modes by modes. native/whitening.c has the algorithm.
"""

import numpy as np

from fbmserve.native import kernels
from fbmserve.numerics import Array
from fbmserve.numerics.estimation.likelihoods.exact import ExactLikelihood, Whitened
from fbmserve.numerics.estimation.models.base import SeriesModel
from fbmserve.numerics.estimation.models.modes import NEGLIGIBLE_EXPONENT

# One call whitens about this many values, unless a single point has more. That is 512 KiB, which
# stays in the processor's cache.
_VALUES_PER_CALL = 2**16
# The kernel cannot be interrupted, so no call may have more values than this. It takes about 0.1 s.
_MAX_VALUES_PER_CALL = 2**24

# A mode that adds less than this share of the variance at each lag changes nothing, even when it is
# summed over a million lags.
_NEGLIGIBLE_HEIGHT = 1e-17

_ONE_TRACK = np.zeros(1, np.intp)


class EvenLikelihood(ExactLikelihood):
    """The exact likelihood at even times."""

    @staticmethod
    def applies_to(model: SeriesModel) -> bool:
        # The kernel's modes begin at lag 2, but those of an ma filter begin later.
        is_suitable = model.design.is_even and model.assumed.ma_order == 0
        return is_suitable and _values_per_point(model) <= _MAX_VALUES_PER_CALL

    @property
    def points_at_once(self) -> int:
        if not self.model.takes_many_points:
            return 1
        return max(_VALUES_PER_CALL // _values_per_point(self.model), 1)

    def whiten(self, points: Array) -> Whitened:
        contrasts = self.model.stationary_contrasts(points)
        row_count, n = contrasts.data.shape[-2:]
        rows = np.empty((len(points), row_count + contrasts.regressors.shape[-2], n))
        rows[:, :row_count] = contrasts.data
        rows[:, row_count:] = contrasts.regressors

        # The fastest modes often have no effect at all, and leaving them out saves their time.
        sizes = np.abs(contrasts.heights) / contrasts.near[:, :1]
        is_used = (sizes > _NEGLIGIBLE_HEIGHT).any(axis=0)
        decays = np.exp(-np.minimum(contrasts.rates[is_used], NEGLIGIBLE_EXPONENT))
        heights = contrasts.heights[:, is_used]

        log_determinants = kernels.whiten_stationary(contrasts.near, heights, decays, rows)
        return Whitened(
            data=rows[:, :row_count],
            regressors=rows[:, row_count:],
            track_starts=_ONE_TRACK,
            log_determinants=log_determinants[:, None],
        )


def _values_per_point(model: SeriesModel) -> int:
    """Return how many values the series and their regressors have."""
    regressor_count = (model.assumed.season or 1) + int(model.assumed.trend)
    return (model.design.row_count + regressor_count) * model.design.step_count
