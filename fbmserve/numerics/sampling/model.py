"""One coordinate of what a request for paths asks for, apart from the normals."""

from dataclasses import dataclass, fields
from enum import Enum, auto
from fractions import Fraction

import numpy as np
import xxhash

from fbmserve.caching import lazy
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.operator import power
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.numerics.processes.definition import Expansion, Options, Pairs, Process
from fbmserve.numerics.processes.equation import Equation
from fbmserve.numerics.sampling.times import Nodes, even_times, snapped, steps_before, window
from fbmserve.refusal import FbmError

_TERMS = frozenset(field.name for field in fields(Equation))


class Quantity(Enum):
    """What a method makes, and an output is made from."""

    VALUES = auto()  # at the times
    COEFFICIENTS = auto()  # of the Legendre polynomials on [0, 1]
    NORMALS = auto()
    DRIVER = auto()  # the Brownian motion under the integral, at the times


@dataclass(frozen=True, eq=False)
class PathModel:
    hurst: Fraction
    horizon: Fraction
    method: str
    process: Process
    options: Options  # the process's
    at: Array | int  # the times, or the number of even ones from 0 where those are too many to hold
    given: Pairs = ()
    quantity: Quantity = Quantity.VALUES
    start: Fraction | None = (
        None  # where the times are a window of even points, from it to the horizon
    )
    order: int | None = None  # with a polynomial
    terms: int | None = (
        None  # how many columns of the matrix are used, with a method that has terms
    )
    sequential: bool = (
        False  # whether it takes one normal for each time, so that a longer path begins with it
    )

    @property
    def points(self) -> int:
        return self.at if isinstance(self.at, int) else len(self.at)

    @property
    def is_streamed(self) -> bool:
        return isinstance(self.at, int)

    @lazy
    def times(self) -> Array:
        return even_times(self.at, float(self.horizon)) if isinstance(self.at, int) else self.at

    @lazy
    def equation(self) -> Equation:
        return Equation(**{name: value for name, value in self.options.items() if name in _TERMS})

    @lazy
    def identity(self) -> str:
        """Equal for equal models."""
        law = (self.hurst, self.horizon, self.method, self.process.name, self.options, self.given)
        digest = xxhash.xxh3_128(
            repr((law, self.quantity, self.start, self.order, self.terms, self.sequential)).encode()
        )
        digest.update(np.ascontiguousarray(self.at).data)
        return digest.hexdigest()

    @lazy
    def nodes(self) -> Nodes:
        times = self.times
        is_extended = self.process.even and not self.sequential
        if (
            self.start
            and is_extended
            and (before := steps_before(self.start, self.horizon, len(times)))
        ):
            times = np.concatenate([window(Fraction(0), self.start, before + 1)[:-1], times])
        return Nodes.of(times, np.array(list(self.conditions)))

    @lazy
    def conditions(self) -> dict[float, float]:
        """The values to take, by time: those given, and the process's own."""
        pairs = (
            self.process.pins(self.options, float(self.horizon)) if self.process.pins else ()
        ) + self.given
        conditions: dict[float, float] = {}
        at = snapped([time for time, _ in pairs], self.times) if pairs else []
        for time, (_, value) in zip(at, pairs, strict=True):
            known = conditions.setdefault(
                time, value if time or self.equation.stationary else self.equation.x0
            )
            if known != value:
                start = (
                    f" To start from {value:g}, use x0={value:.17g}."
                    if known == self.equation.x0 and not time
                    else ""
                )
                raise FbmError(
                    "given",
                    f"given={time:g}:{value:g} is contradictory: process={self.process.name} already has the "
                    f"value {known:g} at that time. Leave it out, or use given={time:g}:{known:g}.{start}",
                )
        return dict(sorted(conditions.items()))

    @property
    def expansion(self) -> Expansion:
        assert self.process.expansion
        return self.process.expansion

    @property
    def matrix(self) -> Spec | None:
        return self.expansion.matrix(self.hurst, self.order, self.method) if self.order else None

    @property
    def columns(self) -> int:
        """The normals of a polynomial."""
        return self.terms or self.order or 0

    @property
    def amplitude(self) -> float:
        """T^H: polynomials work on [0, 1], and self-similarity does the rest."""
        return power(self.horizon, self.hurst)

    def unit(self, times: object) -> Array:
        return np.asarray(np.asarray(times, float) / float(self.horizon))
