"""Where a polynomial is held against the true process, and how far from it it may be."""

from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.processes import ornstein_uhlenbeck
from fbmserve.numerics.sampling.fidelity import sampled_steps, sampled_times
from fbmserve.numerics.sampling.model import PathModel

MAX_RELATIVE_ERROR = 0.01
ORDER_PER_STIFFNESS = 10


@dataclass(frozen=True)
class Probes:
    """Times and steps on [0, 1], with their true variances at sigma = 1."""

    rate: float
    times: Array
    variances: Array
    starts: Array
    ends: Array
    step_variances: Array

    @property
    def lengths(self) -> Array:
        return self.ends - self.starts


def probes(model: PathModel, unit_times: Array) -> Probes:
    H, rate = float(model.hurst), model.equation.rate * float(model.horizon)
    distinct = np.unique(unit_times)
    times, (starts, ends) = sampled_times(distinct), sampled_steps(distinct)
    lengths = ends - starts
    if rate:
        shares = ornstein_uhlenbeck.variance(H, rate * times)
        step_shares = ornstein_uhlenbeck.difference_variance(H, rate, starts, lengths)
    else:
        shares, step_shares = np.ones(1), model.expansion.step_variance(H, starts / lengths)
    return Probes(
        rate, times, shares * times ** (2 * H), starts, ends, step_shares * lengths ** (2 * H)
    )
