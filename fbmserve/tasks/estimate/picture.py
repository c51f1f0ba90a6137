"""The curves in the picture of an estimate, and the call that draws them."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from fbmserve.numerics import Array
from fbmserve.shared.pictures import estimates, spectra
from fbmserve.shared.pictures.canvas import WholeFigure
from fbmserve.tasks.estimate.request import EstimateRequest
from fbmserve.tasks.estimate.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(
    figure: "Figure", results: Sequence[Result], request: EstimateRequest, time_unit: str | None
) -> None:
    """Draw the results on an empty figure. `time_unit` is a plural such as "days", if it is known."""
    canvas = WholeFigure(figure)
    if request.window:
        by_series = groupby(results, key=lambda result: result.member)
        windows = [[_named_fields(result) for result in group] for _, group in by_series]
        estimates.draw_windows(canvas, windows, request.confidence, time_unit)
    else:
        fits = [_named_fields(result) | {"curves": curves(result)} for result in results]
        estimates.draw_fits(canvas, fits, request.confidence, time_unit)


def curves(result: Result) -> dict[str, Any]:
    """Return the field `curves` of a result, with lists as JSON holds them."""
    assert result.curves is not None
    frequencies, periodogram, fitted = result.curves.spectrum()
    by_name = spectra.condense(frequencies, periodogram, fitted)
    by_name["displacement"] = _curve(*result.curves.displacements())
    analysis = result.fluctuations
    if analysis:
        sizes = analysis.sizes.astype(float)
        by_name["fluctuation"] = _curve(sizes, analysis.values, analysis.line())

    field: dict[str, Any] = {name: _as_lists(curve) for name, curve in by_name.items()}
    in_scales = result.curves.fitted_frequencies()
    if in_scales:
        field["fitted_frequencies"] = frequencies[in_scales][[0, -1]].tolist()
    return field


def _curve(x: Array, observed: Array, fitted: Array) -> spectra.Curve:
    return {"x": x, "observed": observed, "fitted": fitted}


def _as_lists(curve: Mapping[str, Array]) -> dict[str, list[float]]:
    return {name: np.asarray(values, float).tolist() for name, values in curve.items()}


def _named_fields(result: Result) -> dict[str, Any]:
    return {"column": result.column, **result.fields}
