"""How faithful the returned process is, and what is wrong with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.operator import power
from fbmserve.numerics.paths import fractional, legendre, remedies
from fbmserve.numerics.paths.model import Model
from fbmserve.numerics.paths.polynomial import Bands, left_product
from fbmserve.numerics.paths.probes import MAX_RELATIVE_ERROR, ORDER_PER_STIFFNESS, TOLERANCE, Probes, probes

# A step whose variance is below this share of its value's is mostly rounding, where values are sampled directly.
_RESOLUTION = 1e-12


@dataclass(frozen=True)
class Fidelity:
    """All figures are unconditioned. The defaults are those of an exact method."""

    # These three are of the underlying noise.
    error: float = 0.0
    relative_error: float = 0.0
    increment_variance_ratio: float = 1.0
    variance_ratio: float = 1.0
    warnings: tuple[str, ...] = ()
    area_variance_ratio: float | None = None  # with a signature of several coordinates, which share it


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


def assess_grid(model: Model, nodes: Array) -> Fidelity:
    """Exact, unless the process has no law of steps and its times are closer than float64 resolves."""
    if model.definition.law.steps is not fractional.multifractional or model.equation.sigma == 0:
        return Fidelity()
    local = fractional.local_hurst(float(model.hurst), model.equation, nodes[1:])
    if not (count := np.count_nonzero((np.diff(nodes) / nodes[1:]) ** (2 * local) < _RESOLUTION)):
        return Fidelity()
    fault = f"{count} of the steps are too short for this H, and are partly rounding. The values have the right law."
    return Fidelity(warnings=(f"{fault} Use points=1025 without times or given.",))


def assess(model: Model, bands: Bands, matrix_error: float, room: remedies.Room, area: float | None) -> Fidelity:
    """Of a polynomial. `matrix_error` is the squared norm that the stored matrix misses."""
    L, H, noise = model.order, float(model.hurst), model.definition.noise
    assert L is not None
    error = noise.gain(H) ** 2 * matrix_error
    relative_error = error * float(2 * model.hurst + 1)

    at = probes(model, model.unit(model.times))
    differences = legendre.basis(at.ends, L) - legendre.basis(at.starts, L)
    deviations = noise.gain(H) * np.linalg.norm(left_product(differences, bands), axis=1)
    noise_steps = float(np.mean((deviations / at.lengths**H) ** 2 / noise.step_variance(H, at.starts / at.lengths)))
    # Without a rate, the process is its noise.
    columns = np.hstack([legendre.basis(at.times, L), differences[:, : len(at.ends) if at.rate else 0]])
    rows = left_product(legendre.relax(at.rate, columns, transposed=True), bands)
    variances = (noise.gain(H) * np.linalg.norm(rows, axis=1)) ** 2
    ratios = variances[: len(at.times)] / at.variances
    steps = float(np.mean(variances[len(at.times) :] / at.step_variances)) if at.rate else noise_steps

    faults = _faults(model, at, ratios, steps, relative_error)
    if area is not None and abs(area - 1) > TOLERANCE and model.equation.sigma:
        faults.insert(0, f"The area between two coordinates has {_share(area)} its true variance.")
    loss = max(np.abs(ratios - 1).max(initial=0), abs(steps - 1))
    warnings = (" ".join([*faults, remedies.advice(model, at, error, loss, area, room)]),) if faults else ()
    scaled_error = error * power(model.horizon, 2 * model.hurst + 1)
    return Fidelity(scaled_error, relative_error, noise_steps, furthest(ratios), warnings, area)


def _faults(model: Model, at: Probes, ratios: Array, steps: float, relative_error: float) -> list[str]:
    assert model.order is not None
    faults = []
    if abs(steps - 1) > TOLERANCE:
        faults.append(
            f"Steps between neighbouring times have {_share(steps)} their true variance, "
            "so an estimate of H from them will be wrong."
        )
    if abs(furthest(ratios) - 1) > TOLERANCE:
        time = at.times[np.abs(ratios - 1).argmax()] * float(model.horizon)
        faults.append(f"At t = {time:.3g} the process has {_share(furthest(ratios))} its true variance.")
    if relative_error > MAX_RELATIVE_ERROR and not at.rate:
        faults.append(f"The polynomial misses {100 * relative_error:.3g}% of the variance of the process.")
    if model.equation.sigma == 0:  # then there is only the mean to get wrong
        faults = []
    if at.rate * ORDER_PER_STIFFNESS > model.order:
        faults.append(
            f"The process forgets its past within 1/{at.rate:.3g} of T, which a polynomial of order {model.order} "
            f"follows poorly: L should be above {ORDER_PER_STIFFNESS} times rate x T."
        )
    if model.equation.drift and model.order == 1:
        faults.append("A polynomial of order 1 is constant, and has no drift.")
    return faults


def _share(ratio: float) -> str:
    return f"only {ratio:.3g} of" if ratio < 1 else f"{ratio:.3g} times"
