"""The sending half of delivery on PostgreSQL: have Procrastinate tell a worker to run job N."""

from functools import cache
from typing import TYPE_CHECKING

import sqlalchemy as sa

if TYPE_CHECKING:
    from procrastinate import App

TASK = "run_job"


def defer(connection: sa.Connection, job: int, lane: str, priority: int) -> None:
    """Commits with the caller's transaction. Our table deduplicates, so no queueing lock is taken."""
    driver = connection.connection.driver_connection
    _app().configure_task(TASK, queue=lane, priority=priority, connection=driver).defer(job=job)


@cache
def _app() -> "App":
    import procrastinate

    # Never opened: each call brings its own connection.
    return procrastinate.App(connector=procrastinate.SyncPsycopgConnector())
