"""Where a picture is drawn: on a whole figure, or on the axes that a user gives.

A picture asks its canvas for panels, and draws as many of its parts as it gets panels. So a user
who gives one Axes to a picture with two parts gets the first part.
"""

import importlib.util
import math
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Array = NDArray[Any]
GivenAxes: TypeAlias = "Axes | Sequence[Axes] | Array | None"

DEFAULT_INCHES = (8.0, 5.0)
LAYOUT: Final = "compressed"
STYLE: Any = {
    "font.size": 11,
    "axes.titlesize": 12,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": 0.3,
}

_TITLE_POINTS = 12
# The size of a title where several pictures share a figure.
_SMALL_TITLE_POINTS = 8
# About this many characters of a title fit into an inch.
_CHARACTERS_PER_INCH = 11
# SVG cannot hold control characters, lone surrogates or these two non-characters.
_NOT_IN_XML = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class Canvas(ABC):
    """The place for one picture."""

    @abstractmethod
    def panels(self, title: str, rows: int = 1, columns: int = 1) -> list["Axes"]:
        """Write the title, and return at least one and at most rows x columns panels, row by row."""

    @abstractmethod
    def split(self, count: int, panels_each: int) -> list["Canvas"]:
        """Return a canvas for each of several pictures, which each have a row of panels."""

    @abstractmethod
    def legend(self, axes: "Axes") -> None:
        """Add the legend of these axes, where it hides as little as possible."""


# Draws a picture whose data has been reduced already.
Drawing: TypeAlias = Callable[[Canvas], None]


class WholeFigure(Canvas):
    """An empty figure, which the picture lays out."""

    def __init__(self, figure: "Figure") -> None:
        self._figure = figure

    def panels(self, title: str, rows: int = 1, columns: int = 1) -> list["Axes"]:
        text = _wrapped(title, self._figure.get_figwidth())
        self._figure.suptitle(text, fontsize=_TITLE_POINTS, parse_math=False)
        return list(self._figure.subplots(rows, columns, squeeze=False).flat)

    def split(self, count: int, panels_each: int) -> list[Canvas]:
        if count == 1:
            return [self]
        across = 2 if count > 2 else 1
        grid = self._figure.add_gridspec(math.ceil(count / across), across * panels_each)
        cells = range(count * panels_each)
        axes = [self._figure.add_subplot(grid[cell]) for cell in cells]
        return OwnAxes(axes).split(count, panels_each)

    def legend(self, axes: "Axes") -> None:
        self._figure.legend(loc="outside right center", fontsize="small", frameon=False)


class OwnAxes(Canvas):
    """Axes that already exist. The picture changes nothing else on their figure."""

    def __init__(self, axes: Sequence["Axes"], title_points: float | None = None) -> None:
        self._axes = list(axes)
        self._title_points = title_points

    def panels(self, title: str, rows: int = 1, columns: int = 1) -> list["Axes"]:
        panels = self._axes[: rows * columns]
        top_row = panels[:columns]
        # The title starts at the first panel, and may run on over the others in its row.
        inches = sum(axes.bbox.width / axes.figure.dpi for axes in top_row)
        size: dict[str, Any] = {}
        if self._title_points:
            size["fontsize"] = self._title_points
            inches *= _TITLE_POINTS / self._title_points
        place: Any = "left" if len(top_row) > 1 else "center"
        panels[0].set_title(_wrapped(title, inches), loc=place, parse_math=False, **size)
        return panels

    def split(self, count: int, panels_each: int) -> list[Canvas]:
        if count == 1:
            return [self]
        share = len(self._axes) // count
        if share == 0:
            raise ValueError(
                f"There are {count} series to draw, but ax has only {len(self._axes)} axes. "
                "Give at least one for each series, or leave ax out."
            )
        starts = range(0, count * share, share)
        return [OwnAxes(self._axes[start : start + share], _SMALL_TITLE_POINTS) for start in starts]

    def legend(self, axes: "Axes") -> None:
        axes.legend(fontsize="small")


def plot(draw: Drawing, ax: GivenAxes) -> "Axes":
    """Draw a picture on the given axes, or else on a new figure of pyplot. Return its first panel."""
    require_matplotlib()
    import matplotlib
    from matplotlib.axes import Axes

    if ax is not None:
        given = list(np.ravel(np.array(ax, dtype=object)))
        if not given or not all(isinstance(axes, Axes) for axes in given):
            raise TypeError(
                f"ax must be an Axes of Matplotlib or a list of them, but it is a {type(ax).__name__}. "
                "Make them with figure, ax = matplotlib.pyplot.subplots(), or leave ax out."
            )
        draw(OwnAxes(given))
        first: Axes = given[0]
        return first

    from matplotlib import pyplot

    # The first figure loads the backend, whose own settings must outlast the temporary style.
    figure = pyplot.figure(figsize=DEFAULT_INCHES, layout=LAYOUT)
    try:
        with matplotlib.rc_context(STYLE):
            draw(WholeFigure(figure))
    except BaseException:
        pyplot.close(figure)
        raise
    return figure.axes[0]


def require_matplotlib() -> None:
    """Raise ImportError with a remedy if Matplotlib is missing, as it may be beside the client."""
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError("plot needs Matplotlib. Install it: pip install matplotlib")


def with_seed(title: str, seed: int | None) -> str:
    """Return the title of a sample's picture, which ends with the seed if there is one."""
    return title if seed is None else f"{title}, seed {seed}"


def printable(text: str) -> str:
    """Return a user's text with spaces for the characters that a picture cannot hold."""
    return _NOT_IN_XML.sub(" ", text)


def _wrapped(title: str, inches: float) -> str:
    """Return the title in lines that fit this width."""
    shortest_line = 10
    return textwrap.fill(title, max(round(_CHARACTERS_PER_INCH * inches), shortest_line))
