"""The picture of paths: lines over time, or tracks in the plane."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .canvas import Array, Canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A long line is cut into about this many chunks, which is more than a picture has columns of pixels.
_CHUNKS_PER_LINE = 2000
# A track in the plane is drawn through at most this many of its points.
_POINTS_PER_TRACK = 8000
# A line with fewer points than this has a marker at each.
_FEW_POINTS = 12

# The outputs whose values belong to the requested times. The others are drawn over their index.
_OUTPUTS_AT_TIMES = ("path", "increments", "driver")
# The outputs that are a function of time, with their symbols. Two coordinates of those form a track.
_SYMBOLS = {"path": "X(t)", "driver": "B(t)"}


def draw(
    canvas: Canvas,
    title: str,
    output: str,
    times: Array,
    shape: tuple[int, ...],
    paths: Iterable[Array],
) -> None:
    """Draw an answer of this shape. `paths` yields its items along the first axis, one by one."""
    [axes] = canvas.panels(title)
    width = shape[-1]
    if output in _OUTPUTS_AT_TIMES:
        x = times[-width:]  # an increment stands at the time at which it ends
        x_label = "time t"
    else:
        x = np.arange(float(width))
        x_label = "index i"

    has_two_coordinates = len(shape) == 3 and shape[1] == 2
    if has_two_coordinates and output in _SYMBOLS:
        _tracks(axes, x, paths)
        return
    axes.set(xlabel=x_label, ylabel=_SYMBOLS.get(output, output))
    lines(axes, x, paths)
    if len(shape) == 3 and shape[1] > 1:
        canvas.legend(axes)


def lines(axes: "Axes", x: Array, paths: Iterable[Array]) -> None:
    """Draw a line over `x` for each path. Where paths have coordinates, each of those has a colour."""
    order = np.argsort(x, kind="stable")
    marker = "o" if len(x) < _FEW_POINTS else None
    for number, path in enumerate(paths):
        coordinates = np.atleast_2d(path)
        for place, values in enumerate(coordinates):
            style: dict[str, Any] = {}
            if len(coordinates) > 1:
                style["color"] = f"C{place}"
                style["label"] = f"dim {place}" if number == 0 else None
            visible = order[_extremes(values[order])]
            axes.plot(x[visible], values[visible], linewidth=1.1, marker=marker, **style)
    axes.margins(x=0)
    axes.patch.set_gid("times")  # the page looks for this id to find where a drag has ended
    axes.grid(True)


def _extremes(values: Array) -> Array:
    """Return the indices of both ends of a line, and of the lowest and highest value in each chunk."""
    count = len(values)
    chunk_length = count // _CHUNKS_PER_LINE
    if chunk_length <= 1:
        return np.arange(count)
    chunks = np.pad(values, (0, -count % chunk_length), "edge").reshape(-1, chunk_length)
    starts = np.arange(0, count, chunk_length)
    lowest = starts + chunks.argmin(axis=1)
    highest = starts + chunks.argmax(axis=1)
    return np.unique(np.concatenate([[0, count - 1], lowest, highest]))


def _tracks(axes: "Axes", times: Array, paths: Iterable[Array]) -> None:
    """Draw paths of two coordinates in the plane, each with a dot at its end."""
    order = np.argsort(times, kind="stable")
    places = np.linspace(0, len(order) - 1, _POINTS_PER_TRACK).round().astype(int)
    visible = order[np.unique(places)]
    for x, y in paths:
        axes.plot(x[visible], y[visible], linewidth=0.9, marker="o", markersize=4, markevery=[-1])
    axes.set(xlabel="dim 0", ylabel="dim 1")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(True)
