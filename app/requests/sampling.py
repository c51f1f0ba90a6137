"""Make a batch of paths from its request, and refuse what is too large before anything is computed."""

import secrets

import numpy as np

from app.requests.fields import MAX_VALUE, require_scale
from app.requests.models.paths import PathsBody, PathsRequest
from app.responses.download import Rendering
from app.responses.problems import invalid
from fbmserve.numerics import Array
from fbmserve.numerics.paths import grid
from fbmserve.numerics.paths.batch import Batch
from fbmserve.numerics.paths.model import ROUNDING, Model, even_times
from fbmserve.numerics.paths.processes import GRID, PROCESSES, Options
from fbmserve.settings import Limits

_MAX_STIFFNESS = 1e6
_MIN_UNIT_TIME = 1e-100  # so that no variance underflows
# R writes 15 digits of a number in JSON, so a longer seed would come back as another.
_PICKED_SEEDS = 10**15


def is_large(asked: PathsRequest) -> bool:
    """Whether reading the request and preparing its sampler may take more than a moment."""
    return any(map(asked.has, ("normals", "times", "given"))) or asked.points > 2**11 or asked.L > 2**10


def batch(asked: PathsRequest, rendering: Rendering, limits: Limits) -> Batch:
    normals = _normals(asked, limits) if isinstance(asked, PathsBody) else None
    count = asked.paths if normals is None or asked.has("paths") else len(normals)
    if rendering.format.kind == "picture" and count > (most := limits.max_picture_paths):
        raise invalid("paths", f"A picture shows at most {most} paths. Ask for fewer, or for format=npy.")
    require_scale(asked.T, 2 * asked.H + 1)
    order, options = _order(asked, normals, limits), _options(asked)
    given, times = _given(asked, limits), _times(asked, count, limits)
    model = Model(asked.H, asked.T, order, asked.method, asked.process, options, given, times, asked.output)
    if model.equation.rate * float(asked.T) > _MAX_STIFFNESS:
        raise invalid("rate", f"rate times T must be at most {_MAX_STIFFNESS:g}. Use a smaller rate or T.")

    nodes = _nodes(model, limits) if model.method == GRID else None
    width = nodes.normals if nodes else model.order or 0
    if model.output in ("coefficients", "normals"):
        _require_size(count, width, limits)
        if width == 0:
            raise invalid("times", "At time 0 alone a path takes no normals. Add a later time.")
    if normals is None:
        seed = secrets.randbelow(_PICKED_SEEDS) if asked.seed is None else asked.seed
        return Batch(model, nodes, range(asked.first, asked.first + count), seed)
    for name in ("seed", "first"):
        asked.refuse(name, "normals takes the place of a seed. Leave one of them out")
    if normals.shape != (count, width):
        raise invalid(
            "normals",
            f"normals has {len(normals)} rows of {normals.shape[1]}, but this request takes {count} of {width}: "
            "a row for each path, as long as those of output=normals.",
        )
    return Batch(model, nodes, range(count), None, normals)


def _order(asked: PathsRequest, normals: Array | None, limits: Limits) -> int | None:
    if asked.method == GRID:
        asked.refuse("L", "method=grid uses no polynomial. Leave L out, or use method=explicit")
        return None
    return min(asked.L if normals is None or asked.has("L") else normals.shape[1], limits.max_order)


def _options(asked: PathsRequest) -> Options:
    own = PROCESSES[asked.process].defaults
    for owner, other in PROCESSES.items():
        for name in other.defaults.keys() - own.keys():
            asked.refuse(name, f"it is not for process={asked.process}. Leave it out, or use process={owner}")
    return {name: getattr(asked, name) for name in own}


def _given(asked: PathsRequest, limits: Limits) -> tuple[tuple[float, float], ...]:
    written = [f"{time:g}:{value:g}" for time, value in asked.given]
    times = _in_horizon(asked, "given", np.array([time for time, _ in asked.given]), limits, written)
    return tuple(zip(times.tolist(), (value for _, value in asked.given), strict=True))


def _times(asked: PathsRequest, paths: int, limits: Limits) -> Array:
    if asked.has("times"):
        if not asked.times:
            raise invalid("times", "times must be at least one number from 0 to T. Add one, or leave times out.")
        times = _in_horizon(asked, "times", np.array(asked.times), limits)
        asked.refuse("points", "times takes its place. Leave one of them out")
        _require_size(paths, len(times), limits)
        return times
    if asked.method != GRID and asked.points > limits.max_polynomial_points:
        raise invalid(
            "points",
            f"{asked.points} times are over the limit of {limits.max_polynomial_points} for a polynomial. "
            f"Use fewer, or method=grid, which takes up to {limits.max_points} points.",
        )
    _require_size(paths, asked.points, limits)
    return even_times(asked.points, float(asked.T))


def _in_horizon(
    asked: PathsRequest, name: str, times: Array, limits: Limits, written: list[str] | None = None
) -> Array:
    end = float(asked.T)
    outside = ~((times >= 0) & (times <= end * (1 + ROUNDING)))
    for place in np.flatnonzero(outside | ((times > 0) & (times < _MIN_UNIT_TIME * end)))[:1]:
        time = times[place]
        reason = f"a time below {_MIN_UNIT_TIME:g} of T cannot be told from 0"
        if outside[place]:
            reason = f"the time {time:g} lies outside [0, T], and T is {end:g}"
        raise asked.not_allowed(name, written[place] if written else f"{time:.15g}", reason, limits)
    return np.minimum(times, end)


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


def _normals(asked: PathsBody, limits: Limits) -> Array | None:
    if (table := asked.normals) is None:
        return None
    with asked.reading("normals", limits):
        if list(table.names[:1]) == ["i"]:  # our own CSV, which has a column for each path
            normals = table.select(slice(1, None)).numbers().T
        else:
            normals = table.without_index().numbers()
    # A list is one path. In a text file, a list is saved as a column.
    if table.flat or (table.lines and normals.shape[1] == 1 and asked.paths != len(normals)):
        normals = normals.T
    if np.abs(normals).max() > MAX_VALUE:
        raise invalid("normals", f"normals must be finite, and within {MAX_VALUE:g} of 0.")
    if len(normals) > limits.max_paths:
        raise invalid("normals", f"normals has over {limits.max_paths} rows. Send fewer paths at a time.")
    return np.ascontiguousarray(normals)
