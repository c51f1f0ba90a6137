"""One coordinate of what a request for paths asks for, apart from the normals, and which combinations exist."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import xxhash

from fbmserve.numerics import Array, Infeasible
from fbmserve.numerics.methods import METHODS
from fbmserve.numerics.operator import power
from fbmserve.numerics.paths.equation import Equation, Pairs
from fbmserve.numerics.paths.processes import GRID, MULTISCALE, PROCESSES, Options, Process
from fbmserve.numerics.spec import Spec

OUTPUTS = ("path", "increments", "coefficients", "normals", "driver", "signature")

# Two times this close, relative to their size, differ only by the rounding of whoever computed them.
ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Signature:
    depth: int
    with_time: bool


@dataclass(frozen=True, eq=False)
class Model:
    hurst: Fraction
    horizon: Fraction
    order: int | None  # None without a polynomial
    method: str
    process: str
    options: Options
    given: Pairs
    times: Array
    output: str
    start: Fraction | None = None  # where the times are a window of even points, from it to the horizon
    terms: int | None = None  # how many columns of the matrix are used, with a method that has terms
    signature: Signature | None = None
    # These follow from the above. Python 3.11's cached_property would make all requests share one lock.
    equation: Equation = field(init=False)
    conditions: dict[float, float] = field(init=False)  # the values to take: those given, and the process's own
    identity: str = field(init=False)  # equal for equal models

    def __post_init__(self) -> None:
        derive = object.__setattr__
        derive(self, "equation", Equation(**{name: x for name, x in self.options.items() if name != "end"}))
        self._require_offered()
        derive(self, "conditions", self._conditions())
        if self.order is not None and len(self.conditions) > self.order:
            raise Infeasible(
                "L",
                f"A polynomial of order L={self.order} cannot take {len(self.conditions)} given values. "
                f"Use L={len(self.conditions)} or more, or method=grid.",
            )
        if self.terms and len(self.conditions) > self.terms:
            fault = f"{self.terms} terms cannot take {len(self.conditions)} given values."
            raise Infeasible("terms", f"{fault} Use terms={len(self.conditions)} or more, or method=grid.")
        fields = (self.hurst, self.horizon, self.order, self.method, self.process, self.options, self.output)
        digest = xxhash.xxh3_128(repr((fields, self.given, self.start, self.terms, self.signature)).encode())
        digest.update(np.ascontiguousarray(self.times).data)
        derive(self, "identity", digest.hexdigest())

    def offers(self, method: str) -> bool:
        """Whether this process and output exist with that method."""
        if method not in self.definition.methods:
            return False
        if self.output == "signature":
            return self.process == "fbm" and method not in (GRID, MULTISCALE)
        if method == MULTISCALE:
            return self.output in ("path", "increments")
        if method == GRID:
            return self.output != "coefficients" and (self.output != "driver" or self.definition.law.has_driver)
        return self.output != "driver" or method not in METHODS or METHODS[method].has_driver

    @property
    def definition(self) -> Process:
        return PROCESSES[self.process]

    @property
    def matrix(self) -> Spec | None:
        if self.order is None:
            return None
        return self.definition.noise.matrix(self.hurst, self.order, self.method)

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

    def _require_offered(self) -> None:
        if self.method not in self.definition.methods:
            raise Infeasible(
                "method",
                f"process={self.process} is not offered with method={self.method}. "
                f"Use method={' or '.join(self.definition.methods)}.",
            )
        if self.output == "signature" and self.process != "fbm":
            raise Infeasible("output", f"process={self.process} has no signature. Use process=fbm, or output=path.")
        if not self.offers(self.method):
            others = " or ".join(method for method in ("explicit", GRID) if self.offers(method))
            other = f"method={others} for output={self.output}, or " if others else ""
            raise Infeasible(
                "output", f"method={self.method} has no {self.output}. Use {other}output=path with this method."
            )
        if self.equation.stationary and self.method != GRID:
            raise Infeasible("method", f"stationary=true is not offered with method={self.method}. Use method=grid.")
        if self.output == "increments" and len(self.times) < 2:
            raise Infeasible("times", "output=increments needs at least two times. Add one, or use output=path.")

    def _conditions(self) -> dict[float, float]:
        pairs = [*self.definition.pins(self.options, float(self.horizon)), *self.given]
        conditions: dict[float, float] = {}
        for time, (_, value) in zip(_snapped([time for time, _ in pairs], self.times), pairs, strict=True):
            known = conditions.setdefault(time, value if time or self.equation.stationary else self.equation.x0)
            if known != value:
                start = (
                    f" To start from {value:g}, use x0={value:.17g}." if known == self.equation.x0 and not time else ""
                )
                raise Infeasible(
                    "given",
                    f"given={time:g}:{value:g} is contradictory: process={self.process} already has the "
                    f"value {known:g} at that time. Leave it out, or use given={time:g}:{known:g}.{start}",
                )
        return dict(sorted(conditions.items()))


def _snapped(times: list[float], requested: Array) -> list[float]:
    """Each time, or the requested one that differs from it by rounding alone."""
    if not times:
        return []
    ordered = requested if np.all(requested[1:] >= requested[:-1]) else np.sort(requested)
    above = np.minimum(ordered.searchsorted(times), len(ordered) - 1)
    lower, upper = ordered[np.maximum(above - 1, 0)], ordered[above]
    nearest = np.where(np.abs(lower - times) <= np.abs(upper - times), lower, upper)
    snapped: list[float] = np.where(np.abs(nearest - times) <= ROUNDING * np.abs(times), nearest, times).tolist()
    return snapped


def even_times(points: int, horizon: float) -> Array:
    """k T / (points - 1), in the order of operations that makes 3/10 come out as 0.3."""
    times = np.arange(points) * horizon / (points - 1)
    times[-1] = horizon
    return times


def window(start: Fraction, end: Fraction, points: int) -> Array:
    """Even times, each the float nearest to its exact value, so that a time is the same in every window.

    >>> window(Fraction(-3, 10), Fraction(1, 10), 5).tolist()
    [-0.3, -0.2, -0.1, 0.0, 0.1]
    """
    unit = start.denominator * end.denominator * (points - 1)
    first, step = int(start * unit), int((end - start) * unit / (points - 1))
    return np.fromiter(((first + k * step) / unit for k in range(points)), float, points)
