"""/v1/paths: sample paths of fBm and of the processes that it drives."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated

from fastapi import Body, Query, Response

from app.requests import prepared, sampling
from app.requests.models.paths import PathsBody, PathsRequest
from app.requests.prepared import Prepared
from app.requests.route import CurrentCall
from app.responses import models
from app.responses.paths import arithmetic
from app.routes import api_router
from app.runtime import supply, threads
from app.runtime.service import Call, Service
from fbmserve.numerics import BAND, Array
from fbmserve.numerics.paths import kernels
from fbmserve.numerics.paths.batch import Batch, Plan
from fbmserve.numerics.paths.footprint import footprint
from fbmserve.numerics.paths.model import Model
from fbmserve.numerics.paths.polynomial import Bands
from fbmserve.numerics.paths.processes import MULTISCALE
from fbmserve.numerics.spec import Spec
from fbmserve.store import tiles
from fbmserve.store.catalog import Record

router = api_router("paths")


@router.get("/v1/paths", summary="Sample paths", response_model=models.Paths)
async def paths(call: CurrentCall, asked: Annotated[PathsRequest, Query()]) -> Response:
    """Path k of a seed is the same in any batch. Read `warnings`: a polynomial is smooth on a fine scale."""
    ready = await _prepare(call, asked)
    prepared.keep(call, ready)
    return await ready.answer(call)


@router.post("/v1/paths", summary="Sample paths, from a body", response_model=models.Paths)
async def paths_by_post(call: CurrentCall, asked: Annotated[PathsBody, Body()]) -> Response:
    """The same, for long lists and your own normals. The body may also be a form, or multipart with files."""
    return await paths(call, asked)


async def _prepare(call: Call, asked: PathsRequest) -> Prepared:
    service, rendering = call.service, asked.rendering(call)
    await call.memory.hold("rows", sampling.footprint(asked))
    make = partial(sampling.batch, asked, rendering, service.settings)
    batch = make() if sampling.is_brief(asked) else await threads.run(make, pool=threads.pool_for(call.memory))
    records = await supply.obtain_all(call, [model.matrix for model in batch.distinct if model.matrix], asked.wait)

    if asked.method == MULTISCALE and not kernels.has_bumps:  # off the threads that others need meanwhile
        await service.flights.share("bumps", partial(threads.run, _load_bumps, pool=threads.BULK))

    key = ("plan", batch.identity, *(record.parts for record in records.values()))
    plan, need = service.cache.get(key), footprint(batch)
    if plan is None:
        await call.memory.hold("rows", need.held + max(need.planning, need.block))
        work = partial(threads.run, _plan, service, batch, records, pool=threads.pool_for(call.memory))
        plan = await service.flights.share(key, work)
        service.cache.put(key, plan, plan.sampler.size)
    return Prepared(batch, plan, need, tuple(records.values()), rendering, seeded=asked.seed is not None)


def _load_bumps() -> None:
    arithmetic()
    kernels.load_bumps()


def _plan(service: Service, batch: Batch, records: dict[Spec, Record]) -> Plan:
    def load(model: Model) -> tuple[Bands, float]:
        spec = model.matrix
        assert spec
        record = records[spec]
        return partial(_bands, service, record, spec.order, model.columns), record.error_at(spec.order, model.terms)

    kernels.load_in_background()
    arithmetic()  # the first call loads libraries, which the event loop must not wait for
    return batch.plan(load, partial(sampling.room, batch, service.settings))


def _bands(service: Service, record: Record, order: int, columns: int) -> Iterator[Array]:
    """The same bands from memory as from the store, so that the cache cannot change a bit."""
    window, key = range(order), ("matrix", record.fingerprint, order, columns)
    if not service.cache.admits(8 * order * columns):
        return tiles.bands(service.database, record, window, range(columns))
    if (matrix := service.cache.get(key)) is None:
        matrix = tiles.read(service.database, record, window, range(columns))
        service.cache.put(key, matrix, matrix.nbytes)
    return (matrix[first : first + BAND] for first in window[::BAND])
