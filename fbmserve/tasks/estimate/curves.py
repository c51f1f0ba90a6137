"""The field `curves` of an estimate: what its series shows, beside what its fit expects.

shared/pictures/estimates.py draws these curves, for a server's picture and for `plot` in Python.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.curves import FitCurves
from fbmserve.numerics.estimation.fluctuation import Fluctuations
from fbmserve.shared.pictures import spectra
from fbmserve.tasks.estimate.preparation import Prepared

# A point of a curve has three numbers. Each takes 32 bytes in a list, and up to 25 twice over as JSON.
_BYTES_PER_POINT = 3 * (32 + 2 * 25)
# All curves but the spectrum have at most this many points together.
_OTHER_POINTS = 120


def as_field(fit: FitCurves, fluctuations: Fluctuations | None) -> dict[str, Any]:
    """Return the curves by name, with lists as JSON holds them. `fluctuations` comes with `dfa`."""
    frequencies, periodogram, fitted = fit.spectrum()
    by_name = spectra.condense(frequencies, periodogram, fitted)
    by_name["displacement"] = _curve(*fit.displacements())
    if fluctuations:
        sizes = fluctuations.sizes.astype(float)
        by_name["fluctuation"] = _curve(sizes, fluctuations.values, fluctuations.line())

    field: dict[str, Any] = {name: _as_lists(curve) for name, curve in by_name.items()}
    in_scales = fit.fitted_frequencies()
    if in_scales:
        field["fitted_frequencies"] = frequencies[in_scales][[0, -1]].tolist()
    return field


def memory_bytes(prepared: Prepared) -> int:
    """Return a bound on the memory of the curves of all estimates."""
    points = 0
    for job in prepared.jobs:
        for track in job.tracks:
            # A series has a frequency for every two steps.
            spectrum_points = min(track.step_count // 2, spectra.MAX_FREQUENCIES)
            points += len(track.values) * (spectrum_points + _OTHER_POINTS)
    return _BYTES_PER_POINT * points


def _curve(x: Array, observed: Array, fitted: Array) -> spectra.Curve:
    return {"x": x, "observed": observed, "fitted": fitted}


def _as_lists(curve: Mapping[str, Array]) -> dict[str, list[float]]:
    return {name: np.asarray(values, float).tolist() for name, values in curve.items()}
