"""Get the matrices that a request needs: from the store, or by queueing jobs and waiting for them.

The worker may be on another host, so a request polls the store. Each poll sees which matrices have
arrived, and queues a job for each missing one that has none. Between polls, the request holds no
thread. Its jobs go on whether or not it keeps waiting.
"""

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

# The pause between polls is a fraction of the time waited so far, within these bounds. So a short
# job is noticed soon after it ends, and a long one costs few queries.
_PAUSE_FRACTION = 0.05
_MIN_PAUSE_SECONDS = 0.01
_MAX_PAUSE_SECONDS = 0.2


class NotReady(Exception):
    """The wait is over, with `missing` matrices still to come. `job` is the most advanced of their jobs."""

    def __init__(self, message: str, job: JobRecord, missing: int) -> None:
        super().__init__(message)
        self.job = job
        self.missing = missing


class JobFailed(Exception):
    """The job for a matrix has failed, or was cancelled."""

    def __init__(self, job: JobRecord) -> None:
        advice = "Ask again, or POST /v1/jobs, to retry."
        super().__init__(
            f"Job {job.id}, for {job.spec}, ended without a result. {job.reason} {advice}"
        )
        self.job = job


@dataclass
class _Progress:
    """The result of one poll: the matrices that are stored, and the jobs for the others."""

    stored: dict[Spec, Record] = field(default_factory=dict)
    jobs: dict[Spec, JobRecord] = field(default_factory=dict)


async def obtain(call: Call, specs: Iterable[Spec], wait: float) -> dict[Spec, Record]:
    """Return the catalog's record for each spec, and have the missing matrices computed first.

    Raises NotReady unless all are stored within `wait` seconds of the request's arrival.
    """
    specs = list(specs)
    if not specs:
        return {}
    service = call.service
    deadline = call.arrived + min(wait, service.settings.max_wait)

    largest = _largest_by_key(specs)
    records = await threads.run(catalog.lookup, service.database, largest.values())
    missing = [spec for spec in largest.values() if spec not in records]
    service.ledger["store"] += len(records)
    service.ledger["misses"] += len(missing)
    if missing:
        # Factors that several products share are stored first, so that each is computed once.
        await _wait_until_stored(call, _shared_factors(missing), deadline)
        records |= await _wait_until_stored(call, missing, deadline)

    service.usage.note([record.id for record in records.values()])
    return {spec: records[largest[spec.key]] for spec in specs}


def _largest_by_key(specs: list[Spec]) -> dict[str, Spec]:
    """Return the spec of the highest order for each key. Its matrix serves the lower orders too."""
    return {spec.key: spec for spec in sorted(specs, key=lambda spec: spec.order)}


def _shared_factors(specs: list[Spec]) -> list[Spec]:
    """Return the matrices that are factors of more than one of these."""
    all_factors = [factor for spec in specs for factor in set(factors(spec))]
    uses = Counter(factor.key for factor in all_factors)
    return [factor for key, factor in _largest_by_key(all_factors).items() if uses[key] > 1]


async def _wait_until_stored(call: Call, specs: list[Spec], deadline: float) -> dict[Spec, Record]:
    """Poll until all of these matrices are stored, and return their records."""
    service = call.service
    records: dict[Spec, Record] = {}
    awaited_jobs: dict[Spec, JobRecord] = {}
    pause = 0.0

    async def pause_and_poll(missing: tuple[Spec, ...]) -> _Progress:
        await asyncio.sleep(pause)
        return await threads.run(_poll, service, call.caller.name, missing, awaited_jobs)

    while True:
        missing = tuple(spec for spec in specs if spec not in records)
        if not missing:
            return records
        # A request gives up only once it has queued its jobs, so that a retry finds them under way.
        if awaited_jobs:
            checkpoint()
            if time.monotonic() >= deadline or service.stopping:
                raise await _not_ready(service, list(awaited_jobs.values()), len(missing))

        # A caller's requests that wait for the same matrices share each poll.
        flight_key = (missing, call.caller.name)
        progress = await service.flights.share(flight_key, partial(pause_and_poll, missing))
        records |= progress.stored
        awaited_jobs = progress.jobs
        waited = time.monotonic() - call.arrived
        pause = min(max(_PAUSE_FRACTION * waited, _MIN_PAUSE_SECONDS), _MAX_PAUSE_SECONDS)


def _poll(
    service: Service, caller: str, specs: tuple[Spec, ...], awaited_jobs: dict[Spec, JobRecord]
) -> _Progress:
    """See which matrices are stored, and queue jobs for the others while the caller's quota lasts.

    Raises JobFailed if a job has failed, and QueueFull if there is no job at all to wait for.
    """
    database = service.database
    # The jobs are read first. One that is done by then has published before the catalog is read.
    jobs_by_id = jobs.get(database, (job.id for job in awaited_jobs.values()))
    progress = _Progress(stored=catalog.lookup(database, specs))

    queue_full = None
    for spec in specs:
        if spec in progress.stored:
            continue
        job = jobs_by_id.get(awaited_jobs[spec].id) if spec in awaited_jobs else None
        if job and job.state in ("failed", "cancelled"):
            raise JobFailed(job)
        if job and job.active:
            progress.jobs[spec] = job
            # A job that has grown for someone else may be too slow for this small corner.
            if not job.delays(spec):
                continue
        if queue_full:
            continue
        if failed_job := jobs.failing(database, spec, _FAILURE_SECONDS):
            raise JobFailed(failed_job)
        try:
            progress.jobs[spec] = jobs.submit(database, spec, caller, service.settings)
        except jobs.QueueFull as error:
            queue_full = error

    if queue_full and not progress.jobs:
        raise queue_full
    return progress


async def _not_ready(service: Service, awaited_jobs: list[JobRecord], missing: int) -> NotReady:
    """Return the error that says how far the jobs have come, and what holds them up."""
    job = max(awaited_jobs, key=lambda job: (job.state == "running", job.progress))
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
