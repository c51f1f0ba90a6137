"""Correctly rounded entries from big integers, for any window of a matrix and any precision.

This is the reference for the faster kernel in compiled.py. It also serves requests for decimal
`digits`, and the entries that the compiled kernel cannot round with certainty.

The entry [i, j] is scale * sqrt((2i+1) (2j+1)) * g[i, j], where operator.py supplies the scale, the
number c, and column 0 and row 0 of the rational matrix g. A window is a range of rows and a range
of columns. It is computed in four stages:

1. `recurrence` fills g row by row, in fixed point. With A = g[i, j-1], B = g[i-1, j] and
   D = g[i-1, j-1],

       g[i, j] = A + B - D - 2 (j (A - D) + i (B - D)) / (i + j + c).

2. `_enclosures` widens each value by the bound on its error and scales it. That gives an enclosure:
   an interval that is certain to contain the exact entry.
3. `certified_rows` rounds both ends. If they agree, the entry is certified: that is its correct
   rounding. If not, it is undecided.
4. `settle` computes an undecided entry again with many more bits.

docs/mathematics.md derives this under "The recurrence" and "The error bound".
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import isqrt, mpz

from fbmserve.numerics.matrices.operator import Operator
from fbmserve.numerics.matrices.rounding import FLOAT64, Rounding
from fbmserve.numerics.progress import checkpoint

# An entry that is still undecided with this many more bits is taken to be exactly zero, or exactly
# halfway between two results. No precision could decide those.
_SETTLING_BITS = 2048
# The scale and the square roots have this many more bits than g. Their errors together then amount
# to less than one unit in the last place of g.
_FACTOR_GUARD_BITS = 16
# Python's own integers are faster than gmpy2's while they are short. Only speed depends on this.
_MPZ_FROM_BITS = 512
# In formulas.py, the entry [i, j] takes a product of i factors and a sum of j terms. These are
# rough costs of one of each, in steps of the recurrence.
_STEPS_PER_FACTOR = 4
_STEPS_PER_TERM = 12

# Consecutive entries of a row of g, in fixed point.
Row = list[int]
# The numerators of an interval's lower and upper end, and their positive common denominator.
Enclosure = tuple[int, int, int]


def certified_rows(
    operator: Operator,
    rows: range,
    columns: range,
    rounding: Rounding = FLOAT64,
    horizon: Fraction = Fraction(1),
) -> Iterator[list[Any]]:
    """Yield the rows of a window of the matrix on [0, horizon], with each entry correctly rounded.

    A row is a list of what `rounding` makes: floats, or decimal strings as bytes.
    """
    bits = operator.precision(_order(rows, columns), rounding.bits)
    enclosure_rows = _enclosures(operator, rows, columns, bits, horizon)
    column_indices = np.array(columns)
    nearest = rounding.nearest

    for i, enclosures in zip(rows, enclosure_rows, strict=True):
        zeros = operator.zeros(i, column_indices).tolist()
        row = []
        for j, is_zero, enclosure in zip(columns, zeros, enclosures, strict=True):
            lower, upper, denominator = enclosure
            if is_zero:
                entry = nearest(0, denominator)
            else:
                entry = nearest(lower, denominator)
                if entry != nearest(upper, denominator):
                    entry = settle(operator, i, j, rounding, horizon)
            row.append(entry)
        yield row


def settle(
    operator: Operator,
    i: int,
    j: int,
    rounding: Rounding = FLOAT64,
    horizon: Fraction = Fraction(1),
) -> Any:
    """Return the rounded entry [i, j], which was undecided at the usual precision."""
    rows = range(i, i + 1)
    columns = range(j, j + 1)
    bits = operator.precision(_order(rows, columns), rounding.bits) + _SETTLING_BITS
    [enclosures] = _enclosures(operator, rows, columns, bits, horizon)
    lower, upper, denominator = enclosures[0]
    if lower <= 0 <= upper:
        return rounding.nearest(0, 1)

    # Usually both ends now round alike. If they do not, the entry is a tie, and the even one wins.
    inner_end, outer_end = sorted((lower, upper), key=abs)
    towards_zero = rounding.nearest(inner_end, denominator)
    away_from_zero = rounding.nearest(outer_end, denominator)
    return towards_zero if rounding.is_even(towards_zero) else away_from_zero


def recurrence(operator: Operator, rows: range, columns: range, bits: int) -> Iterator[Row]:
    """Yield the rows of a window of g, as integer multiples of 2^-bits."""
    # The recurrence fills the rectangle from [top, left] to the window's last entry.
    top, left = _starting_entry(rows, columns)
    if top == left == 0:
        first_column, row = operator.edges(_order(rows, columns), bits)
        row = row[: columns.stop]
    else:
        first_column = [_g_by_formula(operator, i, left, bits) for i in range(top, rows.stop)]
        row = [_g_by_formula(operator, top, j, bits) for j in range(left, columns.stop)]

    c = operator.c
    for i in range(top, rows.stop):
        checkpoint()
        if i > top:
            row = _next_row(row, first_column[i - top], i, left, c)
        if i >= rows.start:
            yield row[columns.start - left :]


def steps(rows: range, columns: range) -> int:
    """Estimate the work for a window, in steps of the recurrence."""
    return min(_steps_from_corner(rows, columns), _steps_from_window(rows, columns))


def _order(rows: range, columns: range) -> int:
    """Return the order of the smallest square matrix that contains the window."""
    return max(rows.stop, columns.stop)


def _next_row(above: Row, first_entry: int, i: int, left: int, c: Fraction) -> Row:
    """Return row i of g, given row i - 1 and its own first entry. Both begin at column `left`."""
    p, q = c.as_integer_ratio()
    twice_q = 2 * q
    later_columns = range(left + 1, left + len(above))

    A = first_entry
    row = [A]
    for j, D, B in zip(later_columns, above, above[1:], strict=False):
        B_minus_D = B - D
        numerator = j * (A - D) + i * B_minus_D
        divisor = (i + j) * q + p  # q times i + j + c
        # The new entry is the next step's A. This division is the only operation that rounds.
        A += B_minus_D - twice_q * numerator // divisor
        row.append(A)
    return row


def _starting_entry(rows: range, columns: range) -> tuple[int, int]:
    """Return the row and the column from which the recurrence reaches the window soonest.

    That is the matrix's corner, unless the window is small and far from it. Then it is faster to
    compute the row above the window and the column to its left by the explicit sum.
    """
    if _steps_from_corner(rows, columns) <= _steps_from_window(rows, columns):
        return 0, 0
    top = max(rows.start - 1, 0)
    left = max(columns.start - 1, 0)
    return top, left


def _steps_from_corner(rows: range, columns: range) -> int:
    """Return the work of running the recurrence all the way from the entry [0, 0]."""
    return rows.stop * columns.stop


def _steps_from_window(rows: range, columns: range) -> int:
    """Estimate the work of summing the window's own edges, and filling it from them."""
    edge_entries = len(rows) + len(columns) + 2
    steps_per_sum = _STEPS_PER_FACTOR * rows.stop + _STEPS_PER_TERM * columns.stop
    return edge_entries * steps_per_sum + len(rows) * len(columns)


def _g_by_formula(operator: Operator, i: int, j: int, bits: int) -> int:
    """Return g[i, j] as an integer multiple of 2^-bits, from the paper's explicit sum."""
    factor_bits = bits + _FACTOR_GUARD_BITS
    fixed_root = _fixed_point_sqrt((2 * i + 1) * (2 * j + 1), factor_bits)
    root = Fraction(int(fixed_root), 1 << factor_bits)
    scale_numerator, scale_denominator = operator.scale(factor_bits).as_integer_ratio()
    scale = Fraction(int(scale_numerator), int(scale_denominator))

    g = operator.formula(i, j, factor_bits) / (scale * root)
    return round(g * (1 << bits))


def _enclosures(
    operator: Operator, rows: range, columns: range, bits: int, horizon: Fraction
) -> Iterator[list[Enclosure]]:
    """Yield, for each row of the window, intervals that contain its exact entries."""
    # The radius bounds the error of g, in units of 2^-bits. `amplification` bounds how far the
    # recurrence can magnify an error of one unit in each step. If the recurrence starts at a
    # window's own edges, their errors add to those of the neighbouring steps, which the factor 4
    # covers. The last unit covers the errors of the scale and the square roots.
    radius = 4 * operator.amplification(_order(rows, columns)) + 1

    # An entry is g times the scale and two square roots. Their numerators are multiplied exactly.
    to_integer = int if bits < _MPZ_FROM_BITS else mpz
    factor_bits = bits + _FACTOR_GUARD_BITS
    scale_numerator, scale_denominator = operator.scale(factor_bits, horizon).as_integer_ratio()
    denominator = to_integer(scale_denominator << (bits + 2 * factor_bits))
    column_roots = [to_integer(_fixed_point_sqrt(2 * j + 1, factor_bits)) for j in columns]

    for i, g_row in zip(rows, recurrence(operator, rows, columns, bits), strict=True):
        row_factor = to_integer(scale_numerator * _fixed_point_sqrt(2 * i + 1, factor_bits))
        enclosures = []
        for g, column_root in zip(g_row, column_roots, strict=True):
            factor = row_factor * column_root
            lower = (g - radius) * factor
            upper = (g + radius) * factor
            enclosures.append((lower, upper, denominator))
        yield enclosures


def _fixed_point_sqrt(n: int, bits: int) -> Any:
    """Return sqrt(n) * 2^bits, rounded down, as a gmpy2 integer."""
    return isqrt(n << (2 * bits))
