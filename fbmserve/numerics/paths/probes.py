"""Where a polynomial is held against the true process, and how far from it it may be."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.paths import ornstein_uhlenbeck
from fbmserve.numerics.paths.model import Model

TOLERANCE = 0.05  # of a variance
MAX_RELATIVE_ERROR = 0.01
ORDER_PER_STIFFNESS = 10

_SAMPLED = 256
_AT_EACH_END = 32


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


def probes(model: Model, unit_times: Array) -> Probes:
    H, rate = float(model.hurst), model.equation.rate * float(model.horizon)
    distinct = np.unique(unit_times)
    times, (starts, ends) = sampled_times(distinct), sampled_steps(distinct)
    lengths = ends - starts
    if rate:
        shares = ornstein_uhlenbeck.variance(H, rate * times)
        step_shares = ornstein_uhlenbeck.difference_variance(H, rate, starts, lengths)
    else:
        shares, step_shares = np.ones(1), model.definition.noise.step_variance(H, starts / lengths)
    return Probes(rate, times, shares * times ** (2 * H), starts, ends, step_shares * lengths ** (2 * H))


def sampled_times(distinct: Array) -> Array:
    """Those other than 0, or a sample of them. A polynomial is at its worst near the ends."""
    times: Array = distinct[distinct != 0]
    if len(times) <= _SAMPLED:
        return times
    return np.unique(np.r_[times[:_AT_EACH_END], times[_sample(len(times))], times[-_AT_EACH_END:]])


def sampled_steps(distinct: Array) -> tuple[Array, Array]:
    """The starts and ends of the steps between neighbours, or of a sample of them. A lone time is a step from 0."""
    if len(distinct) == 1:
        return np.zeros(1), np.array([distinct[0] or 1.0])
    picked = _sample(len(distinct) - 1)
    return distinct[picked], distinct[picked + 1]


def _sample(total: int) -> NDArray[np.intp]:
    count = min(total, _SAMPLED)
    return np.asarray((2 * np.arange(count) + 1) * total // (2 * max(count, 1)))
