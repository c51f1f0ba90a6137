"""Read the parameters of /v1/paths, and refuse what is too large before anything is computed."""

import secrets
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app import formats, parameters, values
from app.parameters import MAX_VALUE, WAIT, H, T, choice, real, whole
from app.problems import invalid
from app.query import Parameter, Query
from fbmserve.numerics import Array
from fbmserve.numerics.methods import POLYNOMIAL_METHODS
from fbmserve.numerics.paths import grid
from fbmserve.numerics.paths.model import OUTPUTS, ROUNDING, Model, even_times
from fbmserve.numerics.paths.processes import GRID, PROCESSES
from fbmserve.settings import Limits

_DEFAULT_ORDER, _DEFAULT_POINTS = 1024, 129
_MAX_STIFFNESS = 1e6
_MIN_UNIT_TIME = 1e-100  # so that no variance underflows


def _given(text: str, limits: Limits) -> tuple[float, float]:
    time, colon, value = text.partition(":")
    if not colon:
        raise ValueError("it has no colon")
    if abs(number := values.real(value)) > MAX_VALUE:
        raise ValueError("its value is out of range")
    return values.real(time) + 0.0, number


L = replace(parameters.L, help=f"{parameters.L.help} Default {_DEFAULT_ORDER}.")
METHOD = choice(
    "method", "A polynomial method (default explicit), or grid: exact at the times.", (*POLYNOMIAL_METHODS, GRID)
)
POINTS = whole("points", "Evenly spaced times from 0 to T. Default 129.", 2, lambda limits: limits.max_points, 129)
TIMES = Parameter(
    "times",
    "In place of points: any times from 0 to T, in any order.",
    {"type": "number", "minimum": 0},
    0.5,
    lambda limits: "numbers from 0 to T",
    lambda text, limits: values.real(text) + 0.0,
    many=True,
)
PATHS = whole("paths", "How many paths. Default 1.", 1, lambda limits: limits.max_paths, 5)
FIRST = whole("first", "The number of the first path, to split or resume a run. Default 0.", 0, 2**63 - 1, 0)
SEED = whole("seed", "Left out, the server picks one and returns it.", 0, 2**64 - 1, 1)
OUTPUT = choice("output", "What data holds, a row for each path. Default path.", OUTPUTS)
PROCESS = choice("process", "Default fbm.", PROCESSES)
GIVEN = Parameter(
    "given",
    "Pairs time:value on which the process is conditioned.",
    {"type": "string"},
    "0:0",
    lambda limits: f"time:value, with a time from 0 to T and a value within {MAX_VALUE:g} of 0",
    _given,
    many=True,
)
OPTIONS = {
    name: real(
        name,
        f"For process={owner}. Default {default:g}.",
        0 if name in process.nonnegative else -MAX_VALUE,
        MAX_VALUE,
        default,
    )
    for owner, process in PROCESSES.items()
    for name, default in process.defaults.items()
}
NORMALS = Parameter(
    "normals",
    "In place of a seed: your own standard normals, a row of L for each path. POST only.",
    {"type": "array", "items": {"type": "array", "items": {"type": "number"}}},
    [[0.5, -1.2]],
    lambda limits: "rows of numbers",
    lambda text, limits: text,
)
KNOWN: list[Parameter[Any]] = [H, L, T, METHOD, POINTS, TIMES, PATHS, FIRST, SEED, OUTPUT, PROCESS, GIVEN]
KNOWN += [*OPTIONS.values(), formats.FORMAT, formats.SIZE, WAIT]


@dataclass(frozen=True)
class PathRequest:
    model: Model
    nodes: grid.Nodes | None
    paths: range
    seed: int | None
    normals: Array | None
    repeatable: bool  # whether asking again gives the same paths


def is_large(query: Query) -> bool:
    """Whether reading the request and preparing its sampler may take more than a moment."""
    listed = NORMALS in query or TIMES in query or GIVEN in query
    return listed or query.get(POINTS, 0) > 2**11 or query.get(L, 0) > _DEFAULT_ORDER


def read(query: Query, picture: bool) -> PathRequest:
    normals = _normals(query)
    count = query.get(PATHS, 1 if normals is None else len(normals))
    if picture and count > (most := query.limits.max_picture_paths):
        raise invalid("paths", f"A picture shows at most {most} paths. Ask for fewer, or for format=npy.")
    model = _model(query, count, None if normals is None else normals.shape[1])
    nodes = _nodes(model, query.limits) if model.method == GRID else None
    width = nodes.normals if nodes else model.order or 0
    if model.output in ("coefficients", "normals"):
        _require_size(count, width, query.limits)
        if width == 0:
            raise invalid("times", "At time 0 alone a path takes no normals. Add a later time.")

    if normals is None:
        first = query.get(FIRST, 0)
        seed = query.get(SEED, secrets.randbits(53))
        return PathRequest(model, nodes, range(first, first + count), seed, None, SEED in query)
    for parameter in (SEED, FIRST):
        query.refuse(parameter, "normals takes the place of a seed. Leave one of them out")
    if normals.shape != (count, width):
        raise invalid(
            "normals",
            f"normals has {len(normals)} rows of {normals.shape[1]}, but this request takes {count} of {width}: "
            "a row for each path, as long as those of output=normals.",
        )
    return PathRequest(model, nodes, range(count), None, normals, repeatable=False)


def _model(query: Query, count: int, normals_width: int | None) -> Model:
    hurst, limits = query.require(H), query.limits
    horizon, method = parameters.horizon(query, 2 * hurst + 1), query.get(METHOD, "explicit")
    end = float(horizon)

    order = None
    if method == GRID:
        query.refuse(L, "method=grid uses no polynomial. Leave L out, or use method=explicit")
    else:
        order = query.get(L, min(normals_width or _DEFAULT_ORDER, limits.max_order))

    process = query.get(PROCESS, "fbm")
    options = {name: query.get(OPTIONS[name], default) for name, default in PROCESSES[process].defaults.items()}
    for owner, other in PROCESSES.items():
        for name in other.defaults.keys() - options.keys():
            query.refuse(OPTIONS[name], f"it is not for process={process}. Leave it out, or use process={owner}")

    def in_horizon(time: float) -> float:
        if not 0 <= time <= end * (1 + ROUNDING):
            raise ValueError(f"the time {time:g} lies outside [0, T], and T is {end:g}")
        if time > 0 and time / end < _MIN_UNIT_TIME:
            raise ValueError(f"a time below {_MIN_UNIT_TIME:g} of T cannot be told from 0")
        return min(time, end)

    given = tuple(query.many(GIVEN, limits.max_given, lambda pair: (in_horizon(pair[0]), pair[1])))
    listed = query.many(TIMES, limits.max_points if method == GRID else limits.max_polynomial_points, in_horizon)
    if TIMES in query and not listed:
        raise invalid("times", "times must be at least one number from 0 to T. Add one, or leave times out.")
    if listed:
        query.refuse(POINTS, "times takes its place. Leave one of them out")
    points = len(listed) or query.get(POINTS, _DEFAULT_POINTS)
    if method != GRID and points > limits.max_polynomial_points:
        raise invalid(
            "points",
            f"{points} times are over the limit of {limits.max_polynomial_points} for a polynomial. "
            f"Use fewer, or method=grid, which takes up to {limits.max_points} points.",
        )
    _require_size(count, points, limits)

    times = np.array(listed) if listed else even_times(points, end)
    model = Model(hurst, horizon, order, method, process, options, given, times, query.get(OUTPUT, "path"))
    if model.equation.rate * end > _MAX_STIFFNESS:
        raise invalid("rate", f"rate times T must be at most {_MAX_STIFFNESS:g}. Use a smaller rate or T.")
    return model


def _nodes(model: Model, limits: Limits) -> grid.Nodes:
    nodes = grid.nodes(model)
    if not nodes.even and len(nodes.times) - 1 > limits.max_uneven_times:
        raise invalid(
            "given" if model.given else "times",
            f"{'With those of given, these' if model.given else 'These'} {len(nodes.times) - 1} times are not "
            f"evenly spaced from 0, and method=grid takes at most {limits.max_uneven_times} such times. Use fewer, "
            "or use points, with any given values at those points.",
        )
    if len(model.conditions) > (most := 4 * limits.max_points // len(nodes.times)):
        raise invalid("given", f"With this many points, at most {most} values can be given. Use fewer of either.")
    return nodes


def _require_size(paths: int, width: int, limits: Limits) -> None:
    if paths * width > limits.max_values:
        raise invalid(
            "paths",
            f"{paths} paths of {width} points or values are over the limit of {limits.max_values} values in one "
            f"answer. Ask for at most {limits.max_values // width} paths at a time, and go on with first.",
        )


def _normals(query: Query) -> Array | None:
    if NORMALS not in query:
        return None
    rows, *others = query.raw[NORMALS.name]
    if isinstance(rows, list) and rows and not isinstance(rows[0], list):
        rows = [rows]  # one path
    advice = 'POST them in a JSON body, a row for each path, as in {"H": 0.7, "normals": [[0.5, -1.2]]}.'
    try:
        numeric = isinstance(rows, list) and all(isinstance(row, list) and set(map(type, row)) == {str} for row in rows)
        normals = np.array(rows, float) if numeric and rows and not others else None
    except ValueError:
        normals = None
    if normals is None:
        raise invalid("normals", f"normals must be rows of numbers, all of one length. {advice}")
    if not np.abs(normals).max() <= MAX_VALUE:
        raise invalid("normals", f"normals must be finite, and within {MAX_VALUE:g} of 0. {advice}")
    if len(normals) > query.limits.max_paths:
        raise invalid("normals", f"normals has over {query.limits.max_paths} rows. Send fewer paths at a time.")
    return normals
