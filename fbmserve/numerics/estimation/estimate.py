"""Estimate H and the other parameters of series that share their times, or of a pool of tracks.

Each function takes `tracks`. If that list holds one `Series`, each of its rows gets an estimate. A
longer list is a pool: each `Series` then has one row, and together they give one estimate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from fbmserve.messages import Message
from fbmserve.numerics.estimation import fitting
from fbmserve.numerics.estimation.curves import FitCurves
from fbmserve.numerics.estimation.diagnostics import review
from fbmserve.numerics.estimation.diagnostics.evidence import Evidence, Source
from fbmserve.numerics.estimation.models import model_for
from fbmserve.numerics.estimation.models.base import SeriesModel, Solution
from fbmserve.numerics.estimation.series import Assumptions, Design, Series


@dataclass(frozen=True)
class SeriesEstimate:
    """The estimate for one series or pool.

    Attributes
    ----------
    fields
        The fields of the answer, such as H and sigma. Those that every estimate has come first.
    warnings
        The reasons not to believe it, with the most important first.
    curves
        The curves for its picture.
    """

    fields: dict[str, Any]
    warnings: list[Message]
    curves: FitCurves


def estimate(
    tracks: Sequence[Series], assumed: Assumptions, confidence: float, source: Source
) -> Iterator[SeriesEstimate]:
    """Yield the estimate for each row, with its warnings."""
    model = model_for(assumed, Design.of(tracks, assumed.drift))
    solutions = fitting.solve(model, confidence)
    for evidence in Evidence.gather(model, tracks, solutions, confidence, source):
        for row, verdict in enumerate(review(evidence)):
            fields = _fields(evidence.model.for_row(row), evidence.solutions[row], verdict.p_value)
            yield SeriesEstimate(fields, verdict.warnings, FitCurves(evidence, row))


def fields_only(
    tracks: Sequence[Series], assumed: Assumptions, confidence: float
) -> list[dict[str, Any]]:
    """Return the fields of each row's estimate, without the test of fit and the other diagnostics."""
    model = model_for(assumed, Design.of(tracks, assumed.drift))
    solutions = fitting.solve(model, confidence)
    return [
        _fields(model.for_row(row), solution, p_value=None)
        for row, solution in enumerate(solutions)
    ]


def _fields(model: SeriesModel, solution: Solution, p_value: float | None) -> dict[str, Any]:
    """Return the fields of one series, in the order of the columns of a table."""
    model_fields = model.fields(solution)
    fields = {
        "n": model.design.step_count,
        "H": float(solution.point[0]),
        "low": solution.low,
        "high": solution.high,
        "standard_error": solution.standard_error,
        "sigma": model_fields.pop("sigma"),
        "drift": model_fields.pop("drift"),
        "fit_p_value": p_value,
        **model_fields,
    }
    if model.assumed.trend:
        fields |= fitting.trend_fields(model, solution)
    return fields
