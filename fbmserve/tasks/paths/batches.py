"""Make a batch of paths from its request, and refuse what is too large before anything is computed."""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from fbmserve.formats import Format
from fbmserve.limits import Limits
from fbmserve.numerics import Array
from fbmserve.numerics.matrices import eigen
from fbmserve.numerics.matrices.methods import has_terms
from fbmserve.numerics.matrices.operator import require_scale
from fbmserve.numerics.processes import PROCESSES
from fbmserve.numerics.processes.definition import Option, Options
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.times import steps_before
from fbmserve.refusal import FbmError
from fbmserve.tasks.common import require_terms
from fbmserve.tasks.paths import coordinates, times
from fbmserve.tasks.paths.methods import DEFAULT, EXACT, METHODS, serving
from fbmserve.tasks.paths.outputs import OUTPUTS
from fbmserve.tasks.paths.request import OPTIONS, PathsRequest, owners
from fbmserve.tasks.sampling import require_fitting, require_size

_MAX_TRAVEL = 1e250
_MAX_SURPRISE = 1e200  # a given value over the deviation of the noise


def count_times(asked: PathsRequest, limits: Limits) -> int:
    """Those that are held, with those before a window that are sampled too."""
    times.require_span(asked, limits)
    times.require_few(asked, limits)
    if times.is_streamed(asked):
        return 0
    before = 0 if times.is_sequential(asked) else steps_before(asked.start, asked.T, asked.points)
    return max(len(asked.times), asked.points + before)


def batch(asked: PathsRequest, format: Format, limits: Limits) -> Batch:
    method, output = METHODS[asked.method], OUTPUTS[asked.output]
    if not method.normals:
        others = f"method={EXACT.name} or {DEFAULT.name}"
        asked.refuse(
            "normals", f"method={method.name} has no end of normals. Use a seed, or {others}"
        )
    draws = asked.draws("paths", limits)
    require_size(draws, 1, limits, format)
    dimensions = coordinates.dimensions(asked)
    models = _models(asked, dimensions or 1, draws.own_normals, limits)
    batch = Batch(
        models,
        coordinates.correlation(asked, models),
        dimensions,
        output.name,
        _options(asked, output.options),
        **vars(draws),
    )
    _require_within(asked, batch, limits)
    return batch


def _require_within(asked: PathsRequest, batch: Batch, limits: Limits) -> None:
    method, output = METHODS[asked.method], OUTPUTS[asked.output]
    output.require(batch, limits)
    for model in (model for model in batch.distinct if model.conditions):
        equation = model.equation
        values = (
            1,
            equation.x0,
            equation.mean,
            equation.drift * float(model.horizon),
            *model.conditions.values(),
        )
        if (
            0
            < equation.sigma * min(float(model.horizon), 1)
            < max(map(abs, values)) / _MAX_SURPRISE
        ):
            raise FbmError(
                "sigma",
                "sigma is too small to lead to the given values. Use a larger one, or sigma=0.",
            )
    try:
        method.require(batch, limits)
    except FbmError as refusal:  # a batch does not know how its times were asked for
        by_points = refusal.parameter == "times" and not asked.times
        raise FbmError("points" if by_points else refusal.parameter, str(refusal)) from None
    require_size(batch, len(batch.models) * batch.model.points, limits)
    normals = len(batch.models) * method.normals(batch.model) if method.normals else 0
    if not output.at_times:
        require_size(batch, output.width(batch) if output.width else normals, limits)
        if normals == 0:
            raise FbmError("times", "At time 0 alone a path takes no normals. Add a later time.")
    require_fitting(batch, normals)


def _models(
    asked: PathsRequest, dimensions: int, normals: Array | None, limits: Limits
) -> tuple[PathModel, ...]:
    """One for each coordinate."""
    process, output = PROCESSES[asked.process], OUTPUTS[asked.output]
    if not METHODS[asked.method].reach:
        require_scale(asked.T, 2 * max(asked.H) + 1)
    order, terms = _order(
        asked, None if normals is None else max(normals.shape[1] // dimensions, 1), limits
    )
    if output.timeless:
        asked.refuse("start", "the integrals run from 0 to T. Leave start out")
    each = [_options(asked, process.options, place, dimensions) for place in range(dimensions)]
    _require_offered(asked, each[0])
    for options in each:
        process.require(options, asked.T, asked.model_fields_set)
        if abs(options.get("drift", 0) * float(asked.T)) > _MAX_TRAVEL:
            raise FbmError(
                "drift",
                f"drift times T must be within {_MAX_TRAVEL:g} of 0. Use a smaller drift or T.",
            )
    given = times.given(asked, dimensions, limits)
    model = partial(
        PathModel,
        horizon=asked.T,
        method=asked.method,
        process=process,
        at=np.array([0, float(asked.T)]) if output.timeless else times.requested(asked, limits),
        quantity=output.quantity,
        start=times.start(asked),
        order=order,
        terms=terms,
        sequential=times.is_sequential(asked),
    )
    own = list(zip(asked.H * (dimensions // len(asked.H)), each, given, strict=True))
    models = [model(H, options=options, given=pairs) for H, options, pairs in own]
    return tuple(models[own.index(key)] for key in own)  # equal ones share what they compute


def _order(
    asked: PathsRequest, normals: int | None, limits: Limits
) -> tuple[int | None, int | None]:
    """L and the terms. Left out, they follow from the caller's own normals."""
    if not METHODS[asked.method].is_polynomial:
        asked.refuse(
            "L",
            f"method={asked.method} uses no polynomial. Leave L out, or use method={DEFAULT.name}",
        )
        require_terms(asked, [asked.method], None, 0)
        return None, None
    terms, order = asked.terms or normals, asked.L
    if terms and not asked.has("L"):
        order = eigen.usual_order(terms, limits.max_order) if has_terms(asked.method) else terms
    order = min(order, limits.max_order)
    require_terms(asked, [asked.method], asked.terms, order)
    return order, min(terms or order, order) if has_terms(asked.method) else None


def _options(
    asked: PathsRequest, own: Collection[Option], place: int = 0, dimensions: int = 1
) -> Options:
    """Those of one coordinate."""
    values: dict[str, Any] = {}
    for option in own:
        value = values[option.name] = (
            getattr(asked, option.name) if asked.has(option.name) else option.default
        )
        if isinstance(value, list) and not option.each:
            values[option.name] = tuple(sorted(set(value)))
        elif isinstance(value, list):
            if len(value) not in (1, dimensions):
                fault = f"{option.name} has {len(value)} values for {dimensions} coordinate{'s' * (dimensions > 1)}."
                raise FbmError(
                    option.name,
                    f"{fault} Give one for all, or one for each of dimensions={max(len(value), 2)}.",
                )
            values[option.name] = value[place % len(value)]
    return values


def _require_offered(asked: PathsRequest, options: Options) -> None:
    """Refuse what the definitions of its method, process and output do not allow together."""
    method, process, output = METHODS[asked.method], PROCESSES[asked.process], OUTPUTS[asked.output]
    for name in filter(asked.has, OPTIONS):
        parameter, names = owners(name)
        if (chosen := getattr(asked, parameter)) not in names:
            right = f"{parameter}={' or '.join(names)}"
            fault = (
                f"it is for {right}"
                if parameter == "output"
                else f"it is not for {parameter}={chosen}"
            )
            asked.refuse(name, f"{fault}. Leave it out, or use {right}")
    if not method.makes(process):
        fault = f"process={process.name} is not offered with method={method.name}."
        raise FbmError("method", f"{fault} Use method={' or '.join(serving(process))}.")
    if output.processes and process.name not in output.processes:
        fault = f"process={process.name} has no {output.name}."
        raise FbmError(
            "output", f"{fault} Use process={' or '.join(output.processes)}, or output=path."
        )
    if output.quantity not in method.makes(process):
        others = " or ".join(
            other.name for other in (DEFAULT, EXACT) if output.quantity in other.makes(process)
        )
        other = f"method={others} for output={output.name}, or " if others else ""
        raise FbmError(
            "output",
            f"method={method.name} has no {output.name}. Use {other}output=path with this method.",
        )
    for name in filter(options.get, method.lacks):
        fault = f"{name}={str(options[name]).lower()} is not offered with method={method.name}."
        raise FbmError("method", f"{fault} Use method={EXACT.name}.")
