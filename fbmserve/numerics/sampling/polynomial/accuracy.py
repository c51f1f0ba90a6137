"""Measure how far a polynomial path is from the true process, and warn if it is too far.

On [0, 1], a polynomial method approximates the noise (fBm, or the Riemann-Liouville process) by

    N(t) = gain phi(t)' M V,

where phi holds the first L orthonormal Legendre polynomials, M is the method's matrix, and V holds
independent standard normals. A sum of the coefficients with the weights c thus has the standard
deviation gain |c' M|. The value at t has c = phi(t), and a step from s to t has phi(t) - phi(s).

A mean-reverting process has the coefficients (I + rate P^-1)^-1 times those of its noise, where
P^-1 is the matrix of integration. Any other process is its noise plus a mean. docs/mathematics.md
has these forms under "Processes".

The variances are divided by the true ones at the *probes*, a selection of the requested times and
steps. A warning names each fault that shows, and ends with the remedies from advice.py.
"""

from dataclasses import dataclass

import numpy as np

from fbmserve.messages import Message, Part, join
from fbmserve.numerics import Array, legendre
from fbmserve.numerics.matrices.operator import power
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import TOLERANCE, Fidelity, furthest_from_one, worst
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.polynomial.advice import Inaccuracy, RemedyOptions, advice
from fbmserve.numerics.sampling.polynomial.series import left_product
from fbmserve.numerics.sampling.polynomial.true_variances import (
    MAX_RELATIVE_ERROR,
    ORDER_PER_RELAXATION_TIME,
    Probes,
    select_probes,
)
from fbmserve.numerics.sampling.strategy import Bands, Load


@dataclass(frozen=True)
class _VarianceRatios:
    """The polynomial's variances divided by the true ones."""

    at_times: Array  # of the process, at each time of the probes
    of_steps: float  # the mean over the steps of the process
    of_noise_steps: float  # the mean over the steps of its noise

    @property
    def largest_loss(self) -> float:
        """The largest distance from 1 among the ratios of the process."""
        largest_at_times = np.abs(self.at_times - 1).max(initial=0)
        return float(max(largest_at_times, abs(self.of_steps - 1)))


def assess(batch: Batch, load: Load, remedy_options: RemedyOptions, area: float | None) -> Fidelity:
    """Return the fidelity of a batch of polynomial paths, at its worst among the coordinates.

    Parameters
    ----------
    load
        Returns the matrix M of a model, and the squared norm that M lacks by being truncated.
    remedy_options
        Which remedies a warning may name.
    area
        The variance ratio of the area between two coordinates, or None if the output has no area.
    """
    fidelities = [
        _assess_coordinate(model, *load(model), remedy_options, area) for model in batch.distinct
    ]
    return worst(fidelities)


def _assess_coordinate(
    model: PathModel,
    bands: Bands,
    matrix_error: float,
    remedy_options: RemedyOptions,
    area_ratio: float | None,
) -> Fidelity:
    """Return the fidelity of one coordinate, given M and the squared norm that M lacks."""
    # On [0, 1] the true variance t^2H has the integral 1 / (2H + 1).
    error_exponent = 2 * model.hurst + 1
    unit_error = model.expansion.gain(float(model.hurst)) ** 2 * matrix_error
    relative_error = unit_error * float(error_exponent)

    probes = select_probes(model, model.unit(model.times))
    ratios = _variance_ratios(model, bands, probes)

    faults = []
    if model.equation.sigma != 0:  # without noise, only the mean can be wrong
        faults += _variance_faults(model, probes, ratios, relative_error, area_ratio)
    faults += _order_faults(model, probes)

    warnings: tuple[Message, ...] = ()
    if faults:
        inaccuracy = Inaccuracy(unit_error, ratios.largest_loss, area_ratio)
        sentences: list[Part] = [*faults, advice(model, probes, inaccuracy, remedy_options)]
        warnings = (join(" ", sentences),)

    return Fidelity(
        error=unit_error * power(model.horizon, error_exponent),
        relative_error=relative_error,
        increment_variance_ratio=ratios.of_noise_steps,
        variance_ratio=furthest_from_one(ratios.at_times),
        warnings=warnings,
        area_variance_ratio=area_ratio,
    )


def _variance_ratios(model: PathModel, bands: Bands, probes: Probes) -> _VarianceRatios:
    """Compare the polynomial's variances with the true ones, in two passes over its matrix."""
    L = model.order
    assert L is not None
    H = float(model.hurst)

    # The first pass is for the steps of the noise. Each column is the vector c of one step.
    step_columns = legendre.basis(probes.step_ends, L) - legendre.basis(probes.step_starts, L)
    noise_stds = _standard_deviations(model, bands, step_columns)
    lengths = probes.step_lengths
    true_factors = model.expansion.step_variance(H, probes.step_starts / lengths)  # of length^2H
    noise_step_ratio = float(np.mean((noise_stds / lengths**H) ** 2 / true_factors))

    # The second is for the process: its values, and its steps unless those are the noise's.
    if not probes.is_mean_reverting:
        step_columns = step_columns[:, :0]
    columns = np.hstack([legendre.basis(probes.times, L), step_columns])
    columns = legendre.solve_mean_reversion(probes.rate, columns, transposed=True)
    variances = _standard_deviations(model, bands, columns) ** 2
    time_variances = variances[: len(probes.times)]
    step_variances = variances[len(probes.times) :]

    if probes.is_mean_reverting:
        step_ratio = float(np.mean(step_variances / probes.step_variances))
    else:
        step_ratio = noise_step_ratio
    return _VarianceRatios(
        at_times=time_variances / probes.variances,
        of_steps=step_ratio,
        of_noise_steps=noise_step_ratio,
    )


def _standard_deviations(model: PathModel, bands: Bands, columns: Array) -> Array:
    """Return gain |c' M| for each column c of an array with L rows."""
    gain = model.expansion.gain(float(model.hurst))
    return np.asarray(gain * np.linalg.norm(left_product(columns, bands), axis=1))


def _variance_faults(
    model: PathModel,
    probes: Probes,
    ratios: _VarianceRatios,
    relative_error: float,
    area_ratio: float | None,
) -> list[str]:
    """Return a sentence for each kind of variance that is too far from the true one."""
    faults = []
    if area_ratio is not None and abs(area_ratio - 1) > TOLERANCE:
        faults.append(
            f"The area between two coordinates has {_in_words(area_ratio)} its true variance."
        )
    if abs(ratios.of_steps - 1) > TOLERANCE:
        faults.append(
            f"Steps between neighbouring times have {_in_words(ratios.of_steps)} their true "
            "variance, so an estimate of H from them will be wrong."
        )
    worst_ratio = furthest_from_one(ratios.at_times)
    if abs(worst_ratio - 1) > TOLERANCE:
        worst_index = np.abs(ratios.at_times - 1).argmax()
        time = probes.times[worst_index] * float(model.horizon)
        faults.append(
            f"At t = {time:.3g} the process has {_in_words(worst_ratio)} its true variance."
        )
    # The error is that of the noise, so it does not describe a mean-reverting process.
    if relative_error > MAX_RELATIVE_ERROR and not probes.is_mean_reverting:
        faults.append(
            f"The polynomial misses {100 * relative_error:.3g}% of the variance of the process."
        )
    return faults


def _order_faults(model: PathModel, probes: Probes) -> list[str]:
    """Return a sentence for each way in which the order is too low even for the mean."""
    assert model.order is not None
    faults = []
    if probes.rate * ORDER_PER_RELAXATION_TIME > model.order:
        faults.append(
            f"The process forgets its past within 1/{probes.rate:.3g} of T, which a polynomial of "
            f"order {model.order} follows poorly: L should be above {ORDER_PER_RELAXATION_TIME} "
            "times rate x T."
        )
    if model.equation.drift != 0 and model.order == 1:
        faults.append("A polynomial of order 1 is constant, and has no drift.")
    return faults


def _in_words(ratio: float) -> str:
    """Return the words that stand before "its true variance" in a warning."""
    if ratio < 1:
        return f"only {ratio:.3g} of"
    return f"{ratio:.3g} times"
