"""The recipe of method=multiscale, written out as a reference, and short ways to call its kernels."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
from scipy.special import ndtri

from fbmserve.native import kernels
from fbmserve.numerics.sampling.multiscale import resolution


def weights(H, t):
    """{(level, place in its stream): weight} for a rounded time, from the definition."""
    H, rest, found = float(H), float(1 - H), Counter()
    w, k = np.array([1.25, 1.25 * math.sqrt(2)]), np.arange(-8, 9)[:, None]

    def variance(j):
        return H * math.log(2) / (2 * math.gamma(rest)) * (4.0**j / (4 * w**2)) ** -H

    def bell(x):
        return np.exp(-(x**2) / (2 * w**2))

    def add(j, nearest, heights):
        scaled = np.sqrt(variance(j) / (w * math.sqrt(math.pi))) * heights
        found.update(
            {
                (j, 2**64 + 2 * (nearest - 8) + place): value
                for place, value in enumerate(scaled.ravel())
            }
        )

    def tapered(x):
        return bell(x) - bell(17 - np.abs(x))

    cut = 45 - math.frexp(t)[1]
    for j in range(-72, 105):
        x = t * 2.0**j
        if abs(x) < 0.5:
            near, image = (
                bell(at) * np.expm1((2 * at - x) * x / (2 * w**2))
                for at in (k, k - np.where(k > 0, 17, -17))
            )
            add(j, 0, near - image)
            continue
        add(j, 0, -tapered(k))
        if j < cut:
            add(j, nearest := math.floor(x + 0.5), tapered(x - nearest - k))
    for j, time, sign in ((cut, t, 1), (105, 0.0, -1)):
        deviation = math.sqrt(variance(j).sum() / -math.expm1(-H * math.log(4)))
        found[105, 4 * int(np.float64(time).view(np.uint64))] = sign * deviation
    found[-73, 0] = t * math.sqrt(
        2 * variance(-73) @ (4.0**-73 / (4 * w**2)) / -math.expm1(-rest * math.log(4))
    )
    return found


def normal(seed, path, coordinate, level, place):
    """Return one normal of a level's stream, from NumPy and SciPy."""
    counter = place // 4 + ((level + 73) << 64) + (coordinate << 128) + (1 << 192)
    raw = np.random.Philox(key=seed + (path << 64), counter=counter).random_raw(4)[place % 4]
    return ndtri(((int(raw) >> 12) + 0.5) / 2**52)


def values(H, times, seed=3, first=5, paths=1, coordinates=1):
    amplitudes = np.stack([resolution.amplitudes(Fraction(H))] * coordinates)
    return kernels.multiscale_values(
        seed, first, paths, np.array(times, float), resolution.BUMP_SHAPE, amplitudes
    )


def variances(H, starts, ends):
    return kernels.multiscale_variances(
        starts, ends, resolution.BUMP_SHAPE, resolution.amplitudes(Fraction(H))
    )
