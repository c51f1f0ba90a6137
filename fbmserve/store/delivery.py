"""The sending half of delivery on PostgreSQL: have Procrastinate tell a worker to run job N."""

from functools import cache
from typing import TYPE_CHECKING

import sqlalchemy as sa

if TYPE_CHECKING:
    from procrastinate import App

TASK = "run_job"


def defer(connection: sa.Connection, job: int, lane: str, priority: int) -> None:
    """Send a delivery, which commits with the caller's transaction.

    It takes no queueing lock of Procrastinate's, since a job can be claimed only once anyway.
    """
    driver = connection.connection.driver_connection
    _app().configure_task(TASK, queue=lane, priority=priority, connection=driver).defer(job=job)


@cache
def _app() -> "App":
    import procrastinate

    # This app is never opened, since each call brings its own connection.
    return procrastinate.App(connector=procrastinate.SyncPsycopgConnector())
