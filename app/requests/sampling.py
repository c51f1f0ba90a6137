"""Make a batch of paths from its request, and refuse what is too large before anything is computed."""

import secrets
from fractions import Fraction

import numpy as np

from app.requests import coordinates
from app.requests.fields import MAX_VALUE, require_scale
from app.requests.models.paths import PathsBody, PathsRequest, owners_of
from app.responses.download import Rendering
from app.responses.problems import invalid
from fbmserve.numerics import Array
from fbmserve.numerics.paths import grid
from fbmserve.numerics.paths.batch import Batch
from fbmserve.numerics.paths.model import ROUNDING, Model, even_times
from fbmserve.numerics.paths.processes import DEFAULTS, GRID, PROCESSES, Options
from fbmserve.numerics.paths.remedies import Room
from fbmserve.settings import Limits

_MIN_STIFFNESS, _MAX_STIFFNESS = 1e-50, 1e6
_MAX_TRAVEL = 1e250
# A path is computed whole, so its normals are bounded: by this many for each of max_points.
_MAX_NORMALS_PER_POINT = 8
_MIN_UNIT_TIME = 1e-100  # so that no variance underflows
# R writes 15 digits of a number in JSON, so a longer seed would come back as another.
_PICKED_SEEDS = 10**15


def footprint(asked: PathsRequest) -> int:
    """The bytes that it takes to make the batch: its times, sorted and compared with a lattice."""
    return 56 * max(len(asked.times), asked.points)


def seed_for(asked: int | None) -> int:
    return secrets.randbelow(_PICKED_SEEDS) if asked is None else asked


def is_brief(asked: PathsRequest) -> bool:
    """Whether making the batch takes less time than handing that to a thread."""
    return (
        max(len(asked.times), asked.points) <= 2**11
        and len(asked.given) <= 16
        and not asked.model_fields_set & {"normals", "correlation"}
    )


def batch(asked: PathsRequest, rendering: Rendering, limits: Limits) -> Batch:
    normals = _normals(asked, limits) if isinstance(asked, PathsBody) else None
    count = asked.paths if normals is None or asked.has("paths") else len(normals)
    if rendering.format.kind == "picture" and count > (most := limits.max_picture_paths):
        raise invalid("paths", f"A picture shows at most {most} paths. Ask for fewer, or for format=npy.")
    dimensions = coordinates.dimensions(asked)
    models = _models(asked, count, dimensions or 1, normals, limits)
    correlation = coordinates.correlation(asked, models)
    nodes = grid.nodes(models[0]) if asked.method == GRID else None
    seed = None if normals is not None else seed_for(asked.seed)
    batch = Batch(models, dimensions, correlation, nodes, range(asked.first, asked.first + count), seed, normals)

    if fault := nodes and _grid_fault(batch, nodes, limits):
        raise invalid("given" if asked.given else "times" if asked.times else "points", fault)
    if asked.output in ("coefficients", "normals"):
        _require_size(count, batch.normals_per_path, limits)
        if batch.normals_per_path == 0:
            raise invalid("times", "At time 0 alone a path takes no normals. Add a later time.")
    if normals is not None:
        _require_fitting(asked, normals, (count, batch.normals_per_path))
    return batch


def room(batch: Batch, limits: Limits) -> Room:
    """What a warning may advise."""
    model, own_normals = batch.model, batch.own_normals is not None
    dropped = ["normals"] * own_normals
    if _grid_fault(batch, grid.nodes(model), limits):
        dropped += ["times", "given"] if model.given else ["times"]
    needs = f" without {' or '.join(dropped)}" if dropped else ""
    return Room(limits.max_order, needs, free=not own_normals and len(batch.distinct) == 1)


def _models(
    asked: PathsRequest, paths: int, dimensions: int, normals: Array | None, limits: Limits
) -> tuple[Model, ...]:
    """One for each coordinate."""
    require_scale(asked.T, 2 * max(*asked.H, *(Fraction(H) for _, H in asked.hurst_at), Fraction(0)) + 1)
    order = _order(asked, None if normals is None else max(normals.shape[1] // dimensions, 1), limits)
    options, given, times = _options(asked), _given(asked, limits), _times(asked, paths, dimensions, limits)
    models = {
        H: Model(H, asked.T, order, asked.method, asked.process, options, given, times, asked.output) for H in asked.H
    }
    return tuple(models[H] for H in asked.H) * (dimensions // len(asked.H))


def _order(asked: PathsRequest, normals: int | None, limits: Limits) -> int | None:
    if asked.method == GRID:
        asked.refuse("L", "method=grid uses no polynomial. Leave L out, or use method=explicit")
        return None
    return min(normals if normals and not asked.has("L") else asked.L, limits.max_order)


def _options(asked: PathsRequest) -> Options:
    own = PROCESSES[asked.process].options
    for name in (name for name in DEFAULTS if asked.has(name) and name not in own):
        owners = " or ".join(owners_of(name))
        asked.refuse(name, f"it is not for process={asked.process}. Leave it out, or use process={owners}")
    options = {name: getattr(asked, name) for name in own}
    stiffness = options.get("rate", 0.0) * float(asked.T)
    if stiffness > _MAX_STIFFNESS:
        raise invalid("rate", f"rate times T must be at most {_MAX_STIFFNESS:g}. Use a smaller rate or T.")
    if abs(asked.drift) * float(asked.T) > _MAX_TRAVEL:
        raise invalid("drift", f"drift times T must be within {_MAX_TRAVEL:g} of 0. Use a smaller drift or T.")
    if asked.stationary:
        asked.refuse("x0", "stationary=true draws the start. Leave one of them out, or fix the start with given=0:1.5")
        if stiffness < _MIN_STIFFNESS:
            fault = f"A stationary law needs rate times T of at least {_MIN_STIFFNESS:g}."
            raise invalid("rate", f"{fault} Use a larger rate, or leave stationary out.")
    if "hurst_at" in own:
        options["hurst_at"] = tuple(sorted(set(asked.hurst_at)))
        if len(dict(asked.hurst_at)) < len(options["hurst_at"]):
            raise invalid("hurst_at", "hurst_at has two values of H for one time. Give each time once.")
    return options


def _given(asked: PathsRequest, limits: Limits) -> tuple[tuple[float, float], ...]:
    if not asked.given:
        return ()
    if asked.method != GRID and len(asked.given) > (most := limits.max_polynomial_given):
        fault = f"{len(asked.given)} given values are over the limit of {most} for a polynomial."
        raise invalid("given", f"{fault} Give fewer, or use method=grid, which takes {limits.max_given}.")
    written = [f"{time:g}:{value:g}" for time, value in asked.given]
    times = _in_horizon(asked, "given", np.array([time for time, _ in asked.given]), limits, written)
    return tuple(zip(times.tolist(), (value for _, value in asked.given), strict=True))


def _times(asked: PathsRequest, paths: int, dimensions: int, limits: Limits) -> Array:
    if asked.has("times"):
        if not asked.times:
            raise invalid("times", "times must be at least one number from 0 to T. Add one, or leave times out.")
        times = _in_horizon(asked, "times", np.array(asked.times), limits)
        asked.refuse("points", "times takes its place. Leave one of them out")
        _require_size(paths, dimensions * len(times), limits)
        return times
    if asked.method != GRID and asked.points > limits.max_polynomial_points:
        raise invalid(
            "points",
            f"{asked.points} times are over the limit of {limits.max_polynomial_points} for a polynomial. "
            f"Use fewer, or method=grid, which takes up to {limits.max_points} points.",
        )
    _require_size(paths, dimensions * asked.points, limits)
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


def _grid_fault(batch: Batch, nodes: grid.Nodes, limits: Limits) -> str | None:
    """Why method=grid cannot take these times, if it cannot."""
    model, law = batch.model, batch.model.definition.law
    these = f"{'With those of given, these' if model.given else 'These'} {nodes.steps} times"
    copies = len(batch.models) if batch.is_coupled else len(batch.distinct)
    if nodes.even and law.even:
        # Different H each hold their own spectrum, and correlated ones one for each pair.
        most = limits.max_points // (copies**2 if batch.is_coupled else copies)
        most = min(most, limits.max_points * _MAX_NORMALS_PER_POINT // (len(batch.models) * law.even_normals))
        fault = f"{these} are too many: this process, with these coordinates, takes at most {most} steps. Use fewer."
        return fault if nodes.steps > most else None
    if nodes.steps <= (most := limits.max_uneven_times // copies):
        return None
    if not law.even:
        return f"{these} are too many: process={model.process} takes at most {most} after 0. Use fewer."
    return (
        f"{these} are not evenly spaced from 0, and method=grid takes at most {most} such times. Use fewer, "
        "or use points, with any given values at those points."
    )


def _require_fitting(asked: PathsRequest, normals: Array, shape: tuple[int, int]) -> None:
    for name in ("seed", "first"):
        asked.refuse(name, "normals takes the place of a seed. Leave one of them out")
    if normals.shape != shape:
        raise invalid(
            "normals",
            f"normals has {len(normals)} rows of {normals.shape[1]}, but this request takes {shape[0]} of {shape[1]}: "
            "a row for each path, as long as those of output=normals.",
        )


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
