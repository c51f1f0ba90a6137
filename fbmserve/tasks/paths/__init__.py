"""Sample paths of fBm and of the processes that it drives. `methods` and `outputs` have the tables."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fbmserve.caching import Cache
from fbmserve.formats import Format
from fbmserve.formats.answer import Answer
from fbmserve.numerics import BAND, Array
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.numerics.sampling.batch import Batch
from fbmserve.numerics.sampling.fidelity import Fidelity
from fbmserve.numerics.sampling.model import PathModel
from fbmserve.numerics.sampling.polynomial.series import Bands
from fbmserve.numerics.sampling.sampler import Sampler
from fbmserve.tasks.paths import batches, presentation
from fbmserve.tasks.paths.methods import METHODS
from fbmserve.tasks.paths.outputs import OUTPUTS
from fbmserve.tasks.paths.request import PathsRequest, WithOptions
from fbmserve.tasks.paths.setup import prepare
from fbmserve.tasks.sampling import Plan, set_up
from fbmserve.tasks.task import Host, Matrix, Task


async def run(asked: PathsRequest, host: Host, format: Format) -> Answer:
    """Path k of a seed is the same in any batch. Read the warnings: a polynomial is smooth on a fine scale."""
    method, output, times = (
        METHODS[asked.method],
        OUTPUTS[asked.output],
        batches.count_times(asked, host.limits),
    )
    await host.reserve("rows", 56 * times)  # sorted, and compared with a lattice
    make = partial(batches.batch, asked, format, host.limits)
    brief = (
        times <= 2**11
        and len(asked.given) <= 16
        and not (asked.has("normals") or asked.has("correlation"))
    )
    batch = make() if brief else await host.compute(make)
    matrices = await host.matrices(model.matrix for model in batch.distinct if model.matrix)

    need = output.footprint(batch, method.footprint(batch))
    work = partial(prepare, load=partial(_load, host.cache, matrices), limits=host.limits)
    resident = sum(matrix.resident for matrix in matrices.values())
    advisable = batch.own_normals is None, output.largest_order(batch, host.limits)
    key = ("sampler", batch.identity, advisable, *(matrix.copy for matrix in matrices.values()))
    sampler, fidelity = await set_up(
        host,
        key,
        need,
        partial(work, batch),
        lambda ready: ready[0].size + resident * ready[0].reads,
    )
    shape: tuple[int, ...] = (len(batch.numbers), sampler.width)
    if batch.dimensions and not output.flat:
        shape = (len(batch.numbers), batch.dimensions, sampler.width // batch.dimensions)
    origin = (
        None
        if asked.seed is None
        else f"{batch.identity} {[each.fingerprint for each in matrices.values()]}"
    )
    # Given values make a new time costly.
    at_time = (
        partial(_at_time, work)
        if method.reach and batch.model.points == 1 and not batch.model.conditions
        else None
    )
    describe = partial(presentation.describe, shape, fidelity)
    return Plan(
        batch, sampler, need, shape, describe, origin, asked.dtype, format, host.work_bytes, at_time
    ).answer()


def _at_time(
    work: Callable[[Batch], tuple[Sampler, Fidelity]], plan: Plan[Batch], time: float
) -> Plan[Batch] | None:
    least, most = METHODS[plan.draws.model.method].reach or (0, 0)
    if not least <= abs(time) <= most:
        return None
    batch = replace(
        plan.draws, models=tuple(replace(model, at=np.array([time])) for model in plan.draws.models)
    )
    sampler, fidelity = work(batch)
    describe, origin = (
        partial(presentation.describe, plan.shape, fidelity),
        plan.origin and f"{batch.identity} []",
    )
    return replace(plan, draws=batch, sampler=sampler, describe=describe, origin=origin)


def _load(cache: Cache, matrices: dict[Spec, Matrix], model: PathModel) -> tuple[Bands, float]:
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
