"""The recurrence on fixed-point integers, for any window of a matrix and any precision.

This kernel is the reference. It also serves `digits`, and the entries that the compiled one leaves
undecided.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import isqrt, mpz

from fbmserve.numerics.matrices.operator import Operator
from fbmserve.numerics.matrices.rounding import FLOAT64, Rounding
from fbmserve.numerics.progress import checkpoint

# An entry still undecided with this many more bits is taken to be exactly zero, or exactly a tie.
FINAL_BITS = 2048

Enclosure = tuple[int, int, int]  # lower and upper numerator, and their denominator


def certified_rows(
    operator: Operator,
    rows: range,
    columns: range,
    rounding: Rounding = FLOAT64,
    horizon: Fraction = Fraction(1),
) -> Iterator[list[Any]]:
    """Yield the window's rows, with every entry correctly rounded."""
    bits = operator.precision(max(rows.stop, columns.stop), rounding.bits)
    nearest, indices = rounding.nearest, np.array(columns)
    for i, enclosures in zip(
        rows, _enclosures(operator, rows, columns, bits, horizon), strict=True
    ):
        row, zeros = [], operator.zeros(i, indices).tolist()
        for j, zero, (lower, upper, unit) in zip(columns, zeros, enclosures, strict=True):
            value = nearest(0 if zero else lower, unit)
            if not zero and value != nearest(upper, unit):
                value = settle(operator, i, j, rounding, horizon)
            row.append(value)
        yield row


def settle(
    operator: Operator,
    i: int,
    j: int,
    rounding: Rounding = FLOAT64,
    horizon: Fraction = Fraction(1),
) -> Any:
    """Round one entry at the final precision."""
    bits = operator.precision(max(i, j) + 1, rounding.bits) + FINAL_BITS
    [[(lower, upper, unit)]] = _enclosures(
        operator, range(i, i + 1), range(j, j + 1), bits, horizon
    )
    if lower <= 0 <= upper:
        return rounding.nearest(0, 1)
    inner, outer = (rounding.nearest(end, unit) for end in sorted((lower, upper), key=abs))
    return inner if rounding.is_even(inner) else outer


def recurrence(operator: Operator, rows: range, columns: range, bits: int) -> Iterator[list[int]]:
    """Yield the window's rows of g in units of 2^-bits."""
    top, left = _origin(rows, columns)
    if top == left == 0:
        first_column, row = operator.edges(max(rows.stop, columns.stop), bits)
        row = row[: columns.stop]
    else:
        first_column = [_from_formula(operator, i, left, bits) for i in range(top, rows.stop)]
        row = [_from_formula(operator, top, j, bits) for j in range(left, columns.stop)]

    p, q = operator.c.as_integer_ratio()
    for i in range(top, rows.stop):
        checkpoint()
        if i > top:
            above, A = row, first_column[i - top]
            row = [A]
            for j, D, B in zip(range(left + 1, columns.stop), above, above[1:], strict=False):
                across, down = A - D, B - D
                A += down - 2 * q * (j * across + i * down) // ((i + j) * q + p)
                row.append(A)
        if i >= rows.start:
            yield row[columns.start - left :]


def steps(rows: range, columns: range) -> int:
    """The work for a window, in steps of the recurrence."""
    return min(_costs(rows, columns))


def _costs(rows: range, columns: range) -> tuple[int, int]:
    """The work from the matrix's own edges, and from the window's, summed term by term."""
    per_entry = 4 * rows.stop + 12 * columns.stop
    return rows.stop * columns.stop, (len(rows) + len(columns) + 2) * per_entry + len(rows) * len(
        columns
    )


def _origin(rows: range, columns: range) -> tuple[int, int]:
    """Where to start: a small window far from the corner is reached faster through the explicit sum."""
    whole, own = _costs(rows, columns)
    return (0, 0) if whole <= own else (max(rows.start - 1, 0), max(columns.start - 1, 0))


def _from_formula(operator: Operator, i: int, j: int, bits: int) -> int:
    fine = bits + 16
    root = Fraction(int(isqrt((2 * i + 1) * (2 * j + 1) << 2 * fine)), 1 << fine)
    scale = Fraction(*map(int, operator.scale(fine).as_integer_ratio()))
    return round(operator.formula(i, j, fine) / (scale * root) * (1 << bits))


def _enclosures(
    operator: Operator, rows: range, columns: range, bits: int, horizon: Fraction
) -> Iterator[list[Enclosure]]:
    # A window's own edges add residuals in their neighbours' steps: the factor 4 covers those.
    # The scales carry 16 more bits, so that the unit added last covers theirs.
    radius = 4 * operator.amplification(max(rows.stop, columns.stop)) + 1
    fine = bits + 16
    scale, scale_unit = operator.scale(fine, horizon).as_integer_ratio()
    number = int if bits < 512 else mpz  # Python's own integers are faster while they are short
    unit = number(scale_unit << (bits + 2 * fine))
    roots = [number(isqrt((2 * j + 1) << 2 * fine)) for j in columns]
    for i, row in zip(rows, recurrence(operator, rows, columns, bits), strict=True):
        row_scale = number(scale * isqrt((2 * i + 1) << 2 * fine))
        factors = (row_scale * root for root in roots)
        yield [
            ((g - radius) * f, (g + radius) * f, unit) for g, f in zip(row, factors, strict=True)
        ]
