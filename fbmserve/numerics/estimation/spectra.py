"""Periodograms, and the frequencies at which a model's spectrum is compared with them.

The periodogram of n steps has a value at each Fourier frequency 2 pi j / n, for j from 1 to
(n - 1) // 2. The frequency 0 is left out, so the mean of the steps leaves no trace. If a model is
right, these values are nearly independent, and each is its *expected periodogram* times a standard
exponential variable.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array

# A smooth spectrum is computed at up to this many evenly spaced frequencies, and as many that are
# evenly spaced in the logarithm. Interpolating between those is then accurate to about 1e-5.
_SAMPLES = 300

Transforms = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Some frequencies for a series of n steps.

    Attributes
    ----------
    n
        The number of steps.
    cycles
        How many cycles each frequency completes in n steps. That is j for a Fourier frequency, but
        it need not be a whole number.
    """

    n: int
    cycles: Array

    @property
    def omega(self) -> Array:
        """The angular frequencies, in radians per step."""
        return 2 * np.pi * self.cycles / self.n

    def interpolate(self, values: Array, cycles: Array) -> Array:
        """Interpolate rows of values from these frequencies to others, linearly in log frequency."""
        if len(self.cycles) == 1:
            return values.repeat(len(cycles), axis=-1)
        indices = np.arange(len(self.cycles))
        positions = np.interp(np.log(cycles), np.log(self.cycles), indices)
        below = np.minimum(positions.astype(np.intp), len(self.cycles) - 2)
        slopes = np.diff(values)
        return np.asarray(values[..., below] + (positions - below) * slopes[..., below])

    def to_all(self, values: Array) -> Array:
        """Interpolate rows of values from these Fourier frequencies to all Fourier frequencies."""
        if len(self.cycles) == frequency_count(self.n):
            return values
        return self.interpolate(values, fourier_frequencies(self.n).cycles)


def frequency_count(n: int) -> int:
    """Return the length of the periodogram of n steps."""
    return (n - 1) // 2


def fourier_frequencies(n: int) -> Frequencies:
    """Return the frequencies of the periodogram of n steps."""
    return Frequencies(n, np.arange(1.0, frequency_count(n) + 1))


@lru_cache(maxsize=32)
def sampled_frequencies(n: int) -> Frequencies:
    """Return enough of the Fourier frequencies to interpolate a smooth spectrum between them."""
    count = frequency_count(n)
    if count <= 2 * _SAMPLES:
        return fourier_frequencies(n)
    cycles = np.concatenate([np.geomspace(1, count, _SAMPLES), np.linspace(1, count, _SAMPLES)])
    return Frequencies(n, np.unique(cycles.round()))


def transform(steps: Array | NDArray[np.bool_]) -> Transforms:
    """Return the complex Fourier transform of each row, at the frequencies of its periodogram."""
    n = steps.shape[-1]
    return np.asarray(np.fft.rfft(steps)[..., 1 : frequency_count(n) + 1])


def periodogram(steps: Array) -> Array:
    """Return the periodogram of each row. For white noise, its mean is the variance."""
    return power(transform(steps), steps.shape[-1])


def power(transforms: Transforms, n: int) -> Array:
    """Return the periodograms of n steps, given their transforms."""
    return np.asarray((transforms.real**2 + transforms.imag**2) / n)
