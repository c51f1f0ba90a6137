"""The workers' side of the jobs table: claiming a job, ending a run, and noticing dead workers.

A run is a job at one value of `claim`. Once the job has moved on, nothing that the run does counts.
"""

from typing import Any

import sqlalchemy as sa

from fbmserve.store.database import Database
from fbmserve.store.jobs import INTERACTIVE, LARGE, SMALL, JobRecord, change, deliver, where
from fbmserve.store.tables import jobs, workers

_IN_A_WORKERS_LANE = (jobs.c.lane == SMALL) | (jobs.c.lane == LARGE)
_READY = (jobs.c.state == "queued") & _IN_A_WORKERS_LANE
# These queries are built once, since an idle worker runs them many times a second.
_NEXT = sa.select(jobs.c.id).where(_READY).order_by(jobs.c.priority.desc(), jobs.c.id).limit(1)
_NEXT_SMALL = _NEXT.where(jobs.c.lane == SMALL)


class UnconfirmedClaim(Exception):
    """The commit of a claim gave an error, but may have taken effect. Call `withdraw` with `run`."""

    def __init__(self, run: JobRecord) -> None:
        super().__init__(f"the claim of job {run.id} was not confirmed")
        self.run = run


def next_job(database: Database, small_only: bool) -> int | None:
    """Return the id of the oldest ready job of the highest priority, if there is one."""
    with database.read() as connection:
        job: int | None = connection.scalar(_NEXT_SMALL if small_only else _NEXT)
    return job


def claim(database: Database, job: int, worker: str, small_only: bool = False) -> JobRecord | None:
    """Start a run, unless the job is no longer queued, waits for room, or has outgrown this lane.

    Raises UnconfirmedClaim if the commit fails. After any other error, the job is unchanged.
    """
    waiting = (jobs.c.id == job) & _READY
    if small_only:
        waiting &= jobs.c.lane == SMALL
    counters = {"claim": jobs.c.claim + 1, "attempts": jobs.c.attempts + 1}
    values = {"state": "running", "worker": worker, "started_at": database.now, **counters}
    run = None
    try:
        with database.write() as connection:
            run = change(connection, waiting, **values)
    except Exception as error:
        if run:
            raise UnconfirmedClaim(run) from error
        raise
    return run


def withdraw(database: Database, connection: sa.Connection, run: JobRecord) -> None:
    """Queue the job of an unconfirmed claim again, if that claim did take effect."""
    job = current(connection, run)
    # If the claim was rolled back, a later run has the same number, and must keep the job.
    if job and job.worker == run.worker and job.started_at == run.started_at:
        release(database, connection, run)


def current(connection: sa.Connection, run: JobRecord) -> JobRecord | None:
    """Return the job as it is now, if this run still owns it."""
    return next(iter(where(connection, _owns(run))), None)


def holds_up(connection: sa.Connection, run: JobRecord) -> bool:
    """Return whether someone waits for this run's job, or for a large job that needs its slot."""
    next_in_line = (jobs.c.state == "queued") & (jobs.c.lane == LARGE)
    return bool(where(connection, jobs.c.priority == INTERACTIVE, _owns(run) | next_in_line))


def report(database: Database, run: JobRecord, progress: float) -> bool:
    """Record progress, and return whether the run still owns its job."""
    with database.write() as connection:
        return change(connection, _owns(run), progress=progress) is not None


def finish(database: Database, connection: sa.Connection, run: JobRecord) -> None:
    change(
        connection, _owns(run), state="done", progress=1.0, reason=None, finished_at=database.now
    )


def fail(database: Database, run: JobRecord, reason: str) -> None:
    with database.write() as connection:
        change(connection, _owns(run), state="failed", reason=reason, finished_at=database.now)


def release(database: Database, connection: sa.Connection, run: JobRecord, **values: Any) -> None:
    """Queue the job again, through no fault of its own."""
    _requeue(database, connection, run, attempts=jobs.c.attempts - 1, **values)


def crash(
    database: Database, connection: sa.Connection, run: JobRecord, reason: str, max_attempts: int
) -> None:
    """Queue the job again, or fail it if it has had its attempts."""
    if run.attempts < max_attempts:
        _requeue(database, connection, run, reason=reason)
    else:
        reason = f"{reason} That was attempt {run.attempts} of {max_attempts}."
        change(connection, _owns(run), state="failed", reason=reason, finished_at=database.now)


def heartbeat(database: Database, worker: str, seconds: float) -> None:
    """Record that the worker counts as alive for this many seconds more."""
    with database.write() as connection:
        connection.execute(
            sa.delete(workers).where(
                (workers.c.name == worker) | (workers.c.expires_at < database.now)
            )
        )
        connection.execute(
            sa.insert(workers).values(name=worker, expires_at=database.now + seconds)
        )


def live_workers(database: Database) -> list[str]:
    with database.read() as connection:
        return list(
            connection.scalars(sa.select(workers.c.name).where(workers.c.expires_at > database.now))
        )


def forget_workers(database: Database) -> None:
    """Record that no worker is alive. Only a new holder of SQLite's worker lock can know that."""
    with database.write() as connection:
        connection.execute(sa.delete(workers))


def rescue(database: Database, max_attempts: int) -> None:
    """Take running jobs away from workers that have gone silent."""
    alive = sa.exists().where(workers.c.name == jobs.c.worker, workers.c.expires_at > database.now)
    with database.write() as connection:
        for run in where(connection, jobs.c.state == "running", ~alive):
            crash(database, connection, run, "Its worker died or stopped answering.", max_attempts)


def redeliver(database: Database, pending: set[int]) -> None:
    """Deliver again each queued job that has no delivery pending. One too many is harmless."""
    with database.write() as connection:
        for job in where(connection, _READY, jobs.c.id.not_in(pending)):
            deliver(database, connection, job)


def _owns(run: JobRecord) -> sa.ColumnElement[bool]:
    return (jobs.c.id == run.id) & (jobs.c.claim == run.claim) & (jobs.c.state == "running")


def _requeue(database: Database, connection: sa.Connection, run: JobRecord, **values: Any) -> None:
    if job := change(connection, _owns(run), state="queued", progress=0.0, worker=None, **values):
        deliver(database, connection, job)
