"""How faithful the returned process is, and at which times that is measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array

TOLERANCE = 0.05  # of a variance
_SAMPLED, _AT_EACH_END = 256, 32


@dataclass(frozen=True)
class Fidelity:
    """All figures are unconditioned. The defaults are those of an exact method."""

    # These three are of the underlying noise.
    error: float = 0.0
    relative_error: float = 0.0
    increment_variance_ratio: float = 1.0
    variance_ratio: float = 1.0
    warnings: tuple[str, ...] = ()
    area_variance_ratio: float | None = (
        None  # with a signature of several coordinates, which share it
    )


def worst(fidelities: Sequence[Fidelity]) -> Fidelity:
    """Each figure where it is worst among the coordinates, and the warning of the worst that has one."""
    if len(fidelities) == 1:
        return fidelities[0]
    warned = [fidelity for fidelity in fidelities if fidelity.warnings] or fidelities
    return Fidelity(
        max(fidelity.error for fidelity in fidelities),
        max(fidelity.relative_error for fidelity in fidelities),
        furthest(np.array([fidelity.increment_variance_ratio for fidelity in fidelities])),
        furthest(np.array([fidelity.variance_ratio for fidelity in fidelities])),
        max(warned, key=lambda fidelity: fidelity.relative_error).warnings,
        fidelities[0].area_variance_ratio,
    )


def furthest(ratios: Array) -> float:
    """The one that is furthest from 1."""
    return float(ratios[np.abs(ratios - 1).argmax()]) if len(ratios) else 1.0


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
