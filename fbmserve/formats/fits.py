"""How data is drawn beside its law."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fbmserve.formats import pictures
from fbmserve.formats.answer import Blocks
from fbmserve.numerics import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Curves = tuple[Array, Array, Array]  # places, what was found there, and what the law expects

# About this many characters of a title fit into an inch.
_CHARACTERS_PER_INCH = 11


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


@dataclass(frozen=True)
class FitPanel:
    """The curves of one fitted series.

    `fitted_frequencies` is the part of the spectrum that was fitted, unless all of it was.
    `fluctuations` is the function of detrended fluctuation analysis, if that was asked for.
    """

    title: str
    spectrum: Curves
    fitted_frequencies: slice | None
    displacements: Curves
    fluctuations: Curves | None


def series_beside_fits(figure: "Figure", time_unit: str, panels: list[FitPanel]) -> None:
    """Draw a row of two or three plots for each panel. More than two panels fill two columns."""
    across = 2 if len(panels) > 2 else 1
    parts = figure.subfigures(math.ceil(len(panels) / across), across, squeeze=False).ravel()
    is_alone = len(panels) == 1
    font_size = 10 if is_alone else 7
    title_width = max(round(_CHARACTERS_PER_INCH * figure.get_figwidth() / across), 10)

    for part, panel in zip(parts, panels, strict=False):
        title = textwrap.fill(panel.title, title_width)
        part.suptitle(title, parse_math=False, fontsize=font_size + 1)
        plots = part.subplots(1, 2 if panel.fluctuations is None else 3)

        spectrum(plots[0], panel.spectrum, "fit")
        if panel.fitted_frequencies:
            fitted = panel.spectrum[0][panel.fitted_frequencies]
            plots[0].axvspan(fitted[0], fitted[-1], color="C1", alpha=0.12, label="fitted scales")
        power = "power of the steps" if is_alone else "power"
        _label(plots[0], f"cycles per {time_unit}", power, font_size)

        _points_and_line(plots[1], panel.displacements)
        displacement = "mean square displacement" if is_alone else "displacement"
        _label(plots[1], "lag", displacement, font_size)

        if panel.fluctuations is not None:
            _points_and_line(plots[2], panel.fluctuations)
            _label(plots[2], "window, in steps", "DFA fluctuation", font_size)
    figure.axes[0].legend(fontsize=font_size - 1)


def _points_and_line(axes: "Axes", curves: Curves) -> None:
    places, observed, expected = curves
    axes.loglog(places, observed, "o", markersize=4)
    axes.loglog(places, expected)


def _label(axes: "Axes", x_label: str, y_label: str, font_size: int) -> None:
    axes.set_xlabel(x_label, fontsize=font_size)
    axes.set_ylabel(y_label, fontsize=font_size)
    axes.tick_params(labelsize=font_size)
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)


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
