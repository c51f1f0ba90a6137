"""Jobs that wait for room in the disk budget. They stand aside in the queue, so that those that fit can pass."""

import sqlalchemy as sa

from fbmserve.store import catalog, runs, space
from fbmserve.store.database import Database
from fbmserve.store.jobs import NO_ROOM, JobRecord, change, deliver, lane, where
from fbmserve.store.tables import jobs

# For how many seconds a job waits, when only matrices that are in use could make room.
_PATIENCE = 60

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
    with database.read() as connection:
        if not where(connection, _WAITING):  # as is usual, and then no lock is taken
            return
    with database.write() as connection:
        for job in where(connection, _WAITING):
            this = jobs.c.id == job.id
            if obstacle := _obstacle(database, connection, job, budget):
                overdue = this & (jobs.c.started_at < database.now - _PATIENCE)
                change(
                    connection, overdue, state="failed", reason=obstacle, finished_at=database.now
                )
            elif admitted := change(
                connection, this, lane=lane(job.spec, job.priority), reason=None
            ):
                deliver(database, connection, admitted)


def _obstacle(
    database: Database, connection: sa.Connection, job: JobRecord, budget: int
) -> str | None:
    spec = job.spec.stored
    base = catalog.find(connection, [spec.key]).get(spec.key)
    try:
        space.to_evict(
            database, connection, spec, spec.size - (base.spec.size if base else 0), budget
        )
    except space.InUse as error:
        return str(error)
    except space.NoRoom:
        pass  # waiting would not help, as its next run will say
    return None
