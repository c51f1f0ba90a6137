"""Allow for tracks of a pool that differ more than the model says, for example in their scale.

Such tracks make the likelihood too sharp. Its differences are therefore divided by an
*overdispersion*: the variance of the tracks' contributions, over the variance that the model
expects. This is the sandwich correction of Huber (1967) and White (1982).
"""

from collections.abc import Sequence

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.likelihoods.base import Likelihood
from fbmserve.numerics.estimation.newton import Peak

# Fewer tracks than this show nothing about how much tracks vary.
_MIN_TRACKS = 3
# The estimated variance is given at least this many degrees of freedom.
_MIN_FREEDOM = 2
# This stands in for a variance of 0, which would be divided by.
_SMALLEST_VARIANCE = 1e-9


def overdispersion(changes: Array, expected_variance: float) -> float:
    """Return the variance of the sum of the tracks' changes over the expected one, but at least 1.

    `changes` has each track's change of log likelihood from one point or model to another.
    """
    if len(changes) < 2:
        return 1.0
    variance_of_sum = len(changes) * float(np.var(changes, ddof=1))
    return max(variance_of_sum / max(expected_variance, _SMALLEST_VARIANCE), 1.0)


def overdispersion_of_hurst(
    likelihood: Likelihood, peak: Peak, sides: Sequence[Peak], z: float
) -> float:
    """Return the overdispersion for an interval of z standard errors around the peak.

    `sides` are two points of the profile likelihood, one below the peak's H and one above it.
    """
    from scipy.special import ndtr, stdtrit

    below, above = sides
    evaluation = likelihood.evaluate(np.array([below.point, above.point]))
    assert evaluation.by_track is not None
    assert evaluation.unequal_scales is not None
    changes = evaluation.by_track[1] - evaluation.by_track[0]
    if len(changes) < _MIN_TRACKS:
        return 1.0

    # The model expects the variance of the change to be the curvature times the squared distance.
    total_drop = sum(peak.height - side.height for side in sides)
    squared_distances = sum((side.point[0] - peak.point[0]) ** 2 for side in sides)
    curvature = 2 * total_drop / squared_distances
    expected_variance = curvature * (above.point[0] - below.point[0]) ** 2

    # The variance is itself estimated, so Student's t replaces the normal quantile. Its degrees of
    # freedom follow Satterthwaite (1946), and are few if a few tracks dominate.
    squares = (changes - changes.mean()) ** 2
    spread_of_squares = max(len(squares) * squares.var(), np.finfo(float).tiny)
    freedom = min(2 * squares.sum() ** 2 / spread_of_squares, len(squares) - 1)
    widening = stdtrit(max(freedom, _MIN_FREEDOM), ndtr(z)) / z
    observed = overdispersion(widening * changes, expected_variance)

    # A few large tracks may agree by chance, but their size still shows.
    return max(observed, float(evaluation.unequal_scales[0]))
