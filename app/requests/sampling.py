"""Make a batch of paths from its request, and refuse what is too large before anything is computed."""

import secrets
from fractions import Fraction
from functools import partial

import numpy as np

from app.requests import coordinates, signature, times
from app.requests.fields import MAX_VALUE, require_scale
from app.requests.models.common import require_terms
from app.requests.models.paths import PathsBody, PathsRequest, owners_of
from app.responses.download import Rendering
from app.responses.problems import invalid
from fbmserve.numerics import Array, eigen
from fbmserve.numerics.methods import has_terms
from fbmserve.numerics.paths import grid
from fbmserve.numerics.paths.batch import Batch
from fbmserve.numerics.paths.model import Model
from fbmserve.numerics.paths.processes import DEFAULTS, GRID, MULTISCALE, PROCESSES, Options
from fbmserve.numerics.paths.remedies import Room
from fbmserve.numerics.paths.signature import width
from fbmserve.settings import Limits

_MIN_STIFFNESS, _MAX_STIFFNESS = 1e-50, 1e6
_MAX_TRAVEL = 1e250
# R writes 15 digits of a number in JSON, so a longer seed would come back as another.
_PICKED_SEEDS = 10**15


def footprint(asked: PathsRequest) -> int:
    """The bytes that it takes to make the batch: its times, sorted and compared with a lattice."""
    return 56 * max(len(asked.times), _points(asked))


def _points(asked: PathsRequest) -> int:
    return asked.points + grid.steps_before(asked.start, asked.T, asked.points)


def seed_for(asked: int | None) -> int:
    return secrets.randbelow(_PICKED_SEEDS) if asked is None else asked


def is_brief(asked: PathsRequest) -> bool:
    """Whether making the batch takes less time than handing that to a thread."""
    return (
        max(len(asked.times), _points(asked)) <= 2**11
        and len(asked.given) <= 16
        and not asked.model_fields_set & {"normals", "correlation"}
    )


def batch(asked: PathsRequest, rendering: Rendering, limits: Limits) -> Batch:
    if asked.method == MULTISCALE:
        asked.refuse("normals", "method=multiscale has no end of normals. Use a seed, or method=grid or explicit")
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

    if fault := nodes and times.grid_fault(batch, nodes, limits):
        raise invalid("given" if asked.given else "times" if asked.times else "points", fault)
    if asked.output in ("coefficients", "normals"):
        _require_size(count, batch.normals_per_path, limits)
        if batch.normals_per_path == 0:
            raise invalid("times", "At time 0 alone a path takes no normals. Add a later time.")
    if shape := batch.model.signature:
        _require_size(count, width(shape, len(models)), limits)
        signature.require_feasible(batch, limits)
    if normals is not None:
        _require_fitting(asked, normals, (count, batch.normals_per_path))
    return batch


def room(batch: Batch, limits: Limits) -> Room:
    """What a warning may advise."""
    model, own_normals = batch.model, batch.own_normals is not None
    is_cut = model.terms not in (None, model.order)
    dropped = ["normals"] * own_normals + ["terms"] * is_cut
    if times.grid_fault(batch, grid.nodes(model), limits):
        dropped += ["start" if model.start else "times"] + ["given"] * bool(model.given)
    needs = f" without {' or '.join(dropped)}" if dropped else ""
    largest = max(signature.largest_order(batch, limits), model.order or 0) if model.signature else limits.max_order
    return Room(largest, needs, free=not (own_normals or is_cut) and len(batch.distinct) == 1)


def _models(
    asked: PathsRequest, paths: int, dimensions: int, normals: Array | None, limits: Limits
) -> tuple[Model, ...]:
    """One for each coordinate."""
    times.require_span(asked, limits)
    count = times.require_few(asked, limits)
    if asked.method == MULTISCALE:
        times.require_multiscale_work(asked, count, dimensions, limits)
    else:
        require_scale(asked.T, 2 * max(*asked.H, *(Fraction(H) for _, H in asked.hurst_at), Fraction(0)) + 1)
    order, terms = _order(asked, None if normals is None else max(normals.shape[1] // dimensions, 1), limits)
    if not (shape := signature.shape(asked, dimensions)):
        _require_size(paths, dimensions * count, limits)
    model = partial(
        Model,
        horizon=asked.T,
        order=order,
        method=asked.method,
        process=asked.process,
        options=_options(asked),
        given=times.given(asked, limits),
        times=np.array([0, float(asked.T)]) if shape else times.requested(asked, limits),
        output=asked.output,
        start=times.start(asked),
        terms=terms,
        signature=shape,
    )
    models = {H: model(H) for H in asked.H}
    return tuple(models[H] for H in asked.H) * (dimensions // len(asked.H))


def _order(asked: PathsRequest, normals: int | None, limits: Limits) -> tuple[int | None, int | None]:
    """L and the terms. Left out, they follow from the caller's own normals."""
    if asked.method in (GRID, MULTISCALE):
        asked.refuse("L", f"method={asked.method} uses no polynomial. Leave L out, or use method=explicit")
        require_terms(asked, [asked.method], None, 0)
        return None, None
    terms, order = asked.terms or normals, asked.L
    if terms and not asked.has("L"):
        order = eigen.usual_order(terms, limits.max_order) if has_terms(asked.method) else terms
    order = min(order, limits.max_order)
    require_terms(asked, [asked.method], asked.terms, order)
    return order, min(terms or order, order) if has_terms(asked.method) else None


def _options(asked: PathsRequest) -> Options:
    own = PROCESSES[asked.process].options
    for name in (name for name in DEFAULTS if asked.has(name) and name not in own):
        owners = " or ".join(owners_of(name))
        asked.refuse(name, f"it is not for process={asked.process}. Leave it out, or use process={owners}")
    options = {name: getattr(asked, name) for name in own}
    stiffness = options.get("rate", 0.0) * float(asked.T)
    if stiffness > _MAX_STIFFNESS:
        raise invalid("rate", f"rate times T must be at most {_MAX_STIFFNESS:g}. Use a smaller rate or T.")
    if abs(asked.drift * float(asked.T)) > _MAX_TRAVEL:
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
