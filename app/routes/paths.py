"""/v1/paths: sample paths of fBm and of the processes that it drives."""

import platform
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np
from fastapi import APIRouter, Response

from app import formats, schemas, supply, threads
from app.download import download
from app.formats import pictures
from app.formats.answer import Answer, Blocks
from app.parameters import H
from app.routes import path_request, route
from app.routes.path_request import KNOWN, NORMALS, PathRequest
from app.service import Call, Service
from fbmserve.numerics import BAND, Array
from fbmserve.numerics.paths.fidelity import Fidelity, assess
from fbmserve.numerics.paths.grid import grid_sampler
from fbmserve.numerics.paths.normals import normals
from fbmserve.numerics.paths.polynomial import polynomial_sampler
from fbmserve.numerics.paths.sampler import Sampler
from fbmserve.numerics.spec import exact
from fbmserve.store import tiles
from fbmserve.store.catalog import Record

router = APIRouter(tags=["paths"])

_LIGHT_WORK = 2**21


@route(router, "POST", "/v1/paths", "Sample paths, from a JSON body", schemas.Paths, [*KNOWN, NORMALS], [H])
@route(router, "GET", "/v1/paths", "Sample paths", schemas.Paths, KNOWN, [H])
async def paths(call: Call) -> Response:
    """Path k of a seed is the same in any batch. Read `warnings`: a polynomial is smooth on a fine scale."""
    service, query = call.service, call.query
    format = formats.choose(call)
    pool = threads.BULK if path_request.is_large(query) else threads.QUICK
    request = await threads.run(path_request.read, query, format.kind == "picture", pool=pool)
    model = request.model
    record = await supply.obtain(call, model.matrix) if model.matrix else None

    key = ("sampler", model.identity, record and record.parts)
    plan = service.cache.get(key)
    if plan is None:
        plan = await service.flights.share(key, partial(threads.run, _plan, service, request, record, pool=pool))
        service.cache.put(key, plan, plan[0].size)
    return await download(call, _answer(request, record, *plan), format)


def _plan(service: Service, request: PathRequest, record: Record | None) -> tuple[Sampler, Fidelity]:
    model = request.model
    if request.nodes:
        return grid_sampler(model, request.nodes), Fidelity()
    assert record
    assert model.order
    bands = partial(_bands, service, record, model.order)
    fidelity = assess(model, bands, record.error_at(model.order), service.settings.max_order)
    return polynomial_sampler(model, bands), fidelity


def _bands(service: Service, record: Record, order: int) -> Iterator[Array]:
    """The same bands from memory as from the store, so that the cache cannot change a bit."""
    window, key = range(order), ("matrix", record.fingerprint, order)
    if not service.cache.admits(8 * order**2):
        return tiles.bands(service.database, record, window, window)
    if (matrix := service.cache.get(key)) is None:
        matrix = tiles.read(service.database, record, window, window)
        service.cache.put(key, matrix, matrix.nbytes)
    return (matrix[first : first + BAND] for first in window[::BAND])


def _answer(request: PathRequest, record: Record | None, sampler: Sampler, fidelity: Fidelity) -> Answer:
    model, seed, numbers = request.model, request.seed, request.paths

    def source(first: int, count: int) -> Array:
        if request.normals is not None:
            return request.normals[first : first + count]
        return normals(seed or 0, first, count, sampler.normals)

    def rows(start: int, stop: int) -> Blocks:
        blocks = sampler.blocks(numbers.start + start, numbers.start + stop)
        # Heavy blocks side by side would take too much memory, and keep the cores from other batches.
        mapper = threads.map_ahead if len(blocks) > 1 and sampler.work <= _LIGHT_WORK else map
        return mapper(partial(sampler.sample, source), blocks)

    # What each column stands for. An increment is listed at the time at which it ends.
    indexed = model.output in ("coefficients", "normals")
    label, axis = ("i", np.arange(float(sampler.width))) if indexed else ("t", model.times[-sampler.width :])

    def table() -> Blocks:
        yield np.fromiter(
            (f"path_{k}" if k >= numbers.start else label for k in range(numbers.start - 1, numbers.stop)),
            f"S{5 + len(str(numbers.stop))}",
        )[None]
        done = 0
        for block in answer.transposed():
            yield np.column_stack([axis[done : done + len(block)], block])
            done += len(block)

    def draw(figure: Any) -> None:
        title = f"{model.process}, H = {float(model.hurst):.12g}, {model.method}"
        title += (f", L = {model.order}" if model.order else "") + ("" if seed is None else f", seed {seed}")
        quantity = {"path": "X(t)", "driver": "B(t)"}.get(model.output, model.output)
        pictures.lines(figure, title, ("index i" if indexed else "time t", quantity), axis, answer.blocks())

    shape = (len(numbers), sampler.width)
    fields: dict[str, Any] = {
        "H": float(model.hurst),
        "L": model.order,
        "T": float(model.horizon),
        "method": model.method,
    }
    fields |= {"process": model.process, **model.options, "output": model.output, "seed": seed}
    fields |= {"first": numbers.start, "paths": len(numbers), "shape": shape, **asdict(fidelity), "times": model.times}
    identity = f"{model.identity} {seed} {numbers} {record and record.fingerprint} {fidelity} {_arithmetic()}"
    answer = Answer(
        f"{model.process}-{model.output}-H{exact(model.hurst)}" + ("" if seed is None else f"-seed{seed}"),
        fields,
        shape,
        rows,
        identity if request.repeatable else None,
        matrices=(record.id,) if record else (),
        headers=_headers(request, fidelity),
        work=sampler.work + len(numbers) * sampler.normals,
    )
    return replace(answer, table=table, draw=draw)


def _headers(request: PathRequest, fidelity: Fidelity) -> dict[str, str]:
    headers = {
        "fbm-seed": "" if request.seed is None else str(request.seed),
        "fbm-horizon": repr(float(request.model.horizon)),
        "fbm-points": str(len(request.model.times)),
        "fbm-error": repr(fidelity.error),
        "fbm-relative-error": repr(fidelity.relative_error),
        "fbm-increment-variance-ratio": repr(fidelity.increment_variance_ratio),
        "fbm-warning": " ".join(fidelity.warnings),
    }
    return {name: value for name, value in headers.items() if value}


@cache
def _arithmetic() -> str:
    """What the last bits of a path depend on, so that an ETag holds only where they are the same."""
    features = np.show_config(mode="dicts").get("SIMD Extensions")
    return f"{platform.machine()} {platform.libc_ver()} {features} {np.__version__} {version('scipy')}"
