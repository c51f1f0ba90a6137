"""The callers' side of the jobs table: submitting, listing and cancelling. `runs.py` is the workers' side.

A job is `queued`, then `running`, and ends as `done`, `failed` or `cancelled`. A run that is
interrupted makes it `queued` again. Each key has at most one active job, which later requests join,
raising its order or its priority if they need to. A job's *lane* says which slots may take it.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import sqlalchemy as sa

from fbmserve.limits import Limits
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.store import catalog, delivery, space
from fbmserve.store.database import Database, StoreError
from fbmserve.store.tables import jobs

STATES = ("queued", "running", "done", "failed", "cancelled")
ACTIVE = ("queued", "running")

# The priorities. Someone waits for an interactive job, so it runs first.
BACKGROUND = 0
INTERACTIVE = 10

# Each worker keeps one process for the small lane, so that large jobs cannot starve small ones.
SMALL = "small"
LARGE = "large"
# The most `Spec.work` of a small job, which is that of an explicit matrix of order 1024.
_SMALL_WORK = 1024**2
# No worker takes jobs from this lane. They leave it when the disk budget has room for them.
NO_ROOM = "no room"


class QueueFull(StoreError):
    """The caller, or the whole server, has as many active jobs as the limits allow."""


@dataclass(frozen=True)
class JobRecord:
    """A row of the jobs table, as it was when it was read."""

    id: int
    key: str
    order: int
    state: str
    priority: int
    lane: str
    caller: str
    progress: float
    attempts: int
    claim: int
    worker: str | None
    reason: str | None
    created_at: float
    started_at: float | None
    finished_at: float | None

    @property
    def spec(self) -> Spec:
        return Spec.from_key(self.key, self.order)

    @property
    def active(self) -> bool:
        return self.state in ACTIVE

    def delays(self, spec: Spec) -> bool:
        """Return whether `spec` is a small corner that would come much sooner from a job of its own."""
        is_slow = self.lane == NO_ROOM or not _is_small(self.spec)
        is_corner = spec.nested and spec.stored.order < self.spec.stored.order
        return is_slow and is_corner and _is_small(spec)


def fetch(connection: sa.Connection, statement: Any) -> list[JobRecord]:
    """Run a statement that selects or returns whole jobs."""
    names = [field.name for field in fields(JobRecord)]
    return [
        JobRecord(*(row[name] for name in names))
        for row in connection.execute(statement).mappings()
    ]


def where(connection: sa.Connection, *conditions: Any) -> list[JobRecord]:
    """Return the jobs that meet all the conditions, oldest first."""
    return fetch(connection, sa.select(jobs).where(*conditions).order_by(jobs.c.id))


def change(connection: sa.Connection, condition: Any, **values: Any) -> JobRecord | None:
    """Update the one job that meets the condition, and return it. Returns None if there is none."""
    changed = fetch(connection, sa.update(jobs).where(condition).values(values).returning(jobs))
    return changed[0] if changed else None


def get(database: Database, ids: Iterable[int]) -> dict[int, JobRecord]:
    with database.read() as connection:
        return {job.id: job for job in where(connection, jobs.c.id.in_(set(ids)))}


def listing(
    database: Database, states: Iterable[str], limit: int, offset: int
) -> tuple[list[JobRecord], int]:
    """Return a page of the jobs in these states, newest first, and their total count."""
    chosen = jobs.c.state.in_(set(states))
    page = sa.select(jobs).where(chosen).order_by(jobs.c.id.desc()).limit(limit).offset(offset)
    with database.read() as connection:
        records = fetch(connection, page)
        total = connection.execute(sa.select(sa.func.count()).where(chosen)).scalar_one()
    return records, total


def submit(
    database: Database, spec: Spec, caller: str, limits: Limits, priority: int = INTERACTIVE
) -> JobRecord:
    """Return the job that provides this matrix: a new one, an active one, or a done one if it is stored.

    Raises NoRoom if the matrix can never fit the disk budget, and QueueFull at a limit of the queue.
    """
    with database.write() as connection:
        if catalog.covering(connection, [spec]):
            return _done_job(database, connection, spec, caller, priority)
        space.require_fit(connection, spec, limits.disk_budget)

        key = spec.key
        active = _active(connection, key)
        if active and priority == INTERACTIVE and active.delays(spec):
            spec = spec.stored
            key = _corner_key(spec)
            active = _active(connection, key)
        if active and active.order >= spec.order and active.priority >= priority:
            return active

        if priority == INTERACTIVE:
            _require_place_in_queue(connection, spec.key, caller, limits)
        if active:
            job = _upgrade(connection, active, spec, priority)
        else:
            job = _insert(
                database, connection, spec, caller, priority, key=key, state="queued", progress=0.0
            )
        deliver(database, connection, job)
        return job


def lane(spec: Spec, priority: int) -> str:
    return SMALL if priority == INTERACTIVE and _is_small(spec) else LARGE


def deliver(database: Database, connection: sa.Connection, job: JobRecord) -> None:
    """Tell the workers of a queued job, in the same transaction. On SQLite the worker reads the table."""
    if job.state == "queued" and job.lane != NO_ROOM and not database.path:
        delivery.defer(connection, job.id, job.lane, job.priority)


def cancel(database: Database, job: int) -> None:
    """Cancel the job if it is active. Its worker notices, and ends the computation."""
    with database.write() as connection:
        active = (jobs.c.id == job) & jobs.c.state.in_(ACTIVE)
        change(
            connection,
            active,
            state="cancelled",
            reason="It was cancelled.",
            finished_at=database.now,
        )


def failing(database: Database, spec: Spec, seconds: float) -> JobRecord | None:
    """Return the last job for this matrix, if it failed within `seconds` and the one before failed too."""
    for_matrix = jobs.c.key.in_([spec.key, _corner_key(spec)])
    last_two = sa.select(jobs).where(for_matrix).order_by(jobs.c.id.desc()).limit(2)
    with database.read() as connection:
        recent_jobs = fetch(connection, last_two)
        # The failure of a larger order says nothing about this one.
        failures = [job for job in recent_jobs if job.state == "failed" and job.order <= spec.order]
        if len(failures) < 2:
            return None
        now = connection.execute(sa.select(database.now)).scalar_one()
    latest = failures[0]
    age = now - (latest.finished_at or 0)
    return latest if age < seconds else None


def statistics(connection: sa.Connection) -> list[sa.Row[Any]]:
    """Return a row for each state: the state, its count of jobs, and their total and longest times."""
    seconds = jobs.c.finished_at - jobs.c.started_at
    columns = (jobs.c.state, sa.func.count(), sa.func.sum(seconds), sa.func.max(seconds))
    return list(connection.execute(sa.select(*columns).group_by(jobs.c.state)))


def oldest_running_seconds(database: Database, connection: sa.Connection) -> float:
    age = database.now - sa.func.min(jobs.c.started_at)
    return connection.scalar(sa.select(age).where(jobs.c.state == "running")) or 0.0


def delete_old(database: Database, seconds: float) -> None:
    """Delete the jobs that ended more than this many seconds ago."""
    with database.write() as connection:
        connection.execute(sa.delete(jobs).where(jobs.c.finished_at < database.now - seconds))


def _done_job(
    database: Database, connection: sa.Connection, spec: Spec, caller: str, priority: int
) -> JobRecord:
    """Return the latest job that has provided this stored matrix, or record one if none is left."""
    done_jobs = where(
        connection, jobs.c.key == spec.key, jobs.c.state == "done", jobs.c.order >= spec.order
    )
    if done_jobs:
        return done_jobs[-1]
    values = {"key": spec.key, "state": "done", "progress": 1.0, "finished_at": database.now}
    return _insert(database, connection, spec, caller, priority, **values)


def _upgrade(connection: sa.Connection, job: JobRecord, spec: Spec, priority: int) -> JobRecord:
    """Raise an active job's order and priority to at least those of a new request.

    The job stays its first caller's, or anyone could cancel any job by first making it larger.
    """
    if job.order > spec.order:
        spec = job.spec
    priority = max(priority, job.priority)
    values: dict[str, Any] = {"order": spec.order, "priority": priority}
    if job.lane != NO_ROOM:
        values["lane"] = lane(spec, priority)
    upgraded = change(connection, jobs.c.id == job.id, **values)
    assert upgraded is not None
    return upgraded


def _insert(
    database: Database,
    connection: sa.Connection,
    spec: Spec,
    caller: str,
    priority: int,
    **values: Any,
) -> JobRecord:
    values |= {"order": spec.order, "priority": priority, "lane": lane(spec, priority)}
    insert = sa.insert(jobs).values(
        caller=caller, attempts=0, claim=0, created_at=database.now, **values
    )
    return fetch(connection, insert.returning(jobs))[0]


def _active(connection: sa.Connection, key: str) -> JobRecord | None:
    active_jobs = where(connection, jobs.c.key == key, jobs.c.state.in_(ACTIVE))
    return active_jobs[0] if active_jobs else None


def _is_small(spec: Spec) -> bool:
    return spec.stored.work <= _SMALL_WORK


def _corner_key(spec: Spec) -> str:
    """Return the key for a corner's own job, which may be active beside the job of its matrix.

    `Spec.from_key` reads it as the key of the matrix.
    """
    return json.dumps(json.loads(spec.key) | {"corner": spec.stored.order}, separators=(",", ":"))


def _require_place_in_queue(
    connection: sa.Connection, key: str, caller: str, limits: Limits
) -> None:
    """Raise QueueFull if the interactive jobs for other keys have reached a limit."""
    others = sa.select(jobs.c.caller).where(
        jobs.c.state.in_(ACTIVE), jobs.c.priority == INTERACTIVE, jobs.c.key != key
    )
    callers = connection.scalars(others).all()
    if callers.count(caller) >= limits.max_queue_per_caller:
        raise QueueFull(
            f"You have reached the limit of {limits.max_queue_per_caller} active jobs for one caller. "
            "Try again when one has ended, or cancel one: /v1/jobs lists them."
        )
    if len(callers) >= limits.max_queue:
        raise QueueFull(f"The queue is full, with {limits.max_queue} jobs. Try again in a moment.")
