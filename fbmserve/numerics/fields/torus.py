"""The stationary field on a torus, from which a fractional Brownian field is cut.

A fractional Brownian field is not stationary, so FFTs cannot sample it directly. Stein (2002)
samples a stationary field Z in its place. Let r be a distance, in units of the grid's diagonal, so
that r <= 1 between any two points of the grid. With a radius R >= 1, the covariance of Z is

    K(r) = c0 - r^2H + c2 r^2    for r <= 1,
           b (R - r)^3 / r       for 1 < r < R,
           0                     beyond.

Within the grid, a difference of Z / sqrt(2) then has the variance r^2H - c2 r^2. The sampler adds a
random plane, which supplies the missing c2 r^2.

Since K vanishes beyond R, the grid can be extended to a periodic one, the *torus*, without changing
any covariance within it. The covariance on the torus is circulant, so its eigenvalues, the
*spectrum*, are its Fourier transform. `Torus` has the sizes and K, and `amplitudes` the spectrum.

See "Fields" in docs/mathematics.md. The radii and the periods decide which normal goes where, so
seeds depend on them, as "Fields" in docs/normals.md records.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from fbmserve.caching import lazy
from fbmserve.numerics import Array, CheckFailed
from fbmserve.numerics.progress import checkpoint, map_ahead

# For each number of axes, pairs of the largest H that a radius R serves, and that radius. A smaller
# radius gives a smaller torus, but a larger H needs a larger one for the spectrum to be positive.
# Each H is a string, so that it converts to an exact fraction.
RADII = {
    2: (("0.75", 1.0), ("0.85", 1.125), ("0.95", 1.25), ("1", 1.5)),
    3: (("0.5", 1.0), ("0.75", 1.25), ("0.9", 1.5), ("0.95", 1.75), ("1", 2.0)),
}
# Large arrays are processed in chunks of about this many floats (1 MB), which limits the size of
# each thread's temporary arrays.
CHUNK_VALUES = 2**17

# A count of points is reduced by this share before it is rounded up, so that a whole number with a
# rounding error is not rounded up to the next one.
_COUNT_TOLERANCE = 1e-12
# An eigenvalue that is negative by at most this share of the largest is put down to rounding.
_SPECTRUM_TOLERANCE = 1e-13


class SteinConstants(NamedTuple):
    """The constants of the covariance K. Near H = 1, c2 tends to 1, so 1 - c2 is stored."""

    b: float
    c0: float
    one_minus_c2: float


@dataclass(frozen=True)
class Torus:
    """The periodic grid, and the stationary covariance on it, for one fractional Brownian field.

    Attributes
    ----------
    hurst : Fraction
    shape : tuple of int
        The number of points of the wanted field, along each of its two or three axes.
    spacing : tuple of float
        The distance between neighbouring points, along each axis.
    """

    hurst: Fraction
    shape: tuple[int, ...]
    spacing: tuple[float, ...]

    @lazy
    def diagonal(self) -> float:
        """The distance between opposite corners of the field, which is the unit of r and R."""
        sides = [step * (points - 1) for step, points in zip(self.spacing, self.shape, strict=True)]
        return math.hypot(*sides)

    @lazy
    def radius(self) -> float:
        """The distance R, in diagonals, beyond which the covariance is 0."""
        radii = RADII[len(self.shape)]
        return next(radius for max_hurst, radius in radii if self.hurst <= Fraction(max_hurst))

    @lazy
    def periods(self) -> tuple[int, ...]:
        """The number of points of the torus along each axis.

        A period is at least the field's side plus R. Two points of the field are then at least R
        apart the other way round the torus, so that way adds nothing to their covariance.
        """
        periods = []
        for points, step in zip(self.shape, self.spacing, strict=True):
            radius_in_steps = self.radius * self.diagonal / step
            minimum = math.ceil(points - 1 + radius_in_steps * (1 - _COUNT_TOLERANCE))
            periods.append(_next_fft_size(minimum))
        return tuple(periods)

    @property
    def spectrum_shape(self) -> tuple[int, ...]:
        """The shape of the stored spectrum, which has the indices 0 to period / 2 of each axis.

        The covariance and the spectrum are symmetric: index period - k has the value of index k.
        """
        return tuple(period // 2 + 1 for period in self.periods)

    @property
    def normals(self) -> int:
        """The number of normals for one field: one per point, and one per axis for the plane."""
        return math.prod(self.periods) + len(self.shape)

    @lazy
    def constants(self) -> SteinConstants:
        """Stein's constants, computed in forms that do not cancel near H = 1."""
        R = self.radius
        alpha = float(2 * self.hurst)
        two_minus_alpha = float(2 - 2 * self.hurst)  # subtracted exactly, as fractions
        if R > 1:
            denominator = 3 * R * (R**2 - 1)
            b = alpha * two_minus_alpha / denominator
        else:
            b = 0.0
        one_minus_c2 = (two_minus_alpha + b * (R - 1) ** 2 * (R + 2)) / 2
        c0 = b * (R - 1) ** 3 + one_minus_c2
        return SteinConstants(b, c0, one_minus_c2)

    def covariance(self, squares: Array) -> Array:
        """Return K(r) for an array of squared distances r^2, where r is in diagonals."""
        inner = (squares > 0) & (squares <= 1)
        outer = (squares > 1) & (squares < self.radius**2)
        K = np.zeros(squares.shape)
        K[inner] = self._inner_covariance(squares[inner])
        K[outer] = self._outer_covariance(np.sqrt(squares[outer]))
        K[squares == 0] = self.constants.c0
        return K

    def _inner_covariance(self, squares: Array) -> Array:
        """Return K at squared distances in (0, 1].

        Near H = 1, r^2H and c2 r^2 nearly cancel. So their difference is computed as r^2 times the
        sum of r^(2H-2) - 1 and 1 - c2, which are both small and both accurate.
        """
        _, c0, one_minus_c2 = self.constants
        power_minus_one = np.expm1(float(self.hurst - 1) * np.log(squares))
        return np.asarray(c0 - squares * (power_minus_one + one_minus_c2))

    def _outer_covariance(self, distances: Array) -> Array:
        """Return K at distances between 1 and R."""
        return self.constants.b * (self.radius - distances) ** 3 / distances


def amplitudes(torus: Torus) -> Array:
    """Return the factor for the normal of each frequency, in the shape `torus.spectrum_shape`.

    It is sqrt(eigenvalue / (2 * points of the torus)), where the 2 gives Z / sqrt(2) and not Z.
    """
    spectrum = _spectrum(torus)
    if spectrum.min() < -_SPECTRUM_TOLERANCE * spectrum.max():
        raise CheckFailed("the spectrum of the torus is negative beyond rounding")
    np.maximum(spectrum, 0, out=spectrum)
    spectrum /= 2 * math.prod(torus.periods)
    return np.sqrt(spectrum, out=spectrum)


def _spectrum(torus: Torus) -> Array:
    """Return the eigenvalues of the covariance on the torus, in the shape `torus.spectrum_shape`.

    The FFT of a symmetric sequence is the type 1 cosine transform of its first half, so only that
    half of each axis is ever computed. The transform takes two passes over one array, in chunks.
    """
    from scipy.fft import dct, dctn

    spectrum = np.empty(torus.spectrum_shape)
    columns = spectrum.reshape(len(spectrum), -1)  # a view, with the later axes flattened
    first_axis, *later_axes = _squared_offsets(torus)

    def fill_and_transform_rows(rows: slice) -> None:
        _write_periodic_covariance(torus, [first_axis[:, rows], *later_axes], spectrum[rows])
        spectrum[rows] = dctn(spectrum[rows], type=1, axes=range(1, spectrum.ndim))

    def transform_columns(chunk: slice) -> None:
        columns[:, chunk] = dct(columns[:, chunk], type=1, axis=0)

    height, width = columns.shape
    _run_in_threads(fill_and_transform_rows, row_chunks(height, width))
    _run_in_threads(transform_columns, row_chunks(width, height))
    return spectrum


def _squared_offsets(torus: Torus) -> list[Array]:
    """Return, for each axis, a (2, half) array of squared distances from the origin, in diagonals.

    Row 0 has the direct distance to each index, and row 1 the distance the other way round.
    """
    offsets = []
    for half, period, step in zip(torus.spectrum_shape, torus.periods, torus.spacing, strict=True):
        indices = np.arange(half)
        both_ways = np.array([indices, period - indices])
        offsets.append(both_ways**2.0 * (step / torus.diagonal) ** 2)
    return offsets


def _write_periodic_covariance(torus: Torus, squared_offsets: list[Array], out: Array) -> None:
    """Write to `out` the covariance on the torus between the origin and a block of points.

    That is the sum of K over the periodic images of each point. A period is longer than R, so only
    the two nearest images along each axis can count. `squared_offsets` has those two for each axis.
    """
    out[:] = 0.0
    for image in product(*squared_offsets):  # one of the two rows for each axis
        nearest_square = sum(along_axis.min() for along_axis in image)
        if nearest_square < torus.radius**2:
            out += torus.covariance(reduce(np.add.outer, image))


def _run_in_threads(work: Callable[[slice], None], chunks: list[slice]) -> None:
    """Do the work for every chunk on several cores, with a checkpoint after each."""
    for _ in map_ahead(work, chunks):
        checkpoint("Preparing")


def row_chunks(count: int, size: int) -> list[slice]:
    """Split `count` rows of `size` values each into chunks of about CHUNK_VALUES values.

    Each chunk starts at an even row. A row of the torus has an even size, so a chunk's normals then
    start at a multiple of 4, as they must: normals.py makes them in blocks of four.
    """
    row_pairs = max(CHUNK_VALUES // size // 2, 1)
    chunk_rows = 2 * row_pairs
    return [slice(first, min(first + chunk_rows, count)) for first in range(0, count, chunk_rows)]


def _next_fft_size(minimum: int) -> int:
    """Return the smallest even number >= minimum that has no prime factor above 5.

    A request that is about to be refused can have a minimum above 10^17, where such numbers are far
    apart. So this does not count upwards. It doubles each product of 3s and 5s until it suffices.
    """
    best = _doubled_to_reach(1, minimum)
    power_of_5 = 1
    while power_of_5 < best:
        odd_part = power_of_5
        while odd_part < best:
            best = min(best, _doubled_to_reach(odd_part, minimum))
            odd_part *= 3
        power_of_5 *= 5
    return best


def _doubled_to_reach(odd_part: int, minimum: int) -> int:
    """Return the first of 2 * odd_part, 4 * odd_part, 8 * odd_part, ... that is >= minimum."""
    size = 2 * odd_part
    while size < minimum:
        size *= 2
    return size
