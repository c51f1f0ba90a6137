"""A fractional Brownian field from the normals of its torus, by Stein's method.

torus.py describes the stationary field Z on a torus, and gives the square roots of its spectrum.
The field that is served is a corner of Z, plus a random plane:

    sigma D^H ((Z(x) - Z(0)) / sqrt(2) + sqrt(c2) x . N)

D is the grid's diagonal, x is in units of D, and N has one more normal for each axis. Z is the
Hartley transform (with cos + sin) of the normals times the roots of the spectrum, in which the
factor 1 / sqrt(2) is already included. docs/normals.md has the recipe, under "Fields".

The torus is many times larger than the field, and is never held whole. Its *layers* are its slices
along the first axis. A few layers at a time are drawn, transformed along the other axes, and cut to
the field's size. What remains is then transformed along the first axis.
"""

import math
from collections.abc import Callable

import numpy as np

from fbmserve.numerics import FLOAT_BYTES, Array
from fbmserve.numerics.fields.torus import CHUNK_VALUES, Torus, amplitudes, row_chunks
from fbmserve.numerics.progress import CORES, checkpoint, map_ahead
from fbmserve.numerics.sampling.sampler import (
    Cost,
    FieldSampler,
    MemoryBound,
    ReadNormals,
)

# With fewer normals than this, a field takes only milliseconds, and threads would not pay.
_LEAST_THREADED_NORMALS = 2**19


def memory_bound(torus: Torus) -> MemoryBound:
    # A chunk has at least two layers, or two lines along the first axis.
    chunk_values = max(2 * math.prod(torus.periods[1:]), 2 * torus.periods[0], CHUNK_VALUES)
    chunks_bytes = CORES * FLOAT_BYTES * chunk_values  # each core works on a chunk of its own
    # All layers are held once they are cut to the field's size, and so is the field.
    layers = torus.periods[0] + torus.shape[0]
    layers_bytes = FLOAT_BYTES * layers * math.prod(torus.shape[1:])
    # A chunk has eight temporary copies while its covariance is computed, and five in an FFT.
    return MemoryBound(
        resident=FLOAT_BYTES * math.prod(torus.spectrum_shape),
        setup=8 * chunks_bytes,
        block=layers_bytes + 5 * chunks_bytes,
    )


def sampler(torus: Torus, sigma: float) -> FieldSampler:
    synthesis = _Synthesis(torus, sigma)
    return FieldSampler(
        normals_per_path=torus.normals,
        values_per_path=math.prod(torus.shape),
        cost=Cost(synthesis.roots.nbytes),
        make_field=synthesis.field,
    )


class _Synthesis:
    """Makes fields on one torus. Within it, all axes after the first are flattened into one."""

    def __init__(self, torus: Torus, sigma: float) -> None:
        self.torus = torus
        self.scale = sigma * torus.diagonal ** float(torus.hurst)
        # The spectrum is even along each axis, so only the frequencies up to the middle are stored.
        self.roots = amplitudes(torus)
        self.stored_places = [
            np.minimum(np.arange(period), period - np.arange(period)) for period in torus.periods
        ]
        self.layer_normals = math.prod(torus.periods[1:])
        self.layer_values = math.prod(torus.shape[1:])

    def field(self, read_normals: ReadNormals) -> Array:
        """Return one field, as a (1, values) array."""
        period = self.torus.periods[0]
        length = self.torus.shape[0]
        layers = np.empty((period, self.layer_values))
        field = np.empty((length, self.layer_values))

        def transform_layers(chunk: slice) -> None:
            layers[chunk] = self._transformed_layers(read_normals, chunk)

        def transform_first_axis(chunk: slice) -> None:
            field[:, chunk] = _hartley(layers[:, chunk], 0, length)

        self._run(transform_layers, row_chunks(period, self.layer_normals))
        self._run(transform_first_axis, row_chunks(self.layer_values, period))
        self._add_plane(field, read_normals)
        field *= self.scale
        return field.reshape(1, -1)

    def _run(self, work: Callable[[slice], None], chunks: list[slice]) -> None:
        is_large = self.torus.normals > _LEAST_THREADED_NORMALS
        for _ in map_ahead(work, chunks) if is_large else map(work, chunks):
            checkpoint()

    def _transformed_layers(self, read_normals: ReadNormals, chunk: slice) -> Array:
        """Return these layers, transformed along their own axes and cut to the field's size."""
        shape = self.torus.shape
        span = range(chunk.start * self.layer_normals, chunk.stop * self.layer_normals)
        layers = read_normals(span).reshape(-1, *self.torus.periods[1:])

        roots = self.roots[self.stored_places[0][chunk]]
        if len(shape) == 3:
            roots = roots[:, self.stored_places[1]]
        # Along the last axis, a reversed view serves for the second half, which spares a copy.
        half = roots.shape[-1]
        layers[..., :half] *= roots
        layers[..., half:] *= roots[..., -2:0:-1]

        for axis in range(len(shape) - 1, 0, -1):
            layers = _hartley(layers, axis, shape[axis])
        return layers.reshape(len(layers), -1)

    def _add_plane(self, field: Array, read_normals: ReadNormals) -> None:
        """Subtract the value at the first corner, and add the random plane, in place."""
        torus = self.torus
        _, _, one_minus_c2 = torus.constants
        [last_normals] = read_normals(range(torus.normals - len(torus.shape), torus.normals))
        slopes = math.sqrt(1 - one_minus_c2) / torus.diagonal * last_normals * torus.spacing
        lines = [slope * np.arange(n) for slope, n in zip(slopes, torus.shape, strict=True)]
        along_first_axis, *along_other_axes = np.ix_(*lines)
        field += sum(along_other_axes, -field[0, 0]).reshape(1, -1)
        field += along_first_axis.reshape(-1, 1)


def _hartley(x: Array, axis: int, count: int) -> Array:
    """Return the first `count` sums of x times cos + sin, along this axis.

    With an even spectrum, the sines add nothing to the covariance that the cosines would not. So
    real normals suffice, and a real FFT gives the sums.
    """
    from scipy.fft import rfft

    first_entries = (slice(None),) * axis + (slice(count),)
    transformed = rfft(x, axis=axis)[first_entries]
    return np.asarray(transformed.real - transformed.imag)
