"""The stochastic differential equation that every process solves:

    dX = (drift + rate (mean - X)) dt + sigma dN,     X(0) = x0.

N is the process's driving noise, such as fBm, and has mean 0. The equation is linear, so the mean
of X does not depend on N, and is computed here for all processes.
"""

from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array


@dataclass(frozen=True)
class Equation:
    """The terms of the equation. With the defaults, X is the noise N itself.

    Each field is set by the process's option of the same name, if it has one.
    """

    x0: float = 0.0
    drift: float = 0.0
    sigma: float = 1.0
    rate: float = 0.0  # how fast X returns to `mean`, per unit of time
    mean: float = 0.0
    stationary: bool = False  # whether X(0) is drawn from the stationary distribution, ignoring x0

    def expectation(self, times: Array) -> Array:
        """Return E X(t) at each time. This assumes that no process has both a drift and a rate."""
        start = self.mean if self.stationary else self.x0
        if self.rate:
            return start * np.exp(-self.rate * times) - self.mean * np.expm1(-self.rate * times)
        return start + self.drift * times
