"""The methods that a request for paths may name, and what each of them accepts.

A method is the public side of sampling: its name, and the parameters and processes that it takes.
How it samples, what that costs and where its limits lie belongs to the `Strategy` that it chooses.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import ClassVar

from fbmserve.messages import Part, Setting
from fbmserve.numerics.matrices import methods as matrix_methods
from fbmserve.numerics.processes.definition import Process
from fbmserve.numerics.sampling import exact
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.model import Quantity
from fbmserve.numerics.sampling.multiscale.resolution import LARGEST_TIME, SMALLEST_TIME
from fbmserve.numerics.sampling.multiscale.strategy import Multiscale
from fbmserve.numerics.sampling.polynomial.series import Polynomial
from fbmserve.numerics.sampling.strategy import Strategy


@dataclass(frozen=True)
class PathMethod:
    """A method that gives the values of fBm at times from 0 to T, with no given values.

    A subclass that accepts more overrides the class attributes below, and `quantities`.
    """

    name: str
    summary: str  # for the help of the parameter `method`
    choose_strategy: Callable[[Batch], Strategy]

    # The names of the settings that limit its times and its given values. None means it takes none.
    most_times: ClassVar[str] = "max_points"
    most_given: ClassVar[str | None] = None
    # The options of processes that it cannot honour.
    refused_options: ClassVar[tuple[str, ...]] = ()
    # Whether it takes the order L, and needs a stored matrix.
    is_polynomial: ClassVar[bool] = False
    # Whether the caller may send normals in place of a seed.
    takes_normals: ClassVar[bool] = True
    # Whether it can correlate coordinates of fBm that have different H.
    couples_coordinates: ClassVar[bool] = False
    # Whether fBm takes one normal for each time, in their order.
    is_sequential: ClassVar[bool] = False
    # Set only for a method that has one path for all times, which may then be negative or beyond T.
    # It is the least and the largest absolute value of a time other than 0.
    time_range: ClassVar[tuple[float, float] | None] = None

    def quantities(self, process: Process) -> Collection[Quantity]:
        """Return what it can make for this process. That is nothing if it does not serve it."""
        return [Quantity.VALUES] if process.is_fbm else []

    @property
    def title(self) -> Part:
        """How a message refers to it."""
        return "a polynomial" if self.is_polynomial else Setting(method=self.name)

    @property
    def unused(self) -> list[str]:
        """The parameters that it refuses with any process."""
        is_taken = {
            "L": self.is_polynomial,
            "terms": matrix_methods.has_terms(self.name),
            "given": self.most_given is not None,
        }
        return [name for name in is_taken if not is_taken[name]] + list(self.refused_options)


class _PolynomialMethod(PathMethod):
    """A Legendre series, whose matrix is made by the matrix method of the same name."""

    most_times = "max_polynomial_points"
    most_given = "max_polynomial_given"
    refused_options = ("stationary",)
    is_polynomial = True

    def quantities(self, process: Process) -> Collection[Quantity]:
        if not process.expansion or self.name not in process.expansion.methods:
            return []
        # Only with some matrices are the normals the coefficients of the driving white noise.
        matrix_method = matrix_methods.METHODS.get(self.name)
        if matrix_method and not matrix_method.has_driver:
            return set(Quantity) - {Quantity.DRIVER}
        return set(Quantity)


class _GridMethod(PathMethod):
    """Any process, with exactly the right distribution at the requested times."""

    most_given = "max_given"
    couples_coordinates = True

    def quantities(self, process: Process) -> Collection[Quantity]:
        if process.has_driver:
            return [Quantity.VALUES, Quantity.NORMALS, Quantity.DRIVER]
        return [Quantity.VALUES, Quantity.NORMALS]


class _ExactMethod(_GridMethod):
    """The same, but fBm takes one normal for each time, which allows algorithms in linear time."""

    is_sequential = True


class _MultiscaleMethod(PathMethod):
    """fBm as one path for all times."""

    most_times = "max_multiscale_times"
    most_given = "max_given"
    takes_normals = False
    time_range = (SMALLEST_TIME, LARGEST_TIME)


EXACT = _ExactMethod(
    "exact",
    "the distribution is exact at any times, and this is the fastest method",
    exact.choose_strategy,
)

METHODS: dict[str, PathMethod] = {
    name: _PolynomialMethod(name, "the path is a polynomial of order L", Polynomial)
    for name in matrix_methods.POLYNOMIAL_METHODS
}
METHODS["exact"] = EXACT
# This came before `exact`, and remains so that its seeds keep their paths.
METHODS["grid"] = _GridMethod(
    "grid",
    "the distribution is exact too, and the method remains so that its seeds keep their paths",
    exact.choose_strategy,
)
METHODS["multiscale"] = _MultiscaleMethod(
    "multiscale", "a seed gives one path for all times, so you can zoom into it", Multiscale
)

DEFAULT = METHODS["explicit"]  # the polynomial with the paper's own matrix K


def serving(process: Process) -> list[str]:
    """Return the names of the methods that serve this process."""
    return [name for name, method in METHODS.items() if method.quantities(process)]
