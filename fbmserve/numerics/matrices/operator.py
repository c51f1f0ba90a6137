"""A family of matrices at one value of its parameter, with its error bound and working precision.

As families.py explains, the entry [i, j] of a matrix on [0, T] is

    scale * sqrt((2i+1) (2j+1)) * g[i, j],      scale = constant * T^exponent,

where the rational matrix g follows from its first column and row, the edges, by a recurrence with
one number c. An `Operator` gives the kernels in integer.py and compiled.py all that they need to
run that recurrence in fixed point, and to prove that their results are correctly rounded.
docs/mathematics.md derives the bound that they use, under "The error bound".

T is called the horizon, and the order L is the number of rows and columns. The two functions at the
end serve any result that scales by a power of T.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import gmpy2

from fbmserve.messages import Message, Setting, Typed
from fbmserve.numerics.matrices.families import Edges, Family, Indices, Mask, Mpfr, real
from fbmserve.refusal import FbmError

# Up to this order, _EDGE_GUARD_BITS is known to suffice and native/recurrence.c to be exact.
MAX_ORDER = 2**15
# A scale must lie between 10^-250 and 10^250. A float64 reaches about 10^-308 and 10^308, which
# leaves room for the values that the scale multiplies.
MAX_SCALE_DECADES = 250

# The recurrences for the edges amplify rounding by at most about L^3, or 2^45 at MAX_ORDER.
_EDGE_GUARD_BITS = 64
# These cover the few roundings in a family's constant and in the power of T.
_SCALE_GUARD_BITS = 32
# Each of these bits halves the chance that a matrix has an entry whose rounding is undecided.
_SPARE_BITS = 12
# `power` works with far more bits than the 53 that it returns.
_POWER_BITS = 128


@dataclass(frozen=True)
class Operator:
    """One infinite matrix, such as K at H = 0.7."""

    family: Family
    parameter: Fraction

    @property
    def c(self) -> Fraction:
        """The number c in the recurrence for g."""
        return self.family.c(self.parameter)

    def edges(self, length: int, bits: int) -> Edges:
        """Return `length` entries of column 0 and of row 0 of g, as integer multiples of 2^-bits.

        Each is within one unit of its exact value.
        """
        one = 1 << (bits + _EDGE_GUARD_BITS)
        column, row = self.family.edges(self.parameter, length, one)
        return _round_off_guard_bits(column), _round_off_guard_bits(row)

    def zeros(self, i: Indices, j: Indices) -> Mask:
        """Return whether the entry [i, j] is exactly zero. Arrays of indices are broadcast."""
        return self.family.zeros(self.parameter, i, j)

    def scale(self, bits: int, horizon: Fraction = Fraction(1)) -> Mpfr:
        """Return constant * horizon^exponent, to a relative 2^-bits."""
        exponent = self.family.exponent(self.parameter)
        with gmpy2.context(precision=bits + _SCALE_GUARD_BITS):
            horizon_factor = real(horizon) ** real(exponent)
            return self.family.constant(self.parameter) * horizon_factor

    def formula(self, i: int, j: int, bits: int, horizon: Fraction = Fraction(1)) -> Fraction:
        """Return the entry [i, j] by the paper's explicit sum, to within 2^-bits of the scale."""
        # mpmath is slow to import, and the API process never needs it.
        from fbmserve.numerics.matrices import formulas

        explicit_sum = getattr(formulas, self.family.formula_name)
        entry = explicit_sum(self.parameter, i, j, bits)
        entry *= formulas.power(horizon, self.family.exponent(self.parameter), bits)

        mantissa, binary_exponent = abs(entry).man_exp
        magnitude = int(mantissa) * Fraction(2) ** int(binary_exponent)
        return magnitude if entry > 0 else -magnitude

    def amplification(self, order: int) -> int:
        """Return the most by which the recurrence can amplify rounding errors up to this order.

        If each edge value and each step is off by at most u, then each entry of g is off by at most
        u times the result, which is 2 L^4 (L + c) / c rounded up.
        """
        return math.ceil(2 * order**4 * (order + self.c) / self.c)

    def precision(self, order: int, significant: int = 53) -> int:
        """Return how many bits after the binary point to use for g, up to this order.

        They should suffice to round nearly every entry to `significant` bits, by default those of a
        float64. Only speed depends on this estimate, since an entry whose rounding is undecided is
        computed again with more bits.
        """
        lost_bits = self.amplification(order).bit_length()

        # Small entries begin with zero bits. Entries decay like order^-2c, and most also shrink in
        # proportion as c nears a whole number. At a whole c, those are known to be exactly zero.
        leading_zeros = 2 * float(self.c) * math.log2(order + self.c)
        distance_to_whole = abs(self.c - round(self.c))
        if distance_to_whole > 0:
            leading_zeros -= math.log2(distance_to_whole)

        # Any of the order^2 entries may happen to lie close to a boundary between two results.
        margin = 2 * order.bit_length() + _SPARE_BITS
        return lost_bits + math.ceil(leading_zeros) + significant + margin


def _round_off_guard_bits(values: list[int]) -> list[int]:
    """Divide each value by 2^_EDGE_GUARD_BITS, and round it to the nearest integer."""
    half = 1 << (_EDGE_GUARD_BITS - 1)
    return [(value + half) >> _EDGE_GUARD_BITS for value in values]


def power(base: Fraction, exponent: Fraction) -> float:
    """Return base^exponent as a float that is the same on every machine, unlike the C library's."""
    with gmpy2.context(precision=_POWER_BITS):
        return float(real(base) ** real(exponent))


def require_scale(horizon: Fraction, exponent: Fraction) -> None:
    """Refuse the horizon T if results that scale by T^exponent would overflow or underflow."""
    scale_decades = abs(math.log10(horizon) * exponent)
    if scale_decades > MAX_SCALE_DECADES:
        allowed_decades = math.floor(MAX_SCALE_DECADES / abs(exponent))
        raise FbmError(
            "T",
            Message(
                Setting(T=Typed(f"{float(horizon):g}")),
                f" is not allowed: results scale by T^{float(exponent):g}, "
                "which would overflow or underflow. "
                f"Here T must be from 1e-{allowed_decades} to 1e{allowed_decades}. "
                "Use another unit of time.",
            ),
        )
