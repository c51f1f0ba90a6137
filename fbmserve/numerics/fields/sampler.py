"""A field from the normals of its torus, slab by slab, so that the torus is never held."""

import math
from collections.abc import Callable

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.fields.torus import SLAB_VALUES, Torus, amplitudes, slabs
from fbmserve.numerics.progress import CORES, checkpoint, map_ahead
from fbmserve.numerics.sampling.sampler import Footprint, Sampler

_THREADED = 2**19  # normals


def footprint(torus: Torus) -> Footprint:
    slab = max(2 * math.prod(torus.periods[1:]), 2 * torus.periods[0], SLAB_VALUES)
    rows = (torus.periods[0] + torus.shape[0]) * math.prod(torus.shape[1:])
    return Footprint(math.prod(torus.halves), 8 * CORES * slab, rows + 5 * CORES * slab)


def sampler(torus: Torus, sigma: float) -> Sampler:
    factors, periods, shape = amplitudes(torus), torus.periods, torus.shape
    mirrored = [np.minimum(np.arange(period), period - np.arange(period)) for period in periods]
    size, width = math.prod(periods[1:]), math.prod(shape[1:])
    scale, slope = (
        sigma * torus.diagonal ** float(torus.hurst),
        math.sqrt(1 - torus.constants[2]) / torus.diagonal,
    )
    mapper = map_ahead if torus.normals > _THREADED else map

    def make(normals: Callable[[range], Array]) -> Array:
        rows, field = np.empty((periods[0], width)), np.empty((shape[0], width))

        def across(part: slice) -> None:
            V = normals(range(part.start * size, part.stop * size)).reshape(-1, *periods[1:])
            weights = factors[mirrored[0][part]]
            weights = weights[:, mirrored[1]] if len(shape) == 3 else weights
            V[..., : weights.shape[-1]] *= weights
            V[..., weights.shape[-1] :] *= weights[..., -2:0:-1]
            for axis in range(len(shape) - 1, 0, -1):
                V = _hartley(V, axis, shape[axis])
            rows[part] = V.reshape(len(V), -1)

        def down(part: slice) -> None:
            field[:, part] = _hartley(rows[:, part], 0, shape[0])

        for work, parts in ((across, slabs(periods[0], size)), (down, slabs(width, periods[0]))):
            for _ in mapper(work, parts):
                checkpoint()
        tilts = slope * normals(range(torus.normals - len(shape), torus.normals))[0] * torus.spacing
        lines = np.ix_(*(tilt * np.arange(n) for tilt, n in zip(tilts, shape, strict=True)))
        field += (sum(lines[1:], -field[0, 0])).reshape(1, -1)
        field += lines[0].reshape(-1, 1)
        field *= scale
        return field.reshape(1, -1)

    def transform(V: Array) -> Array:
        return np.vstack(
            [make(lambda span, row=row: row[None, span.start : span.stop].copy()) for row in V]  # type: ignore[misc]
        )

    return Sampler(
        torus.normals, math.prod(shape), 1, transform, factors.nbytes, rowwise=True, make=make
    )


def _hartley(x: Array, axis: int, count: int) -> Array:
    """The first sums of x times cos + sin. With an even spectrum, those have the covariance of the cosines alone."""
    from scipy.fft import rfft

    image = rfft(x, axis=axis)[(slice(None),) * axis + (slice(count),)]
    return np.asarray(image.real - image.imag)
