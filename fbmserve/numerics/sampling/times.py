"""The times of a path: evenly spaced ones, and the distinct ones that an exact method samples."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fbmserve.numerics import Array

# Two times this close, relative to their size, differ only by the rounding of whoever computed them.
ROUNDING = 4 * np.finfo(float).eps
# A window of over this many points is the end of a grid from 0, if that has no more steps. Seeds depend on both.
_DENSE_WINDOW, _MAX_STEPS = 4096, 2**22


@dataclass(frozen=True)
class Nodes:
    """The distinct times to sample, in order from 0: those requested and those given."""

    times: Array
    even: bool

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @staticmethod
    def of(times: Array, given: Array) -> "Nodes":
        if (
            times[0]
            or np.any(times[1:] <= times[:-1])
            or np.any(times[times[:-1].searchsorted(given)] != given)
        ):
            times = np.unique(np.concatenate([[0.0], times, given]))
        lattice = np.linspace(0, times[-1], len(times))
        return Nodes(
            times, len(times) > 1 and bool(np.all(np.abs(times - lattice) <= ROUNDING * lattice))
        )


def steps_before(start: Fraction, end: Fraction, points: int) -> int:
    """How many steps from 0 are sampled too, to make a window even."""
    steps = (
        start * (points - 1) / (end - start)
        if points > _DENSE_WINDOW and 0 < start < end
        else Fraction(0)
    )
    return int(steps) if steps.denominator == 1 and steps + points - 1 <= _MAX_STEPS else 0


def snapped(times: list[float], requested: Array) -> list[float]:
    """Each time, or the requested one that differs from it by rounding alone."""
    ordered = requested if np.all(requested[1:] >= requested[:-1]) else np.sort(requested)
    above = np.minimum(ordered.searchsorted(times), len(ordered) - 1)
    lower, upper = ordered[np.maximum(above - 1, 0)], ordered[above]
    nearest = np.where(np.abs(lower - times) <= np.abs(upper - times), lower, upper)
    found: list[float] = np.where(
        np.abs(nearest - times) <= ROUNDING * np.abs(times), nearest, times
    ).tolist()
    return found


def even_times(points: int, horizon: float) -> Array:
    """k T / (points - 1), in the order of operations that makes 3/10 come out as 0.3."""
    times = np.arange(float(points))
    times *= horizon
    times /= points - 1
    times[-1] = horizon
    return times


def window(start: Fraction, end: Fraction, points: int) -> Array:
    """Even times, each the float nearest to its exact value, so that a time is the same in every window.

    >>> window(Fraction(-3, 10), Fraction(1, 10), 5).tolist()
    [-0.3, -0.2, -0.1, 0.0, 0.1]
    """
    unit = start.denominator * end.denominator * (points - 1)
    first, step = int(start * unit), int((end - start) * unit / (points - 1))
    return np.fromiter(((first + k * step) / unit for k in range(points)), float, points)
