"""The pictures of a matrix, of a vector, and of errors against the order."""

import math
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from fbmserve.formats.answer import Blocks, Draw, Inches
from fbmserve.numerics import Array
from fbmserve.numerics.progress import checkpoint
from fbmserve.shared.pictures.canvas import WholeFigure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More cells than this could not be told apart.
_CELLS_PER_INCH = 26
# Matplotlib takes the limit of a colour scale for 0 if it is much smaller than this.
_SMALLEST_MAGNITUDE = 1e-280
# The colour scale ignores this share of the smallest entries, which would waste its range.
_IGNORED_SHARE = 0.02
# Curves of different methods often nearly coincide, so they differ in more than their colour.
_CURVE_STYLES = ("o-", "s--", "^:", "x-.", "+:")
# A curve with fewer points than this has a marker at each.
_FEW_POINTS = 40
# The most curves whose legend fits inside the axes, and beside them.
_MAX_LEGEND_INSIDE = 5
_MAX_LEGEND_BESIDE = 18


def heat_map(title: str, blocks: Blocks, rows: range, columns: range, inches: Inches) -> Draw:
    """Reduce a matrix to the cells that a picture of this size shows, and return their drawing."""
    most_cells = int(_CELLS_PER_INCH * min(inches))
    rows_per_cell = math.ceil(len(rows) / most_cells)
    columns_per_cell = math.ceil(len(columns) / most_cells)
    cells = pooled(blocks, len(rows), rows_per_cell, columns_per_cell)
    return partial(_draw_heat_map, title, cells, rows, columns)


def _draw_heat_map(title: str, cells: Array, rows: range, columns: range, figure: "Figure") -> None:
    """Draw cells whose colour shows their sign, and their magnitude on a log scale."""
    from matplotlib.colors import SymLogNorm
    from matplotlib.ticker import MaxNLocator

    bottom, top = _exponent_range(cells)

    axes = _axes(figure, title, "column j", "row i")
    image = axes.imshow(
        cells,
        "RdBu_r",
        SymLogNorm(10.0**bottom, linscale=0.5, vmin=-(10.0**top), vmax=10.0**top),
        aspect=1 if len(rows) == len(columns) else "auto",
        interpolation="none",
        extent=(columns.start - 0.5, columns.stop - 0.5, rows.stop - 0.5, rows.start - 0.5),
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))

    # The colour bar has about three powers of ten on each side of 0.
    exponent_step = max((top - bottom) // 3, 1)
    powers = 10.0 ** np.arange(top, bottom, -exponent_step)
    ticks = np.concatenate([-powers, [0], powers[::-1]])
    label = "entry" if cells.shape == (len(rows), len(columns)) else "largest entries"
    colour_bar = figure.colorbar(image, ticks=ticks, label=f"{label} (log scale)")
    colour_bar.minorticks_off()


def pooled(blocks: Blocks, height: int, rows_per_cell: int, columns_per_cell: int) -> Array:
    """Shrink a matrix of this height to cells, each of which has its entry of the largest magnitude.

    Signs often alternate with i + j, and the largest entry of each cell would then paint a whole
    region in one sign. So neighbouring cells take the entries of even and of odd i + j in turn.
    """

    def narrowed(i: int, row: Array) -> Array:
        j = np.arange(len(row))
        cell_parity = i // rows_per_cell + j // columns_per_cell
        eligible = np.where((i + j + cell_parity) % 2 == 0, row, 0.0)
        return _largest(eligible[None], columns_per_cell)

    narrow_rows = (narrowed(i, row) for i, row in enumerate(chain.from_iterable(blocks)))
    cell_rows = []
    for _ in range(0, height, rows_per_cell):
        checkpoint()
        band = np.vstack(list(islice(narrow_rows, rows_per_cell)))
        cell_rows.append(_largest(band.T, rows_per_cell).T)
    return np.vstack(cell_rows)


def magnitudes(title: str, blocks: Blocks, rows: range) -> Draw:
    """Read a vector, and return the drawing of its entries."""
    vector = np.concatenate([block[:, 0].copy() for block in blocks])
    return partial(_draw_magnitudes, title, np.array(rows), vector)


def _draw_magnitudes(title: str, indices: Array, vector: Array, figure: "Figure") -> None:
    """Draw the magnitudes of the entries on a log scale, with a marker for each sign."""
    axes = _axes(figure, title, "index i", "size of the entry")
    for sign, marker, label in ((1, "o", "positive"), (-1, "x", "negative")):
        has_sign = sign * vector > 0
        axes.plot(indices[has_sign], sign * vector[has_sign], marker, markersize=4, label=label)
    if vector.any():
        axes.set_yscale("log")
    axes.legend()


def error_curves(
    figure: "Figure", title: str, curves: dict[str, list[tuple[int, float]]], names: tuple[str, str]
) -> None:
    """Draw labelled curves of (order, error) on logarithmic axes, whose labels are `names`."""
    from matplotlib.ticker import StrMethodFormatter

    axes = _axes(figure, title, *names)
    for number, (label, points) in enumerate(curves.items()):
        orders, errors = zip(*sorted(points), strict=True)
        style = _CURVE_STYLES[number % len(_CURVE_STYLES)]
        marker_size = 5 if len(points) < _FEW_POINTS else 0
        axes.loglog(orders, errors, style, markersize=marker_size, fillstyle="none", label=label)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.grid()
    if len(curves) <= _MAX_LEGEND_INSIDE:
        axes.legend()
    elif len(curves) <= _MAX_LEGEND_BESIDE:
        WholeFigure(figure).legend(axes)


def _axes(figure: "Figure", title: str, x_label: str, y_label: str) -> "Axes":
    figure.suptitle(title, wrap=True, fontsize=12)
    return figure.add_subplot(xlabel=x_label, ylabel=y_label)


def _exponent_range(cells: Array) -> tuple[int, int]:
    """Return the two powers of ten between which nearly all non-zero magnitudes lie."""
    nonzero = np.abs(cells[cells != 0]) if cells.any() else np.ones(1)
    nonzero = np.maximum(nonzero, _SMALLEST_MAGNITUDE)
    top = math.ceil(np.log10(nonzero.max()))
    bottom = math.floor(np.log10(np.quantile(nonzero, _IGNORED_SHARE)))
    return min(bottom, top - 1), top


def _largest(values: Array, group_size: int) -> Array:
    """Return, for each group of that many consecutive columns, the value of the largest magnitude."""
    starts = np.arange(0, values.shape[1], group_size)
    highest = np.maximum.reduceat(values, starts, axis=1)
    lowest = np.minimum.reduceat(values, starts, axis=1)
    return np.asarray(np.where(highest >= -lowest, highest, lowest))
