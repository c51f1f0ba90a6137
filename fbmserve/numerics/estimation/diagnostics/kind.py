"""The test of whether the values are of the other kind: increments for a path, or the reverse.

Plain fBm is fitted to the values as each kind, by Whittle's likelihood. The other kind is advised
only if it wins that comparison, which depends on the values alone. So following the advice does not
lead to the opposite advice. If the request has a richer model, the other kind is held against that too.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation import searches, spectra
from fbmserve.numerics.estimation.diagnostics import causes
from fbmserve.numerics.estimation.diagnostics.alternatives import Comparer
from fbmserve.numerics.estimation.diagnostics.causes import Finding
from fbmserve.numerics.estimation.diagnostics.evidence import Evidence, rows_where
from fbmserve.numerics.estimation.diagnostics.spectral_fit import SpectralFit
from fbmserve.numerics.estimation.likelihoods.whittle import CondensedPeriodogram, WhittleLikelihood
from fbmserve.numerics.estimation.models.continuous import FbmModel
from fbmserve.numerics.estimation.series import Assumptions

# The other kind must gain _LEAST_GAIN + _ALLOWANCE_FOR_ENDS / n on n steps. Whittle's likelihood
# neglects the ends of a series, which weigh more in a short one. With this allowance, under 2% of
# clean increments with H = 0.9 are taken for a path, at any length.
_LEAST_GAIN = 3.0
_ALLOWANCE_FOR_ENDS = 1200.0
# Increments that are taken for a path give a small H, and a path that is taken for increments a
# large one. Series with an H beyond these need no test.
_LARGEST_HURST_OF_FALSE_PATH = 0.25
_SMALLEST_HURST_OF_FALSE_INCREMENTS = 0.75

# A path with an H below this cannot be told from white noise.
_WHITE_HURST = 0.01

_DESCRIPTIONS = {
    "path": "These values look like a path, which wanders.",
    "increments": "These values look like increments, which stay around one level.",
}


def wrong_kind(evidence: Evidence) -> Iterator[Finding]:
    """Yield a finding for each row whose values are far likelier as the other kind."""
    rows = _rows_to_test(evidence)
    if not rows:
        return
    design = evidence.design
    n = design.step_count
    is_path = design.kind == "path"
    other_kind = "increments" if is_path else "path"

    # Both readings get n steps, so that their periodograms have the same frequencies.
    values = evidence.tracks[0].values[rows] / design.value_unit[rows, None]
    other_steps = values[:, 1:] if is_path else np.diff(values, prepend=values[:, :1])
    other_steps = other_steps - other_steps.mean(axis=1, keepdims=True)
    periodograms = spectra.periodogram(np.concatenate([design.steps[rows], other_steps]))
    plain_model = FbmModel(Assumptions(), design)
    condensed = CondensedPeriodogram.of(periodograms, n, scales=None)
    curves = searches.hurst_curves(WhittleLikelihood(plain_model, condensed))

    # Taking differences has the Jacobian n, when it is seen through the Fourier frequencies.
    log_jacobian = -math.log(n) if is_path else math.log(n)
    heights = curves.height[: len(rows)]
    other_heights = curves.height[len(rows) :] + log_jacobian
    least_gains = np.full(len(rows), _LEAST_GAIN + _ALLOWANCE_FOR_ENDS / n)
    # As H tends to 0, a path of fBm becomes white noise, so at that edge a tie is enough.
    if is_path and not evidence.assumed.noise:
        least_gains[curves.hurst[: len(rows)] < _WHITE_HURST] = -_LEAST_GAIN

    for number in rows_where(other_heights - heights > least_gains):
        row = rows[number]
        gain = float(other_heights[number] - heights[number])
        if evidence.assumed.noise or evidence.assumed.model != "fbm":
            present_height = Comparer(evidence, [row]).present_peaks[row].height
            gain_over_present = float(other_heights[number]) - present_height
            # An ma term can undo the differences, so ARFIMA may fit the wrong kind as well as the
            # right one. Its fit must not lower the gain.
            is_arfima = evidence.assumed.model == "arfima"
            gain = max(gain, gain_over_present) if is_arfima else gain_over_present
        if gain > least_gains[number]:
            other = len(rows) + number
            point: Array = curves.hurst[other : other + 1, None]
            refitted = partial(SpectralFit, plain_model, point, n, periodograms[other : other + 1])
            description = _DESCRIPTIONS[other_kind]
            changes = {"kind": other_kind}
            yield Finding(
                row, causes.WRONG_KIND, gain, description, changes, "If they are", refitted
            )


def _rows_to_test(evidence: Evidence) -> list[int]:
    assumed = evidence.assumed
    is_path = evidence.design.kind == "path"
    # With scales, the user has set aside the short scales, by which the kinds are told apart.
    if evidence.design.is_pool or assumed.scales:
        return []
    if assumed.model == "ou":  # fast reversion imitates increments at any H
        return [0]
    if assumed.model == "arfima":
        # Its increments may wander as a path does. As a path, its ma terms can undo the differences,
        # and so hide the wrong kind behind any H.
        return list(range(evidence.design.row_count)) if is_path else []
    if is_path:
        return rows_where(evidence.hursts < _LARGEST_HURST_OF_FALSE_PATH)
    return rows_where(evidence.hursts > _SMALLEST_HURST_OF_FALSE_INCREMENTS)
