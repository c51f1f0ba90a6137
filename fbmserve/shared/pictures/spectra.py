"""A periodogram beside the spectrum of a model, as the pictures of noise and of estimates show it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .canvas import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A curve has three lists of equal length: its places "x", the values that were "observed" there, and
# those that the model gives, "fitted". The field `curves` of an estimate holds several by name.
Curve = Mapping[str, Array]

# Frequencies are thinned to at most this many, evenly spaced in their logarithm.
MAX_FREQUENCIES = 2000
# The periodogram scatters widely, so its means over up to this many bands show a misfit better.
_BAND_COUNT = 24
# A periodogram can come arbitrarily near to 0. The axis ends this far below the model's spectrum.
_RANGE_BELOW_MODEL = 1e3


def condense(frequencies: Array, periodogram: Array, fitted: Array) -> dict[str, Curve]:
    """Return the curves "spectrum" and "spectrum_means", whose length does not grow with a series."""
    count = len(frequencies)
    shown = _spaced_in_logarithm(count, MAX_FREQUENCIES)[:-1]
    edges = _spaced_in_logarithm(count, _BAND_COUNT + 1)

    thinned = {}
    means = {}
    for name, values in (("x", frequencies), ("observed", periodogram), ("fitted", fitted)):
        thinned[name] = values[shown]
        means[name] = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    return {"spectrum": thinned, "spectrum_means": means}


def draw(axes: "Axes", curves: Mapping[str, Curve], model_label: str) -> None:
    """Draw the curves that `condense` returns."""
    spectrum = curves["spectrum"]
    means = curves["spectrum_means"]
    axes.loglog(
        spectrum["x"], spectrum["observed"], ".", color="0.7", markersize=3, label="periodogram"
    )
    axes.loglog(means["x"], means["observed"], "o", markersize=4, label="its means")
    axes.loglog(spectrum["x"], spectrum["fitted"], label=model_label)

    lowest, _ = axes.get_ylim()
    axes.set_ylim(bottom=max(lowest, min(spectrum["fitted"]) / _RANGE_BELOW_MODEL))
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)


def _spaced_in_logarithm(last: int, count: int) -> Array:
    """Return at most `count` distinct indices from 0 to `last`, which lie closest together near 0."""
    return np.unique(np.geomspace(1, last + 1, count).astype(int) - 1)
