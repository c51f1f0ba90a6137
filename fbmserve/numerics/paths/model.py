"""What a request for paths asks for, apart from the normals, and which combinations exist."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import xxhash

from fbmserve.numerics import Array, Infeasible
from fbmserve.numerics.methods import METHODS
from fbmserve.numerics.operator import power
from fbmserve.numerics.paths.processes import GRID, PROCESSES, Equation, Options, Process
from fbmserve.numerics.spec import Spec

OUTPUTS = ("path", "increments", "coefficients", "normals", "driver")

# Two times this close, relative to their size, differ only by the rounding of whoever computed them.
ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Model:
    hurst: Fraction
    horizon: Fraction
    order: int | None  # None on a grid
    method: str
    process: str
    options: Options
    given: tuple[tuple[float, float], ...]
    times: Array
    output: str

    def __post_init__(self) -> None:
        if self.method not in self.definition.methods:
            raise Infeasible(
                "method",
                f"process={self.process} is not offered with method={self.method}. "
                f"Use method={' or '.join(self.definition.methods)}.",
            )
        if not self.offers(self.method):
            raise Infeasible(
                "output",
                f"method={self.method} has no {self.output}. Use method=explicit for output={self.output}, "
                "or output=path with this method.",
            )
        if self.output == "increments" and len(self.times) < 2:
            raise Infeasible("times", "output=increments needs at least two times. Add one, or use output=path.")
        if self.order is not None and len(self.conditions) > self.order:
            raise Infeasible(
                "L",
                f"A polynomial of order L={self.order} cannot take {len(self.conditions)} given values. "
                f"Use L={len(self.conditions)} or more.",
            )

    def offers(self, method: str) -> bool:
        """Whether this process and output exist with that method."""
        if method not in self.definition.methods:
            return False
        if method == GRID:
            return self.output not in ("coefficients", "driver")
        return self.output != "driver" or method not in METHODS or METHODS[method].has_driver

    @property
    def definition(self) -> Process:
        return PROCESSES[self.process]

    @property
    def equation(self) -> Equation:
        return self.definition.equation(self.options)

    @property
    def matrix(self) -> Spec | None:
        if self.order is None:
            return None
        return self.definition.noise.matrix(self.hurst, self.order, self.method)

    @property
    def amplitude(self) -> float:
        """T^H: samplers work on [0, 1], and self-similarity does the rest."""
        return power(self.horizon, self.hurst)

    def unit(self, times: object) -> Array:
        return np.asarray(np.asarray(times, float) / float(self.horizon))

    @cached_property
    def conditions(self) -> dict[float, float]:
        """The values that the path must take, by time: those given, and those of the process itself."""
        conditions: dict[float, float] = {}
        for time, value in (*self.definition.pins(self.options, float(self.horizon)), *self.given):
            nearest = float(self.times[np.abs(self.times - time).argmin()])
            time = nearest if abs(nearest - time) <= ROUNDING * time else time
            known = conditions.setdefault(time, self.equation.x0 if time == 0 else value)
            if known != value:
                raise Infeasible(
                    "given",
                    f"given={time:g}:{value:g} is contradictory: process={self.process} already has the "
                    f"value {known:g} at that time. Leave it out, or use given={time:g}:{known:g}.",
                )
        return dict(sorted(conditions.items()))

    @cached_property
    def identity(self) -> str:
        """Equal for equal models."""
        fields = (self.hurst, self.horizon, self.order, self.method, self.process, self.options, self.output)
        return xxhash.xxh3_128_hexdigest(repr((fields, self.given)).encode() + self.times.tobytes())


def even_times(points: int, horizon: float) -> Array:
    """k T / (points - 1), in the order of operations that makes 3/10 come out as 0.3."""
    times = np.arange(points) * horizon / (points - 1)
    times[-1] = horizon
    return times
