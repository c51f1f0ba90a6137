"""Jobs that wait for room in the disk budget.

A run that finds the budget taken by matrices in use moves its job to the lane `NO_ROOM`, so that
jobs that fit can pass it. Every worker calls `admit` often, which moves the job back once it fits.
"""

import sqlalchemy as sa

from fbmserve.store import catalog, runs, space
from fbmserve.store.database import Database
from fbmserve.store.jobs import NO_ROOM, JobRecord, change, deliver, lane, where
from fbmserve.store.tables import jobs

# A job waits this long for the downloads and runs that hold its room, which is enough for most.
_MAX_WAIT_SECONDS = 60

_REASON = (
    "It waits for room: the disk budget is taken by matrices that are being downloaded or computed."
)
_WAITING = (jobs.c.state == "queued") & (jobs.c.lane == NO_ROOM)


def wait(database: Database, run: JobRecord) -> None:
    """End a run that found no room, at no cost of an attempt."""
    with database.write() as connection:
        runs.release(database, connection, run, lane=NO_ROOM, reason=_REASON)


def admit(database: Database, budget: int) -> None:
    """Give the workers each waiting job that need wait no more, and fail those that have waited too long."""
    # Usually no job waits, and then the write lock is not needed.
    with database.read() as connection:
        if not where(connection, _WAITING):
            return
    is_overdue = jobs.c.started_at < database.now - _MAX_WAIT_SECONDS
    with database.write() as connection:
        for job in where(connection, _WAITING):
            is_this_job = jobs.c.id == job.id
            obstacle = _obstacle(database, connection, job, budget)
            if obstacle:
                failure = {"state": "failed", "reason": obstacle, "finished_at": database.now}
                change(connection, is_this_job & is_overdue, **failure)
                continue
            admitted = change(
                connection, is_this_job, lane=lane(job.spec, job.priority), reason=None
            )
            if admitted:
                deliver(database, connection, admitted)


def _obstacle(
    database: Database, connection: sa.Connection, job: JobRecord, budget: int
) -> str | None:
    """Return why the job must go on waiting, or None if it need not."""
    spec = job.spec.stored
    base = catalog.find_one(connection, spec.key)
    try:
        space.to_evict(database, connection, spec, space.bytes_to_add(spec, base), budget)
    except space.InUse as error:
        return str(error)
    except space.NoRoom:
        pass  # waiting would not help, as its next run will say
    return None
