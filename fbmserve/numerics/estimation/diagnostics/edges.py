"""Warnings for a fit at the edge of its parameters, where the model is seldom the right one."""

import math

import numpy as np

from fbmserve.messages import Message, Setting
from fbmserve.numerics import Array
from fbmserve.numerics.estimation.models.arfima import ArfimaModel
from fbmserve.numerics.estimation.models.base import HURST_MARGIN, SeriesModel, Solution

# H is at the edge if it is this close to the end of its range.
HURST_EDGE = 0.02
# A fit with the default assumptions is at an edge only if its whole interval lies beyond these values.
_HIGHEST_END_AT_LOW_EDGE = 0.05
_LOWEST_END_AT_HIGH_EDGE = 0.92
# A filter is at the edge if it has a root this close to the unit circle. A root at 1 is a whole
# difference or sum, which the fit can trade against a change of 1 in H.
_ROOT_EDGE = 0.05
# A slow rate or a large noise is at the edge within this distance of its bound, in the logarithm.
_LOG_EDGE = 0.05
# A faster rate than this, for each step, leaves less than 1% of a value in the next.
_FASTEST_MEANINGFUL_RATE = 5

# What often lies behind an H at the lower and at the upper edge, for each kind.
_REASONS_FOR_LOW_HURST = {
    "path": Message(
        "the values are mostly noise, or are increments (", Setting(kind="increments"), ")"
    ),
    "increments": Message("the values have been differenced once too often"),
}
_REASONS_FOR_HIGH_HURST = {
    "path": Message("the path is smooth, has been averaged or has a curved trend"),
    "increments": Message("the values have a trend, or are a path (", Setting(kind="path"), ")"),
}


def warnings_for(model: SeriesModel, solution: Solution) -> list[Message]:
    """Return the warnings of `warnings_at`, unless chance explains why H is at its edge.

    In a short series of plain fBm, an H of 0.9 is often estimated as 0.99. The interval then reaches
    well into the range, and says all that is needed.
    """
    is_clear_of_low_edge = solution.high > _HIGHEST_END_AT_LOW_EDGE
    is_clear_of_high_edge = solution.low < _LOWEST_END_AT_HIGH_EDGE
    if model.assumed.is_plain and is_clear_of_low_edge and is_clear_of_high_edge:
        return []
    return warnings_at(model, solution.point)


def warnings_at(model: SeriesModel, point: Array) -> list[Message]:
    """Return a warning for each parameter of a point that lies at the edge of its range."""
    warnings = _hurst_warnings(model, float(point[0]))
    if isinstance(model, ArfimaModel):
        warnings += _filter_warnings(model, point)
    if model.assumed.model == "ou":
        warnings += _rate_warnings(model, float(point[1]))
    if model.assumed.noise:
        warnings += _noise_warnings(model, float(point[-1]))
    return warnings


def _hurst_warnings(model: SeriesModel, H: float) -> list[Message]:
    range_end = model.parameters()[0].high + HURST_MARGIN  # which is 1, or 2 for ARFIMA
    if HURST_EDGE < H < range_end - HURST_EDGE:
        return []
    reasons = _REASONS_FOR_LOW_HURST if H <= HURST_EDGE else _REASONS_FOR_HIGH_HURST
    name = "fBm" if model.assumed.model == "fbm" else Setting(model=model.assumed.model)
    opening = Message("H is at the edge of its range, where ", name, " is seldom the right model.")
    return [Message(opening, " Often ", reasons[model.design.kind], ".")]


def _filter_warnings(model: ArfimaModel, point: Array) -> list[Message]:
    warnings = []
    ar, ma = model.polynomials(point)
    for name, polynomial in (("ar", ar), ("ma", ma)):
        # NumPy reads the coefficients from the highest power down, so these are the inverse roots.
        largest_inverse_root = np.abs(np.roots(polynomial)).max(initial=0)
        if largest_inverse_root > 1 - _ROOT_EDGE:
            text = (
                f"The {name} filter is at the edge of its range: it has a root of size "
                f"{1 / largest_inverse_root:.2f}, which is near 1. Such a filter cannot be told from "
                "a change of H, so H may be far off. Check the kind, or fit fewer terms."
            )
            warnings.append(Message(text))
    return warnings


def _rate_warnings(model: SeriesModel, log_rate: float) -> list[Message]:
    bounds = model.parameters()[1]
    if log_rate < bounds.low + _LOG_EDGE:
        opening = (
            "The rate is at the lower edge of its range: the series shows no return to a mean."
        )
        return [Message(opening, " It may suit ", Setting(model="fbm"), " better.")]
    if log_rate > math.log(_FASTEST_MEANINGFUL_RATE):
        opening = (
            "The rate is at the upper edge of its range: the series forgets each value at once."
        )
        return [
            Message(opening, " The values may be increments (", Setting(kind="increments"), ").")
        ]
    return []


def _noise_warnings(model: SeriesModel, noise_parameter: float) -> list[Message]:
    """Return a warning if the noise is at its upper bound. A noise of 0 is an ordinary result."""
    if noise_parameter < model.parameters()[-1].high - _LOG_EDGE:
        return []
    return [
        Message(
            "The noise is at the edge of its range: it explains the whole series, so H is unknown."
        )
    ]
