"""PNG and SVG, and how a matrix, errors and paths are drawn."""

import io
from collections.abc import Iterator
from itertools import islice, starmap
from typing import TYPE_CHECKING, Any

import numpy as np

from fbmserve.formats.answer import Answer, Blocks
from fbmserve.numerics import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

# More cells or points than these could not be seen.
_CELLS_PER_INCH = 26
_POINTS = 2000

_STYLE: Any = {
    "font.size": 11,
    "axes.titlesize": 12,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": 0.3,
    "svg.hashsalt": "fbmserve",  # else ids are random, and an ETag needs the same bytes each time
}


def picture(kind: str, answer: Answer, inches: tuple[float, float]) -> Iterator[bytes]:
    import matplotlib
    from matplotlib.figure import Figure

    assert answer.presentation.draw
    image = io.BytesIO()
    # A matplotlibrc in the current folder is read in any case.
    defaults = {
        name: value for name, value in matplotlib.rcParamsDefault.items() if name != "backend"
    }
    with matplotlib.rc_context(defaults | _STYLE):
        figure = Figure(inches, layout="compressed")
        answer.presentation.draw(answer, figure)
        figure.savefig(
            image, format=kind, dpi=200, metadata={"Date": None} if kind == "svg" else None
        )
    yield image.getvalue()


def heat_map(figure: "Figure", title: str, blocks: Blocks, rows: range, columns: range) -> None:
    """Signed magnitudes on a log scale."""
    from matplotlib.colors import SymLogNorm
    from matplotlib.ticker import MaxNLocator

    most = int(_CELLS_PER_INCH * min(figure.get_size_inches()))
    down, across = (-(-len(span) // most) for span in (rows, columns))
    cells = pooled(blocks, len(rows), down, across)
    sizes = np.abs(cells[cells != 0]) if cells.any() else np.ones(1)
    sizes = np.maximum(sizes, 1e-280)  # matplotlib takes smaller limits for 0
    top = int(np.ceil(np.log10(sizes.max())))
    bottom = min(int(np.floor(np.log10(np.quantile(sizes, 0.02)))), top - 1)

    axes = _axes(figure, title, "column j", "row i")
    norm = SymLogNorm(10.0**bottom, linscale=0.5, vmin=-(10.0**top), vmax=10.0**top)
    extent = (columns.start - 0.5, columns.stop - 0.5, rows.stop - 0.5, rows.start - 0.5)
    square = len(rows) == len(columns)
    image = axes.imshow(
        cells, "RdBu_r", norm, aspect=1 if square else "auto", interpolation="none", extent=extent
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    decades = 10.0 ** np.arange(top, bottom, -max((top - bottom) // 3, 1))
    label = "entry" if down == across == 1 else "largest entries"
    bar = figure.colorbar(
        image, ticks=np.concatenate([-decades, [0], decades[::-1]]), label=f"{label} (log scale)"
    )
    bar.minorticks_off()


def pooled(blocks: Blocks, height: int, down: int, across: int) -> Array:
    """A cell for each down x across entries, with the largest in size.

    Signs often alternate with i + j, and the largest of all would then paint a whole region in one
    sign. So neighbouring cells take the entries of even and of odd i + j in turn.
    """

    def narrowed(i: int, row: Array) -> Array:
        j = np.arange(len(row))
        return _largest(np.where((i + j + i // down + j // across) % 2, 0.0, row)[None], across)

    narrow = starmap(narrowed, enumerate(row for block in blocks for row in block))
    return np.hstack(
        [_largest(np.vstack(list(islice(narrow, down))).T, down) for _ in range(0, height, down)]
    ).T


def magnitudes(figure: "Figure", title: str, blocks: Blocks, rows: range) -> None:
    vector, indices = np.concatenate([block[:, 0].copy() for block in blocks]), np.array(rows)
    axes = _axes(figure, title, "index i", "size of the entry")
    for sign, marker, label in ((1, "o", "positive"), (-1, "x", "negative")):
        chosen = sign * vector > 0
        axes.plot(indices[chosen], sign * vector[chosen], marker, markersize=4, label=label)
    if vector.any():
        axes.set_yscale("log")
    axes.legend()


def error_curves(
    figure: "Figure", title: str, curves: dict[str, list[tuple[int, float]]], names: tuple[str, str]
) -> None:
    from matplotlib.ticker import StrMethodFormatter

    axes = _axes(figure, title, *names)
    # Methods often nearly coincide, so they differ in more than colour.
    styles = ("o-", "s--", "^:", "x-.", "+:")
    for number, (label, points) in enumerate(curves.items()):
        orders, errors = zip(*sorted(points), strict=True)
        size = 5 if len(points) < 40 else 0
        axes.loglog(
            orders, errors, styles[number % 5], markersize=size, fillstyle="none", label=label
        )
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.grid()
    if len(curves) <= 5:
        axes.legend()
    elif len(curves) <= 18:
        figure.legend(loc="outside right center", fontsize="small", frameon=False)


def lines(
    figure: "Figure | SubFigure", title: str, names: tuple[str, str], x: Array, blocks: Blocks
) -> None:
    """One line for each row. A long one keeps its lowest and its highest point in each stretch.

    Where paths have coordinates, each coordinate has a colour.
    """
    axes, order = _axes(figure, title, *names), np.argsort(x, kind="stable")
    stretch = len(x) // _POINTS
    for row, style in _styled_rows(blocks):
        row, kept = row[order], np.arange(len(x))
        if stretch > 1:
            groups = np.pad(row, (0, -len(row) % stretch), "edge").reshape(-1, stretch)
            extremes = np.stack([groups.argmin(axis=1), groups.argmax(axis=1)]) + kept[::stretch]
            kept = np.unique(np.concatenate([[0, len(x) - 1], extremes.ravel()]))
        axes.plot(
            x[order[kept]], row[kept], linewidth=1.1, marker="o" if len(x) < 12 else None, **style
        )
    axes.margins(x=0)
    axes.patch.set_gid("times")  # the page finds in it where a drag has ended
    axes.grid()
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside right center", fontsize="small", frameon=False)


def _styled_rows(blocks: Blocks) -> Iterator[tuple[Array, dict[str, Any]]]:
    for number, path in enumerate(path for block in blocks for path in block):
        if path.ndim == 1 or len(path) == 1:
            yield path.ravel(), {}
        else:
            for place, row in enumerate(path):
                yield row, {"color": f"C{place}", "label": None if number else f"dim {place}"}


def tracks(figure: "Figure", title: str, times: Array, blocks: Blocks) -> None:
    """Paths of two coordinates in the plane, each with a dot at its end."""
    axes, order = _axes(figure, title, "dim 0", "dim 1"), np.argsort(times, kind="stable")
    kept = order[np.unique(np.linspace(0, len(order) - 1, 4 * _POINTS).round().astype(int))]
    for path in (path for block in blocks for path in block):
        axes.plot(*path[:, kept], linewidth=0.9, marker="o", markersize=4, markevery=[-1])
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid()


def relief(figure: "Figure", title: str, field: Array, spacing: tuple[float, ...]) -> None:
    """A surface in light from the upper left, or the three middle slices of a volume."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LightSource, Normalize

    figure.suptitle(title, wrap=True, fontsize=12)
    colours = ScalarMappable(
        Normalize(field.min(), field.max()), "gist_earth" if field.ndim == 2 else "viridis"
    )
    planes = [(0, 1)] if field.ndim == 2 else [(0, 1), (0, 2), (1, 2)]
    for axes, plane in zip(figure.subplots(1, len(planes), squeeze=False)[0], planes, strict=True):
        part = tuple(
            slice(None, None, -(-n // 1200)) if k in plane else n // 2
            for k, n in enumerate(field.shape)
        )
        heights, (down, across) = field[part], (spacing[k] * (field.shape[k] - 1) for k in plane)
        image = colours.to_rgba(heights)[..., :3]
        if field.ndim == 2:  # at a slope that shows any scale
            slopes = np.abs(np.diff(heights)).mean() or 1
            image = LightSource(225).shade_rgb(
                image, heights, vert_exag=0.7 / slopes, blend_mode="soft"
            )
        is_flat = not 0.1 < down / across < 10
        axes.imshow(
            image,
            origin="lower",
            extent=(0, across, 0, down),
            aspect="auto" if is_flat else "equal",
        )
        axes.set(ylabel=f"axis {plane[0]}", xlabel=f"axis {plane[1]}")
    figure.colorbar(colours, ax=figure.axes, label="B(x)")


def _axes(figure: "Figure | SubFigure", title: str, x: str, y: str) -> "Axes":
    figure.suptitle(title, wrap=True, fontsize=12)
    return figure.add_subplot(xlabel=x, ylabel=y)


def _largest(values: Array, group: int) -> Array:
    """In each run of `group` columns, the value of the largest size."""
    starts = np.arange(0, values.shape[1], group)
    high, low = (
        np.maximum.reduceat(values, starts, axis=1),
        np.minimum.reduceat(values, starts, axis=1),
    )
    return np.asarray(np.where(high >= -low, high, low))
