"""Check the parameters of a request for paths together, and make its batch and its strategy.

Whatever is contradictory or too large is refused here, before anything is computed.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from fbmserve.formats import Format
from fbmserve.limits import Limits
from fbmserve.messages import Message, Name, Setting, either
from fbmserve.numerics import Array
from fbmserve.numerics.matrices import eigen
from fbmserve.numerics.matrices.methods import has_terms
from fbmserve.numerics.matrices.operator import require_scale
from fbmserve.numerics.processes import PROCESSES
from fbmserve.numerics.processes.definition import Option, Options
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.strategy import Strategy
from fbmserve.refusal import FbmError
from fbmserve.tasks.common import require_terms
from fbmserve.tasks.draws import require_fitting, require_size
from fbmserve.tasks.paths import coordinates, remedies, times
from fbmserve.tasks.paths.methods import DEFAULT, EXACT, METHODS, serving
from fbmserve.tasks.paths.outputs import OUTPUTS
from fbmserve.tasks.paths.request import OPTIONS, PathsRequest, option_owners

# These two bounds keep every intermediate result well within float64's 1e308.
_MAX_DRIFT_TIMES_HORIZON = 1e250
_MAX_GIVEN_OVER_NOISE = 1e200  # a given value, in standard deviations of the noise


def checked_strategy(
    request: PathsRequest, format: Format, limits: Limits, is_streamed: bool = False
) -> Strategy:
    """Return the strategy for this request, which holds the batch. Raise FbmError if there is none.

    `is_streamed` comes from `times.checked_size`, which must have accepted the request.
    """
    batch = _batch(request, format, limits, is_streamed)
    output = OUTPUTS[request.output]
    output.check(batch, limits)
    for model in batch.distinct:
        _require_enough_noise(model)

    strategy = METHODS[request.method].choose_strategy(batch)
    try:
        strategy.check_limits(limits)
    except FbmError as refusal:
        if refusal.parameter == "times" and not request.times:
            # A strategy does not know that its times were requested as a number of points.
            raise FbmError("points", refusal.message) from None
        raise

    require_size(batch, len(batch.models) * batch.model.points, limits)
    if not output.is_at_times:
        require_size(batch, output.row_length(strategy), limits)
        if strategy.normals_per_path == 0:
            raise FbmError(
                "times", "A path that is sampled only at time 0 takes no normals. Add a later time."
            )
    require_fitting(batch, strategy.normals_per_path)
    return strategy


def _batch(request: PathsRequest, format: Format, limits: Limits, is_streamed: bool) -> Batch:
    if not METHODS[request.method].takes_normals:
        # Each of these takes its own number of normals, so neither is sure to accept them.
        others = either("method", [Setting(method=EXACT.name), Setting(method=DEFAULT.name)])
        request.refuse(
            "normals",
            Setting(method=request.method),
            " takes an unlimited number of normals. Use a seed, or ",
            others,
        )
    draws = request.draws("paths", limits)
    require_size(draws, 1, limits, format)

    dimensions = coordinates.dimensions(request)
    models = _models(request, dimensions or 1, draws.own_normals, limits, is_streamed)
    batch = Batch(
        models,
        correlation=coordinates.correlation(request, models),
        dimensions=dimensions,
        output=request.output,
        options=_option_values(request, OUTPUTS[request.output].options),
        numbers=draws.numbers,
        seed=draws.seed,
        own_normals=draws.own_normals,
    )
    if batch.is_coupled:  # such coordinates have the recipe of method=grid, whatever the method
        return replace(batch, models=tuple(replace(model, sequential=False) for model in models))
    return batch


def _models(
    request: PathsRequest, count: int, own_normals: Array | None, limits: Limits, is_streamed: bool
) -> tuple[PathModel, ...]:
    """Return a model for each of `count` coordinates."""
    process = PROCESSES[request.process]
    output = OUTPUTS[request.output]
    if not METHODS[request.method].time_range:
        require_scale(request.T, 2 * max(request.H) + 1)  # the mean square error scales so
    normals_per_coordinate = None if own_normals is None else max(own_normals.shape[1] // count, 1)
    order, terms = _order_and_terms(request, normals_per_coordinate, limits)
    if output.ignores_times:
        request.refuse("start", "the integrals run from 0 to T. Leave ", Name("start"), " out")

    options = _process_options(request, count)
    given = times.given(request, count, limits)
    at: Array | int
    if output.ignores_times:
        at = np.array([0, float(request.T)])
    elif is_streamed:
        at = request.points
    else:
        at = times.requested(request, limits)

    hursts = request.H * (count // len(request.H))  # one H stands for all coordinates
    differences = list(zip(hursts, options, given, strict=True))
    models = [
        PathModel(
            hurst=hurst,
            horizon=request.T,
            method=request.method,
            process=process,
            options=own_options,
            at=at,
            given=own_given,
            quantity=output.quantity,
            start=times.window_start(request),
            order=order,
            terms=terms,
            sequential=times.is_sequential(request),
        )
        for hurst, own_options, own_given in differences
    ]
    # Equal coordinates get the same object, so that its nodes and its digest are computed once.
    return tuple(models[differences.index(difference)] for difference in differences)


def _order_and_terms(
    request: PathsRequest, normals: int | None, limits: Limits
) -> tuple[int | None, int | None]:
    """Return a polynomial's order L, and its terms if its method has those.

    `normals` is how many of the caller's own normals each coordinate has. Where L or the terms are
    left out, they follow from that.
    """
    method = request.method
    if not METHODS[method].is_polynomial:
        if request.has("L"):
            polynomial = remedies.choose(request, method=DEFAULT.name)
            request.refuse(
                "L",
                Setting(method=method),
                " uses no polynomial. Leave ",
                Name("L"),
                " out, or use ",
                polynomial,
            )
        require_terms(request, [method], None, 0, limits)
        return None, None

    terms = request.terms or normals
    order = request.L
    if terms and not request.has("L"):
        order = eigen.default_order(terms, limits.max_order) if has_terms(method) else terms
    order = min(order, limits.max_order)
    require_terms(request, [method], request.terms, order, limits)
    if not has_terms(method):
        return order, None
    return order, min(terms or order, order)


def _process_options(request: PathsRequest, count: int) -> list[Options]:
    """Return the checked options of the process, for each of `count` coordinates."""
    process = PROCESSES[request.process]
    by_coordinate = [_option_values(request, process.options, i, count) for i in range(count)]
    _require_options_apply(request)
    _require_offered(request, by_coordinate[0])
    for options in by_coordinate:
        process.require(options, request.T, request.model_fields_set)
        if abs(options.get("drift", 0) * float(request.T)) > _MAX_DRIFT_TIMES_HORIZON:
            raise FbmError(
                "drift",
                f"drift times T must be within {_MAX_DRIFT_TIMES_HORIZON:g} of 0. "
                "Use a smaller drift or T.",
            )
    return by_coordinate


def _option_values(
    request: PathsRequest, options: Collection[Option], coordinate: int = 0, count: int = 1
) -> Options:
    """Return the values of these options for one of `count` coordinates."""
    values: dict[str, Any] = {}
    for option in options:
        value = getattr(request, option.name) if request.has(option.name) else option.default
        if isinstance(value, list) and option.per_coordinate:
            _require_one_or_each(option.name, len(value), count)
            value = value[coordinate % len(value)]
        elif isinstance(value, list):  # pairs of a time and a value, which all coordinates share
            value = tuple(sorted(set(value)))
        values[option.name] = value
    return values


def _require_one_or_each(name: str, length: int, count: int) -> None:
    if length not in (1, count):
        raise FbmError(
            name,
            Message(
                Name(name),
                f" has {length} values for {times.count_of_coordinates(count)}. "
                "Give one for all, or one for each of ",
                Setting(dimensions=max(length, 2)),
                ".",
            ),
        )


def _require_options_apply(request: PathsRequest) -> None:
    """Refuse an option that belongs to another process or output than the chosen one."""
    for name in filter(request.has, OPTIONS):
        parameter, owner_names = option_owners(name)
        chosen = getattr(request, parameter)
        if chosen in owner_names:
            continue
        right_choice = remedies.choose_among(request, parameter, owner_names)
        fault = Message("it is not for ", Setting(**{parameter: chosen}))
        if parameter == "output":
            fault = Message("it is for ", right_choice)
        request.refuse(name, fault, ". Leave it out, or use ", right_choice)


def _require_offered(request: PathsRequest, options: Options) -> None:
    """Refuse a method, a process, its options and an output that do not go together."""
    method = METHODS[request.method]
    process = PROCESSES[request.process]
    output = OUTPUTS[request.output]
    if not method.quantities(process):
        fault = Message(
            Setting(process=process.name), " is not offered with ", Setting(method=method.name)
        )
        remedy = remedies.choose_among(request, "method", serving(process))
        raise FbmError("method", Message(fault, ". Use ", remedy, "."))

    if output.processes and process.name not in output.processes:
        fault = Message(Setting(process=process.name), f" has no {output.name}")
        other_process = remedies.choose_among(request, "process", output.processes)
        remedy = Message(other_process, ", or ", remedies.choose(request, output="path"))
        raise FbmError("output", Message(fault, ". Use ", remedy, "."))

    if output.quantity not in method.quantities(process):
        fault = Message(Setting(method=method.name), f" has no {output.name}")
        able = [m.name for m in (DEFAULT, EXACT) if output.quantity in m.quantities(process)]
        remedy = Message(remedies.choose(request, output="path"), " with this method")
        if able:
            other_method = remedies.choose_among(request, "method", able)
            remedy = Message(other_method, " for ", Setting(output=output.name), ", or ", remedy)
        raise FbmError("output", Message(fault, ". Use ", remedy, "."))

    for name in method.refused_options:
        if options.get(name):
            fault = Message(
                Setting(**{name: options[name]}),
                " is not offered with ",
                Setting(method=method.name),
            )
            exact_method = remedies.choose(request, method=EXACT.name)
            raise FbmError("method", Message(fault, ". Use ", exact_method, "."))


def _require_enough_noise(model: PathModel) -> None:
    """Refuse a sigma so small that the normals which lead to the given values would overflow."""
    if not model.conditions:
        return
    equation = model.equation
    T = float(model.horizon)
    sizes = (1, equation.x0, equation.mean, equation.drift * T, *model.conditions.values())
    noise = equation.sigma * min(T, 1)  # which is at most sigma T^H
    if 0 < noise < max(map(abs, sizes)) / _MAX_GIVEN_OVER_NOISE:
        message = Message(
            Name("sigma"),
            " is too small for a path to reach the given values. Use a larger one, or ",
            Setting(sigma=0),
            ".",
        )
        raise FbmError("sigma", message)
