"""The sampler of the polynomial methods: X(t) = phi(t)' x, where x solves the process's equation for M V."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from fbmserve.numerics import BAND, Array, legendre
from fbmserve.numerics.gaussian.schemes import Transform
from fbmserve.numerics.sampling import coordinates
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.conditioning import pseudo_inverse
from fbmserve.numerics.sampling.model import PathModel, Quantity
from fbmserve.numerics.sampling.sampler import Footprint, Sampler, block_for

# Each call passes once over M, in bands of rows. The whole of M may be too large to hold.
Bands = Callable[[], Iterator[Array]]
# Gives the matrix of a model, and the squared norm that it misses.
Load = Callable[[PathModel], tuple[Bands, float]]

# The most basis values to hold at once.
BASIS_VALUES = 2**21
_COPIED_VALUES = 2**18


def left_product(columns: Array, bands: Bands) -> Array:
    """columns' M."""
    total, first = np.zeros(0), 0
    for band in bands():
        product = columns[first : first + len(band)].T @ band
        total = np.add(total, product, out=total) if first else product + 0.0
        first += len(band)
    return total


def block_size(model: PathModel) -> int:
    return block_for(len(model.times), 2**21)


def footprint(batch: Batch) -> Footprint:
    model, copies = batch.model, len(batch.distinct)
    L, times, given = model.order or 0, len(model.times), len(model.conditions)
    basis = min(L * times, BASIS_VALUES)
    # The matrix passes in bands, or is read whole into the cache.
    matrix = L * L if L <= 2900 else 2 * BAND * L
    held = copies * (basis + 2 * given * L) + 3 * times
    planning = matrix + max(8 * L * min(times, 320), 3 * basis, 7 * given * (L + given))
    rows = max(block_size(model), len(batch.models))
    return Footprint(
        held, planning, rows * (5 * L + 3 * times) + (matrix + 2 * basis) * _reads(model)
    )


def _reads(model: PathModel) -> bool:
    return (
        model.quantity is Quantity.COEFFICIENTS
        or len(model.times) * (model.order or 0) > BASIS_VALUES
    )


def sampler(batch: Batch, load: Load) -> Sampler:
    return coordinates.together(batch, lambda model: _coordinate(model, load(model)[0]))


def _coordinate(model: PathModel, bands: Bands) -> Sampler:
    L, T, equation, times = (
        model.order,
        float(model.horizon),
        model.equation,
        model.unit(model.times),
    )
    assert L is not None
    rate = equation.rate * T
    gain = equation.sigma * model.amplitude * model.expansion.gain(float(model.hurst))
    # x0 F^0 + (drift + rate mean) F^1, where F^1 = P^-1 F^0.
    one = np.eye(L, 1)
    mean = legendre.relax(
        rate,
        equation.x0 * one + (equation.drift * T + rate * equation.mean) * legendre.integrate(one),
    )

    def affine(at: Array) -> tuple[Array, Array]:
        """m(t) and the rows w(t)'."""
        phi = legendre.basis(at, L)
        return mean[:, 0] @ phi, gain * left_product(
            legendre.relax(rate, phi, transposed=True), bands
        )

    def coefficients(V: Array) -> Array:
        return mean + legendre.relax(rate, gain * np.vstack([band @ V.T for band in bands()]))

    def evaluate(x: Array) -> Array:
        step = BASIS_VALUES // L
        return np.hstack(
            [x.T @ legendre.basis(times[k : k + step], L) for k in range(0, len(times), step)]
        )

    block, held, work = block_size(model), 2 * len(model.conditions), L * (L + len(times))
    transform: Transform
    if model.quantity is Quantity.NORMALS:
        width, transform = model.columns, lambda V: V
    elif model.quantity is Quantity.COEFFICIENTS:
        width, transform = L, lambda V: coefficients(V).T
    elif model.quantity is Quantity.DRIVER:
        width, transform = len(times), lambda V: math.sqrt(T) * evaluate(legendre.integrate(V.T))
    elif len(times) * L <= BASIS_VALUES:
        (m, W), held, work = affine(times), held + len(times), L * len(times)
        weights = _transposed(W, block)
        width, transform = len(times), lambda V: V @ weights + m
    else:
        width, transform = len(times), lambda V: evaluate(coefficients(V))

    condition = _conditioning(model, affine, 1e-9 * float(np.abs(mean).sum()))
    size = 8 * (held * L + 2 * len(times))
    return Sampler(
        model.columns, width, block, lambda V: transform(condition(V)), size, work, _reads(model)
    )


def _transposed(W: Array, block: int) -> Array:
    """A few paths take half the time with a copy of W', which serves where it is found to give the same bits."""
    if W.size > _COPIED_VALUES:
        return W.T
    V, copy = (
        np.random.default_rng(0).standard_normal((block, W.shape[1])),
        np.ascontiguousarray(W.T),
    )
    return copy if np.array_equal(V @ copy, V @ W.T) else W.T


def _conditioning(
    model: PathModel, affine: Callable[[Array], tuple[Array, Array]], noise: float
) -> Transform:
    """V + W^+ (x - m - W V): the normals, given that the path takes the values x."""
    if not model.conditions:
        return lambda V: V
    m, W = affine(model.unit(list(model.conditions)))
    target = np.array(list(model.conditions.values())) - m
    inverse = pseudo_inverse(W, target, np.abs(W).max(axis=1), noise)
    return lambda V: V + (target - V @ W.T) @ inverse.T
