"""Make a batch of paths from its request, and refuse what is too large before anything is computed."""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from fbmserve.formats import Format
from fbmserve.limits import Limits
from fbmserve.numerics import MAX_VALUE, Array
from fbmserve.numerics.matrices import eigen
from fbmserve.numerics.matrices.methods import has_terms
from fbmserve.numerics.matrices.operator import require_scale
from fbmserve.numerics.processes import PROCESSES
from fbmserve.numerics.processes.definition import Option, Options
from fbmserve.numerics.random.normals import seed_for
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.model import Model
from fbmserve.numerics.sampling.times import steps_before
from fbmserve.refusal import FbmError
from fbmserve.tasks.common import require_terms
from fbmserve.tasks.paths import coordinates, times
from fbmserve.tasks.paths.methods import DEFAULT, EXACT, METHODS, serving
from fbmserve.tasks.paths.outputs import OUTPUTS
from fbmserve.tasks.paths.request import OPTIONS, PathsRequest, owners

_MAX_TRAVEL = 1e250
_MAX_SURPRISE = 1e200  # a given value over the deviation of the noise


def count_times(asked: PathsRequest) -> int:
    """With those before a window that are sampled too."""
    return max(len(asked.times), asked.points + steps_before(asked.start, asked.T, asked.points))


def batch(asked: PathsRequest, format: Format, limits: Limits) -> Batch:
    method, output = METHODS[asked.method], OUTPUTS[asked.output]
    if not method.normals:
        others = f"method={EXACT.name} or {DEFAULT.name}"
        asked.refuse("normals", f"method={method.name} has no end of normals. Use a seed, or {others}")
    normals = _normals(asked, limits)
    count = asked.paths if normals is None or asked.has("paths") else len(normals)
    if format.kind == "picture" and count > (most := limits.max_picture_paths):
        raise FbmError("paths", f"A picture shows at most {most} paths. Ask for fewer, or for format=npy.")
    dimensions = coordinates.dimensions(asked)
    models = _models(asked, dimensions or 1, normals, limits)
    batch = Batch(
        models,
        coordinates.correlation(asked, models),
        dimensions,
        output.name,
        _options(asked, output.options),
        range(asked.first, asked.first + count),
        seed_for(asked.seed) if normals is None else None,
        normals,
    )
    _require_within(asked, batch, limits)
    return batch


def _require_within(asked: PathsRequest, batch: Batch, limits: Limits) -> None:
    method, output, count = METHODS[asked.method], OUTPUTS[asked.output], len(batch.numbers)
    output.require(batch, limits)
    for model in (model for model in batch.distinct if model.conditions):
        equation = model.equation
        values = (1, equation.x0, equation.mean, equation.drift * float(model.horizon), *model.conditions.values())
        if 0 < equation.sigma * min(float(model.horizon), 1) < max(map(abs, values)) / _MAX_SURPRISE:
            raise FbmError("sigma", "sigma is too small to lead to the given values. Use a larger one, or sigma=0.")
    try:
        method.require(batch, limits)
    except FbmError as refusal:  # a batch does not know how its times were asked for
        by_points = refusal.parameter == "times" and not asked.times
        raise FbmError("points" if by_points else refusal.parameter, str(refusal)) from None
    _require_size(count, len(batch.models) * len(batch.model.times), limits)
    normals = len(batch.models) * method.normals(batch.model) if method.normals else 0
    if not output.at_times:
        _require_size(count, output.width(batch) if output.width else normals, limits)
        if normals == 0:
            raise FbmError("times", "At time 0 alone a path takes no normals. Add a later time.")
    if batch.own_normals is not None:
        _require_fitting(asked, batch.own_normals, (count, normals))


def _models(asked: PathsRequest, dimensions: int, normals: Array | None, limits: Limits) -> tuple[Model, ...]:
    """One for each coordinate."""
    process, output = PROCESSES[asked.process], OUTPUTS[asked.output]
    times.require_span(asked, limits)
    times.require_few(asked, limits)
    if not METHODS[asked.method].reach:
        require_scale(asked.T, 2 * max(asked.H) + 1)
    order, terms = _order(asked, None if normals is None else max(normals.shape[1] // dimensions, 1), limits)
    if output.timeless:
        asked.refuse("start", "the integrals run from 0 to T. Leave start out")
    each = [_options(asked, process.options, place, dimensions) for place in range(dimensions)]
    _require_offered(asked, each[0])
    for options in each:
        process.require(options, asked.T, asked.model_fields_set)
        if abs(options.get("drift", 0) * float(asked.T)) > _MAX_TRAVEL:
            raise FbmError("drift", f"drift times T must be within {_MAX_TRAVEL:g} of 0. Use a smaller drift or T.")
    model = partial(
        Model,
        horizon=asked.T,
        method=asked.method,
        process=process,
        given=times.given(asked, limits),
        times=np.array([0, float(asked.T)]) if output.timeless else times.requested(asked, limits),
        quantity=output.quantity,
        start=times.start(asked),
        order=order,
        terms=terms,
    )
    pairs = list(zip(asked.H * (dimensions // len(asked.H)), each, strict=True))
    distinct = {repr(pair): model(pair[0], options=pair[1]) for pair in pairs}
    return tuple(distinct[repr(pair)] for pair in pairs)


def _order(asked: PathsRequest, normals: int | None, limits: Limits) -> tuple[int | None, int | None]:
    """L and the terms. Left out, they follow from the caller's own normals."""
    if not METHODS[asked.method].is_polynomial:
        asked.refuse("L", f"method={asked.method} uses no polynomial. Leave L out, or use method={DEFAULT.name}")
        require_terms(asked, [asked.method], None, 0)
        return None, None
    terms, order = asked.terms or normals, asked.L
    if terms and not asked.has("L"):
        order = eigen.usual_order(terms, limits.max_order) if has_terms(asked.method) else terms
    order = min(order, limits.max_order)
    require_terms(asked, [asked.method], asked.terms, order)
    return order, min(terms or order, order) if has_terms(asked.method) else None


def _options(asked: PathsRequest, own: Collection[Option], place: int = 0, dimensions: int = 1) -> Options:
    """Those of one coordinate."""
    values: dict[str, Any] = {}
    for option in own:
        value = values[option.name] = getattr(asked, option.name) if asked.has(option.name) else option.default
        if isinstance(value, list) and not option.each:
            values[option.name] = tuple(sorted(set(value)))
        elif isinstance(value, list):
            if len(value) not in (1, dimensions):
                fault = f"{option.name} has {len(value)} values for {dimensions} coordinate{'s' * (dimensions > 1)}."
                raise FbmError(
                    option.name, f"{fault} Give one for all, or one for each of dimensions={max(len(value), 2)}."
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
            fault = f"it is for {right}" if parameter == "output" else f"it is not for {parameter}={chosen}"
            asked.refuse(name, f"{fault}. Leave it out, or use {right}")
    if not method.makes(process):
        fault = f"process={process.name} is not offered with method={method.name}."
        raise FbmError("method", f"{fault} Use method={' or '.join(serving(process))}.")
    if output.processes and process.name not in output.processes:
        fault = f"process={process.name} has no {output.name}."
        raise FbmError("output", f"{fault} Use process={' or '.join(output.processes)}, or output=path.")
    if output.quantity not in method.makes(process):
        others = " or ".join(other.name for other in (DEFAULT, EXACT) if output.quantity in other.makes(process))
        other = f"method={others} for output={output.name}, or " if others else ""
        raise FbmError("output", f"method={method.name} has no {output.name}. Use {other}output=path with this method.")
    for name in filter(options.get, method.lacks):
        fault = f"{name}={str(options[name]).lower()} is not offered with method={method.name}."
        raise FbmError("method", f"{fault} Use method={EXACT.name}.")


def _require_fitting(asked: PathsRequest, normals: Array, shape: tuple[int, int]) -> None:
    for name in ("seed", "first"):
        asked.refuse(name, "normals takes the place of a seed. Leave one of them out")
    if normals.shape != shape:
        raise FbmError(
            "normals",
            f"normals has {len(normals)} rows of {normals.shape[1]}, but this request takes {shape[0]} of {shape[1]}: "
            "a row for each path, as long as those of output=normals.",
        )


def _require_size(paths: int, width: int, limits: Limits) -> None:
    if paths * width > limits.max_values:
        raise FbmError(
            "paths",
            f"{paths} paths of {width} points or values are over the limit of {limits.max_values} values in one "
            f"answer. Ask for at most {limits.max_values // width} paths at a time, and go on with first.",
        )


def _normals(asked: PathsRequest, limits: Limits) -> Array | None:
    if (table := asked.normals) is None:
        return None
    with asked.reading("normals", limits):
        if list(table.names[:1]) == ["i"]:  # our own CSV, which has a column for each path
            normals = table.select(slice(1, None)).numbers().T
        else:
            normals = table.without_index().numbers()
    # A list is one path. In a text file, a list is saved as a column.
    if table.flat or (table.lines is not None and normals.shape[1] == 1 and asked.paths != len(normals)):
        normals = normals.T
    if np.abs(normals).max() > MAX_VALUE:
        raise FbmError("normals", f"normals must be finite, and within {MAX_VALUE:g} of 0.")
    if len(normals) > limits.max_paths:
        raise FbmError("normals", f"normals has over {limits.max_paths} rows. Send fewer paths at a time.")
    return np.ascontiguousarray(normals)
