"""A fitted series, in the form in which it is doubted and drawn."""

from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.series import Assumptions, Design, Series


@dataclass(frozen=True)
class Evidence:
    assumed: Assumptions
    design: Design  # of this series alone
    tracks: list[Series]
    x: Array  # the parameters
    standard_error: float
    deviation: float
    # At the Fourier frequencies of n steps:
    n: int
    ratios: Array  # the periodogram over `fitted`
    fitted: Array  # the spectrum at a deviation of 1
    change: Array  # the derivative of its logarithm in H
    innovations: Array | None = None  # where the ratios are their periodogram

    @property
    def omega(self) -> Array:
        return 2 * np.pi * np.arange(1, len(self.ratios) + 1) / self.n

    @property
    def is_pool(self) -> bool:
        return len(self.tracks) > 1

    def spectrum(self) -> tuple[Array, Array, Array]:
        """Of the steps: frequencies in cycles for each unit of time, the periodogram and the fit."""
        shape = self.fitted * self.design.scale[0] ** 2
        return (
            self.omega / (2 * np.pi * self.design.unit),
            self.ratios * shape,
            self.deviation**2 * shape,
        )

    def displacements(self) -> tuple[Array, Array, Array]:
        """Lags in units of time, the mean square displacement less the drift, and the fit."""
        design, track = self.design, np.isinf(self.design.gaps).cumsum()
        positions, clock = design.steps[0].cumsum(), design.lengths.cumsum()
        most = max(each.count for each in self.tracks) // (2 if self.is_pool else 8)
        lags, times, found = np.unique(np.geomspace(1, max(most, 2), 25).astype(int)), [], []
        for lag in lags:
            same = track[lag:] == track[:-lag]
            times.append(np.mean((clock[lag:] - clock[:-lag])[same]))
            found.append(np.mean((positions[lag:] - positions[:-lag])[same] ** 2))
        half, weights = self.omega / 2, 2 * self.deviation**2 * self.fitted / self.n
        fitted = [(np.sin(lag * half) / np.sin(half)) ** 2 @ weights for lag in lags]
        return (
            np.array(times) * design.unit,
            design.scale[0] ** 2 * np.array(found),
            design.scale[0] ** 2 * np.array(fitted),
        )
