"""What a filled matrix must pass before anyone sees it."""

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

Expected = dict[tuple[int, int], list[Any]]


class Sample:
    """Picks entries from a matrix's bands as they pass, and compares them with the explicit sum."""

    def __init__(self, spec: Spec, seed: str, count: int = 5) -> None:
        self.spec = spec
        height, width = spec.shape
        draw = random.Random(seed).randrange
        # Half lie beside the diagonal, where even a banded matrix has entries.
        near = [
            (i, min(max(i + draw(-2, 3), 0), width - 1))
            for i in (draw(height) for _ in range(count // 2))
        ]
        anywhere = [(draw(height), draw(width)) for _ in range(count - len(near))]
        corners = [(i, j) for i in (0, height - 1) for j in (0, width - 1)]
        self.entries: dict[tuple[int, int], Any] = dict.fromkeys(corners + near + anywhere)

    def take(self, first_row: int, band: Any) -> None:
        for i, j in self.entries:
            if first_row <= i < first_row + len(band):
                self.entries[i, j] = band[i - first_row, j].item()

    def expected(self) -> Expected:
        """The values that each entry may have. This takes long, and needs no band."""
        window, operator = self.spec.decimals, self.spec.operator
        rounding = decimal(window.digits) if window else FLOAT64
        horizon = window.horizon if window else Fraction(1)
        bits = operator.precision(self.spec.order, rounding.bits) + 64
        slack = Fraction(*map(int, operator.scale(53, horizon).as_integer_ratio())) / 2**bits
        expected = {}
        for row, column in self.entries:
            checkpoint()
            exact = operator.formula(*self._place(row, column), bits, horizon)
            # More than one candidate remains only at an exact tie or an exact zero.
            candidates = [exact - slack, exact + slack] if abs(exact) > slack else [Fraction(0)]
            expected[row, column] = [rounding.nearest(*x.as_integer_ratio()) for x in candidates]
        return expected

    def check(self, expected: Expected) -> str:
        """Raise CheckFailed at a mismatch, and otherwise say what was checked."""
        for entry, value in self.entries.items():
            if value not in expected[entry]:
                i, j = self._place(*entry)
                raise CheckFailed(
                    f"entry [{i}, {j}] is {value!r}, but the explicit sum gives {expected[entry][0]!r}"
                )
        return f"{len(self.entries)} entries match the explicit sum in mpmath"

    def _place(self, row: int, column: int) -> tuple[int, int]:
        window = self.spec.decimals
        return (window.rows[row], window.columns[column]) if window else (row, column)


def check_errors(spec: Spec, errors: Array) -> str:
    """The sum of squares must stay below the squared norm; for K, by what the best polynomial misses."""
    floor = projection_errors(spec.parameter, len(errors)) if spec.name == "K" else 0.0
    wrong = ~(errors >= floor * (1 - 1e-12))
    if wrong.any():
        raise CheckFailed(f"the sum of squares is too large from order {np.argmax(wrong) + 1} on")
    return "the sum of squares is within the squared norm"


def check_bands(spec: Spec, bands: Iterable[Any], seed: str, count: int) -> str:
    """Check entries of a matrix that is already stored."""
    sample, first = Sample(spec, seed, count), 0
    for band in bands:
        sample.take(first, band)
        first += len(band)
    return sample.check(sample.expected())
