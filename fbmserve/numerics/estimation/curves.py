"""The curves in the picture of an estimate: what the series shows, beside what its fit expects."""

from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.diagnostics.evidence import Evidence

# The mean square displacement is drawn at up to this many lags. They reach this share of the series,
# or of a pool's longest track. Longer lags have too few independent pairs.
_LAG_COUNT = 25
_SHARE_OF_SERIES = 1 / 8
_SHARE_OF_TRACK = 1 / 2

# The places on the horizontal axis, the observed values there, and the fitted ones.
Curves = tuple[Array, Array, Array]


@dataclass(frozen=True)
class FitCurves:
    """The curves of one row of some evidence, in the user's units. They are computed on demand."""

    evidence: Evidence
    row: int

    def spectrum(self) -> Curves:
        """Return frequencies in cycles for each unit of time, the periodogram and its fit."""
        spectral = self.evidence.spectral
        frequencies = spectral.omega / (2 * np.pi * self.evidence.design.time_unit)
        observed = spectral.periodograms[self.row] * self._squared_unit
        return frequencies, observed, self._fitted_spectrum()

    def fitted_frequencies(self) -> slice | None:
        """Return the part of `spectrum` that was fitted, or None if all of it was."""
        return self.evidence.spectral.in_scales if self.evidence.assumed.scales else None

    def displacements(self) -> Curves:
        """Return lags in units of time, the mean square displacement less the drift, and its fit."""
        design = self.evidence.design
        longest_track = max(track.step_count for track in self.evidence.tracks)
        share = _SHARE_OF_TRACK if design.is_pool else _SHARE_OF_SERIES
        longest_lag = max(int(share * longest_track), 2)
        lags = np.unique(np.geomspace(1, longest_lag, _LAG_COUNT).astype(int))

        positions = design.steps[self.row].cumsum()
        times = design.lengths.cumsum()
        durations = []
        mean_squares = []
        for lag in lags:
            is_same_track = design.track_numbers[lag:] == design.track_numbers[:-lag]
            durations.append(np.mean((times[lag:] - times[:-lag])[is_same_track]))
            mean_squares.append(np.mean((positions[lag:] - positions[:-lag])[is_same_track] ** 2))

        # A sum of `lag` steps has the steps' spectrum times Fejér's kernel.
        spectral = self.evidence.spectral
        half_omega = spectral.omega / 2
        weights = 2 * self._fitted_spectrum() / (spectral.n * np.sin(half_omega) ** 2)
        fitted = [np.sin(lag * half_omega) ** 2 @ weights for lag in lags]
        return (
            np.array(durations) * design.time_unit,
            np.array(mean_squares) * self._squared_unit,
            np.array(fitted),
        )

    @property
    def _squared_unit(self) -> float:
        return float(self.evidence.design.value_unit[self.row] ** 2)

    def _fitted_spectrum(self) -> Array:
        scale = self.evidence.solutions[self.row].scale
        return np.asarray(self.evidence.spectral.fitted[self.row] * scale**2 * self._squared_unit)
