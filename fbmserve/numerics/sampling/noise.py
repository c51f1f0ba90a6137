"""Power-law noise: a stationary series, filtered, and then summed. docs/normals.md has the recipe."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from fbmserve.caching import lazy
from fbmserve.numerics import Array
from fbmserve.numerics.gaussian import stationary
from fbmserve.numerics.gaussian.schemes import Transform, accumulate
from fbmserve.numerics.processes import arfima
from fbmserve.numerics.sampling.linear import blocked_paths
from fbmserve.numerics.sampling.sampler import STRETCH_VALUES, Footprint, Sampler

_FORGOTTEN = 45  # times its memory, and the start of the ar filter is lost in rounding


@dataclass(frozen=True)
class PowerLawNoise:
    """(1 - a B)^-d (1 + ma_1 B + ...) / (1 - ar_1 B - ...) of white noise with the deviation sigma."""

    d: float
    points: int
    sigma: float
    damping: float = 0.0  # -log a
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()

    @property
    def sums(self) -> int:
        """How often a stationary series is summed. -1 is a difference."""
        return min(math.floor(self.d + 0.5), 0 if self.damping else 3)

    @lazy
    def root(self) -> complex:
        """That of 1 - ar_1 z - ... which is nearest to 0."""
        inverse = max(np.roots([1, *np.negative(self.ar)]), key=abs, default=0)
        return complex(1 / inverse if inverse else math.inf)

    @property
    def run_in(self) -> int:
        """The values that are made first, and dropped."""
        memory = (
            2 ** math.ceil(math.log2(len(self.ar) + _FORGOTTEN / math.log(abs(self.root))))
            if any(self.ar)
            else 0
        )
        return memory + len(self.ma) + (self.sums < 0)

    @property
    def normals(self) -> int:
        return self.run_in + self.points

    def spectrum(self, omega: Array) -> Array:
        """Two-sided, at angular frequencies."""
        ar, ma = np.r_[1, np.negative(self.ar)], np.r_[1, self.ma]
        return self.sigma**2 * arfima.spectrum(self.d, math.exp(-self.damping), ar, ma, omega)


def footprint(noise: PowerLawNoise) -> Footprint:
    is_kept = noise.normals <= stationary.SHORT
    return Footprint(
        100 * noise.normals * is_kept, 300 * noise.normals * is_kept, 24 * STRETCH_VALUES
    )


def sampler(noise: PowerLawNoise) -> Sampler:
    n, rest = noise.normals, noise.d - noise.sums
    if abs(rest) < 1e-30:  # white, which needs no factor
        if n > stationary.SHORT:
            return Sampler.streaming(
                lambda normals: _finished(noise, (noise.sigma * V for V in normals)),
                n,
                noise.points,
            )
        transform, size = cast(Transform, partial(np.multiply, noise.sigma)), 0
    elif n > stationary.SHORT:
        law = arfima.stationary(rest, n, noise.damping)
        return Sampler.streaming(
            lambda V: _finished(noise, stationary.stream(law, noise.sigma, V)), n, noise.points
        )
    else:
        factor = stationary.BlockedFactor(
            arfima.stationary(rest, n, noise.damping), noise.sigma, n, summed=False
        )
        transform, size = factor, factor.nbytes
    return Sampler(
        n,
        noise.points,
        blocked_paths(n),
        lambda V: next(_finished(noise, [transform(V)])),
        size,
        rowwise=True,
    )


def _finished(noise: PowerLawNoise, stretches: Iterable[Array]) -> Iterator[Array]:
    """Filters and sums go on from one stretch to the next."""
    # With both of a length of 2 or more, SciPy takes one value at a time, and its bits do not depend on the stretches.
    above = np.convolve(np.r_[1, noise.ma], [1, -math.exp(-noise.damping) * (noise.sums < 0)])
    below, waiting, state, totals = np.r_[1, np.negative(noise.ar), 0], noise.run_in, None, None
    for X in stretches:
        if state is None or totals is None:
            state, totals = (
                np.zeros((len(X), max(len(above), len(below)) - 1)),
                np.zeros((max(noise.sums, 0), len(X))),
            )
        if noise.run_in:
            from scipy.signal import lfilter

            X, state = lfilter(above, below, X, zi=state)
            X, waiting = X[:, waiting:], max(waiting - X.shape[1], 0)
        if X.size:
            for total in totals:
                X[:, 0] += total
                total[:] = accumulate(X, 1.0, X)[:, -1]
            yield X
