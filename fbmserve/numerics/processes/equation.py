"""The one equation that every process solves. Options of these names set its terms."""

from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array


@dataclass(frozen=True)
class Equation:
    """dX = (drift + rate (mean - X)) dt + sigma dN, from X(0) = x0. The defaults give the noise N itself."""

    x0: float = 0.0
    drift: float = 0.0
    sigma: float = 1.0
    rate: float = 0.0
    mean: float = 0.0
    stationary: bool = False  # whether X(0) has the stationary law, in place of x0

    def expectation(self, times: Array) -> Array:
        """E X(t). No process has both a drift and a rate."""
        start = self.mean if self.stationary else self.x0
        if self.rate:
            return start * np.exp(-self.rate * times) - self.mean * np.expm1(-self.rate * times)
        return start + self.drift * times
