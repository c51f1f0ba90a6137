"""The checks that an explicit matrix must pass before it is published.

- `SpotCheck` computes a few entries again by the paper's explicit sums, which share nothing with
  the recurrence that filled the matrix. Both must round to the same value.
- `check_errors` bounds the sum of the squared entries, and so involves every entry.

docs/mathematics.md states both under "What is guaranteed". A check raises `CheckFailed`, or returns
a description of what it checked. That text is stored with the matrix, and must not change.
"""

import random
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from fbmserve.numerics import Array, CheckFailed
from fbmserve.numerics.matrices.errors import projection_errors
from fbmserve.numerics.matrices.rounding import FLOAT64, decimal
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.numerics.progress import checkpoint

# A row and a column of the computed array. In a window of decimals, they count from its corner.
Position = tuple[int, int]
# For each position, the rounded values that are right there: floats, or decimal strings.
AllowedValues = dict[Position, list[Any]]

# An entry near the diagonal is at most this many columns away from it.
_DIAGONAL_DISTANCE = 2
# The explicit sums have this many more bits than the recurrence, so that they are the more
# accurate of the two.
_EXTRA_BITS = 64
# An error may be below its lower bound by this fraction, since both have been rounded.
_ERROR_TOLERANCE = 1e-12


class SpotCheck:
    """A comparison of a few entries of a matrix with the paper's explicit sums.

    The entries are the four corners, and `count` others that are drawn with `seed`. Pass every band
    to `record`, and then pass the result of `allowed_values` to `verify`.
    """

    def __init__(self, spec: Spec, seed: str, count: int = 5) -> None:
        self._spec = spec
        positions = _choose_positions(spec.shape, seed, count)
        # A position that was drawn twice counts once. Its value is None until it is recorded.
        self._entries: dict[Position, Any] = dict.fromkeys(positions)

    def record(self, first_row: int, band: Any) -> None:
        """Remember the chosen entries that lie in this band."""
        for row, column in self._entries:
            if first_row <= row < first_row + len(band):
                self._entries[row, column] = band[row - first_row, column].item()

    def allowed_values(self) -> AllowedValues:
        """Return the values that each chosen entry may have, according to the explicit sums.

        This is slow, but needs no band, so it can run while the matrix is being computed.
        """
        operator = self._spec.operator
        window = self._spec.decimals
        rounding = decimal(window.digits) if window else FLOAT64
        horizon = window.horizon if window else Fraction(1)

        # An explicit sum is accurate to 2^-bits times the scale of the matrix.
        bits = operator.precision(self._spec.order, rounding.bits) + _EXTRA_BITS
        numerator, denominator = operator.scale(FLOAT64.bits, horizon).as_integer_ratio()
        uncertainty = Fraction(int(numerator), int(denominator)) / 2**bits

        allowed = {}
        for position in self._entries:
            checkpoint()
            i, j = self._matrix_indices(position)
            value = operator.formula(i, j, bits, horizon)
            # These two round to the same value, unless the entry is a tie.
            candidates = [value - uncertainty, value + uncertainty]
            if abs(value) <= uncertainty:
                candidates = [Fraction(0)]
            allowed[position] = [rounding.nearest(*x.as_integer_ratio()) for x in candidates]
        return allowed

    def verify(self, allowed: AllowedValues) -> str:
        """Raise `CheckFailed` if a recorded entry is wrong, and otherwise describe the check."""
        for position, value in self._entries.items():
            if value not in allowed[position]:
                i, j = self._matrix_indices(position)
                expected = allowed[position][0]
                raise CheckFailed(
                    f"entry [{i}, {j}] is {value!r}, but the explicit sum gives {expected!r}"
                )
        return f"{len(self._entries)} entries match the explicit sum in mpmath"

    def _matrix_indices(self, position: Position) -> tuple[int, int]:
        """Return the indices in the whole matrix of a position in the computed array."""
        window = self._spec.decimals
        if window is None:
            return position
        row, column = position
        return window.rows[row], window.columns[column]


def _choose_positions(shape: tuple[int, int], seed: str, count: int) -> list[Position]:
    """Return the four corners of an array, followed by `count` random positions in it."""
    height, width = shape
    generator = random.Random(seed)
    last_row = height - 1
    last_column = width - 1
    positions = [(0, 0), (0, last_column), (last_row, 0), (last_row, last_column)]

    # Half of the random positions lie near the diagonal, where even a banded matrix is not zero.
    near_count = count // 2
    for _ in range(near_count):
        row = generator.randrange(height)
        offset = generator.randint(-_DIAGONAL_DISTANCE, _DIAGONAL_DISTANCE)
        column = min(max(row + offset, 0), last_column)
        positions.append((row, column))

    for _ in range(count - near_count):
        row = generator.randrange(height)
        column = generator.randrange(width)
        positions.append((row, column))
    return positions


def check_errors(spec: Spec, errors: Array) -> str:
    """Raise `CheckFailed` if the sum of squares is too large, and otherwise describe the check.

    `errors` holds the squared norm less the sum of squares, at each order from 1 on. None of them
    can be negative. For K, none can be below the error of the projection, because no polynomial of
    the same degree is closer to fBm.
    """
    lower_bound: Array | float = 0.0
    if spec.name == "K":
        lower_bound = projection_errors(spec.parameter, len(errors))

    is_possible = errors >= lower_bound * (1 - _ERROR_TOLERANCE)  # this is False for a NaN
    if not is_possible.all():
        first_wrong_order = np.argmin(is_possible) + 1
        raise CheckFailed(f"the sum of squares is too large from order {first_wrong_order} on")
    return "the sum of squares is within the squared norm"


def spot_check_stored(spec: Spec, bands: Iterable[Any], seed: str, count: int) -> str:
    """Run a `SpotCheck` on a matrix that is already stored, given all its bands in order."""
    spot_check = SpotCheck(spec, seed, count)
    first_row = 0
    for band in bands:
        spot_check.record(first_row, band)
        first_row += len(band)
    return spot_check.verify(spot_check.allowed_values())
