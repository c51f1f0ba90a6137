"""The true variances with which a polynomial is compared, and the limits that it must keep.

The comparison is made at *probes*: a selection of the requested times, and of the steps between
them. Time is scaled so that the horizon T is 1, and sigma is taken as 1. Neither changes a ratio of
variances. accuracy.py measures the polynomial at the probes, and advice.py predicts it there.
"""

from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.processes import ornstein_uhlenbeck
from fbmserve.numerics.sampling.fidelity import sampled_steps, sampled_times
from fbmserve.numerics.sampling.model import PathModel

# A polynomial that misses more than this share of the variance over [0, T] causes a warning.
MAX_RELATIVE_ERROR = 0.01
# A mean-reverting process forgets its past in a time of 1 / rate. As a rule of thumb, a polynomial
# needs this many terms for each such time in [0, T]. A lower order causes a warning.
ORDER_PER_RELAXATION_TIME = 10


@dataclass(frozen=True)
class Probes:
    """Times and steps in [0, 1], with the variances that the true process has there."""

    rate: float  # of mean reversion, times T. It is 0 for a process that has none
    times: Array
    variances: Array  # one for each time
    step_starts: Array
    step_ends: Array
    step_variances: Array  # of X(end) - X(start), one for each step

    @property
    def step_lengths(self) -> Array:
        return self.step_ends - self.step_starts

    @property
    def is_mean_reverting(self) -> bool:
        return self.rate != 0


def select_probes(model: PathModel, unit_times: Array) -> Probes:
    """Return the probes for these times in [0, 1], which may be in any order and have repeats."""
    H = float(model.hurst)
    rate = model.equation.rate * float(model.horizon)
    distinct_times = np.unique(unit_times)
    times = sampled_times(distinct_times)
    starts, ends = sampled_steps(distinct_times)
    lengths = ends - starts

    # fBm has the variance t^2H at the time t, and h^2H for a step of the length h. The variances of
    # each process are known as multiples of those.
    if rate != 0:
        time_factors = ornstein_uhlenbeck.variance(H, rate * times)
        step_factors = ornstein_uhlenbeck.difference_variance(H, rate, starts, lengths)
    else:
        time_factors = np.ones(1)
        step_factors = model.expansion.step_variance(H, starts / lengths)

    return Probes(
        rate=rate,
        times=times,
        variances=time_factors * times ** (2 * H),
        step_starts=starts,
        step_ends=ends,
        step_variances=step_factors * lengths ** (2 * H),
    )
