"""Requests for paths, with all done that does not depend on their normals.

A loop that asks for one path at a time would spend more on preparing than on sampling. So a small request is kept
under its pattern: its query, less the numbers that a loop changes. The gate answers the next ones from that.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
from starlette.types import Receive, Scope, Send

from app.requests import sampling
from app.requests.adapter import bare_name
from app.requests.body import form_pairs
from app.responses.download import Download, Rendering, download
from app.responses.paths import is_instant, paths_answer
from app.runtime.cache import Cache
from app.runtime.service import CacheKey, Call
from fbmserve.numerics.paths import levels
from fbmserve.numerics.paths.batch import Batch, Plan
from fbmserve.numerics.paths.footprint import Footprint
from fbmserve.store.catalog import Record

# Only plain numbers. Any other spelling goes the whole way, through the request's model.
_COUNTS = re.compile(rb"(?<![^&])(seed|first)=(\d{1,15})(?![^&])")
_LONE_TIME = re.compile(rb"(?<![^&])times=(-?\d{1,20}(?:\.\d{1,30})?(?:e-?\d\d?)?)(?![^&])")


@dataclass(frozen=True)
class Prepared:
    batch: Batch
    plan: Plan
    need: Footprint
    records: tuple[Record, ...]
    rendering: Rendering
    seeded: bool  # by the caller

    @property
    def matrices(self) -> tuple[int, ...]:
        return tuple(record.id for record in self.records)

    async def answer(self, call: Call) -> Download:
        work_bytes = call.service.settings.work_bytes
        answer = paths_answer(self.batch, self.plan, self.need, self.records, self.seeded, work_bytes)
        return await download(call, answer, self.rendering)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = await self.answer(scope["fbmserve"])
        await response(scope, receive, send)


def keep(call: Call, prepared: Prepared) -> None:
    key, batch = call.cache_key, prepared.batch
    if not key or not is_instant(prepared.plan.sampler, len(batch.numbers)):
        return
    names = [bare_name(name).lower() for name, _ in form_pairs(key.query)]
    # A name that is sent twice must have equal values, and given values make a new time costly.
    if len(set(names)) == len(names) and not (_lone_time(key.query) and batch.model.conditions):
        size = prepared.need.held + len(key.query) + 8 * call.service.settings.max_order
        call.service.cache.put(_pattern(key), prepared, size)


def recall(cache: Cache, key: CacheKey | None) -> Prepared | None:
    """The request that was kept under this one's pattern, with this one's numbers."""
    if not key or key.path != "/v1/paths" or not (kept := cache.get(_pattern(key))):
        return None
    counts = {name: int(digits) for name, digits in _COUNTS.findall(key.query)}
    first = counts.get(b"first", kept.batch.numbers.start)
    seed = counts.get(b"seed", kept.batch.seed) if kept.seeded else sampling.seed_for(None)
    batch, plan = replace(kept.batch, seed=seed, numbers=range(first, first + len(kept.batch.numbers))), kept.plan
    if written := _lone_time(key.query):
        time = float(written[1])
        if not levels.SMALLEST <= abs(time) <= levels.LARGEST:
            return None
        batch = replace(batch, models=tuple(replace(model, times=np.array([time])) for model in batch.models))
        plan = batch.multiscale_plan()
    return Prepared(batch, plan, kept.need, kept.records, kept.rendering, kept.seeded)


def _lone_time(query: bytes) -> re.Match[bytes] | None:
    """A search asks one multiscale path for one new time after another."""
    return _LONE_TIME.search(query) if b"method=multiscale" in query.split(b"&") else None


def _pattern(key: CacheKey) -> tuple[bytes, bytes | None]:
    """No query holds a line break, so none can pass for a pattern."""
    query = _LONE_TIME.sub(rb"times=\n", key.query) if _lone_time(key.query) else key.query
    return _COUNTS.sub(rb"\1=\n", query), key.accept
