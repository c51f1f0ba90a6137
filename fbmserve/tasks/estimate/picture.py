"""The picture of estimates: each series beside its fit, or H over time for windows."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from fbmserve.formats import fits
from fbmserve.tasks.estimate.request import EstimateRequest
from fbmserve.tasks.estimate.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# SVG cannot hold control characters, lone surrogates or these two non-characters.
_NOT_IN_XML = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_MAX_TITLE_LENGTH = 30


def draw(
    figure: "Figure", results: Sequence[Result], request: EstimateRequest, time_unit: str | None
) -> None:
    """Draw the results on an empty figure. `time_unit` is a plural such as "days", if it is known."""
    if request.window:
        _draw_windows(figure, results, request.confidence, time_unit)
        return
    panels = [_panel(result, request.confidence) for result in results]
    one_unit = time_unit.removesuffix("s") if time_unit else "unit of time"
    fits.series_beside_fits(figure, one_unit, panels)


def _panel(result: Result, confidence: float) -> fits.FitPanel:
    assert result.curves is not None
    fields = result.fields
    interval = f"{100 * confidence:g}% from {fields['low']:.3f} to {fields['high']:.3f}"
    title = f"{_name(result)}: H = {fields['H']:.3f}, {interval}"

    fluctuation_curves = None
    if result.fluctuations:
        analysis = result.fluctuations
        title += f", DFA alpha = {analysis.alpha:.3f}"
        fluctuation_curves = (analysis.sizes.astype(float), analysis.values, analysis.line())
    return fits.FitPanel(
        title,
        spectrum=result.curves.spectrum(),
        fitted_frequencies=result.curves.fitted_frequencies(),
        displacements=result.curves.displacements(),
        fluctuations=fluctuation_curves,
    )


def _draw_windows(
    figure: "Figure", results: Sequence[Result], confidence: float, time_unit: str | None
) -> None:
    names = []
    bands = []
    for _, grouped in groupby(results, key=lambda result: result.member):
        windows = list(grouped)
        names.append(_name(windows[0]))
        rows = [
            [window.fields[name] for window in windows]
            for name in ("start", "end", "H", "low", "high")
        ]
        bands.append(np.array(rows))
    fits.over_time(figure, confidence, time_unit, names, bands)


def _name(result: Result) -> str:
    """Return the name of a result's series, short and safe enough for a title."""
    name = result.column if isinstance(result.column, str) else f"column {result.column}"
    if "group" in result.fields:
        name += f", group {result.fields['group']}"
    return _NOT_IN_XML.sub(" ", name)[:_MAX_TITLE_LENGTH]
