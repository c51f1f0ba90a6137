"""The distribution of one coordinate of a path: its process, its times and its given values."""

from dataclasses import dataclass, fields
from enum import Enum, auto
from fractions import Fraction

import numpy as np
import xxhash

from fbmserve.caching import lazy
from fbmserve.messages import Message, Part, Remedy, Setting
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.operator import power
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.numerics.processes.definition import Equation, Expansion, Options, Pairs, Process
from fbmserve.numerics.sampling.times import (
    Nodes,
    even_times,
    snap_to_requested,
    steps_before,
    window,
)
from fbmserve.refusal import FbmError

# A process's options of these names are terms of its equation.
_EQUATION_TERMS = frozenset(field.name for field in fields(Equation))


class Quantity(Enum):
    """What a sampler makes. Each output is derived from one of these."""

    VALUES = auto()  # the process at the times
    COEFFICIENTS = auto()  # its coefficients in the Legendre polynomials on [0, 1]
    NORMALS = auto()
    DRIVER = auto()  # the Brownian motion that drives it, at the times


@dataclass(frozen=True, eq=False)
class PathModel:
    """All that decides one coordinate of a path, apart from its normals.

    Attributes
    ----------
    hurst, horizon : Fraction
        H and T, exactly.
    method : str
    process : Process
    options : mapping
        The values of the process's options.
    at : array or int
        The requested times, in any order. For a path that is too long to hold, it is instead the
        number of evenly spaced points from 0 to T.
    given : tuple of (time, value)
        The values on which the caller conditions the path.
    quantity : Quantity
    start : Fraction or None
        If the times are a window of evenly spaced points, the first of them.
    order, terms : int or None
        For a polynomial, its order L, and how many columns of the matrix are used if not all.
    sequential : bool
        Whether the path has the recipe of method=exact: one normal for each time, in their order.
        A longer path then begins with the shorter one.
    """

    hurst: Fraction
    horizon: Fraction
    method: str
    process: Process
    options: Options
    at: Array | int
    given: Pairs = ()
    quantity: Quantity = Quantity.VALUES
    start: Fraction | None = None
    order: int | None = None
    terms: int | None = None
    sequential: bool = False

    @property
    def points(self) -> int:
        """How many times are requested. Unlike len(times), this allocates nothing."""
        return self.at if isinstance(self.at, int) else len(self.at)

    @lazy
    def times(self) -> Array:
        """The requested times, in the caller's order."""
        if isinstance(self.at, int):
            return even_times(self.at, float(self.horizon))
        return self.at

    @lazy
    def equation(self) -> Equation:
        terms = {name: value for name, value in self.options.items() if name in _EQUATION_TERMS}
        return Equation(**terms)

    @lazy
    def identity(self) -> str:
        """A digest that is equal for equal models."""
        process = (self.hurst, self.horizon, self.process.name, self.options, self.given)
        method = (self.method, self.quantity, self.start, self.order, self.terms, self.sequential)
        digest = xxhash.xxh3_128(repr((process, method)).encode())
        digest.update(np.ascontiguousarray(self.at).data)
        return digest.hexdigest()

    @lazy
    def nodes(self) -> Nodes:
        """The times that an exact method samples: 0, the requested ones and the given ones."""
        times = self.times
        if self.start and self.process.even and not self.sequential:
            # FFTs need an even grid from 0, so a long window is sampled as the end of one.
            extra_steps = steps_before(self.start, self.horizon, len(times))
            if extra_steps:
                earlier = window(Fraction(0), self.start, extra_steps + 1)[:-1]
                times = np.concatenate([earlier, times])
        return Nodes.of(times, np.array(list(self.conditions)))

    @lazy
    def conditions(self) -> dict[float, float]:
        """The values that the path must take, by rising time.

        They are the given ones, and those that the process itself fixes, such as a bridge's end.
        Raises FbmError if two of them contradict each other.
        """
        pairs = self.given
        if self.process.fixed_values:
            pairs = self.process.fixed_values(self.options, float(self.horizon)) + pairs
        if not pairs:
            return {}

        conditions: dict[float, float] = {}
        times = snap_to_requested([time for time, _ in pairs], self.times)
        for time, (_, value) in zip(times, pairs, strict=True):
            is_fixed_start = time == 0 and not self.equation.stationary
            known = conditions.setdefault(time, self.equation.x0 if is_fixed_start else value)
            if known != value:
                raise self._contradiction(time, value, known)
        return dict(sorted(conditions.items()))

    def _contradiction(self, time: float, value: float, known: float) -> FbmError:
        leave_out: Part = "Leave it out"
        if len(self.given) == 1:
            leave_out = Remedy(given=None).worded(leave_out)
        message = Message(
            Setting(given=f"{time:g}:{value:g}"),
            " is contradictory: ",
            Setting(process=self.process.name),
            f" already has the value {known:g} at that time. ",
            leave_out,
            ", or use ",
            Setting(given=f"{time:g}:{known:g}"),
            ".",
        )
        if time == 0 and known == self.equation.x0 and not self.equation.stationary:
            message = Message(message, f" To start from {value:g}, use ", Remedy(x0=value), ".")
        return FbmError("given", message)

    @property
    def expansion(self) -> Expansion:
        """The Legendre expansion of the process's noise. Only a polynomial model may ask."""
        assert self.process.expansion
        return self.process.expansion

    @property
    def matrix(self) -> Spec | None:
        """The stored matrix that a polynomial needs, or None for the other methods."""
        if not self.order:
            return None
        return self.expansion.matrix(self.hurst, self.order, self.method)

    @property
    def columns(self) -> int:
        """How many columns of that matrix are used. A polynomial takes a normal for each."""
        return self.terms or self.order or 0

    @property
    def amplitude(self) -> float:
        """T^H. By self-similarity, it takes the noise from [0, 1] to [0, T]."""
        return power(self.horizon, self.hurst)

    def unit(self, times: object) -> Array:
        """Return these times as shares of the horizon."""
        return np.asarray(np.asarray(times, float) / float(self.horizon))
