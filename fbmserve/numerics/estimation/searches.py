"""The three searches for the best fit and the interval of H. `fitting.py` chooses among them.

- `over_whole_range`: H is the only parameter, and the series are short. They all share the same
  few values of H, and so the same Cholesky factors.
- `near_rough_estimate`: H is the only parameter, and the series is long. A rough curve finds the
  peak, and a second curve is computed closely around it.
- `over_all_parameters`: there are other parameters, or the series is a pool. Newton's method finds
  the peak, and the interval comes from the profile likelihood.
"""

import math
from collections.abc import Sequence

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation import newton, pooling
from fbmserve.numerics.estimation.likelihoods.base import Likelihood
from fbmserve.numerics.estimation.models.base import HURST, Solution
from fbmserve.numerics.estimation.newton import Peak
from fbmserve.numerics.estimation.profile import WHOLE_SPAN, WHOLE_SPAN_NODES, Profile, Span

# H and its interval are rounded to this many decimals, which is far below any standard error.
_DECIMALS = 6

# A rough curve with this many nodes finds the peak to about 0.01. The close curve reaches this far
# to each side of it, which also holds the widest interval of a long series, and has this many nodes.
_ROUGH_NODES = 10
_CLOSE_DISTANCE = 0.08
_CLOSE_NODES = 12
# Rough estimates are rounded to multiples of this, so that similar series share a close curve.
_CENTRE_SPACING = 0.02

# The profile likelihood gets this many nodes, or the larger number if its span is wide.
_PROFILE_NODES = 7
_WIDE_PROFILE_NODES = 11
_WIDE_SPAN = 0.4
# The span of the profile reaches a drop that is this many times that at the ends of the interval.
_SPAN_MARGIN = 1.1
# While the ends of that span are looked for, each distance aims this many times as far as a parabola
# predicts, but it is at most this many times the distance before.
_OVERSHOOT = 1.15
_LARGEST_GROWTH = 2.5
# The log likelihood falls by this much at one standard error from its peak.
_DROP_AT_ONE_ERROR = 0.5
# A point of the profile that is higher than the peak by this much belongs to another peak.
_HIGHER_PEAK = 1e-3


def over_whole_range(likelihood: Likelihood, confidence: float) -> list[Solution]:
    """Return the solution of each series of a design, in a model whose only parameter is H."""
    return _solve_on_span(likelihood, slice(None), confidence, WHOLE_SPAN, WHOLE_SPAN_NODES)


def near_rough_estimate(likelihood: Likelihood, confidence: float) -> list[Solution]:
    """Return the solution of each long series of a design, in a model whose only parameter is H."""
    rough_estimates = hurst_curves(likelihood, _ROUGH_NODES).hurst
    centres = _CENTRE_SPACING * np.rint(rough_estimates / _CENTRE_SPACING)

    solutions: dict[int, Solution] = {}
    for centre in np.unique(centres).tolist():
        rows = np.flatnonzero(centres == centre).tolist()
        low = max(centre - _CLOSE_DISTANCE, HURST.low)
        high = min(centre + _CLOSE_DISTANCE, HURST.high)
        found = _solve_on_span(likelihood, rows, confidence, Span(low, high), _CLOSE_NODES)
        solutions.update(zip(rows, found, strict=True))
    return [solutions[row] for row in range(len(centres))]


def over_all_parameters(likelihood: Likelihood, confidence: float) -> Solution:
    """Return the solution of one series or pool, in any model."""
    from scipy.special import ndtri

    [peak] = newton.maximise(likelihood)
    walk = _ProfileWalk(likelihood, peak)
    z = float(ndtri((1 + confidence) / 2))

    # If the tracks of a pool disagree more than the model expects, the likelihood is flattened.
    overdispersion = 1.0
    if likelihood.model.design.is_pool:
        sides = walk.peaks_at(walk.bracket(_DROP_AT_ONE_ERROR))
        overdispersion = pooling.overdispersion_of_hurst(likelihood, peak, sides, z)

    span = Span(*walk.bracket(_SPAN_MARGIN * overdispersion * z**2 / 2))
    is_wide = span.high - span.low >= _WIDE_SPAN
    nodes = span.nodes(_WIDE_PROFILE_NODES if is_wide else _PROFILE_NODES)
    heights = np.array([[node_peak.height] for node_peak in walk.peaks_at(nodes.tolist())])
    largest_hurst = likelihood.model.parameters()[0].high
    profile = Profile(span, (heights - peak.height) / overdispersion, largest_hurst)
    [low], [high] = profile.interval(confidence)

    # The walk may have met a higher peak, which then becomes the estimate. That peak lies on the
    # profile from which the interval came, and the interval is widened if it does not hold it.
    highest = walk.highest()
    if highest.height > peak.height + _HIGHER_PEAK:
        [peak] = newton.maximise_from(likelihood, [highest.point])
    evaluation = likelihood.evaluate(peak.point[None])
    H = float(peak.point[0])
    return Solution(
        point=np.concatenate([[round(H, _DECIMALS)], peak.point[1:]]),
        low=round(min(float(low), H), _DECIMALS),
        high=round(max(float(high), H), _DECIMALS),
        standard_error=float(profile.standard_error[0]),
        scale=math.exp(evaluation.log_variance[0, 0] / 2),
        first_coefficient=float(evaluation.first_coefficient[0, 0]),
    )


def hurst_curves(likelihood: Likelihood, node_count: int = WHOLE_SPAN_NODES) -> Profile:
    """Return the curves over the whole range of H, in a model that has no other parameter."""
    points = WHOLE_SPAN.nodes(node_count)[:, None]
    return Profile(WHOLE_SPAN, likelihood.evaluate(points).log_likelihood)


def _solve_on_span(
    likelihood: Likelihood, rows: list[int] | slice, confidence: float, span: Span, node_count: int
) -> list[Solution]:
    """Return the solution of each of these rows, by interpolating between the nodes of a span."""
    points = span.nodes(node_count)[:, None]
    evaluation = likelihood.evaluate(points)
    profile = Profile(span, evaluation.log_likelihood[:, rows])
    H = profile.hurst
    lows, highs = profile.interval(confidence)

    # The variance grows like 1 / (1 - H), which no polynomial follows. Times 1 - H, it is smooth.
    smooth_log_variances = evaluation.log_variance[:, rows] + np.log(1 - points)
    scales = np.sqrt(np.exp(profile.at_maximum(smooth_log_variances)) / (1 - H))
    coefficients = profile.at_maximum(evaluation.first_coefficient[:, rows])

    rounded = np.array([H, lows, highs]).round(_DECIMALS).T
    return [
        Solution(
            point=rounded[row, :1],
            low=float(rounded[row, 1]),
            high=float(rounded[row, 2]),
            standard_error=float(profile.standard_error[row]),
            scale=float(scales[row]),
            first_coefficient=float(coefficients[row]),
        )
        for row in range(len(H))
    ]


class _ProfileWalk:
    """The profile likelihood of H, explored outwards from the peak.

    At each H, the other parameters are at their best values. The search for those starts from what
    was found at the neighbouring values of H, so that the walk follows one ridge.
    """

    def __init__(self, likelihood: Likelihood, peak: Peak) -> None:
        self._likelihood = likelihood
        self._peak = peak
        self._visited = {float(peak.point[0]): peak}

    def highest(self) -> Peak:
        return max(self._visited.values(), key=lambda peak: peak.height)

    def peaks_at(self, hursts: Sequence[float]) -> list[Peak]:
        """Return the best point at each of these H."""
        new_hursts = [H for H in hursts if H not in self._visited]
        if new_hursts:
            starts = [self._start_at(H) for H in new_hursts]
            peaks = newton.maximise_from(self._likelihood, starts, fix_hurst=True)
            self._visited.update(zip(new_hursts, peaks, strict=True))
        return [self._visited[H] for H in hursts]

    def bracket(self, drop: float) -> list[float]:
        """Return an H on each side where the profile has fallen by `drop`, or else H's bound."""
        hurst = self._likelihood.model.parameters()[0]
        centre = float(self._peak.point[0])
        ends = {-1: hurst.low, 1: hurst.high}
        # The first distance is about three standard errors of a plain estimate.
        first_distance = 2 / math.sqrt(self._likelihood.model.design.step_count)
        distances = dict.fromkeys(ends, first_distance)

        while distances:
            trials = {
                side: centre + side * distance
                for side, distance in distances.items()
                if distance < abs(ends[side] - centre)
            }
            next_distances = {}
            for side, peak in zip(trials, self.peaks_at(list(trials.values())), strict=True):
                fallen = self._peak.height - peak.height
                if fallen > drop:
                    ends[side] = trials[side]
                else:
                    growth = _OVERSHOOT * math.sqrt(drop / fallen) if fallen > 0 else math.inf
                    next_distances[side] = distances[side] * min(growth, _LARGEST_GROWTH)
            distances = next_distances
        return [ends[-1], ends[1]]

    def _start_at(self, H: float) -> Array:
        """Return a point at this H, on the line through the two nearest points that were visited."""
        nearest = sorted(self._visited, key=lambda visited: abs(visited - H))[:2]
        start = self._visited[nearest[0]].point.copy()
        if len(nearest) == 2:
            # A line through two close points says little about what lies far from them.
            share = (H - nearest[0]) / (nearest[1] - nearest[0])
            share = min(max(share, -2), 2)
            start += share * (self._visited[nearest[1]].point - start)
        start[0] = H
        return start
