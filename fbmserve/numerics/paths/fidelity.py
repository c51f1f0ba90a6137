"""How faithful a polynomial path is, and what to ask for where it is not."""

from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.errors import projection_errors
from fbmserve.numerics.operator import power
from fbmserve.numerics.paths import legendre
from fbmserve.numerics.paths.model import Model
from fbmserve.numerics.paths.polynomial import Bands, left_product
from fbmserve.numerics.paths.processes import FBM, GRID

MIN_RATIO = 0.95
MAX_RELATIVE_ERROR = 0.01
_SAMPLED_STEPS = 256
# A remedy is named only if its estimate passes with this much of the allowance.
_MARGIN = 0.85


@dataclass(frozen=True)
class Fidelity:
    """The figures of the underlying noise, unconditioned. The defaults are those of an exact method."""

    error: float = 0.0
    relative_error: float = 0.0
    increment_variance_ratio: float = 1.0
    warnings: tuple[str, ...] = ()


def assess(model: Model, bands: Bands, matrix_error: float, max_order: int) -> Fidelity:
    """`matrix_error` is the squared norm that the stored matrix misses."""
    L, H, noise = model.order, float(model.hurst), model.definition.noise
    assert L is not None
    error = noise.gain(H) ** 2 * matrix_error
    relative_error = error * float(2 * model.hurst + 1)

    starts, ends = _steps(model)
    lengths = ends - starts
    differences = legendre.basis(ends, L) - legendre.basis(starts, L)
    deviations = noise.gain(H) * np.linalg.norm(left_product(differences, bands), axis=1)
    ratio = float(np.mean((deviations / lengths**H) ** 2 / noise.step_variance(H, starts / lengths)))

    faults = []
    if ratio < MIN_RATIO:
        faults.append(
            f"Steps between neighbouring times have only {ratio:.3g} of their true variance, "
            "so an estimate of H from them will be wrong."
        )
    if relative_error > MAX_RELATIVE_ERROR:
        faults.append(f"The polynomial misses {100 * relative_error:.3g}% of the variance of the process.")
    warnings = [" ".join([*faults, _remedies(model, error, lengths, max_order)])] if faults else []
    if (stiffness := model.equation.rate * float(model.horizon)) > L / 10:
        warnings.append(
            f"The process forgets its past within 1/{stiffness:.3g} of T, which a polynomial of order {L} "
            "follows poorly. Keep L above 10 times rate x T: use a larger L or a smaller T."
        )
    return Fidelity(error * power(model.horizon, 2 * model.hurst + 1), relative_error, ratio, tuple(warnings))


def _steps(model: Model) -> tuple[Array, Array]:
    """The steps between neighbouring times, or an even sample of them. A lone time is a step from 0."""
    times = np.unique(model.unit(model.times))
    if len(times) == 1:
        times = np.array([0.0, times[0] or 1.0])
    count = min(len(times) - 1, _SAMPLED_STEPS)
    picked = (2 * np.arange(count) + 1) * (len(times) - 1) // (2 * count)
    return times[picked], times[picked + 1]


def _remedies(model: Model, error: float, lengths: Array, max_order: int) -> str:
    """Name the changes that would end the warning, by the estimates of docs/paths.md."""
    L, H = model.order, float(model.hurst)
    assert L is not None
    best = projection_errors(model.hurst, max_order)
    # Part of the error is detail finer than 1/L. Above H = 1/2, the rest is the kernel's singularity at 0.
    singular = max(error - best[L - 1], 0) if H > 0.5 and model.definition.noise is FBM else 0.0
    roughness = (error - singular) / best[L - 1]

    def passes(order: int, steps: Array, roughness: float = roughness, singular: float = singular) -> bool:
        fine, coarse = roughness * best[order - 1], singular * (order / L) ** (4 * H - 4) * (2 * H + 1)
        with np.errstate(all="ignore"):
            deficit = fine * np.mean((2 + 2 / np.maximum(order * steps, 1)) * steps ** (-2 * H)) + coarse
        small_error = fine * (2 * H + 1) + coarse <= _MARGIN * MAX_RELATIVE_ERROR
        return bool(small_error and deficit <= _MARGIN * (1 - MIN_RATIO))

    orders = [2**n for n in range(max_order.bit_length()) if 2**n > L]
    remedies = [f"method={GRID}, which is exact at the requested times"] if model.offers(GRID) else []
    larger = next((order for order in orders if passes(order, lengths)), None)
    if model.method != "projection" and model.offers("projection") and singular > best[L - 1]:
        order = next((order for order in [L, *orders] if passes(order, lengths, 1.0, 0.0)), None)
        if order and (not larger or order < larger):
            remedies.append("method=projection" + (f" with L={order}" if order > L else ""))
    if larger:
        remedies.append(f"L={larger}")
    fewer = [2**n for n in range(20, 2, -1) if 2**n < len(model.times) - 1]
    if steps := next((n for n in fewer if passes(L, np.array([1 / n]))), None):
        remedies.append(f"points={steps + 1}")
    if remedies:
        return f"Use {', or '.join(remedies)}."
    return (
        f"A larger L helps, but even L={max_order} is not enough here. "
        f"Only paths of fbm or bridge with method={GRID} are exact."
    )
