"""Do all that a batch of paths needs before its normals: build its sampler, and rate its fidelity.

For a polynomial this needs the stored matrix, and a remedy for the warning if it is too inexact.
"""

from collections.abc import Iterator, Mapping
from functools import partial

from fbmserve.caching import Cache
from fbmserve.limits import Limits
from fbmserve.messages import Changes, Message, Name, Part, Remedy, Setting, join
from fbmserve.numerics import BAND, FLOAT_BYTES, Array
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import Fidelity
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.polynomial import accuracy
from fbmserve.numerics.sampling.polynomial.advice import RemedyOptions, has_even_times_from_zero
from fbmserve.numerics.sampling.sampler import MemoryBound, Sampler
from fbmserve.numerics.sampling.strategy import Bands, Load, Strategy
from fbmserve.refusal import FbmError
from fbmserve.tasks.paths.methods import EXACT, METHODS
from fbmserve.tasks.paths.outputs import OUTPUTS
from fbmserve.tasks.sampling import set_up
from fbmserve.tasks.task import Host, Matrix


async def prepare_cached(
    strategy: Strategy, matrices: Mapping[Spec, Matrix], memory: MemoryBound, host: Host
) -> tuple[Sampler, Fidelity]:
    """Return the result of `prepare`, from the host's cache if it is there."""
    batch = strategy.batch
    # A warning's remedy depends on these two, and is cached with the sampler.
    has_seed = batch.own_normals is None
    largest_order = OUTPUTS[batch.output].largest_order(batch, host.limits)
    copies = tuple(matrix.copy for matrix in matrices.values())
    key = ("sampler", batch.identity, has_seed, largest_order, copies)

    def nbytes(prepared: tuple[Sampler, Fidelity]) -> int:
        cost = prepared[0].cost
        if cost.reads_matrix:  # then it keeps the matrices alive
            return cost.nbytes + sum(matrix.resident_bytes for matrix in matrices.values())
        return cost.nbytes

    load = partial(_load, host.cache, matrices)
    return await set_up(host, key, memory, partial(prepare, strategy, load, host.limits), nbytes)


def prepare(strategy: Strategy, load: Load, limits: Limits) -> tuple[Sampler, Fidelity]:
    """Return the sampler of the batch's output, and how near its paths are to the true process."""
    batch = strategy.batch
    output = OUTPUTS[batch.output]
    if METHODS[batch.model.method].is_polynomial:
        area_ratio = output.area_ratio(batch, load)
        fidelity = accuracy.assess(batch, load, _remedy_options(batch, limits), area_ratio)
    else:
        fidelity = strategy.fidelity()
    return output.finish(batch, strategy.build(load)), fidelity


def _remedy_options(batch: Batch, limits: Limits) -> RemedyOptions:
    """Return which remedies a polynomial's warning may propose for this batch."""
    model = batch.model
    has_own_normals = batch.own_normals is not None
    has_fewer_terms = model.terms not in (None, model.order)
    obstacles = _obstacles_to_exact(batch, limits)
    keeps_output = model.quantity in EXACT.quantities(model.process)
    return RemedyOptions(
        OUTPUTS[batch.output].largest_order(batch, limits),
        _exact_remedy(batch, obstacles, keeps_output),
        exact_is_lossless=keeps_output and not obstacles,
        projection=model.quantity in METHODS["projection"].quantities(model.process),
        allows_other_polynomial=not (has_own_normals or has_fewer_terms)
        and len(batch.distinct) == 1,
    )


def _obstacles_to_exact(batch: Batch, limits: Limits) -> list[str]:
    """Return the parameters, beside L, that would have to go for method=exact to accept the batch."""
    model = batch.model
    obstacles = []
    if batch.own_normals is not None:
        obstacles.append("normals")
    if model.terms not in (None, model.order):
        obstacles.append("terms")
    try:
        EXACT.choose_strategy(batch).check_limits(limits)
    except FbmError:
        # Even times from 0 have the highest limit, unless a given value lies between them.
        if model.start:
            obstacles.append("start")
        elif not has_even_times_from_zero(model):
            obstacles.append("times")
        elif not model.given:
            obstacles += ["times", "points"]
        if model.given:
            obstacles.append("given")
    return obstacles


def _exact_remedy(batch: Batch, obstacles: list[str], keeps_output: bool) -> Message:
    """Return the change to method=exact, with all that has to change or to go with it."""
    changes: Changes = {"method": EXACT.name, "L": None}
    words: list[Part] = [Setting(method=EXACT.name)]
    if batch.model.terms:
        changes["terms"] = None
    if not keeps_output:
        changes["output"] = "path"
        changes |= dict.fromkeys(batch.options)
        words += [" with ", Setting(output="path")]
    if obstacles:
        changes |= dict.fromkeys(obstacles)
        words += [" without ", join(" or ", map(Name, obstacles))]
    return Remedy(**changes).worded(*words)


def _load(cache: Cache, matrices: Mapping[Spec, Matrix], model: PathModel) -> tuple[Bands, float]:
    """Return a way to read the model's matrix, and the squared norm that its truncation misses."""
    spec = model.matrix
    assert spec
    matrix = matrices[spec]
    bands = partial(_bands, cache, matrix, spec.order, model.columns)
    return bands, spec.select_error(matrix.errors, model.terms)


def _bands(cache: Cache, matrix: Matrix, order: int, columns: int) -> Iterator[Array]:
    """Return the bands of a matrix's top left corner, which is cached if it is small enough.

    The bands have the same height either way, so that the cache cannot change a bit of a product.
    """
    rows = range(order)
    if not cache.admits(FLOAT_BYTES * order * columns):
        return matrix.bands(rows, range(columns))
    key = ("corner", matrix.fingerprint, order, columns)
    corner = cache.get(key)
    if corner is None:
        corner = matrix.read(rows, range(columns))
        cache.put(key, corner, corner.nbytes)
    return (corner[first : first + BAND] for first in rows[::BAND])
