"""The signature of a polynomial path: its iterated integrals up to level 4, exactly.

Each coordinate is a *letter*, and with `with_time` so is time. For a word (a, b, ..., d), the
signature holds the integral of dX_a dX_b ... dX_d over 0 < t_a < t_b < ... < t_d < T. A row lists
the levels in turn, and within a level the words in lexicographic order.

Levels 1 and 2 follow directly from the Legendre coefficients. For levels 3 and 4, the substitution
t = (1 - cos u) / 2 turns each polynomial into a sum of cosines of u, and each integrand into a
finite sum of sines, which discrete sine and cosine transforms integrate exactly.
docs/mathematics.md has the formulas, under "Iterated integrals".
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fbmserve.numerics import FLOAT_BYTES, Array, legendre
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import furthest_from_one
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.polynomial.series import block_paths
from fbmserve.numerics.sampling.sampler import BlockSampler, MemoryBound
from fbmserve.numerics.sampling.strategy import Load

MAX_DEPTH = 4
# Levels 3 and 4 hold the products of all pairs of letters at many points. Paths are taken together
# until those are this many values, which stay in the L3 cache.
_PRODUCT_VALUES = 2**18
# The setting max_signature_work counts multiplications. About this many make one unit of work.
_MULTIPLICATIONS_PER_UNIT_OF_WORK = 500
_TINY = 1e-16  # stands in for 0 as a divisor


def letters(batch: Batch) -> int:
    return len(batch.models) + (1 if batch.options["with_time"] else 0)


def word_count(batch: Batch) -> int:
    """Return the length of a signature."""
    return sum(letters(batch) ** level for level in range(1, batch.options["depth"] + 1))


def multiplications(batch: Batch, order: int) -> int:
    """Return the cost of one signature at this order, as the setting max_signature_work counts it.

    The unit is one multiplication in a product of matrices. The factors of 500 and more are the
    measured costs of other operations in that unit.
    """
    d = letters(batch)
    depth = int(batch.options["depth"])
    coefficients = d * order * (order + 500)  # the product with M, and the normals
    handling = 50_000 * d + 500 * word_count(batch)  # which dominates where the order is small
    if depth <= 2:
        return coefficients + handling
    to_cosines = d * order**2
    points = depth * order
    transforms = 1000 * d**2 * points
    last_product = int(d**depth) * points
    return coefficients + handling + to_cosines + transforms + last_product


def memory_bound(batch: Batch, coefficients: MemoryBound) -> MemoryBound:
    """Return the bound for signatures, given that for the coefficients of all coordinates."""
    L = batch.model.order or 0
    count = len(batch.models)
    depth = batch.options["depth"]
    matrix_bytes = FLOAT_BYTES * L * L

    resident = coefficients.resident
    setup = coefficients.setup
    if count > 1:
        setup += 6 * matrix_bytes  # for the variance of the area
    # A coordinate has six arrays of coefficients on its way, and its share of three of words.
    rows = max(block_paths(batch.model), count)
    block = coefficients.block + FLOAT_BYTES * rows * (6 * L + 3 * word_count(batch) // count)
    if depth > 2:
        resident += matrix_bytes  # from Legendre coefficients to cosines
        products = max((count + 1) ** 2 * depth * L, _PRODUCT_VALUES)
        block += 7 * FLOAT_BYTES * products  # the products and their transforms
    return MemoryBound(resident, setup, block)


def sampler(batch: Batch, coefficients: BlockSampler) -> BlockSampler:
    """Return the sampler of signatures, given that of the coefficients of all coordinates."""
    # The transform is cached, so it must not refer to the batch, which may hold a caller's normals.
    L = batch.model.order or 0
    count = len(batch.models)
    depth = batch.options["depth"]
    with_time = batch.options["with_time"]
    to_cosines = _legendre_to_cosines(L) if depth > 2 else np.empty(0)
    time_coefficients = float(batch.model.horizon) * legendre.integrate(np.eye(L, 1)).T
    paths_together = max(_PRODUCT_VALUES // (letters(batch) ** 2 * depth * L), 1)

    def transform(normals: Array) -> Array:
        paths = len(normals)
        x = coefficients.transform(normals).reshape(paths, count, L)
        if with_time:
            x = np.concatenate([np.broadcast_to(time_coefficients, (paths, 1, L)), x], axis=1)
        levels = _first_two_levels(x)[:depth]
        if depth > 2:
            cosines = (x.reshape(-1, L) @ to_cosines).reshape(x.shape)
            starts = range(0, paths, paths_together)
            parts = [_deeper_levels(cosines[k : k + paths_together], depth) for k in starts]
            levels.append(np.vstack(parts))
        return np.hstack([level.reshape(paths, -1) for level in levels])

    cost = replace(
        coefficients.cost,
        nbytes=coefficients.cost.nbytes + to_cosines.nbytes,
        path_work=multiplications(batch, L) // _MULTIPLICATIONS_PER_UNIT_OF_WORK,
    )
    return replace(coefficients, values_per_path=word_count(batch), transform=transform, cost=cost)


def _first_two_levels(x: Array) -> list[Array]:
    """Return level 1, (paths, letters), and level 2, (paths, letters, letters).

    `x` holds the Legendre coefficients, (paths, letters, L). Level 1 is X(1) - X(0), and level 2 is
    the integral of (X - X(0)) dY. By orthonormality, the integral of X Y' is a dot product.
    """
    at_start, at_end = legendre.ends(x.shape[-1])
    change = x @ (at_end - at_start)
    # The constant term cancels, and is left out so that a large x0 costs no digits.
    varying = x[..., 1:]
    start = varying @ at_start[1:]
    derivatives = legendre.derivative(x)[..., 1:]
    integrals = varying @ derivatives.swapaxes(1, 2)
    return [change, integrals - start[..., None] * change[:, None]]


def _deeper_levels(cosines: Array, depth: int) -> Array:
    """Return level 3, and with a depth of 4 also level 4, side by side in a row for each path.

    `cosines` is (paths, letters, L), and holds each letter's coefficients of cos(m u). The last two
    letters c, d of a word weigh the rest of it by (X_d(1) - X_d(t)) dX_c(t). So level 3 needs only
    the path itself as a function of time, and level 4 only level 2. All functions are held at the
    midpoints of a grid in u, which has enough points to integrate their products exactly.
    """
    from scipy.fft import dst, next_fast_len

    paths, _, order = cosines.shape
    points = next_fast_len(depth * order, real=True)
    m = np.arange(1, points + 1)

    varying = cosines[..., 1:]
    from_start = _cosine_sums_from_zero(varying, points)  # X(t) - X(0)
    slopes = dst(-m[: order - 1] * varying, 3, points) / 2  # dX / du
    # From u = 0 to pi, only the cosines with an odd m change, each by -2.
    whole_change = -2 * varying[..., ::2].sum(axis=-1, keepdims=True)
    to_end = whole_change - from_start  # X(1) - X(t)

    # These weights integrate any sum of sines: the integral of sin(m u) is 2 / m for an odd m.
    sine_integrals = np.where((m % 2 == 1) & (m < points), 2 / m, 0)
    quadrature = dst(sine_integrals, 3) / points
    last_two = (slopes * quadrature)[:, :, None] * to_end[:, None]
    last_two = last_two.reshape(paths, -1, points).swapaxes(1, 2)

    levels = [from_start @ last_two]
    if depth > 3:
        integrands = (from_start[:, :, None] * slopes[:, None]).reshape(paths, -1, points)
        sines = dst(integrands, 2) / points
        level_two = _cosine_sums_from_zero((-sines / m)[..., :-1], points)
        levels.append(level_two @ last_two)
    return np.hstack([level.reshape(paths, -1) for level in levels])


def _cosine_sums_from_zero(factors: Array, points: int) -> Array:
    """Return the sum over m >= 1 of factors[..., m - 1] (cos(m u) - 1), at the grid's midpoints."""
    from scipy.fft import dct

    no_constant = np.zeros((*factors.shape[:-1], 1))
    padded = np.concatenate([no_constant, factors], axis=-1)
    return np.asarray(dct(padded, 3, points) / 2 - factors.sum(axis=-1, keepdims=True))


def _legendre_to_cosines(order: int) -> Array:
    """Return the matrix whose row n holds phi_n((1 - cos u) / 2) as a sum of cos(m u).

    With g_k = binomial(2k, k) / 4^k, P_n(cos u) is the sum over k of g_k g_(n-k) cos((n - 2k) u).
    All of its terms have one sign, so nothing cancels.
    """
    g = np.cumprod(np.r_[1, 1 - 0.5 / np.arange(1, order)])
    at_start, _ = legendre.ends(order)
    matrix = np.zeros((order, order))
    for n in range(order):
        m = np.arange(n % 2, n + 1, 2)
        terms = np.where(m, 2, 1)  # both k and n - k give the same m, unless it is 0
        k = (n - m) // 2
        matrix[n, m] = at_start[n] * terms * g[k] * g[n - k]
    return matrix


def worst_area_ratio(batch: Batch, load: Load) -> float | None:
    """Return the share of its true variance that a Levy area has, or None for one coordinate.

    It is that of the two roughest coordinates or of the two smoothest, whichever is further from 1.
    """
    if len(batch.models) < 2:
        return None
    by_hurst = sorted(batch.models, key=lambda model: model.hurst)
    pairs = {}  # by their two H, since the roughest pair is often the smoothest too
    for one, other in (by_hurst[:2], by_hurst[-2:]):
        pairs[one.hurst, other.hurst] = (one, other)
    ratios = []
    for hursts, pair in pairs.items():
        matrices = [_whole_matrix(model, load) for model in pair]
        ratios.append(area_variance_ratio([float(H) for H in hursts], matrices))
    return furthest_from_one(np.array(ratios))


def _whole_matrix(model: PathModel, load: Load) -> Array:
    bands, _ = load(model)
    return np.vstack([band.copy() for band in bands()])  # a band is valid only until the next


def area_variance_ratio(hursts: Sequence[float], matrices: Sequence[Array]) -> float:
    """Return the variance of the Levy area of two independent polynomials, over that of two fBms.

    The area is a bilinear form in the normals of the two, so its variance is that form's squared
    norm. `matrices` holds the matrix M of each.
    """
    at_start, at_end = legendre.ends(len(matrices[0]))
    x, y = (matrix.T for matrix in matrices)
    # The area is the integral of X dY, less (X(0) + X(1)) (Y(1) - Y(0)) / 2.
    form = x @ legendre.derivative(y).T
    form -= np.outer(x @ (at_start + at_end) / 2, y @ (at_end - at_start))

    a, b = (2 * H for H in hursts)
    beta = math.gamma(a) * math.gamma(b) / math.gamma(a + b)
    excess = a + b - 1 or _TINY  # the true variance has a pole where the two H add up to 1/2
    true_variance = a * b / (2 * (a + b)) * (beta + 1 / excess) - 1 / 4
    return float(np.vdot(form, form)) / max(true_variance, _TINY)
