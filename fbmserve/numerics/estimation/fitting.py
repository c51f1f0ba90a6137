"""Fit a model to the series of a design. This module chooses the likelihood and the search.

| Route           | When it is chosen                            | Likelihood | Search                |
|-----------------|----------------------------------------------|------------|-----------------------|
| `SHORT_EXACT`   | H alone, and up to 4096 steps                | exact      | `over_whole_range`    |
| `LONG_WHITTLE`  | H alone, and over 4096 even steps            | Whittle's  | `near_rough_estimate` |
| `LONG_EXACT`    | the same, but uneven or with a season        | exact      | `near_rough_estimate` |
| `SHORT_WHITTLE` | H alone, and `scales` has <= 2048 frequencies| Whittle's  | `over_whole_range`    |
| `JOINT_WHITTLE` | any other long even series, or other scales  | Whittle's  | `over_all_parameters` |
| `JOINT_EXACT`   | everything else, including every pool        | exact      | `over_all_parameters` |

"H alone" is fBm without noise. Any other model has further parameters to search for.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation import newton, searches
from fbmserve.numerics.estimation.likelihoods import exact_likelihood
from fbmserve.numerics.estimation.likelihoods.base import Likelihood
from fbmserve.numerics.estimation.likelihoods.whittle import WhittleLikelihood
from fbmserve.numerics.estimation.models.base import SeriesModel, Solution
from fbmserve.numerics.estimation.newton import Peak
from fbmserve.numerics.estimation.series import Assumptions

# An even series gets the exact likelihood up to this many steps. Whittle's intervals would be too
# narrow there at small H. It is also the longest series for which `over_whole_range` is accurate.
SHORT_STEPS = 4096
# A peak is sharp if H has a smaller standard error than this. Second peaks lie further away.
_SHARP_STANDARD_ERROR = 0.08


class Search(Enum):
    """The functions of `searches.py`."""

    WHOLE_RANGE = auto()
    NEAR_ROUGH_ESTIMATE = auto()
    ALL_PARAMETERS = auto()


@dataclass(frozen=True)
class Route:
    """A way to a solution: a likelihood, and a search for its maximum."""

    uses_whittle: bool
    search: Search

    def likelihood(self, model: SeriesModel) -> Likelihood:
        if self.uses_whittle:
            return WhittleLikelihood.of_design(model)
        return exact_likelihood(model)


SHORT_EXACT = Route(uses_whittle=False, search=Search.WHOLE_RANGE)
LONG_EXACT = Route(uses_whittle=False, search=Search.NEAR_ROUGH_ESTIMATE)
JOINT_EXACT = Route(uses_whittle=False, search=Search.ALL_PARAMETERS)
SHORT_WHITTLE = Route(uses_whittle=True, search=Search.WHOLE_RANGE)
LONG_WHITTLE = Route(uses_whittle=True, search=Search.NEAR_ROUGH_ESTIMATE)
JOINT_WHITTLE = Route(uses_whittle=True, search=Search.ALL_PARAMETERS)


def choose_route(assumed: Assumptions, step_count: int, is_even: bool, is_pool: bool) -> Route:
    """Return the route for a design with these properties, as the module's table describes."""
    has_hurst_alone = assumed.model == "fbm" and not assumed.noise
    is_long = step_count > SHORT_STEPS

    if assumed.scales:
        # Each frequency counts as two steps.
        is_short = 2 * assumed.scales.count(step_count) <= SHORT_STEPS
        return SHORT_WHITTLE if has_hurst_alone and is_short else JOINT_WHITTLE
    if is_even and is_long and not assumed.season:
        return LONG_WHITTLE if has_hurst_alone else JOINT_WHITTLE
    if is_pool or not has_hurst_alone:
        return JOINT_EXACT
    return LONG_EXACT if is_long else SHORT_EXACT


def route_for(model: SeriesModel) -> Route:
    design = model.design
    return choose_route(model.assumed, design.step_count, design.is_even, design.is_pool)


def solve(model: SeriesModel, confidence: float) -> list[Solution]:
    """Return the best fit of each series of the model's design, with the interval of H."""
    route = route_for(model)
    if route.search is Search.WHOLE_RANGE:
        return searches.over_whole_range(route.likelihood(model), confidence)
    if route.search is Search.NEAR_ROUGH_ESTIMATE:
        return searches.near_rough_estimate(route.likelihood(model), confidence)
    row_models = [model.for_row(row) for row in range(model.design.row_count)]
    return [searches.over_all_parameters(route.likelihood(one), confidence) for one in row_models]


def best_point(model: SeriesModel, confidence: float) -> Array:
    """Return the point that `solve` finds for one series or pool, if possible without the interval.

    The search for the interval can meet a second, higher peak, which then becomes the estimate. It
    does not go far from a sharp peak, though, and so it can be skipped for one.
    """
    route = route_for(model)
    if route.search is Search.ALL_PARAMETERS:
        [peak] = newton.maximise(route.likelihood(model))
        if _is_sharp(model, peak):
            return peak.point
    [solution] = solve(model, confidence)
    return solution.point


def _is_sharp(model: SeriesModel, peak: Peak) -> bool:
    """Return whether a peak lies within all bounds, and its curvature gives H a small standard error."""
    bounded_values = zip(model.parameters(), peak.point.tolist(), strict=True)
    if not all(parameter.is_inside(value) for parameter, value in bounded_values):
        return False
    assert peak.hessian is not None
    curvatures, axes = np.linalg.eigh(-peak.hessian)
    if curvatures.min() <= 0:
        return False
    variance_of_hurst = axes[0] ** 2 @ (1 / curvatures)
    return bool(variance_of_hurst < _SHARP_STANDARD_ERROR**2)


def trend_fields(model: SeriesModel, solution: Solution) -> dict[str, Any]:
    """Return the trend of one series and its standard error, in the user's units.

    Both come from generalised least squares under the fitted covariance, so the standard error
    allows for long memory. The trend is the change of a mean step in one unit of time.
    """
    design = model.design
    regression = exact_likelihood(model).regression(solution.point)
    coefficient = float(regression.coefficients[0, 0, -1, 0])
    standard_error = solution.scale * math.sqrt(regression.covariances[0, 0, -1, -1])

    duration = design.longest_track * design.time_unit  # over which the ramp rises by 1
    to_user_units = float(design.value_unit[0] * model.trend_gain(solution.point) / duration)
    return {
        "trend": coefficient * to_user_units,
        "trend_error": standard_error * abs(to_user_units),
    }
