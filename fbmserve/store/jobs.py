"""The table of jobs, which is the truth that users see: asking for a matrix, looking, and cancelling."""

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

BACKGROUND, INTERACTIVE = 0, 10

# Each worker keeps one process for the small lane, so that large jobs cannot starve small ones.
SMALL, LARGE = "small", "large"
_SMALL_WORK = 1024**2
# No worker takes jobs from this lane. They leave it when the disk budget has room for them.
NO_ROOM = "no room"


class QueueFull(StoreError):
    pass


@dataclass(frozen=True)
class JobRecord:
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
        """Whether this small corner of its matrix would come much sooner from a job of its own."""
        slow = self.lane == NO_ROOM or not _is_small(self.spec)
        return (
            slow and spec.nested and _is_small(spec) and spec.stored.order < self.spec.stored.order
        )


def fetch(connection: sa.Connection, statement: Any) -> list[JobRecord]:
    """Run a statement that selects or returns whole jobs."""
    names = [field.name for field in fields(JobRecord)]
    return [
        JobRecord(*(row[name] for name in names))
        for row in connection.execute(statement).mappings()
    ]


def where(connection: sa.Connection, *conditions: Any) -> list[JobRecord]:
    return fetch(connection, sa.select(jobs).where(*conditions).order_by(jobs.c.id))


def change(connection: sa.Connection, condition: Any, **values: Any) -> JobRecord | None:
    changed = fetch(connection, sa.update(jobs).where(condition).values(values).returning(jobs))
    return changed[0] if changed else None


def get(database: Database, ids: Iterable[int]) -> dict[int, JobRecord]:
    with database.read() as connection:
        return {job.id: job for job in where(connection, jobs.c.id.in_(set(ids)))}


def listing(
    database: Database, states: Iterable[str], limit: int, offset: int
) -> tuple[list[JobRecord], int]:
    """A page of jobs, newest first, and the number in all."""
    chosen = jobs.c.state.in_(set(states))
    with database.read() as connection:
        page = sa.select(jobs).where(chosen).order_by(jobs.c.id.desc()).limit(limit).offset(offset)
        return fetch(connection, page), connection.scalar(
            sa.select(sa.func.count()).where(chosen)
        ) or 0


def submit(
    database: Database, spec: Spec, caller: str, limits: Limits, priority: int = INTERACTIVE
) -> JobRecord:
    """The job that will provide this matrix: a new one, an active one, or a done one if it is stored."""
    with database.write() as connection:
        if catalog.covering(connection, [spec]):
            done = where(
                connection,
                jobs.c.key == spec.key,
                jobs.c.state == "done",
                jobs.c.order >= spec.order,
            )
            values = {
                "key": spec.key,
                "state": "done",
                "progress": 1.0,
                "finished_at": database.now,
            }
            return (
                done[-1]
                if done
                else _insert(database, connection, spec, caller, priority, **values)
            )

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
            _require_room(connection, spec.key, caller, limits)
        job: JobRecord | None
        if active:
            spec = max(spec, active.spec, key=lambda candidate: candidate.order)
            priority = max(priority, active.priority)
            # It stays its first caller's, or anyone could cancel any job by first making it larger.
            values = {"order": spec.order, "priority": priority}
            if active.lane != NO_ROOM:
                values["lane"] = lane(spec, priority)
            job = change(connection, jobs.c.id == active.id, **values)
        else:
            job = _insert(
                database, connection, spec, caller, priority, key=key, state="queued", progress=0.0
            )
        assert job is not None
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
    """The last job for this matrix, if it has just failed and so had the one before it."""
    own = jobs.c.key.in_([spec.key, _corner_key(spec)])
    with database.read() as connection:
        last = fetch(connection, sa.select(jobs).where(own).order_by(jobs.c.id.desc()).limit(2))
        if len(last) == 2 and all(
            job.state == "failed" and job.order <= spec.order for job in last
        ):
            now = connection.execute(sa.select(database.now)).scalar_one()
            return last[0] if now - (last[0].finished_at or 0) < seconds else None
    return None


def statistics(connection: sa.Connection) -> list[sa.Row[Any]]:
    """For each state: the number of jobs, and the sum and the maximum of their running times."""
    seconds = jobs.c.finished_at - jobs.c.started_at
    columns = (jobs.c.state, sa.func.count(), sa.func.sum(seconds), sa.func.max(seconds))
    return list(connection.execute(sa.select(*columns).group_by(jobs.c.state)))


def oldest_running_seconds(database: Database, connection: sa.Connection) -> float:
    age = database.now - sa.func.min(jobs.c.started_at)
    return connection.scalar(sa.select(age).where(jobs.c.state == "running")) or 0.0


def delete_old(database: Database, seconds: float) -> None:
    with database.write() as connection:
        connection.execute(sa.delete(jobs).where(jobs.c.finished_at < database.now - seconds))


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
    return next(iter(where(connection, jobs.c.key == key, jobs.c.state.in_(ACTIVE))), None)


def _is_small(spec: Spec) -> bool:
    return spec.stored.work <= _SMALL_WORK


def _corner_key(spec: Spec) -> str:
    """A key has one active job, so a corner's job needs its own. `Spec.from_key` reads it as the matrix's."""
    return json.dumps(json.loads(spec.key) | {"corner": spec.stored.order}, separators=(",", ":"))


def _require_room(connection: sa.Connection, key: str, caller: str, limits: Limits) -> None:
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
