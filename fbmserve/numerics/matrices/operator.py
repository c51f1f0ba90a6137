"""A family at one value of its parameter: its edges, scale, error bound and working precision."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import gmpy2

from fbmserve.numerics.matrices.families import Edges, Family, Mpfr, real
from fbmserve.refusal import FbmError

# The edges' own recurrences lose fewer bits than this up to MAX_ORDER (docs/mathematics.md).
_EDGE_GUARD = 64
MAX_ORDER = 2**15
MAX_SCALE_DECADES = 250


@dataclass(frozen=True)
class Operator:
    family: Family
    parameter: Fraction

    @property
    def c(self) -> Fraction:
        return self.family.c(self.parameter)

    def edges(self, length: int, bits: int) -> Edges:
        """Column 0 and row 0 of g, in units of 2^-bits, each within one unit."""
        column, row = self.family.edges(self.parameter, length, 1 << (bits + _EDGE_GUARD))
        half = 1 << (_EDGE_GUARD - 1)
        return [(x + half) >> _EDGE_GUARD for x in column], [(x + half) >> _EDGE_GUARD for x in row]

    def zeros(self, i: Any, j: Any) -> Any:
        return self.family.zeros(self.parameter, i, j)

    def scale(self, bits: int, horizon: Fraction = Fraction(1)) -> Mpfr:
        """The constant times the factor for [0, horizon], to a relative 2^-bits."""
        with gmpy2.context(precision=bits + 32):
            factor = real(horizon) ** real(self.family.exponent(self.parameter))
            return self.family.constant(self.parameter) * factor

    def formula(self, i: int, j: int, bits: int, horizon: Fraction = Fraction(1)) -> Fraction:
        """One entry by the paper's explicit sum, to within 2^-bits of the scale."""
        from fbmserve.numerics.matrices import (
            formulas,
        )  # mpmath is slow to import, and the API never needs it

        value = getattr(formulas, self.family.formula)(self.parameter, i, j, bits)
        value *= formulas.power(horizon, self.family.exponent(self.parameter), bits)
        mantissa, exponent = abs(value).man_exp
        return int(mantissa if value > 0 else -mantissa) * Fraction(2) ** int(exponent)

    def amplification(self, order: int) -> int:
        """If each edge value and each step is off by at most u, g is off by at most this times u."""
        return math.ceil(2 * order**4 * (order + self.c) / self.c)

    def precision(self, order: int, significant: int = 53) -> int:
        """Bits at which hardly any entry is left undecided. Only speed depends on this estimate."""
        # Entries decay like order^-2c, and vanish as c nears a whole number.
        nearness = abs(self.c - round(self.c)) or 1
        smallness = 2 * float(self.c) * math.log2(order + self.c) - math.log2(nearness)
        margin = 2 * order.bit_length() + 12
        return self.amplification(order).bit_length() + significant + math.ceil(smallness) + margin


def power(base: Fraction, exponent: Fraction) -> float:
    """base^exponent as a float that is the same on every machine, unlike the C library's."""
    with gmpy2.context(precision=128):
        return float(real(base) ** real(exponent))


def require_scale(horizon: Fraction, exponent: Fraction) -> None:
    """For results that scale by T to this power."""
    if abs(math.log10(horizon) * exponent) > MAX_SCALE_DECADES:
        decades = math.floor(MAX_SCALE_DECADES / abs(exponent))
        raise FbmError(
            "T",
            f"T={float(horizon):g} is not allowed: results scale by T^{float(exponent):g}, which would overflow or "
            f"underflow. Here T must be from 1e-{decades} to 1e{decades}. Use another unit of time.",
        )
