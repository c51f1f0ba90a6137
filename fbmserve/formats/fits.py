"""How data is drawn beside its law."""

import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from fbmserve.formats import pictures
from fbmserve.formats.answer import Blocks
from fbmserve.numerics import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Curves = tuple[Array, Array, Array]  # places, what was found there, and what the law expects


def spectrum(axes: "Axes", curves: Curves, law: str) -> None:
    """The periodogram's means over bands of frequencies show a misfit."""
    frequencies, periodogram, expected = curves
    shown, edges = (
        np.unique(np.geomspace(1, len(expected) + 1, count).astype(int) - 1) for count in (2000, 25)
    )
    shown = shown[shown < len(expected)]
    bands = [
        np.add.reduceat(each, edges[:-1]) / np.diff(edges) for each in (frequencies, periodogram)
    ]
    axes.loglog(
        frequencies[shown], periodogram[shown], ".", color="0.7", markersize=3, label="periodogram"
    )
    axes.loglog(*bands, "o", markersize=4, label="its means")
    axes.loglog(frequencies[shown], expected[shown], label=law)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], expected.min() / 1e3))
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)


def spectra_and_displacements(
    figure: "Figure", unit: str, panels: list[tuple[str, Curves, Curves]]
) -> None:
    across = 1 + (len(panels) > 2)
    parts = figure.subfigures(-(-len(panels) // across), across, squeeze=False).ravel()
    size = 10 if len(panels) == 1 else 7
    for part, (title, powers, (lags, found, expected)) in zip(parts, panels, strict=False):
        part.suptitle(
            textwrap.fill(title, max(round(11 * figure.get_figwidth() / across), 10)),
            parse_math=False,
            fontsize=size + 1,
        )
        left, right = part.subplots(1, 2)
        spectrum(left, powers, "fit")
        right.loglog(lags, found, "o", markersize=4)
        right.loglog(lags, expected)
        for axes, x, y in (
            (left, f"cycles per {unit}", "power of the steps"),
            (right, "lag", "mean square displacement"),
        ):
            axes.set_xlabel(x, fontsize=size)
            axes.set_ylabel(
                y if len(panels) == 1 else y.split()[-1 if axes is right else 0], fontsize=size
            )
            axes.tick_params(labelsize=size)
            axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    figure.axes[0].legend(fontsize=size - 1)


def over_time(
    figure: "Figure", confidence: float, unit: str | None, names: list[str], bands: list[Array]
) -> None:
    """Each band has rows of starts, ends, H, and the two ends of its interval."""
    figure.suptitle(f"H in each window, with its {100 * confidence:g}% interval", fontsize=12)
    axes = figure.add_subplot(
        xlabel="the middle of the window" + (f", in {unit}" if unit else ""), ylabel="H"
    )
    lines = []
    for starts, ends, H, low, high in bands:
        lines += axes.plot(
            (starts + ends) / 2, H, marker="o" if len(H) < 40 else None, markersize=4
        )
        axes.fill_between((starts + ends) / 2, low, high, alpha=0.2, color=lines[-1].get_color())
    axes.grid()
    for text in axes.legend(lines, names).get_texts():
        text.set_parse_math(False)


def series_and_spectrum(
    figure: "Figure", title: str, times: Array, blocks: Blocks, curves: Callable[[], Curves]
) -> None:
    """`curves` is asked once the blocks have been drawn."""
    above, below = figure.subfigures(2, squeeze=False).ravel()
    pictures.lines(above, title, ("time, in s", "x(t)"), times, blocks)
    axes = below.add_subplot(xlabel="frequency, in Hz", ylabel="density, one-sided")
    if (found := curves())[1].any() and found[2].all():
        spectrum(axes, found, "exact spectrum")
        axes.legend(fontsize="small")
