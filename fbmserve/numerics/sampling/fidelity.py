"""How close a sampled process is to the true one, and at which times that is measured.

An approximate method reports *variance ratios*: the variance of what it returns, divided by the
true variance. They are computed from the method's weights, and not estimated from random paths.
Where a request has many times, a fixed selection of its times and steps stands for them all.
docs/paths.md describes the figures as a user sees them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fbmserve.messages import Message
from fbmserve.numerics import Array

# A variance ratio that is further than this from 1 causes a warning.
TOLERANCE = 0.05
# Ratios are measured at this many times or steps, spread over the request, which bounds the cost.
_SAMPLE_SIZE = 256
# This many of the first and of the last times are added, since a polynomial is at its worst there.
_TIMES_AT_EACH_END = 32


@dataclass(frozen=True)
class Fidelity:
    """The accuracy of a process before any conditioning. The defaults describe an exact method.

    The first three figures describe the noise that drives the process, such as fBm.

    Attributes
    ----------
    error
        The expected integral over [0, T] of the squared difference from the true noise.
    relative_error
        `error` divided by the integral of the true variance, T^(2H+1) / (2H+1).
    increment_variance_ratio
        The mean variance ratio of the steps between neighbouring times.
    variance_ratio
        The variance ratio of the process itself, at the time where it is furthest from 1.
    warnings
        What may mislead the user, and which changes to the request would cure it.
    area_variance_ratio
        The variance ratio of the area between two coordinates. Only a signature of several
        coordinates has one, and they all share it.
    """

    error: float = 0.0
    relative_error: float = 0.0
    increment_variance_ratio: float = 1.0
    variance_ratio: float = 1.0
    warnings: tuple[Message, ...] = ()
    area_variance_ratio: float | None = None


def worst(fidelities: Sequence[Fidelity]) -> Fidelity:
    """Combine the fidelities of several coordinates, by taking the worst value of each figure.

    The warnings come from one coordinate: of those that have any, the one with the largest
    relative error.
    """
    if len(fidelities) == 1:
        return fidelities[0]

    warnings: tuple[Message, ...] = ()
    with_warnings = [fidelity for fidelity in fidelities if fidelity.warnings]
    if with_warnings:
        least_accurate = max(with_warnings, key=lambda fidelity: fidelity.relative_error)
        warnings = least_accurate.warnings

    increment_ratios = np.array([fidelity.increment_variance_ratio for fidelity in fidelities])
    variance_ratios = np.array([fidelity.variance_ratio for fidelity in fidelities])
    return Fidelity(
        error=max(fidelity.error for fidelity in fidelities),
        relative_error=max(fidelity.relative_error for fidelity in fidelities),
        increment_variance_ratio=furthest_from_one(increment_ratios),
        variance_ratio=furthest_from_one(variance_ratios),
        warnings=warnings,
        area_variance_ratio=fidelities[0].area_variance_ratio,
    )


def furthest_from_one(ratios: Array) -> float:
    """Return the ratio that is furthest from 1, or 1 if there are none."""
    if len(ratios) == 0:
        return 1.0
    return float(ratios[np.abs(ratios - 1).argmax()])


def sampled_times(distinct: Array) -> Array:
    """Return the times at which to measure variances, from distinct times in increasing order.

    Time 0 is left out, because the true variance is 0 there.
    """
    times: Array = distinct[distinct != 0]
    if len(times) <= _SAMPLE_SIZE:
        return times
    first = times[:_TIMES_AT_EACH_END]
    spread = times[_spread_indices(len(times))]
    last = times[-_TIMES_AT_EACH_END:]
    return np.unique(np.concatenate([first, spread, last]))


def sampled_steps(distinct: Array) -> tuple[Array, Array]:
    """Return the starts and ends of the steps to measure, from distinct times in increasing order.

    A step joins two neighbouring times. A lone time counts as a step from 0. If that time is 0
    itself, the step from 0 to 1 is measured.
    """
    if len(distinct) == 1:
        end = distinct[0] if distinct[0] != 0 else 1.0
        return np.zeros(1), np.array([end])
    indices = _spread_indices(len(distinct) - 1)
    return distinct[indices], distinct[indices + 1]


def _spread_indices(total: int) -> NDArray[np.intp]:
    """Return up to _SAMPLE_SIZE indices below `total`: the middles of equal parts of that range."""
    parts = min(total, _SAMPLE_SIZE)
    odd_numbers = 2 * np.arange(parts) + 1
    return np.asarray(odd_numbers * total // (2 * parts))
