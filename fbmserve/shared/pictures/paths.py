"""The picture of paths: lines over time, or tracks in the plane."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .canvas import Array, Canvas, Drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A long line is cut into this many columns for each inch of the picture. A column is then narrower than
# the line is thick, so that nothing within it can be told apart.
_COLUMNS_PER_INCH = 100
# Of each column, the first, lowest, highest and last values are drawn.
_POINTS_PER_COLUMN = 4
# A track in the plane is drawn through at most this many of its points.
_POINTS_PER_TRACK = 8000
# A line with fewer points than this has a marker at each.
_FEW_POINTS = 12

# The outputs whose values belong to the requested times. The others are drawn over their index.
_OUTPUTS_AT_TIMES = ("path", "increments", "driver")
# The outputs that are a function of time, with their symbols. Two coordinates of those form a track.
_SYMBOLS = {"path": "X(t)", "driver": "B(t)"}


class Lines(NamedTuple):
    """The visible points of some paths. Each item of `paths` has a row of values for each coordinate."""

    x: Array
    paths: list[Array]


def prepare(
    title: str,
    output: str,
    times: Array,
    shape: tuple[int, ...],
    paths: Iterable[Array],
    inches: float,
) -> Drawing:
    """Reduce an answer of this shape to what a picture of this width shows.

    `paths` yields the answer's items along its first axis, one by one.
    """
    width = shape[-1]
    if output in _OUTPUTS_AT_TIMES:
        x = times[-width:]  # an increment stands at the time at which it ends
        x_label = "time t"
    else:
        x = np.arange(float(width))
        x_label = "index i"

    if _is_tracks(output, shape):
        return partial(_draw_tracks, title, _visible_tracks(x, paths))
    labels = {"xlabel": x_label, "ylabel": _SYMBOLS.get(output, output)}
    return partial(_draw_over_time, title, labels, visible_lines(x, paths, inches))


def point_count(output: str, shape: tuple[int, ...], inches: float) -> int:
    """Return at most how many points are drawn of an answer with this shape."""
    if _is_tracks(output, shape):
        return shape[0] * min(shape[-1], _POINTS_PER_TRACK)
    line_count = int(np.prod(shape[:-1]))
    return line_count * min(shape[-1], _POINTS_PER_COLUMN * _column_count(inches))


def _is_tracks(output: str, shape: tuple[int, ...]) -> bool:
    has_two_coordinates = len(shape) == 3 and shape[1] == 2
    return has_two_coordinates and output in _SYMBOLS


def _column_count(inches: float) -> int:
    return round(_COLUMNS_PER_INCH * inches)


def visible_lines(x: Array, paths: Iterable[Array], inches: float) -> Lines:
    """Return the points of each path that decide how its line over `x` looks at this width.

    This is the M4 aggregation of Jugel et al. (2014): a line looks the same if, in each narrow column, it
    goes only through its first, lowest, highest and last values.
    """
    order = _increasing_order(x)
    x = x[order]
    column_count = _column_count(inches)
    if len(x) <= _POINTS_PER_COLUMN * column_count:
        return Lines(x, [np.atleast_2d(path)[:, order].copy() for path in paths])

    left_edges = np.linspace(x[0], x[-1], column_count, endpoint=False)
    firsts = np.unique(np.searchsorted(x, left_edges))
    lasts = np.append(firsts[1:], len(x)) - 1

    reduced_paths = []
    for path in paths:
        values = np.atleast_2d(path)[:, order]
        lowest = np.minimum.reduceat(values, firsts, axis=1)
        highest = np.maximum.reduceat(values, firsts, axis=1)
        points = np.stack([values[:, firsts], lowest, highest, values[:, lasts]], axis=-1)
        reduced_paths.append(points.reshape(len(values), -1))
    reduced_x = np.stack([x[firsts], x[firsts], x[lasts], x[lasts]], axis=-1)
    return Lines(reduced_x.ravel(), reduced_paths)


def _visible_tracks(times: Array, paths: Iterable[Array]) -> list[Array]:
    """Return the two coordinates of each path, at evenly spread ones of its times."""
    places = np.unique(np.linspace(0, len(times) - 1, _POINTS_PER_TRACK).round().astype(int))
    order = _increasing_order(times)
    visible = places if isinstance(order, slice) else order[places]
    return [path[:, visible] for path in paths]


def _increasing_order(x: Array) -> Array | slice:
    """Return the index that sorts `x`. If it is sorted already, that is a slice, which copies nothing."""
    if np.all(x[:-1] <= x[1:]):
        return slice(None)
    return np.argsort(x, kind="stable")


def _draw_over_time(title: str, labels: dict[str, str], lines: Lines, canvas: Canvas) -> None:
    [axes] = canvas.panels(title)
    axes.set(**labels)
    draw_lines(axes, lines)
    has_coordinates = len(lines.paths[0]) > 1
    if has_coordinates:
        canvas.legend(axes)


def draw_lines(axes: "Axes", lines: Lines) -> None:
    """Draw a line for each path. Where paths have coordinates, each of those has a colour."""
    marker = "o" if len(lines.x) < _FEW_POINTS else None
    for number, coordinates in enumerate(lines.paths):
        for place, values in enumerate(coordinates):
            style: dict[str, Any] = {}
            if len(coordinates) > 1:
                style["color"] = f"C{place}"
                style["label"] = f"dim {place}" if number == 0 else None
            axes.plot(lines.x, values, linewidth=1.1, marker=marker, **style)
    axes.margins(x=0)
    axes.patch.set_gid("times")  # the page looks for this id to find where a drag has ended
    axes.grid(True)


def _draw_tracks(title: str, tracks: list[Array], canvas: Canvas) -> None:
    """Draw paths of two coordinates in the plane, each with a dot at its end."""
    [axes] = canvas.panels(title)
    for x, y in tracks:
        axes.plot(x, y, linewidth=0.9, marker="o", markersize=4, markevery=[-1])
    axes.set(xlabel="dim 0", ylabel="dim 1")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(True)
