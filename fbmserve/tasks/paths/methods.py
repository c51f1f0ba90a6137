"""The methods for paths, each as one definition: what it serves, how it samples, and what that costs."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from fbmserve.limits import Limits
from fbmserve.numerics.matrices import methods as matrices
from fbmserve.numerics.processes.definition import Process
from fbmserve.numerics.sampling import grid, linear
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import Fidelity
from fbmserve.numerics.sampling.model import PathModel, Quantity
from fbmserve.numerics.sampling.multiscale import paths as multiscale
from fbmserve.numerics.sampling.multiscale.resolution import LARGEST, SMALLEST
from fbmserve.numerics.sampling.polynomial import series
from fbmserve.numerics.sampling.polynomial.series import Load
from fbmserve.numerics.sampling.sampler import Footprint, Sampler
from fbmserve.refusal import FbmError

# A path is computed whole, so its normals are bounded: by this many for each of max_points.
_MAX_NORMALS_PER_POINT = 8
_MAX_TIMES_BY_GIVEN = 2**24  # where the covariance of each time with each given one is held
_MAX_COUPLED_GIVEN = 1024
_MAX_UNEVEN_EFFORT = 2**33  # about a minute


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    makes: Callable[
        [Process], Collection[Quantity]
    ]  # nothing, for a process that it does not serve
    sampler: Callable[[Batch, Load], Sampler]
    footprint: Callable[[Batch], Footprint]
    normals: Callable[[PathModel], int] | None  # of one coordinate. None if there is no end of them
    assess: Callable[[Batch], Fidelity] = lambda batch: Fidelity()  # unless it is a polynomial
    # The settings that limit its times and its given values. Without the second, it takes none.
    most_times: str = "max_points"
    most_given: str | None = None
    require: Callable[[Batch, Limits], None] = lambda batch, limits: (
        None
    )  # refuses what is over its other limits
    lacks: tuple[str, ...] = ()  # options of processes that it cannot honour
    is_polynomial: bool = False
    sequential: bool = False  # whether fBm takes one normal for each time, in their order
    couples: bool = False  # whether it correlates coordinates of fBm with different H
    # If a value depends on no other time: the least and the largest size of a time, which may have either sign.
    reach: tuple[float, float] | None = None

    @property
    def title(self) -> str:
        return "a polynomial" if self.is_polynomial else f"method={self.name}"

    @property
    def unused(self) -> list[str]:
        """The parameters that it refuses with any process."""
        takes = {
            "L": self.is_polynomial,
            "terms": matrices.has_terms(self.name),
            "given": self.most_given,
        }
        return [name for name in takes if not takes[name]] + list(self.lacks)


def _polynomial(name: str) -> Method:
    has_driver = name not in matrices.METHODS or matrices.METHODS[name].has_driver
    quantities = set(Quantity) - (set() if has_driver else {Quantity.DRIVER})
    return Method(
        name,
        "a polynomial of order L",
        lambda process: (
            quantities if process.expansion and name in process.expansion.methods else ()
        ),
        series.sampler,
        series.footprint,
        lambda model: model.columns,
        most_times="max_polynomial_points",
        most_given="max_polynomial_given",
        require=_require_polynomial,
        lacks=("stationary",),
        is_polynomial=True,
    )


def _require_polynomial(batch: Batch, limits: Limits) -> None:
    model, count = batch.model, len(batch.model.conditions)
    if count > model.columns:
        name = "L" if count > (model.order or 0) else "terms"
        whose = f"A polynomial of order L={model.order}" if name == "L" else f"{model.terms} terms"
        raise FbmError(
            name,
            f"{whose} cannot take {count} given values. Use {name}={count} or more, or method={EXACT.name}.",
        )


def _require_grid(batch: Batch, limits: Limits) -> None:
    if batch.model.is_streamed:
        return
    model, process, nodes = batch.model, batch.model.process, batch.model.nodes
    if batch.is_coupled and (given := len(batch.models) * len(model.given)):
        most = min(
            _MAX_COUPLED_GIVEN,
            limits.fixed(_MAX_TIMES_BY_GIVEN) // (len(batch.models) * (nodes.steps + 1)),
        )
        if given > most:
            fault = f"Correlated coordinates with different H take at most {most} given values in all, at these times."
            raise FbmError("given", f"{fault} Give fewer, or use fewer times.")
    these = f"{'With those of given, these' if model.given else 'These'} {nodes.steps} times"
    copies = len(batch.models) if batch.is_coupled else len(batch.distinct)
    if linear.applies(model) and not batch.is_coupled:
        most = (
            limits.max_points
            * min(len(batch.models), _MAX_NORMALS_PER_POINT)
            // len(batch.models)
            // copies
        )
        fault = f"{these} are too many: these coordinates take at most {most} steps. Use fewer."
        each = len(batch.models) * linear.effort(model)
        if max(len(batch.numbers), linear.block(model)) * each > (
            work := limits.fixed(_MAX_UNEVEN_EFFORT)
        ):
            fewer = (
                f"at most {work // each} paths at a time"
                if linear.block(model) * each <= work
                else "fewer times"
            )
            raise FbmError(
                "times",
                f"{these} are uneven, and over the limit on the work for that. Ask for {fewer}.",
            )
    elif nodes.even and process.even:
        # Different H each hold their own spectrum, and correlated ones one for each pair.
        most = limits.max_points // (copies**2 if batch.is_coupled else copies)
        most = min(
            most,
            limits.max_points
            * _MAX_NORMALS_PER_POINT
            // (len(batch.models) * process.even_normals),
        )
        fault = f"{these} are too many: this process, with these coordinates, takes at most {most} steps. Use fewer."
    elif not process.even:
        most = limits.max_uneven_times // copies
        fault = (
            f"{these} are too many: process={process.name} takes at most {most} after 0. Use fewer."
        )
    else:
        most = limits.max_uneven_times // copies
        even = "a start that is a whole number of steps" if model.start else "points"
        other = " Or use method=multiscale, which takes any times." * (
            model.quantity in MULTISCALE.makes(process)
        )
        fault = (
            f"{these} are not evenly spaced from 0, and this request takes at most {most} such times. Use fewer, "
            f"or use {even}, with any given values at those points.{other}"
        )
    if nodes.steps > most:
        raise FbmError("given" if model.given else "times", fault)


def _require_multiscale(batch: Batch, limits: Limits) -> None:
    times, given, paths = len(batch.model.times), len(batch.model.given), len(batch.numbers)
    if times * given > (most := limits.fixed(_MAX_TIMES_BY_GIVEN)):
        fault = f"With {given} given values, method=multiscale takes at most {most // given} times."
        raise FbmError("given", f"{fault} Ask for fewer at a time: the path stays the same.")
    each, most = (
        len(batch.models) * (times + given + multiscale.SHARED),
        limits.max_multiscale_values,
    )
    if paths * each > most:
        fewer = (
            f"at most {most // each} paths at a time, and go on with first"
            if each <= most
            else "fewer times"
        )
        raise FbmError(
            "paths" if each <= most else "times",
            f"{paths} paths of {len(batch.models) * times} values are over the limit of {most} for method=multiscale, "
            f"where each coordinate counts {multiscale.SHARED} more, and its given values. Ask for {fewer}.",
        )


GRID = Method(
    "grid",
    "the same law by FFTs, for the seeds that were drawn with it",
    lambda process: [Quantity.VALUES, Quantity.NORMALS, *[Quantity.DRIVER] * process.has_driver],
    lambda batch, load: grid.sampler(batch),
    grid.footprint,
    grid.normals,
    grid.assess,
    most_given="max_given",
    require=_require_grid,
    couples=True,
)
EXACT = replace(
    GRID, name="exact", summary="exact in law at any times, and the fastest", sequential=True
)
MULTISCALE = Method(
    "multiscale",
    "one path for all times",
    lambda process: [Quantity.VALUES] * process.is_fbm,
    lambda batch, load: multiscale.sampler(batch),
    multiscale.footprint,
    None,
    multiscale.assess,
    most_times="max_multiscale_times",
    most_given="max_given",
    require=_require_multiscale,
    reach=(SMALLEST, LARGEST),
)
_POLYNOMIALS = map(_polynomial, matrices.POLYNOMIAL_METHODS)
METHODS = {method.name: method for method in (*_POLYNOMIALS, EXACT, GRID, MULTISCALE)}
DEFAULT = METHODS["explicit"]


def serving(process: Process) -> list[str]:
    return [name for name, method in METHODS.items() if method.makes(process)]
