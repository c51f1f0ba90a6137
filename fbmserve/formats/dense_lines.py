"""Paint the lines of a PNG with Pillow, where they are too dense for Matplotlib.

Matplotlib smooths the edges of a line, which takes time for every pixel of its length. A hundred rough paths
are tens of millions of pixels long, and take many seconds. They also cover each other so thickly that no
edge is seen. So such lines are painted without smoothing, which is about twenty times as fast, needs no
turn at Matplotlib, and can stop after any line. Matplotlib still draws the axes, the legend and any markers.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image, ImageDraw

from fbmserve.numerics import Array
from fbmserve.numerics.progress import checkpoint

# Matplotlib takes about a third of a second for lines of this total length, in pixels.
_MAX_SMOOTH_LENGTH = 2_000_000
# Lines lie at 2, in front of the grid. Their painting goes just behind their markers.
_Z_ORDER = 1.9


class Painting(Artist):
    """The lines of one Axes, as an image that covers exactly its pixels."""

    def __init__(self, axes: Axes, lines: list[Line2D]) -> None:
        """Take what is needed of the lines. The figure's layout and resolution must be final."""
        super().__init__()
        self.set_zorder(_Z_ORDER)
        self.set_in_layout(False)
        self._left, self._bottom, width, height = (round(edge) for edge in axes.bbox.bounds)
        self._size = (width, height)
        self._to_pixels: Any = axes.transData.frozen()
        self._points = [np.asarray(line.get_xydata()) for line in lines]

        # A pixel holds the number of the topmost line there, counted from 1, or 0 for none.
        colours = to_rgba_array(["none", *(line.get_color() for line in lines)])
        self._palette = np.round(255 * colours).astype(np.uint8)
        self._pixels: Any = None

    def paint(self) -> None:
        """Paint the lines in their order. This uses nothing that Matplotlib shares among figures."""
        width, height = self._size
        # The image is transposed. Most strokes are nearly vertical, and so they run along its memory.
        image = Image.new("I", (height, width))
        pen = ImageDraw.Draw(image)
        for number, points in enumerate(self._points, start=1):
            checkpoint()
            pixels = self._to_pixels.transform(points) - (self._left, self._bottom)
            pen.line(pixels[:, ::-1].ravel().tolist(), fill=number)
        self._pixels = self._palette[_thickened(np.asarray(image).T)]

    def draw(self, renderer: RendererBase) -> None:
        context = renderer.new_gc()
        renderer.draw_image(context, self._left, self._bottom, self._pixels)
        context.restore()


def take_from(figure: Figure, pixels_per_inch: int) -> list[Painting]:
    """Replace the lines of each dense Axes by a painting. The caller must `paint` each of those."""
    scale = pixels_per_inch / figure.dpi
    dense_axes = [axes for axes in figure.axes if scale * _length(axes) > _MAX_SMOOTH_LENGTH]
    if not dense_axes:
        return []

    lines_by_axes = {axes: _solid_lines(axes) for axes in dense_axes}
    for lines in lines_by_axes.values():
        for line in lines:
            line.set_linestyle("none")
            line.set_in_layout(False)

    # A painting fits only one place and size of its Axes, so the layout is computed now and then fixed.
    figure.set_dpi(pixels_per_inch)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")

    paintings = []
    for axes, lines in lines_by_axes.items():
        painting = Painting(axes, lines)
        axes.add_artist(painting)
        paintings.append(painting)
    return paintings


def _solid_lines(axes: Axes) -> list[Line2D]:
    return [line for line in axes.lines if line.get_linestyle() == "-"]


def _length(axes: Axes) -> float:
    """Return roughly the total length of the lines, in the figure's pixels. Logarithmic axes count as 0."""
    if axes.get_xscale() != "linear" or axes.get_yscale() != "linear":
        return 0.0
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()
    spans = np.abs([right - left, top - bottom])
    travel = np.zeros(2)
    for line in _solid_lines(axes):
        travel += np.abs(np.diff(np.asarray(line.get_xydata()), axis=0)).sum(axis=0)
    return float(travel / spans @ axes.bbox.size)


def _thickened(line_numbers: Array) -> Any:
    """Return an image whose lines are three pixels thick, as Matplotlib's are, and not one."""
    thick = np.array(line_numbers, np.uint16, order="C")
    for view in (thick, thick.T):
        thin = view.copy()
        np.maximum(view[1:], thin[:-1], out=view[1:])
        np.maximum(view[:-1], thin[1:], out=view[:-1])
    return thick
