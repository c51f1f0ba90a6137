"""The stationary field on a torus from which a fractional Brownian one is cut. Its sizes are part of the recipe."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from fbmserve.caching import lazy
from fbmserve.numerics import Array, CheckFailed
from fbmserve.numerics.progress import checkpoint, map_ahead

# By the number of axes: up to which H a radius serves. Its spectrum is then positive on any grid, with a margin.
RADII = {
    2: (("0.75", 1.0), ("0.85", 1.125), ("0.95", 1.25), ("1", 1.5)),
    3: (("0.5", 1.0), ("0.75", 1.25), ("0.9", 1.5), ("0.95", 1.75), ("1", 2.0)),
}
SLAB_VALUES = 2**17


@dataclass(frozen=True)
class Torus:
    hurst: Fraction
    shape: tuple[int, ...]
    spacing: tuple[float, ...]

    @lazy
    def diagonal(self) -> float:
        return math.hypot(
            *(step * (n - 1) for step, n in zip(self.spacing, self.shape, strict=True))
        )

    @lazy
    def radius(self) -> float:
        """Beyond it, in diagonals, the covariance is 0."""
        return next(
            radius for most, radius in RADII[len(self.shape)] if self.hurst <= Fraction(most)
        )

    @lazy
    def periods(self) -> tuple[int, ...]:
        reaches = (self.radius * self.diagonal / step for step in self.spacing)
        return tuple(
            _smooth(math.ceil(n - 1 + reach * (1 - 1e-12)))
            for n, reach in zip(self.shape, reaches, strict=True)
        )

    @property
    def halves(self) -> tuple[int, ...]:
        """The shape of the spectrum, which is even along each axis."""
        return tuple(period // 2 + 1 for period in self.periods)

    @property
    def normals(self) -> int:
        return math.prod(self.periods) + len(self.shape)

    @lazy
    def constants(self) -> tuple[float, float, float]:
        """Stein's b, c0, and 1 - c2, in forms that do not cancel near H = 1."""
        R, rest = self.radius, float(2 - 2 * self.hurst)
        b = float(2 * self.hurst) * rest / (3 * R * (R**2 - 1)) if R > 1 else 0.0
        lack = (rest + b * (R - 1) ** 2 * (R + 2)) / 2
        return b, b * (R - 1) ** 3 + lack, lack

    def covariance(self, squares: Array) -> Array:
        """At squared distances, in diagonals."""
        (b, c0, lack), found = self.constants, np.zeros(squares.shape)
        inner, outer = (squares > 0) & (squares <= 1), (squares > 1) & (squares < self.radius**2)
        near, far = squares[inner], np.sqrt(squares[outer])
        found[inner] = c0 - near * (np.expm1(float(self.hurst - 1) * np.log(near)) + lack)
        found[outer] = b * (self.radius - far) ** 3 / far
        found[squares == 0] = c0
        return found


def amplitudes(torus: Torus) -> Array:
    """The square roots of half of the spectrum, over the number of points."""
    from scipy.fft import dct, dctn

    spectrum = np.empty(torus.halves)
    # Each point of a half has its own distance along an axis, and that of its image.
    images = [
        np.array([np.arange(half), period - np.arange(half)]) ** 2.0 * (step / torus.diagonal) ** 2
        for half, period, step in zip(torus.halves, torus.periods, torus.spacing, strict=True)
    ]

    def fill(rows: slice) -> None:
        spectrum[rows] = 0.0
        for sides in np.ndindex((2,) * spectrum.ndim):
            parts = [
                each[side]
                for each, side in zip([images[0][:, rows], *images[1:]], sides, strict=True)
            ]
            if sum(part.min() for part in parts) < torus.radius**2:
                spectrum[rows] += torus.covariance(reduce(np.add.outer, parts))
        spectrum[rows] = dctn(spectrum[rows], 1, axes=range(1, spectrum.ndim))

    def finish(columns: Array, part: slice) -> None:
        columns[:, part] = dct(columns[:, part], 1, axis=0)

    columns = spectrum.reshape(len(spectrum), -1)
    for work, (count, size) in (
        (fill, columns.shape),
        (partial(finish, columns), columns.shape[::-1]),
    ):
        for _ in map_ahead(work, slabs(count, size)):
            checkpoint("Preparing")
    if spectrum.min() < -1e-13 * spectrum.max():
        raise CheckFailed("the spectrum of the torus is negative beyond rounding")
    np.maximum(spectrum, 0, out=spectrum)
    spectrum /= 2 * math.prod(torus.periods)
    return np.sqrt(spectrum, out=spectrum)


def slabs(count: int, size: int) -> list[slice]:
    """An even number of rows of that size in each, so that their normals begin at a multiple of 4."""
    step = max(SLAB_VALUES // size // 2, 1) * 2
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


def _smooth(least: int) -> int:
    """The first even number from there on with no prime factor above 5."""
    odd = (
        3**i * 5**j for i in range(least.bit_length()) for j in range(least.bit_length() // 2 + 1)
    )
    return int(min(each << max((-(-least // each) - 1).bit_length(), 1) for each in odd))
