"""`Spec`, the one value that names a matrix for requests, jobs, the store and the worker alike.

A matrix is stored in square tiles, and computed and read in bands, which are rows of tiles.
`Spec.key` and `Spec.tile` are part of the store's format. Every release must open the stores of
earlier ones, so neither may change.
"""

import json
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from fbmserve.numerics import BAND, Array
from fbmserve.numerics.matrices import integer
from fbmserve.numerics.matrices.families import FAMILIES, Family
from fbmserve.numerics.matrices.operator import Operator

# The side of a tile of decimal strings, in entries. A tile of floats has the side BAND.
_DECIMAL_TILE = 32
# The characters of a decimal string beside its digits: a sign, a point, and an exponent as long as
# "e-1234".
_DECIMAL_EXTRA_CHARACTERS = 8

# Rough costs for `Spec.work`, which are tuned, not derived. The unit is the time that the compiled
# recurrence takes for one entry.
_WORK_PER_COMBINED_ENTRY = 8  # for a matrix that is made from other matrices
_WORK_PER_INTEGER_STEP = 20  # for a step of the integer recurrence, with few digits
_DIGITS_PER_EXTRA_WORK = 20  # that step costs one more unit for this many digits
_WORK_PER_DECIMAL_BYTE = 4  # for each byte of the resulting strings


@dataclass(frozen=True)
class Decimals:
    """A window of a matrix, whose entries are strings with `digits` significant digits.

    The horizon T is part of the window. Floats are stored for T = 1 and scaled when they are
    served, but scaling a string would spoil its correct rounding.
    """

    digits: int
    horizon: Fraction
    rows: range
    columns: range


@dataclass(frozen=True)
class Spec:
    """The description of one matrix.

    Attributes
    ----------
    name
        The name of its family in `families.FAMILIES`, such as "K".
    parameter
        The exact value of the family's parameter: H, alpha or beta.
    order
        The paper's L: the number of Legendre polynomials, and so of rows.
    method
        "explicit" for the corner of the infinite matrix itself, or a name in `methods.METHODS` for
        a substitute for K that is made from other matrices.
    decimals
        The window to compute as decimal strings, or None for the whole matrix in float64.
    """

    name: str
    parameter: Fraction
    order: int
    method: str = "explicit"
    decimals: Decimals | None = None

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def operator(self) -> Operator:
        return Operator(self.family, self.parameter)

    @property
    def nested(self) -> bool:
        """Whether this is, bit for bit, the corner of the same matrix at any larger order."""
        return self.method == "explicit" and self.decimals is None

    @property
    def stored(self) -> "Spec":
        """The matrix that is computed and stored to serve this one.

        The order of a nested matrix is rounded up to whole tiles, so that it can grow later by
        adding tiles.
        """
        if not self.nested:
            return self
        tiles_per_side = (self.order + BAND - 1) // BAND
        return replace(self, order=tiles_per_side * BAND)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns that are computed. A vector has one column."""
        if self.decimals:
            return len(self.decimals.rows), len(self.decimals.columns)
        if self.family.vector:
            return self.order, 1
        return self.order, self.order

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """The type of an entry: a little-endian float64, or an ASCII string of a fixed length."""
        if self.decimals:
            length = self.decimals.digits + _DECIMAL_EXTRA_CHARACTERS
            return np.dtype(f"S{length}")
        return np.dtype("<f8")

    @property
    def tile(self) -> int:
        """The side of a stored tile, in entries."""
        return _DECIMAL_TILE if self.decimals else BAND

    def bands(self, lines: range) -> list[range]:
        """Split a range of rows or of columns at the edges of the tiles.

        The last bits of a product with the matrix depend on how it is split. So every source of a
        matrix must split it in this way, even one that holds it whole.
        """
        tile = self.tile
        first_edge = lines.start - lines.start % tile
        bands = []
        for edge in range(first_edge, lines.stop, tile):
            start = max(edge, lines.start)
            stop = min(edge + tile, lines.stop)
            bands.append(range(start, stop))
        return bands

    @property
    def size(self) -> int:
        """The size of all the entries, in bytes."""
        height, width = self.shape
        return height * width * self.dtype.itemsize

    @property
    def work(self) -> int:
        """A rough time to compute it, in units of one entry of the compiled recurrence."""
        if self.decimals:
            steps = integer.steps(self.decimals.rows, self.decimals.columns)
            work_per_step = _WORK_PER_INTEGER_STEP + self.decimals.digits // _DIGITS_PER_EXTRA_WORK
            return work_per_step * steps + _WORK_PER_DECIMAL_BYTE * self.size
        height, width = self.shape
        if self.nested:
            return height * width
        return height * width * _WORK_PER_COMBINED_ENTRY

    # This avoids `cached_property`, which in Python 3.11 has one lock for all instances.
    @property
    @lru_cache(maxsize=1024)  # noqa: B019
    def key(self) -> str:
        """The name of the matrix in the store. All the orders of a nested matrix share one key.

        >>> Spec("K", Fraction(7, 10), 64).key
        '{"name":"K","parameter":"7/10"}'
        """
        fields: dict[str, object] = {"name": self.name, "parameter": str(self.parameter)}
        if self.method != "explicit":
            fields["method"] = self.method
            fields["order"] = self.order
        window = self.decimals
        if window:
            fields["digits"] = window.digits
            fields["horizon"] = str(window.horizon)
            fields["rows"] = [window.rows.start, window.rows.stop]
            fields["columns"] = [window.columns.start, window.columns.stop]
        return json.dumps(fields, separators=(",", ":"))

    @staticmethod
    def from_key(key: str, order: int) -> "Spec":
        """Return the spec with this key. The order is given apart, since not every key has it."""
        fields = json.loads(key)
        decimals = None
        if "digits" in fields:
            decimals = Decimals(
                digits=fields["digits"],
                horizon=Fraction(fields["horizon"]),
                rows=range(*fields["rows"]),
                columns=range(*fields["columns"]),
            )
        method = fields.get("method", "explicit")
        return Spec(fields["name"], Fraction(fields["parameter"]), order, method, decimals)

    def select_error(self, errors: Array, terms: int | None = None) -> float:
        """Return this matrix's error, given the `build.Summary.errors` of the stored matrix.

        With `terms`, it is the error of that many leading columns.
        """
        if terms:
            return float(errors[terms - 1])
        if self.nested:  # the stored matrix may be larger, and has an error for each order
            return float(errors[self.order - 1])
        return float(errors[-1])

    @property
    def fields(self) -> dict[str, Any]:
        """The fields that identify the matrix in an answer to a user."""
        fields = {
            "name": self.name,
            self.family.domain.symbol: float(self.parameter),
            "exact": exact(self.parameter),
            "L": self.order,
            "method": self.method,
        }
        if self.decimals:
            fields["digits"] = self.decimals.digits
        return fields

    def __str__(self) -> str:
        symbol = self.family.domain.symbol
        text = f"{self.name} at {symbol}={exact(self.parameter)}, L={self.order}"
        if self.method != "explicit":
            text += f", method={self.method}"
        if self.decimals:
            text += f", digits={self.decimals.digits}"
        return text


@lru_cache(maxsize=256)
def exact(x: Fraction) -> str:
    """Return a short text that reads back as exactly x: a decimal if possible, or else a ratio.

    >>> exact(Fraction(7, 10)), exact(Fraction(2)), exact(Fraction(1, 3))
    ('0.7', '2', '1/3')
    """
    decimal_text = repr(float(x)).removesuffix(".0")
    if Fraction(decimal_text) == x:
        return decimal_text
    return str(x)
