"""The one value that names a matrix, for requests, jobs, the store and the worker alike."""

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


@dataclass(frozen=True)
class Decimals:
    """A window of a matrix as decimal strings. T is part of it: strings cannot be scaled when served."""

    digits: int
    horizon: Fraction
    rows: range
    columns: range


@dataclass(frozen=True)
class Spec:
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
        """What is computed and kept for this request: a nested matrix grows by whole tiles."""
        return replace(self, order=-(-self.order // BAND) * BAND) if self.nested else self

    @property
    def shape(self) -> tuple[int, int]:
        if self.decimals:
            return len(self.decimals.rows), len(self.decimals.columns)
        return self.order, 1 if self.family.vector else self.order

    @property
    def dtype(self) -> np.dtype[np.generic]:
        # Beside its digits, a string has a sign, a point and an exponent such as e-1234.
        return np.dtype(f"S{self.decimals.digits + 8}" if self.decimals else "<f8")

    @property
    def tile(self) -> int:
        """The side of a tile."""
        return 32 if self.decimals else BAND

    def bands(self, lines: range) -> list[range]:
        """These rows or columns, cut at the edges of tiles. Products with the bands owe their last bits to that."""
        edges = range(lines.start - lines.start % self.tile, lines.stop, self.tile)
        return [range(max(edge, lines.start), min(edge + self.tile, lines.stop)) for edge in edges]

    @property
    def size(self) -> int:
        """Bytes of entries."""
        return self.shape[0] * self.shape[1] * self.dtype.itemsize

    @property
    def work(self) -> int:
        """Roughly how long it takes, in entries of the compiled fill."""
        if self.decimals:
            steps = integer.steps(self.decimals.rows, self.decimals.columns)
            return (20 + self.decimals.digits // 20) * steps + 4 * self.size
        return self.shape[0] * self.shape[1] * (1 if self.nested else 8)

    @property
    @lru_cache(maxsize=1024)  # noqa: B019 (Python 3.11's cached_property has one lock for all instances)
    def key(self) -> str:
        """The name in the store, shared by all orders of a nested matrix. Its form is part of the schema."""
        fields: dict[str, object] = {"name": self.name, "parameter": str(self.parameter)}
        if self.method != "explicit":
            fields |= {"method": self.method, "order": self.order}
        if window := self.decimals:
            fields |= {"digits": window.digits, "horizon": str(window.horizon)}
            fields["rows"] = [window.rows.start, window.rows.stop]
            fields["columns"] = [window.columns.start, window.columns.stop]
        return json.dumps(fields, separators=(",", ":"))

    @staticmethod
    def from_key(key: str, order: int) -> "Spec":
        fields = json.loads(key)
        decimals = None
        if "digits" in fields:
            rows, columns = range(*fields["rows"]), range(*fields["columns"])
            decimals = Decimals(fields["digits"], Fraction(fields["horizon"]), rows, columns)
        method = fields.get("method", "explicit")
        return Spec(fields["name"], Fraction(fields["parameter"]), order, method, decimals)

    def error_among(self, errors: Array, terms: int | None = None) -> float:
        """Its own, among those that came with it or with a larger order of it."""
        return float(errors[terms - 1 if terms else self.order - 1 if self.nested else -1])

    @property
    def fields(self) -> dict[str, Any]:
        """How an answer names it."""
        fields = {
            "name": self.name,
            self.family.domain.symbol: float(self.parameter),
            "exact": exact(self.parameter),
        }
        fields |= {"L": self.order, "method": self.method}
        return fields | ({"digits": self.decimals.digits} if self.decimals else {})

    def __str__(self) -> str:
        text = f"{self.name} at {self.family.domain.symbol}={exact(self.parameter)}, L={self.order}"
        text += "" if self.method == "explicit" else f", method={self.method}"
        return text + (f", digits={self.decimals.digits}" if self.decimals else "")


@lru_cache(maxsize=256)
def exact(x: Fraction) -> str:
    """A short text that reads back as exactly x: 0.7, 2 or 1/3."""
    short = repr(float(x)).removesuffix(".0")
    return short if Fraction(short) == x else str(x)
