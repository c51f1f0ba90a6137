"""The iterated integrals of a polynomial path, exactly, and how much of the true area's variance they have."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fbmserve.numerics import Array, legendre
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import furthest
from fbmserve.numerics.sampling.polynomial.series import Load, block_size
from fbmserve.numerics.sampling.sampler import Footprint, Sampler

MAX_DEPTH = 4
_AT_ONCE = 2**18  # values of the products of two coordinates, unless one path has more


def letters(batch: Batch) -> int:
    return len(batch.models) + int(batch.options["with_time"])


def width(batch: Batch) -> int:
    return sum(letters(batch) ** level for level in range(1, batch.options["depth"] + 1))


def work(batch: Batch, order: int) -> int:
    """For one path, in multiplications of a product of matrices or their equal in time."""
    d, depth = letters(batch), int(batch.options["depth"])
    deeper = d * order + depth * (1000 * d**2 + int(d**depth)) if depth > 2 else 0
    # Where the order is small, handling each coordinate's rows and the answer's values costs more than that.
    return order * (d * (order + 500) + deeper) + 50_000 * d + 500 * width(batch)


def footprint(batch: Batch, coefficients: Footprint) -> Footprint:
    L, count, depth = batch.model.order or 0, len(batch.models), batch.options["depth"]
    rows, products = (
        max(block_size(batch.model), count),
        max((count + 1) ** 2 * depth * L, _AT_ONCE),
    )
    return Footprint(
        coefficients.held + L * L * (depth > 2),
        coefficients.planning + 6 * L * L * (count > 1),
        coefficients.block
        + rows * (6 * L + 3 * width(batch) // count)
        + 7 * products * (depth > 2),
    )


def sampler(batch: Batch, coefficients: Sampler) -> Sampler:
    """From the sampler of all coordinates' coefficients."""
    L, count, depth = batch.model.order or 0, len(batch.models), batch.options["depth"]
    with_time = batch.options[
        "with_time"
    ]  # the transform must not keep the batch, with its normals, alive
    to_cosines = _cosines(L) if depth > 2 else np.empty(0)
    time = float(batch.model.horizon) * legendre.integrate(np.eye(L, 1)).T
    together = max(_AT_ONCE // (letters(batch) ** 2 * depth * L), 1)

    def transform(V: Array) -> Array:
        x = coefficients.transform(V).reshape(len(V), count, L)
        if with_time:
            x = np.concatenate([np.broadcast_to(time, (len(V), 1, L)), x], axis=1)
        levels = _first_two(x)[:depth]
        if depth > 2:
            cosines = (x.reshape(-1, L) @ to_cosines).reshape(x.shape)
            parts = (
                _deeper(cosines[first : first + together], depth)
                for first in range(0, len(V), together)
            )
            levels.append(np.vstack(list(parts)))
        return np.hstack([level.reshape(len(V), -1) for level in levels])

    size, effort = coefficients.size + to_cosines.nbytes, work(batch, L) // 500
    return replace(coefficients, width=width(batch), transform=transform, size=size, effort=effort)


def _first_two(x: Array) -> list[Array]:
    """X(1) - X(0), and the integral of (X - X(0)) dY, from coefficients on the last axis."""
    at_start, at_end = legendre.ends(x.shape[-1])
    change = x @ (at_end - at_start)
    # The constant term drops out, and must not cost digits where x0 is large.
    moving = x[..., 1:]
    start = moving @ at_start[1:]
    return [
        change,
        moving @ legendre.derivative(x)[..., 1:].swapaxes(1, 2)
        - start[..., None] * change[:, None],
    ]


def _deeper(cosines: Array, depth: int) -> Array:
    """Levels 3 and 4. With t = (1 - cos u)/2, each integrand is a sum of sines of u, which enough points hold exactly.

    The last two letters c, d of a word weigh the rest by (X_d(1) - X_d(t)) dX_c(t), so only level 2 is integrated.
    """
    from scipy.fft import dct, dst, next_fast_len

    paths, points = len(cosines), next_fast_len(depth * cosines.shape[-1], real=True)
    m = np.arange(1, points + 1)

    def from_zero(factors: Array) -> Array:
        """The sum of factors[m - 1] (cos mu - 1)."""
        padded = np.concatenate([np.zeros((*factors.shape[:-1], 1)), factors], axis=-1)
        return np.asarray(dct(padded, 3, points) / 2 - factors.sum(axis=-1, keepdims=True))

    factors = cosines[..., 1:]
    X, slopes = from_zero(factors), dst(-m[: factors.shape[-1]] * factors, 3, points) / 2
    remaining = -2 * factors[..., ::2].sum(axis=-1, keepdims=True) - X
    weights = dst(np.where((m % 2 == 1) & (m < points), 2 / m, 0), 3) / points
    last_two = (
        ((slopes * weights)[:, :, None] * remaining[:, None])
        .reshape(paths, -1, points)
        .swapaxes(1, 2)
    )
    levels = [X @ last_two]
    if depth > 3:
        sines = dst((X[:, :, None] * slopes[:, None]).reshape(paths, -1, points), 2) / points
        levels.append(from_zero((-sines / m)[..., :-1]) @ last_two)
    return np.hstack([level.reshape(paths, -1) for level in levels])


def _cosines(order: int) -> Array:
    """Row n holds phi_n((1 - cos u)/2) as a sum of cos mu. No sum in it cancels."""
    central = np.cumprod(np.r_[1, 1 - 0.5 / np.arange(1, order)])
    matrix = np.zeros((order, order))
    for n, at_start in enumerate(legendre.ends(order)[0]):
        m = np.arange(n % 2, n + 1, 2)
        matrix[n, m] = at_start * np.where(m, 2, 1) * central[(n - m) // 2] * central[(n + m) // 2]
    return matrix


def worst_area_ratio(batch: Batch, load: Load) -> float | None:
    """Of the two roughest coordinates or the two smoothest, whichever is further off."""
    if len(batch.models) < 2:
        return None
    ordered, ratios = sorted(batch.models, key=lambda model: model.hurst), []
    for pair in {
        tuple(model.hurst for model in pair): pair for pair in (ordered[:2], ordered[-2:])
    }.values():
        matrices = [np.vstack([band.copy() for band in load(model)[0]()]) for model in pair]
        ratios.append(area_variance_ratio([float(model.hurst) for model in pair], matrices))
    return furthest(np.array(ratios))


def area_variance_ratio(hursts: Sequence[float], matrices: Sequence[Array]) -> float:
    """The variance of the Lévy area between two independent polynomials with these matrices, over the true one."""
    at_start, at_end = legendre.ends(len(matrices[0]))
    x, y = (matrix.T for matrix in matrices)
    # The area is the integral of X dY, less (X(0) + X(1)) (Y(1) - Y(0)) / 2.
    form = x @ legendre.derivative(y).T
    form -= np.outer(x @ (at_start + at_end) / 2, y @ (at_end - at_start))
    a, b = (2 * H for H in hursts)
    beta = math.gamma(a) * math.gamma(b) / math.gamma(a + b)
    return float(np.vdot(form, form)) / max(
        a * b / (2 * (a + b)) * (beta + 1 / (a + b - 1 or 1e-16)) - 1 / 4, 1e-16
    )
