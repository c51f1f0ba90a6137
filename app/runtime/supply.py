"""Get matrices for a request: from the store, or by queueing jobs and waiting without holding a thread."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

from fbmserve.app.runtime import threads
from fbmserve.app.runtime.service import Call, Service
from fbmserve.numerics.matrices.methods import factors
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.numerics.progress import checkpoint
from fbmserve.store import catalog, jobs, runs, space
from fbmserve.store.catalog import Record
from fbmserve.store.jobs import JobRecord

# After two failures in a row, requests get the failure for this long. A client that only retries on
# 503 would otherwise queue the same doomed job for ever, and never hear why.
_FAILURE_SECONDS = 10


class NotReady(Exception):
    """The wait is over, and this many matrices are still missing."""

    def __init__(self, message: str, job: JobRecord, missing: int) -> None:
        super().__init__(message)
        self.job, self.missing = job, missing


class JobFailed(Exception):
    def __init__(self, job: JobRecord) -> None:
        advice = "Ask again, or POST /v1/jobs, to retry."
        super().__init__(
            f"Job {job.id}, for {job.spec}, ended without a result. {job.reason} {advice}"
        )
        self.job = job


@dataclass
class _Progress:
    found: dict[Spec, Record] = field(default_factory=dict)
    jobs: dict[Spec, JobRecord] = field(default_factory=dict)


async def obtain(call: Call, specs: Iterable[Spec], wait: float) -> dict[Spec, Record]:
    """Raises NotReady if they are not all there within `wait` seconds of the request's arrival."""
    specs, service = list(specs), call.service
    if not specs:
        return {}
    deadline = call.arrived + min(wait, service.settings.max_wait)
    wanted = _largest(specs)
    found = await threads.run(catalog.lookup, service.database, wanted.values())
    missing = [spec for spec in wanted.values() if spec not in found]
    service.ledger["store"] += len(found)
    service.ledger["misses"] += len(missing)
    if missing:
        # Factors that several products share are stored first, so that each is computed once.
        needed = [factor for spec in missing for factor in set(factors(spec))]
        users = Counter(factor.key for factor in needed)
        await _wait(
            call, [spec for key, spec in _largest(needed).items() if users[key] > 1], deadline
        )
        found |= await _wait(call, missing, deadline)
    service.usage.note([record.id for record in found.values()])
    return {spec: found[wanted[spec.key]] for spec in specs}


def _largest(specs: list[Spec]) -> dict[str, Spec]:
    return {spec.key: spec for spec in sorted(specs, key=lambda spec: spec.order)}


async def _wait(call: Call, specs: list[Spec], deadline: float) -> dict[Spec, Record]:
    service, found, watched, pause = (
        call.service,
        dict[Spec, Record](),
        dict[Spec, JobRecord](),
        0.0,
    )

    async def look(missing: tuple[Spec, ...]) -> _Progress:
        await asyncio.sleep(pause)
        return await threads.run(_advance, service, call.caller.name, missing, watched)

    while missing := tuple(spec for spec in specs if spec not in found):
        if watched:  # its jobs go on in any case
            checkpoint()
        if watched and (time.monotonic() >= deadline or service.stopping):
            raise await _not_yet(service, list(watched.values()), len(missing))
        # Requests that wait for the same matrices share each look at the store.
        progress = await service.flights.share((missing, call.caller.name), partial(look, missing))
        found, watched = found | progress.found, progress.jobs
        pause = min(max((time.monotonic() - call.arrived) / 20, 0.01), 0.2)
    return found


def _advance(
    service: Service, caller: str, specs: tuple[Spec, ...], watched: dict[Spec, JobRecord]
) -> _Progress:
    """See what has arrived, and make sure that the rest have jobs, as far as the caller's share allows."""
    database = service.database
    # Jobs first: one that is done by now has published before the matrices are looked up.
    now = jobs.get(database, (job.id for job in watched.values()))
    progress, full = _Progress(catalog.lookup(database, specs)), None
    for spec in specs:
        if spec in progress.found:
            continue
        job = now.get(watched[spec].id) if spec in watched else None
        if job and job.state in ("failed", "cancelled"):
            raise JobFailed(job)
        if job and job.active:
            progress.jobs[spec] = job
            if not job.delays(spec):  # as it may, once it has grown for someone else
                continue
        if not full:
            if failed := jobs.failing(database, spec, _FAILURE_SECONDS):
                raise JobFailed(failed)
            try:
                progress.jobs[spec] = jobs.submit(database, spec, caller, service.settings)
            except jobs.QueueFull as error:
                full = error
    if full and not progress.jobs:
        raise full
    return progress


async def _not_yet(service: Service, watched: list[JobRecord], missing: int) -> NotReady:
    job = max(watched, key=lambda job: (job.state == "running", job.progress))
    detail = f"{job.spec} is not ready: job {job.id} is {job.state}, {job.progress:.0%} done."
    if job.reason:
        detail += f" {job.reason}"
    if missing > 1:
        detail += f" In all, {missing} matrices are still to come."
    if service.stopping:
        detail += " The server is stopping, and the job will go on when it is back."
    elif await threads.run(space.disk_is_full, service.database):
        detail += " The server's disk is full: the operator must free some space."
    elif not await threads.run(runs.live_workers, service.database):
        detail += " No worker is alive: the operator must start one with `fbmserve worker`."
    detail += " Ask again, as `curl -f --retry 20` does, or pass a larger wait."
    return NotReady(detail, job, missing)
