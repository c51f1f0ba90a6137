"""Sample paths of fBm and of the processes that it drives. `methods` and `outputs` have the tables."""

from collections.abc import Callable, Iterator
from functools import partial

from fbmserve.caching import Cache
from fbmserve.formats import Format
from fbmserve.formats.answer import Answer
from fbmserve.numerics import BAND, Array
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.numerics.progress import CORES
from fbmserve.numerics.sampling.fidelity import Fidelity
from fbmserve.numerics.sampling.model import Model
from fbmserve.numerics.sampling.polynomial.series import Bands
from fbmserve.numerics.sampling.sampler import Sampler
from fbmserve.tasks.paths import batches
from fbmserve.tasks.paths.methods import METHODS
from fbmserve.tasks.paths.outputs import OUTPUTS
from fbmserve.tasks.paths.plan import Plan, set_up
from fbmserve.tasks.paths.request import PathsRequest, WithOptions
from fbmserve.tasks.task import Host, Matrix, Task

_loaded: set[Callable[[], None]] = set()


async def run(asked: PathsRequest, host: Host, format: Format) -> Answer:
    """Path k of a seed is the same in any batch. Read the warnings: a polynomial is smooth on a fine scale."""
    method, output, times = METHODS[asked.method], OUTPUTS[asked.output], batches.count_times(asked)
    await host.reserve("rows", 56 * times)  # sorted, and compared with a lattice
    make = partial(batches.batch, asked, format, host.limits)
    brief = times <= 2**11 and len(asked.given) <= 16 and not (asked.has("normals") or asked.has("correlation"))
    batch = make() if brief else await host.compute(make)
    matrices = await host.matrices(model.matrix for model in batch.distinct if model.matrix)
    if method.load and method.load not in _loaded:
        await host.compute(method.load, key=method.load, slow=True)
        _loaded.add(method.load)

    need = output.footprint(batch, method.footprint(batch))
    work = partial(set_up, load=partial(_load, host.cache, matrices), limits=host.limits)
    resident = sum(matrix.resident for matrix in matrices.values())
    advisable = batch.own_normals is None, output.largest_order(batch, host.limits)
    key = ("sampler", batch.identity, advisable, *(matrix.copy for matrix in matrices.values()))
    if (ready := host.cache.get(key)) is None:

        def first_time() -> tuple[Sampler, Fidelity]:
            host.expect_sampling()
            return work(batch)

        await host.reserve("rows", 8 * (need.held + max(need.planning, need.block)))
        ready = await host.compute(first_time, key)
        host.cache.put(key, ready, ready[0].size + resident * ready[0].reads)
    sampler, fidelity = ready
    # The heaviest blocks would take too much of the memory side by side.
    lanes = CORES if 8 * need.block <= host.work_bytes // 10 else 1
    origin = None if asked.seed is None else str([matrix.fingerprint for matrix in matrices.values()])
    again = work if method.reach else None
    return Plan(batch, sampler, fidelity, need, lanes, origin, again).answer()


def _load(cache: Cache, matrices: dict[Spec, Matrix], model: Model) -> tuple[Bands, float]:
    spec = model.matrix
    assert spec
    bands = partial(_bands, cache, matrices[spec], spec.order, model.columns)
    return bands, spec.error_among(matrices[spec].errors, model.terms)


def _bands(cache: Cache, matrix: Matrix, order: int, columns: int) -> Iterator[Array]:
    """The same bands from the cache as from the matrix, so that the cache cannot change a bit."""
    window, key = range(order), ("corner", matrix.fingerprint, order, columns)
    if not cache.admits(8 * order * columns):
        return matrix.bands(window, range(columns))
    if (corner := cache.get(key)) is None:
        corner = matrix.read(window, range(columns))
        cache.put(key, corner, corner.nbytes)
    return (corner[first : first + BAND] for first in window[::BAND])


TASK = Task(WithOptions, run)
