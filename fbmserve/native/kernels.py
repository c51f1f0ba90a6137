"""A Python function for each C kernel. Each checks its arrays, and passes their addresses on.

The C file that a function names explains the algorithm. Arrays are float64 and C-contiguous, unless
a function says otherwise. A call cannot be interrupted, so callers cut long work into short calls.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from fbmserve.native import loader
from fbmserve.native.buffers import address, address_and_stride, aligned_zeros, with_contiguous_rows

Array = NDArray[np.float64]

# Each of these numbers also stands in a C file, which gives its reason.
BLOCK_STEPS = 24  # blocked_factor.c
MAX_RANK = 64  # blocked_factor.c
MAX_LIMBS = 40  # recurrence.c
MAX_MULTISCALE_TIMES = 512  # multiscale_values.c
_STRIP_VECTORS = 4  # recurrence.c
_PANEL_VECTORS = 3  # dense_product.c
_GROUP_VECTORS = 4  # normals.h
_SERIES_PER_PASS = 8  # whitening.c
_MULTISCALE_LEVELS = 179  # bumps.h
_BUMP_SHAPE_VALUES = 72  # bumps.h


def padded(count: int, vectors: int = 1) -> int:
    """Round a count of values up to a multiple of this many vectors."""
    return count + -count % (vectors * loader.library().lanes)


def _require(condition: bool, need: str) -> None:
    if not condition:
        raise ValueError(f"A kernel needs {need}.")


def _require_key(seed: int, first_path: int) -> None:
    """Refuse numbers that ctypes would wrap around in silence."""
    _require(0 <= seed < 2**64 and 0 <= first_path < 2**64, "a seed and a path number of 64 bits")


# Normals


def normals(seed: int, first_path: int, skipped: int, out: Array) -> None:
    """Fill row r of `out` with the normals of the path first_path + r. See normals.c.

    The first `skipped` normals of each path are left out, which must be a multiple of 4.
    """
    rows, columns = out.shape
    _require_key(seed, first_path)
    _require(skipped >= 0 and skipped % 4 == 0, "a multiple of 4 normals to skip")
    target = address(out, (rows, columns), written=True)
    loader.library().normals(seed, first_path, skipped // 4, rows, columns, target)


def inverse_normal(words: NDArray[np.uint64]) -> Array:
    """Return the normal for each random word. This lets tests reach inverse_normal.c directly."""
    count = len(words)
    out = np.empty(count)
    source = address(words, (count,), dtype=np.dtype(np.uint64))
    loader.library().inverse_normal(count, source, address(out, (count,), written=True))
    return out


def logarithms(x: Array) -> Array:
    """Return the logarithm of each number. This lets tests reach logarithm.c directly."""
    count = padded(len(x), _GROUP_VECTORS)
    source = np.ones(count)
    source[: len(x)] = x
    out = np.empty(count)
    loader.library().logarithms(
        count, address(source, (count,)), address(out, (count,), written=True)
    )
    return out[: len(x)]


# Products


class AffineMap:
    """The map from each row v to weights @ v + offsets. See dense_product.c.

    `weights` is (outputs, inputs) and `offsets` is (outputs,). Both are copied.
    """

    def __init__(self, weights: Array, offsets: Array) -> None:
        outputs, self._inputs = weights.shape
        _require(offsets.shape == (outputs,), "an offset for each output")
        self._offsets = np.array(offsets, np.float64)
        width = padded(1, _PANEL_VECTORS)
        whole_panels, rest = divmod(outputs, width)
        self._panels = aligned_zeros(whole_panels + (1 if rest else 0), self._inputs, width)
        by_panel = weights[: outputs - rest].reshape(whole_panels, width, self._inputs)
        self._panels[:whole_panels] = by_panel.swapaxes(1, 2)
        if rest:
            self._panels[-1, :, :rest] = weights[-rest:].T

    def __call__(self, rows: Array) -> Array:
        """Return the outputs for each row. A row's bits depend on no other row."""
        rows = with_contiguous_rows(rows)
        outputs = len(self._offsets)
        out = np.empty((len(rows), outputs))
        loader.library().dense_product(
            len(rows),
            self._inputs,
            outputs,
            *address_and_stride(rows, (len(rows), self._inputs)),
            address(self._panels, self._panels.shape),
            address(self._offsets, (outputs,)),
            address(out, out.shape, written=True),
        )
        return out


# Cholesky factors


def running_sums(steps: Array, decay: float, out: Array) -> None:
    """Set out[:, k] = steps[:, k] + decay * out[:, k - 1]. See running_sums.c.

    Both matrices need only contiguous rows, and they may be the same.
    """
    rows, columns = steps.shape
    loader.library().running_sums(
        rows,
        columns,
        decay,
        *address_and_stride(steps, (rows, columns)),
        *address_and_stride(out, (rows, columns), written=True),
    )


def apply_blocked_factor(to_values: Array, to_state: Array, normals: Array, out: Array) -> None:
    """Write a factor times each row of normals to `out`. See blocked_factor.c.

    Parameters
    ----------
    to_values : (blocks, rank + BLOCK_STEPS, BLOCK_STEPS)
    to_state : (blocks, rank + BLOCK_STEPS, rank)
        The factor's upper trapezoidal blocks. The rank must be `padded`.
    normals, out : (paths, steps)
        They need only contiguous rows, and they may be the same.
    """
    paths, steps = normals.shape
    blocks, _, rank = to_state.shape
    _require(rank == padded(rank), "a rank of whole vectors")
    _require(rank <= MAX_RANK, f"a rank of at most {MAX_RANK}")
    _require(steps <= blocks * BLOCK_STEPS, "a block for every step")
    states = np.zeros((paths, rank))
    loader.library().apply_blocked_factor(
        paths,
        steps,
        rank,
        address(to_values, (blocks, rank + BLOCK_STEPS, BLOCK_STEPS)),
        address(to_state, (blocks, rank + BLOCK_STEPS, rank)),
        address(states, (paths, rank), written=True),
        *address_and_stride(normals, (paths, steps)),
        *address_and_stride(out, (paths, steps), written=True),
    )


class SchurFactor:
    """The Cholesky factor of a stationary series, as far as it has been computed. See schur.c.

    At the lag j >= 1, the series has the covariance sum(weights * (1 - losses) ** (j - 1)). Each
    call of a method goes on from the column at which the last one ended.

    Parameters
    ----------
    variance : float
    weights, losses : (modes,)
    paths : int
        How many rows each call of `apply` has.
    """

    def __init__(self, variance: float, weights: Array, losses: Array, paths: int = 0) -> None:
        self._modes = len(weights)
        self._padded_modes = padded(self._modes, vectors=2)
        self._generators = aligned_zeros(3, self._padded_modes)
        self._generators[:, : self._modes] = losses, weights, weights
        self._scalars = np.array([variance, weights.sum()], np.float64)
        self._states = aligned_zeros(paths, self._padded_modes)

    def apply(self, scale: float, rows: Array) -> None:
        """Replace the normals in `rows`, which is (paths, steps), by `scale` times the series."""
        paths = len(self._states)
        steps = rows.shape[1]
        loader.library().apply_schur_factor(
            paths,
            steps,
            self._padded_modes,
            scale,
            *self._addresses(),
            address(self._states, (paths, self._padded_modes), written=True),
            address(rows, (paths, steps), written=True),
        )

    def columns(self, steps: int) -> tuple[Array, Array]:
        """Return the variances, (steps,), and the gains, (steps, modes), of the next columns."""
        variances = np.empty(steps)
        gains = np.empty((steps, self._padded_modes))
        loader.library().record_schur_factor(
            steps,
            self._padded_modes,
            *self._addresses(),
            address(variances, (steps,), written=True),
            address(gains, (steps, self._padded_modes), written=True),
        )
        return variances, gains[:, : self._modes]

    def _addresses(self) -> tuple[int, int]:
        generators = address(self._generators, (3, self._padded_modes), written=True)
        return generators, address(self._scalars, (2,), written=True)


def whiten_stationary(near: Array, heights: Array, decays: Array, rows: Array) -> Array:
    """Whiten series under each of several stationary covariances, in place. See whitening.c.

    Parameters
    ----------
    near : (covariances, 2)
        The covariances at the lags 0 and 1.
    heights : (covariances, modes)
    decays : (modes,)
        At the lag j >= 2, the covariance is sum(heights * decays ** (j - 2)).
    rows : (covariances, series, steps)
        Each covariance has its own series, and at least one.

    Returns
    -------
    (covariances,)
        The logarithm of the determinant of each covariance matrix.
    """
    covariances, series, steps = rows.shape
    modes = len(decays)
    _require(series >= 1, "at least one series")
    _require(heights.shape == (covariances, modes), "a height for each covariance and mode")

    # One aligned table holds the scratch rows, the decays and the heights, padded with zeros.
    padded_modes = padded(modes, vectors=2)
    scratch_rows = 2 + _SERIES_PER_PASS
    table = aligned_zeros(scratch_rows + 1 + covariances, padded_modes)
    scratch = table[:scratch_rows]
    padded_decays = table[scratch_rows]
    padded_heights = table[scratch_rows + 1 :]
    padded_decays[:modes] = decays
    padded_heights[:, :modes] = heights

    log_determinants = np.empty(covariances)
    loader.library().whiten_stationary(
        covariances,
        series,
        steps,
        padded_modes,
        address(near, (covariances, 2)),
        address(padded_heights, (covariances, padded_modes)),
        address(padded_decays, (padded_modes,)),
        address(rows, (covariances, series, steps), written=True),
        address(log_determinants, (covariances,), written=True),
        address(scratch, (scratch_rows, padded_modes), written=True),
    )
    return log_determinants


class Operation(IntEnum):
    """What `SemiseparableFactor.apply` does to each row."""

    COLOUR = 0  # multiply by the Cholesky factor
    WHITEN = 1  # solve with the Cholesky factor
    LOWER_HALF = 2  # multiply by the covariance's lower triangle, with half of its diagonal


class SemiseparableFactor:
    """A sweep through the factor of a semiseparable covariance. See semiseparable.c.

    Each call of `apply` goes on from the step at which the last one ended.

    Parameters
    ----------
    operation : Operation
    modes : int
    band : int
        With how many earlier steps each step has a covariance that is given directly.
    series : int
        How many rows each call of `apply` has.

    Attributes
    ----------
    padded_modes, size : int
        A state holds the modes from place 0, and the latest steps from place `padded_modes`, newest
        first. Its other places, up to `size`, are padding.
    """

    def __init__(self, operation: Operation, modes: int, band: int, series: int) -> None:
        _require(modes >= 0 and band >= 0, "sizes that are not negative")
        self._operation = Operation(operation)
        self._band = band
        self.padded_modes = padded(modes)
        self.size = self.padded_modes + padded(band)
        self._state_covariance = aligned_zeros(self.size, self.size)
        self._states = aligned_zeros(series, self.size)

    def apply(
        self, loadings: Array, decays: Array, feeds: Array, diagonal: Array, rows: Array
    ) -> None:
        """Apply the operation to the next steps of each row, in place.

        Parameters
        ----------
        loadings : (steps, size)
        decays, feeds : (steps, padded_modes)
            These three must be zero in the places that are padding.
        diagonal : (steps,)
            The variance of each step. COLOUR and WHITEN replace it by the factor's diagonal.
        rows : (series, steps)
            It needs only contiguous rows.
        """
        series = len(self._states)
        steps = rows.shape[1]
        scratch = aligned_zeros(4, self.size)
        loader.library().apply_semiseparable(
            self._operation,
            series,
            steps,
            self.padded_modes,
            self._band,
            self.size,
            address(loadings, (steps, self.size)),
            address(decays, (steps, self.padded_modes)),
            address(feeds, (steps, self.padded_modes)),
            address(diagonal, (steps,), written=True),
            address(self._state_covariance, (self.size, self.size), written=True),
            address(self._states, (series, self.size), written=True),
            *address_and_stride(rows, (series, steps), written=True),
            address(scratch, (4, self.size), written=True),
        )


# Matrices


def sweep_recurrence(
    top: Array, left: Array, weights: Array, first_row: int, high: Array, low: Array
) -> None:
    """Fill high + low with a band of rows of the matrix g. See recurrence.c for g and c.

    Parameters
    ----------
    top : (width, limbs)
        The row `first_row` of g. It is replaced by the row after the band.
    left : (more than first_row + height, limbs)
        The first column of g.
    weights : (at least first_row + height + width, limbs)
        2 / (s + c) for each sum of indices s.
    high, low : (height, width)
    """
    height, width = high.shape
    limbs = top.shape[1]
    _require(height > 0 and width > 0 and first_row >= 0, "a band that is not empty")
    _require(0 < limbs <= MAX_LIMBS, f"from 1 to {MAX_LIMBS} limbs")
    left_rows = first_row + height + 1
    weight_rows = first_row + height + width
    # An anti-diagonal has height + 1 places. The kernel works on strips of several vectors, and the
    # last may run past the end, so there is room for one more. Most strips begin at place 1.
    stride = padded(height + 1, _STRIP_VECTORS) + padded(1, _STRIP_VECTORS)
    scratch = aligned_zeros(3, limbs, stride, aligned_place=1)
    loader.library().sweep_recurrence(
        limbs,
        first_row,
        height,
        width,
        address(top, (width, limbs), written=True),
        address(left[:left_rows], (left_rows, limbs)),
        address(weights[:weight_rows], (weight_rows, limbs)),
        address(high, (height, width), written=True),
        address(low, (height, width), written=True),
        address(scratch, (3, limbs, stride), written=True),
        stride,
    )


def certify(
    high: Array, low: Array, row_scales: Array, column_scales: Array, radius: float
) -> NDArray[np.bool_]:
    """Scale a band in place, and return where `high` may not be the nearest float. See certify.c.

    Parameters
    ----------
    high, low : (height, width)
        Their sum is g, to within `radius`.
    row_scales : (height, 2)
    column_scales : (2, width)
        The factor of each row and of each column, as a high and a low part.
    """
    height, width = high.shape
    undecided = np.empty((height, width), bool)
    loader.library().certify(
        height,
        width,
        radius,
        address(high, (height, width), written=True),
        address(low, (height, width), written=True),
        address(row_scales, (height, 2)),
        address(column_scales, (2, width)),
        address(undecided, (height, width), written=True, dtype=np.dtype(bool)),
    )
    return undecided


def add_squares(high: Array, low: Array, first_row: int, shells: Array) -> None:
    """Add the square of each entry [i, j] of a band to shells[:, max(i, j)]. See certify.c.

    The band is high + low, which are (height, width). Shell n holds the entries with max(i, j) = n.
    `shells` is (2, width): the high and the low part of each shell's sum.
    """
    height, width = high.shape
    _require(0 <= first_row <= width - height, "a band of a square matrix")
    loader.library().add_squares(
        first_row,
        height,
        width,
        address(high, (height, width)),
        address(low, (height, width)),
        address(shells, (2, width), written=True),
    )


# The method multiscale


def multiscale_values(
    seed: int, first_path: int, paths: int, times: Array, bump_shape: Array, amplitudes: Array
) -> Array:
    """Return the values, (paths, coordinates, times), of multiscale paths. See multiscale_values.c.

    Parameters
    ----------
    times : (at most MAX_MULTISCALE_TIMES,)
        They must be rounded, and in rising order.
    bump_shape : (72,)
        The fields of the C structure of that name, in bumps.h.
    amplitudes : (coordinates, levels, 3)
        The last axis holds the fields of the C structure `amplitude`.
    """
    library = loader.library()
    count = len(times)
    coordinates = len(amplitudes)
    _require_key(seed, first_path)
    _require(count <= MAX_MULTISCALE_TIMES, f"at most {MAX_MULTISCALE_TIMES} times in a call")
    workspace = np.empty(library.multiscale_workspace_bytes // 8)
    out = np.empty((paths, coordinates, count))
    library.multiscale_values(
        seed,
        first_path,
        paths,
        coordinates,
        count,
        address(times, (count,)),
        address(bump_shape, (_BUMP_SHAPE_VALUES,)),
        address(amplitudes, (coordinates, _MULTISCALE_LEVELS, 3)),
        address(workspace, workspace.shape, written=True),
        address(out, out.shape, written=True),
    )
    return out


def multiscale_variances(starts: Array, ends: Array, bump_shape: Array, amplitudes: Array) -> Array:
    """Return the variance of the increment from each start to its end. See multiscale_variances.c.

    The times must be rounded. `amplitudes` is (levels, 3).
    """
    count = len(starts)
    out = np.empty(count)
    loader.library().multiscale_variances(
        count,
        address(starts, (count,)),
        address(ends, (count,)),
        address(bump_shape, (_BUMP_SHAPE_VALUES,)),
        address(amplitudes, (_MULTISCALE_LEVELS, 3)),
        address(out, (count,), written=True),
    )
    return out
