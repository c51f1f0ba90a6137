"""The picture of estimates: each series beside its fit, or H over time for windows.

An estimate is given here as a mapping of its fields, as JSON has them.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import spectra
from .canvas import Canvas, printable
from .spectra import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EstimateFields = Mapping[str, Any]

# More series than this would be too small to read in one picture.
MAX_SERIES = 6

_MAX_NAME_LENGTH = 30
# With fewer windows than this, each has a marker.
_FEW_WINDOWS = 40
# The size of labels in points, for a series that has the picture to itself and for one that shares it.
_LABEL_POINTS = 10
_SMALL_LABEL_POINTS = 7


def draw_fits(
    canvas: Canvas, estimates: Sequence[EstimateFields], confidence: float, time_unit: str | None
) -> None:
    """Draw a row of two or three panels for each estimate, which must have the field `curves`.

    `time_unit` is a plural such as "days", if it is known.
    """
    is_alone = len(estimates) == 1
    points = _LABEL_POINTS if is_alone else _SMALL_LABEL_POINTS
    one_unit = time_unit.removesuffix("s") if time_unit else "unit of time"
    # The name of each curve, and the labels of its two axes.
    parts = [
        ("spectrum", f"cycles per {one_unit}", "power of the steps" if is_alone else "power"),
        ("displacement", "lag", "mean square displacement" if is_alone else "displacement"),
    ]
    if "fluctuation" in estimates[0]["curves"]:
        parts.append(("fluctuation", "window, in steps", "DFA fluctuation"))

    rows = canvas.split(len(estimates), len(parts))
    for number, (row, estimate) in enumerate(zip(rows, estimates, strict=True)):
        panels = row.panels(_title(estimate, confidence), columns=len(parts))
        for axes, (name, x_label, y_label) in zip(panels, parts, strict=False):
            if name == "spectrum":
                _draw_spectrum(axes, estimate["curves"])
            else:
                _draw_points_and_line(axes, estimate["curves"][name])
            axes.set_xlabel(x_label, fontsize=points)
            axes.set_ylabel(y_label, fontsize=points)
            axes.tick_params(labelsize=points)
            axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        if number == 0:
            panels[0].legend(fontsize=points - 1)


def draw_windows(
    canvas: Canvas,
    windows_by_series: Sequence[Sequence[EstimateFields]],
    confidence: float,
    time_unit: str | None,
) -> None:
    """Draw H over time for each series, in a band that shows its interval."""
    [axes] = canvas.panels(f"H in each window, with its {100 * confidence:g}% interval")
    lines = []
    for windows in windows_by_series:
        start, end, H, low, high = (
            np.array([window[name] for window in windows])
            for name in ("start", "end", "H", "low", "high")
        )
        middle = (start + end) / 2
        marker = "o" if len(windows) < _FEW_WINDOWS else None
        [line] = axes.plot(middle, H, marker=marker, markersize=4)
        axes.fill_between(middle, low, high, alpha=0.2, color=line.get_color())
        lines.append(line)

    in_unit = f", in {time_unit}" if time_unit else ""
    axes.set(xlabel=f"the middle of the window{in_unit}", ylabel="H")
    axes.grid(True)
    legend = axes.legend(lines, [_name(windows[0]) for windows in windows_by_series])
    for text in legend.get_texts():
        text.set_parse_math(False)  # a dollar sign in a name is no formula


def _draw_spectrum(axes: "Axes", curves: Mapping[str, Any]) -> None:
    spectra.draw(axes, curves, "fit")
    if "fitted_frequencies" in curves:
        lowest, highest = curves["fitted_frequencies"]
        axes.axvspan(lowest, highest, color="C1", alpha=0.12, label="fitted scales")


def _draw_points_and_line(axes: "Axes", curve: Curve) -> None:
    axes.loglog(curve["x"], curve["observed"], "o", markersize=4)
    axes.loglog(curve["x"], curve["fitted"])


def _title(estimate: EstimateFields, confidence: float) -> str:
    interval = f"{100 * confidence:g}% from {estimate['low']:.3f} to {estimate['high']:.3f}"
    title = f"{_name(estimate)}: H = {estimate['H']:.3f}, {interval}"
    if estimate.get("dfa_alpha") is not None:
        title += f", DFA alpha = {estimate['dfa_alpha']:.3f}"
    return title


def _name(estimate: EstimateFields) -> str:
    """Return the name of an estimate's series, short and safe enough for a title."""
    column = estimate["column"]
    name = column if isinstance(column, str) else f"column {column}"
    if estimate.get("group") is not None:
        name += f", group {estimate['group']}"
    return printable(name)[:_MAX_NAME_LENGTH]
