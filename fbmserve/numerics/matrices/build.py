"""Compute and check the matrix that a `Spec` names, and hand it over band by band.

A band is a group of consecutive rows. An *explicit* matrix (method=explicit) is the L x L corner of
the true, infinite one. There are three ways to compute them:

- An explicit matrix in float64 comes from the recurrence in C, through `compiled`.
- An explicit matrix in decimal strings comes from the recurrence on integers, in `integer`.
- Any other method combines whole explicit matrices, its factors, as `methods` describes.

The first two never hold the whole matrix. A few of their entries are compared with the paper's
explicit sums (see `checks`), while the other methods bring checks of their own.

The mean square error of an explicit matrix at the order L is the squared norm of the infinite
matrix, less the sum of the squares in its L x L corner. docs/mathematics.md explains under "Errors"
how that small difference of large numbers keeps its digits.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from itertools import islice
from typing import Any

import gmpy2
import numpy as np

from fbmserve.native import kernels
from fbmserve.numerics import Array
from fbmserve.numerics.matrices import compiled, integer
from fbmserve.numerics.matrices.checks import SpotCheck, check_errors
from fbmserve.numerics.matrices.families import Mpfr
from fbmserve.numerics.matrices.methods import METHODS, factors
from fbmserve.numerics.matrices.rounding import decimal
from fbmserve.numerics.matrices.spec import Decimals, Spec
from fbmserve.numerics.progress import checkpoint

# A function that takes the index of a band's first row, and the band, as floats or strings. The
# calls come in the order of the rows, one at a time, but from any thread.
Write = Callable[[int, Any], None]
# A function that returns a stored matrix and its errors, or None if the matrix is not stored.
Load = Callable[[Spec], tuple[Array, Array | None] | None]

# How many bands may wait to be written. Writing stalls whenever the database waits for its disk,
# and this queue lets the computation go on meanwhile.
_MAX_PENDING_BANDS = 3
# The precision at which sums of squares are subtracted from the squared norm. It is well above the
# 106 bits of the sums themselves, which are pairs of floats.
_ERROR_BITS = 160
_FLOAT64_BITS = 53


@dataclass(frozen=True)
class Summary:
    """What is stored about a matrix beside its entries.

    Attributes
    ----------
    precision
        The working precision of the computation, in bits.
    check
        The checks that the matrix passed, in words.
    errors
        Its mean square errors at T = 1, or None if it has none. An explicit matrix has one for each
        order from 1 to L, and karhunen-loeve, which can keep only its first `terms` columns, has
        one for each number of those. The other methods have a single error. In every case the last
        is the error of the whole matrix.
    """

    precision: int
    check: str
    errors: Array | None = None


def _load_nothing(spec: Spec) -> None:
    """Stand in for a store that is empty."""


def build(spec: Spec, write: Write, load: Load = _load_nothing) -> Summary:
    """Compute a matrix, pass its bands to `write`, and return its summary.

    If the matrix is made from factors, each is taken from `load`, or computed if `load` lacks it.
    A wrong result raises `CheckFailed`. Bands may have been written by then, so the caller must not
    publish any before this function returns.
    """
    if spec.method == "explicit":
        return _build_explicit(spec, write)
    return _build_from_factors(spec, write, load)


def in_memory(spec: Spec, load: Load = _load_nothing) -> tuple[Array, Array | None]:
    """Compute and check a matrix, and return it as one array together with its `Summary.errors`."""
    matrix = np.empty(spec.shape, spec.dtype)

    def write(first_row: int, band: Any) -> None:
        matrix[first_row : first_row + len(band)] = band

    summary = build(spec, write, load)
    return matrix, summary.errors


# Explicit matrices


def _build_explicit(spec: Spec, write: Write) -> Summary:
    """Run the recurrence, while one thread writes the bands and another computes the check.

    The compiled recurrence releases the GIL, so the three do run at the same time.
    """
    spot_check = SpotCheck(spec, seed=f"{spec.key} {spec.order}")
    pending_writes: deque[Future[None]] = deque()

    with ThreadPoolExecutor(1) as checker, ThreadPoolExecutor(1) as writer:
        allowed_values = checker.submit(copy_context().run, spot_check.allowed_values)

        def record_and_write(first_row: int, band: Any) -> None:
            checkpoint(str(spec), first_row / spec.shape[0])
            spot_check.record(first_row, band)
            if len(pending_writes) == _MAX_PENDING_BANDS:
                pending_writes.popleft().result()
            # The writer needs a copy, because the recurrence reuses its array for the next band.
            pending_writes.append(writer.submit(write, first_row, band.copy()))

        if spec.decimals:
            precision = _fill_decimals(spec, spec.decimals, record_and_write)
            errors = None
        else:
            precision, errors = _fill_floats(spec, record_and_write)

        for pending_write in pending_writes:
            pending_write.result()  # this raises whatever the write raised

    passed = [spot_check.verify(allowed_values.result())]
    if errors is not None:
        passed.append(check_errors(spec, errors))
    return Summary(precision, "; ".join(passed), errors)


def _fill_floats(spec: Spec, write: Write) -> tuple[int, Array | None]:
    """Write the bands in float64, and return the working precision and the error at each order.

    The errors are None if the matrix's family gives no squared norm.
    """
    precision = spec.operator.precision(spec.order)
    with gmpy2.context(precision=_ERROR_BITS):
        squared_norm = spec.family.squared_norm(spec.parameter)

    shell_sums = np.zeros((2, spec.order))
    first_row = 0
    # `high` holds the rounded entries, and `low` what the rounding took off them.
    for high, low in compiled.bands(spec.operator, *spec.shape, precision):
        if squared_norm is not None:
            kernels.add_squares(high, low, first_row, shell_sums)
        write(first_row, high)
        first_row += len(high)

    if squared_norm is None:
        return precision, None
    return precision, _truncation_errors(squared_norm, shell_sums)


def _truncation_errors(squared_norm: Mpfr, shell_sums: Array) -> Array:
    """Return the squared norm less the sum of squares, at each order from 1 to L.

    Shell n is the set of entries with max(i, j) = n, which the order n + 1 adds to the order n.
    `shell_sums` is (2, L), and holds the high and the low part of each shell's sum of squares.
    """
    errors = np.empty(shell_sums.shape[1])
    remainder = squared_norm
    with gmpy2.context(precision=_ERROR_BITS):
        for n, (high, low) in enumerate(shell_sums.T.tolist()):
            remainder = remainder - high - low
            errors[n] = remainder
    return errors


def _fill_decimals(spec: Spec, window: Decimals, write: Write) -> int:
    """Write the bands of a window as decimal strings, and return the working precision."""
    rounding = decimal(window.digits)
    rows = integer.certified_rows(
        spec.operator, window.rows, window.columns, rounding, window.horizon
    )
    for first_row in range(0, len(window.rows), spec.tile):
        band_rows = islice(rows, spec.tile)
        write(first_row, np.array(list(band_rows), spec.dtype))
    return spec.operator.precision(spec.order, rounding.bits)


# Matrices that are made from other matrices


def _build_from_factors(spec: Spec, write: Write, load: Load) -> Summary:
    """Combine the factors by the spec's method, and write the result."""
    loader = _FactorLoader(spec, load)
    combined = METHODS[spec.method].combine(spec.parameter, loader.matrices())
    for first_row in range(0, spec.order, spec.tile):
        write(first_row, combined.matrix[first_row : first_row + spec.tile])
    errors = np.atleast_1d(loader.explicit_error + combined.error)
    return Summary(_FLOAT64_BITS, combined.check, errors)


class _FactorLoader:
    """Supplies the factors of a matrix one at a time, so that few are in memory at once.

    A product method approximates K by a product of truncated matrices A and P. It reports only its
    squared distance from the explicit K, to which the error of K must be added. `explicit_error` is
    that error once K has been loaded, and stays 0 for other methods.
    """

    def __init__(self, spec: Spec, load: Load) -> None:
        self._spec = spec
        self._load = load
        self.explicit_error = 0.0

    def matrices(self) -> Iterator[Array]:
        for factor in factors(self._spec):
            matrix, errors = self._load(factor) or in_memory(factor)
            if factor.name == "K" and errors is not None:
                self.explicit_error = errors[self._spec.order - 1]
            checkpoint(str(self._spec))
            yield matrix
