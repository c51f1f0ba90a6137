"""A path as a polynomial: Rybakov's expansion in the Legendre polynomials.

Time is scaled to [0, 1], and phi(t) holds the first L orthonormal Legendre polynomials. The noise
has the coefficients gain M V, for a stored matrix M and standard normals V. `gain` is sigma T^H
times a constant of the process. With the matrix of integration P, the process's equation dX =
(drift + rate (mean - X)) dt + d(noise), from X(0) = x0, turns into a linear system for its own
coefficients x:

    (I + rate P) x = x0 F0 + (drift + rate mean) F1 + gain M V,        X(t) = phi(t)' x.

F0 and F1 are the coefficients of the functions 1 and t. `legendre.solve_mean_reversion` solves the
system, which is the identity for fBm itself. docs/mathematics.md has the derivation, under
"Processes".

So X(t) = m(t) + w(t)' V. If the matrix W with the rows w(t)' is small, it is computed once, and a
path is one product. Otherwise each block of paths passes over M, and then evaluates its series.
M is read in *bands*, which are groups of consecutive rows.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from fbmserve.messages import Message, Remedy, Setting
from fbmserve.native import kernels
from fbmserve.numerics import BAND, FLOAT_BYTES, Array, legendre
from fbmserve.numerics.gaussian.schemes import Transform
from fbmserve.numerics.sampling import coordinates
from fbmserve.numerics.sampling.conditioning import pseudo_inverse
from fbmserve.numerics.sampling.model import PathModel, Quantity
from fbmserve.numerics.sampling.sampler import (
    ENTRIES_PER_UNIT_OF_WORK,
    BlockSampler,
    Cost,
    MemoryBound,
    Sampler,
    normals_sampler,
    paths_that_fit,
)
from fbmserve.numerics.sampling.strategy import Bands, Load, Strategy
from fbmserve.refusal import FbmError

if TYPE_CHECKING:
    from fbmserve.limits import Limits

# The most values of the polynomials, or entries of W, that are held at once. They take 16 MiB.
_BASIS_VALUES = 2**21
# Up to about this order, a matrix fits in the server's default cache, and is read whole.
_LARGEST_CACHED_ORDER = 2900
# `accuracy` looks at no more than this many of the times.
_MOST_PROBED_TIMES = 320
# Given values count as met if they are missed by no more than this share of the mean's size.
_MEAN_ROUNDING = 1e-9


class Polynomial(Strategy):
    """The strategy of every polynomial method. They differ only in the matrix M."""

    @property
    def normals_per_path(self) -> int:
        return len(self.batch.models) * self.model.columns

    def check_limits(self, limits: "Limits") -> None:
        """Refuse more given values than the polynomial has degrees of freedom."""
        model = self.model
        given = len(model.conditions)
        if given <= model.columns:
            return
        if given > (model.order or 0):
            parameter = "L"
            subject = Message("A polynomial of order ", Setting(L=model.order))
        else:
            parameter = "terms"
            subject = Message(f"{model.terms} terms")
        # This bound is no remedy: a polynomial with nothing to spare is often too ill-conditioned.
        least = Setting(**{parameter: given})
        exact = Remedy(method="exact", L=None, terms=None).worded(Setting(method="exact"))
        raise FbmError(
            parameter,
            Message(
                subject,
                f" cannot take {given} given values. Use ",
                least,
                " or more, or ",
                exact,
                ".",
            ),
        )

    def memory_bound(self) -> MemoryBound:
        L = self.model.order or 0
        times = len(self.model.times)
        given = len(self.model.conditions)
        # All sizes here are in floats.
        basis = min(L * times, _BASIS_VALUES)
        matrix = L * L if L <= _LARGEST_CACHED_ORDER else 2 * BAND * L

        # Each coordinate keeps W, and for the given values their rows of W and its inverse.
        resident = len(self.batch.distinct) * (basis + 2 * given * L) + 3 * times
        # The set-up has three stages, which do not overlap. Each makes this many copies.
        measuring_accuracy = 8 * L * min(times, _MOST_PROBED_TIMES)
        computing_weights = 3 * basis
        inverting_given = 7 * given * (L + given)
        setup = matrix + max(measuring_accuracy, computing_weights, inverting_given)

        # A path has five arrays of coefficients or normals on its way, and three of values.
        rows = max(block_paths(self.model), len(self.batch.models))
        block = rows * (5 * L + 3 * times)
        if _reads_matrix(self.model) or self.model.quantity is Quantity.DRIVER:
            block += matrix + 2 * basis
        return MemoryBound(FLOAT_BYTES * resident, FLOAT_BYTES * setup, FLOAT_BYTES * block)

    def build(self, load: Load) -> Sampler:
        def coordinate_sampler(model: PathModel) -> BlockSampler:
            bands, _ = load(model)
            return _coordinate_sampler(model, bands)

        # This is built even where it is not used, since it refuses contradictory given values.
        sampler = coordinates.combine(self.batch, coordinate_sampler)
        if self.model.quantity is Quantity.NORMALS and len(self.batch.models) > 1:
            return normals_sampler(self.normals_per_path)  # as they are before any mixing
        return sampler


def block_paths(model: PathModel) -> int:
    """Return the height of a block, on which the last bits of a seed's paths depend."""
    return paths_that_fit(len(model.times), budget=_BASIS_VALUES)


def left_product(columns: Array, bands: Bands) -> Array:
    """Return columns' M, for an (L, count) array, in one pass over the bands of M."""
    total = None
    first = 0
    for band in bands():
        product = columns[first : first + len(band)].T @ band
        if total is None:
            total = product + 0.0  # which turns any -0 into 0
        else:
            total += product
        first += len(band)
    assert total is not None
    return total


class _Series:
    """The Legendre series of one coordinate, on [0, 1]."""

    def __init__(self, model: PathModel, bands: Bands) -> None:
        assert model.order is not None
        equation = model.equation
        T = float(model.horizon)
        self.order = model.order
        self.bands = bands
        self.times = model.unit(model.times)
        self.rate = equation.rate * T
        self.gain = equation.sigma * model.amplitude * model.expansion.gain(float(model.hurst))

        F0 = np.eye(self.order, 1)
        F1 = legendre.integrate(F0)
        slope = equation.drift * T + self.rate * equation.mean
        self.mean_coefficients = legendre.solve_mean_reversion(
            self.rate, equation.x0 * F0 + slope * F1
        )  # (L, 1)

    def mean_and_weights(self, times: Array) -> tuple[Array, Array]:
        """Return m(t), and the matrix W with a row w(t)' for each of these times."""
        phi = legendre.basis(times, self.order)
        mean = self.mean_coefficients[:, 0] @ phi
        relaxed = legendre.solve_mean_reversion(self.rate, phi, transposed=True)
        return mean, self.gain * left_product(relaxed, self.bands)

    def coefficients(self, normals: Array) -> Array:
        """Return x, with a column for each row of normals."""
        noise = self.gain * np.vstack([band @ normals.T for band in self.bands()])
        return self.mean_coefficients + legendre.solve_mean_reversion(self.rate, noise)

    def evaluate(self, coefficients: Array) -> Array:
        """Return the values at the times, with a row for each column of coefficients."""
        step = _BASIS_VALUES // self.order
        parts = [
            coefficients.T @ legendre.basis(self.times[first : first + step], self.order)
            for first in range(0, len(self.times), step)
        ]
        return np.hstack(parts)


def _reads_matrix(model: PathModel) -> bool:
    """Return whether each block of paths passes over M, since no W stands in for it."""
    weights_fit = len(model.times) * (model.order or 0) <= _BASIS_VALUES
    return model.quantity is Quantity.COEFFICIENTS or not weights_fit


def _coordinate_sampler(model: PathModel, bands: Bands) -> BlockSampler:
    series = _Series(model, bands)
    L = series.order
    times = len(model.times)
    resident_rows = 2 * len(model.conditions)  # of L floats each
    entries_per_block = L * (L + times)

    transform: Transform
    uses_weights = model.quantity is Quantity.VALUES and not _reads_matrix(model)
    if uses_weights:
        mean, weights = series.mean_and_weights(series.times)
        transform = kernels.AffineMap(weights, mean)
        width = times
        resident_rows += times
        entries_per_block = L * times
    else:
        transform, width = _by_coefficients(model, series)

    condition = _conditioning(model, series)
    cost = Cost(
        nbytes=FLOAT_BYTES * (resident_rows * L + 2 * times),
        block_work=entries_per_block // ENTRIES_PER_UNIT_OF_WORK,
        reads_matrix=_reads_matrix(model),
    )
    return BlockSampler(
        normals_per_path=model.columns,
        values_per_path=width,
        block_paths=block_paths(model),
        cost=cost,
        transform=lambda normals: transform(condition(normals)),
        is_rowwise=(uses_weights or model.quantity is Quantity.NORMALS) and not model.conditions,
    )


def _by_coefficients(model: PathModel, series: _Series) -> tuple[Transform, int]:
    """Return the map from normals to the model's quantity without W, and the length of its rows."""
    if model.quantity is Quantity.NORMALS:
        return lambda normals: normals, model.columns
    if model.quantity is Quantity.COEFFICIENTS:
        return lambda normals: series.coefficients(normals).T, series.order
    if model.quantity is Quantity.VALUES:
        return lambda normals: series.evaluate(series.coefficients(normals)), len(model.times)

    # The normals are the coefficients of white noise, and the driver is its integral.
    scale = math.sqrt(float(model.horizon))
    return lambda normals: scale * series.evaluate(legendre.integrate(normals.T)), len(model.times)


def _conditioning(model: PathModel, series: _Series) -> Transform:
    """Return the map from free normals to normals with which the path takes the given values.

    For the values x, and m and W at their times, that map is V -> V + W^+ (x - m - W V).
    """
    if not model.conditions:
        return lambda normals: normals
    mean, weights = series.mean_and_weights(model.unit(list(model.conditions)))
    target = np.array(list(model.conditions.values())) - mean
    rounding = _MEAN_ROUNDING * float(np.abs(series.mean_coefficients).sum())
    inverse = pseudo_inverse(weights, target, np.abs(weights).max(axis=1), rounding)
    return lambda normals: normals + (target - normals @ weights.T) @ inverse.T
