"""Compute and check the matrix that a Spec names, handing it over band by band."""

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
from fbmserve.numerics.matrices.checks import Sample, check_errors
from fbmserve.numerics.matrices.methods import METHODS, factors
from fbmserve.numerics.matrices.rounding import decimal
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.numerics.progress import checkpoint

# Takes the number of a band's first row, and the band. Calls come in order, one at a time, from any thread.
Write = Callable[[int, Any], None]
# Gives a stored matrix and its errors, if there is one.
Load = Callable[[Spec], tuple[Array, Array | None] | None]

_BANDS_AHEAD = 3  # of the writing, which stalls whenever the database waits for its disk


@dataclass(frozen=True)
class Summary:
    precision: int  # working bits
    check: str
    # Squared norm less sum of squares. The last is at the matrix's order; a nested one has every order,
    # and one with terms every number of columns.
    errors: Array | None = None


def build(spec: Spec, write: Write, load: Load = lambda spec: None) -> Summary:
    """Raises CheckFailed, possibly after some bands were written, if the result is wrong."""
    if spec.method != "explicit":
        return _combine(spec, write, load)
    sample = Sample(spec, seed=f"{spec.key} {spec.order}")

    # The compiled fill leaves the interpreter free, so the explicit sums and the writing go on beside it.
    with ThreadPoolExecutor(1) as checker, ThreadPoolExecutor(1) as writer:
        expected, writing = (
            checker.submit(copy_context().run, sample.expected),
            deque[Future[None]](),
        )

        def sample_and_write(first_row: int, band: Any) -> None:
            checkpoint(str(spec), first_row / spec.shape[0])
            sample.take(first_row, band)
            if len(writing) == _BANDS_AHEAD:
                writing.popleft().result()
            writing.append(writer.submit(write, first_row, band.copy()))

        precision, errors = (_fill_decimals if spec.decimals else _fill)(spec, sample_and_write)
        for each in writing:
            each.result()
    checks = [sample.check(expected.result())] + (
        [] if errors is None else [check_errors(spec, errors)]
    )
    return Summary(precision, "; ".join(checks), errors)


def in_memory(spec: Spec, load: Load = lambda spec: None) -> tuple[Array, Array | None]:
    """The whole matrix and its errors."""
    matrix = np.empty(spec.shape, spec.dtype)

    def write(first_row: int, band: Any) -> None:
        matrix[first_row : first_row + len(band)] = band

    return matrix, build(spec, write, load).errors


def _fill(spec: Spec, write: Write) -> tuple[int, Array | None]:
    precision = spec.operator.precision(spec.order)
    with gmpy2.context(precision=160):
        remainder = spec.family.squared_norm(spec.parameter)
    shells, first_row = np.zeros((2, spec.order)), 0
    for high, low in compiled.bands(spec.operator, *spec.shape, precision):
        if remainder is not None:
            kernels.add_squares(high, low, first_row, shells)
        write(first_row, high)
        first_row += len(high)
    if remainder is None:
        return precision, None
    errors = np.empty(spec.order)
    with gmpy2.context(precision=160):
        for n, (shell, shell_low) in enumerate(shells.T.tolist()):
            errors[n] = remainder = remainder - shell - shell_low
    return precision, errors


def _fill_decimals(spec: Spec, write: Write) -> tuple[int, None]:
    window = spec.decimals
    assert window is not None
    rounding = decimal(window.digits)
    rows = integer.certified_rows(
        spec.operator, window.rows, window.columns, rounding, window.horizon
    )
    for first_row in range(0, len(window.rows), spec.tile):
        write(first_row, np.array(list(islice(rows, spec.tile)), spec.dtype))
    return spec.operator.precision(spec.order, rounding.bits), None


def _combine(spec: Spec, write: Write, load: Load) -> Summary:
    truncation_error = 0.0

    def matrices() -> Iterator[Array]:
        nonlocal truncation_error
        for factor in factors(spec):
            matrix, errors = load(factor) or in_memory(factor)
            if factor.name == "K" and errors is not None:
                truncation_error = errors[spec.order - 1]
            checkpoint(str(spec))
            yield matrix

    result = METHODS[spec.method].combine(spec.parameter, matrices())
    for first_row in range(0, spec.order, spec.tile):
        write(first_row, result.matrix[first_row : first_row + spec.tile])
    return Summary(53, result.check, np.atleast_1d(truncation_error + result.error))
