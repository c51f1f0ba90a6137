"""How far a polynomial is from the true process, and what is wrong with it."""

import numpy as np

from fbmserve.numerics import Array, legendre
from fbmserve.numerics.matrices.operator import power
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import TOLERANCE, Fidelity, furthest, worst
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.polynomial.advice import Room, advice
from fbmserve.numerics.sampling.polynomial.series import Bands, Load, left_product
from fbmserve.numerics.sampling.polynomial.true_variances import (
    MAX_RELATIVE_ERROR,
    ORDER_PER_STIFFNESS,
    Probes,
    probes,
)


def assess(batch: Batch, load: Load, room: Room, area: float | None) -> Fidelity:
    """`area` is the ratio of its variance, where the output has one."""
    return worst([_assess(model, *load(model), room, area) for model in batch.distinct])


def _assess(
    model: PathModel, bands: Bands, matrix_error: float, room: Room, area: float | None
) -> Fidelity:
    """`matrix_error` is the squared norm that the stored matrix misses."""
    L, H, noise = model.order, float(model.hurst), model.expansion
    assert L is not None
    error = noise.gain(H) ** 2 * matrix_error
    relative_error = error * float(2 * model.hurst + 1)

    at = probes(model, model.unit(model.times))
    differences = legendre.basis(at.ends, L) - legendre.basis(at.starts, L)
    deviations = noise.gain(H) * np.linalg.norm(left_product(differences, bands), axis=1)
    noise_steps = float(
        np.mean((deviations / at.lengths**H) ** 2 / noise.step_variance(H, at.starts / at.lengths))
    )
    # Without a rate, the process is its noise.
    columns = np.hstack(
        [legendre.basis(at.times, L), differences[:, : len(at.ends) if at.rate else 0]]
    )
    rows = left_product(legendre.relax(at.rate, columns, transposed=True), bands)
    variances = (noise.gain(H) * np.linalg.norm(rows, axis=1)) ** 2
    ratios = variances[: len(at.times)] / at.variances
    steps = (
        float(np.mean(variances[len(at.times) :] / at.step_variances)) if at.rate else noise_steps
    )

    faults = _faults(model, at, ratios, steps, relative_error)
    if area is not None and abs(area - 1) > TOLERANCE and model.equation.sigma:
        faults.insert(0, f"The area between two coordinates has {_share(area)} its true variance.")
    loss = max(np.abs(ratios - 1).max(initial=0), abs(steps - 1))
    warnings = (" ".join([*faults, advice(model, at, error, loss, area, room)]),) if faults else ()
    scaled_error = error * power(model.horizon, 2 * model.hurst + 1)
    return Fidelity(scaled_error, relative_error, noise_steps, furthest(ratios), warnings, area)


def _faults(
    model: PathModel, at: Probes, ratios: Array, steps: float, relative_error: float
) -> list[str]:
    assert model.order is not None
    faults = []
    if abs(steps - 1) > TOLERANCE:
        faults.append(
            f"Steps between neighbouring times have {_share(steps)} their true variance, "
            "so an estimate of H from them will be wrong."
        )
    if abs(furthest(ratios) - 1) > TOLERANCE:
        time = at.times[np.abs(ratios - 1).argmax()] * float(model.horizon)
        faults.append(
            f"At t = {time:.3g} the process has {_share(furthest(ratios))} its true variance."
        )
    if relative_error > MAX_RELATIVE_ERROR and not at.rate:
        faults.append(
            f"The polynomial misses {100 * relative_error:.3g}% of the variance of the process."
        )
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
