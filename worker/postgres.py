"""Delivery of jobs on PostgreSQL, where Procrastinate serves the slots of any number of workers.

A *delivery* is a Procrastinate job that says only "run job N". Our own table decides whether job N
still needs a run, so a second delivery is harmless, and a lost one can simply be sent again.

Procrastinate gives up when the database stays away, or after the process has been paused. So it runs
in a *session*, and a new session starts whenever one ends. The slots' threads outlast the sessions,
and a job that is under way carries on.
"""

import asyncio
import logging
import queue
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any

import procrastinate
import psycopg
from procrastinate.jobs import Status
from procrastinate.manager import JobManager

from fbmserve.settings import Settings
from fbmserve.store import delivery, jobs, runs
from fbmserve.store.database import READ_COMMITTED, Database
from fbmserve.worker.failures import RETRY_SECONDS, log_failure
from fbmserve.worker.slot import Slot

log = logging.getLogger("fbmserve.worker")

# A notification announces each delivery. Polling this often finds one whose notification was lost.
_POLL_SECONDS = 1
# Procrastinate's own heartbeats within `worker_timeout`, and the searches for lost deliveries.
_BEATS_PER_TIMEOUT = 4
# With a long timeout, a lost delivery should still be replaced within this time.
_MAX_REDELIVERY_SECONDS = 2
# A session notices within this time that the worker should stop.
_STOP_POLL_SECONDS = 0.2
# An ending session hardly waits for its deliveries: each slot records the end of its job anyway.
_DELIVERY_SHUTDOWN_SECONDS = 0.5
# An ending session waits this long for its tasks, which may be waiting for the database.
_SESSION_SHUTDOWN_SECONDS = 10
# Procrastinate's queries are short, so a few connections serve any number of slots.
_MAX_CONNECTIONS = 4
# A query that gets no connection in this time fails, which ends the session.
_CONNECTION_WAIT_SECONDS = 5


class _Lane:
    """Slots that take the same jobs, with the names of the queues that feed them."""

    def __init__(self, queues: list[str], slots: list[Slot]) -> None:
        self.queues = queues
        self.slot_count = len(slots)
        # Each lane has its own threads, so that deliveries that wait for one cannot block another.
        self._threads = ThreadPoolExecutor(len(slots))
        self._idle_slots: queue.SimpleQueue[Slot] = queue.SimpleQueue()
        for slot in slots:
            self._idle_slots.put(slot)

    async def run(self, job: int) -> None:
        """Run the job in the next slot that is free."""
        await asyncio.wrap_future(self._threads.submit(self._run_in_slot, job))

    def close(self) -> None:
        """Wait for the runs that are under way."""
        self._threads.shutdown()

    def _run_in_slot(self, job: int) -> None:
        slot = self._idle_slots.get()
        try:
            slot.run(job)
        except Exception as error:
            # If the job is still queued, it gets a new delivery.
            log_failure("take a job", error)
        finally:
            self._idle_slots.put(slot)


class _WatchedJobManager(JobManager):
    """A job manager that reports a failure of Procrastinate's heartbeat, or of its listener.

    Each of those runs in a task of its own. Procrastinate stops watching its tasks once the first
    has ended, and the one for periodic jobs ends at once, since we have none. So it would go on
    without a heartbeat, or without notifications, and say nothing.
    """

    def __init__(self, connector: procrastinate.BaseConnector) -> None:
        super().__init__(connector)
        self._errors: asyncio.Queue[Exception] = asyncio.Queue()

    async def raise_first_error(self) -> None:
        """Wait until the heartbeat or the listener fails, and raise its error."""
        raise await self._errors.get()

    async def update_heartbeat(self, worker_id: int) -> None:
        with self._reporting_errors():
            await super().update_heartbeat(worker_id)

    async def listen_for_jobs(self, **options: Any) -> None:
        with self._reporting_errors():
            await super().listen_for_jobs(**options)

    @contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._errors.put_nowait(error)


def deliver(
    database: Database, settings: Settings, slots: list[Slot], stop: threading.Event
) -> None:
    """Give queued jobs to the slots until `stop` is set."""
    general_lane = _Lane([jobs.SMALL, jobs.LARGE], [slot for slot in slots if not slot.small_only])
    small_lane = _Lane([jobs.SMALL], [slot for slot in slots if slot.small_only])
    lanes = [general_lane, small_lane]
    with closing(general_lane), closing(small_lane):
        while not stop.is_set():
            try:
                asyncio.run(_run_session(database, settings, lanes, stop))
            except Exception as error:
                reason = error.__cause__ or error
                log.warning("Delivery of jobs stopped, and will start again: %s", reason)
            stop.wait(RETRY_SECONDS)


async def _run_session(
    database: Database, settings: Settings, lanes: list[_Lane], stop: threading.Event
) -> None:
    """Run Procrastinate until `stop` is set, or until any part of it ends or fails."""
    # While the database is away, this query fails at once, where Procrastinate's pool would wait.
    await asyncio.to_thread(runs.live_workers, database)

    app = _create_app(database, lanes)
    manager = _WatchedJobManager(app.connector)
    app.job_manager = manager
    async with app.open_async():
        coroutines = [_serve_lane(app, lane, settings) for lane in lanes]
        coroutines.append(_replace_lost_deliveries(app, database, settings))
        coroutines.append(manager.raise_first_error())
        coroutines.append(_wait_until_set(stop))
        tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]

        ended_tasks, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=_SESSION_SHUTDOWN_SECONDS)
        for task in ended_tasks:
            task.result()  # raises the task's error, if it had one


def _create_app(database: Database, lanes: list[_Lane]) -> procrastinate.App:
    """Return a Procrastinate app on the store's database, whose one task runs a job in a lane."""
    url = database.engine.url.set(drivername="postgresql")
    _, connect_options = database.engine.dialect.create_connect_args(url)
    connect_options.pop("context", None)  # SQLAlchemy's type adapters
    connector = procrastinate.PsycopgConnector(
        kwargs=connect_options,
        configure=_configure_connection,
        min_size=1,
        max_size=_MAX_CONNECTIONS,
        timeout=_CONNECTION_WAIT_SECONDS,
    )
    app = procrastinate.App(connector=connector)

    @app.task(name=delivery.TASK, pass_context=True)
    async def run_job(context: procrastinate.JobContext, job: int) -> None:
        [lane] = [lane for lane in lanes if lane.queues == context.worker_queues]
        await lane.run(job)

    return app


async def _configure_connection(connection: psycopg.AsyncConnection) -> None:
    await connection.execute(READ_COMMITTED)
    await connection.commit()


async def _serve_lane(app: procrastinate.App, lane: _Lane, settings: Settings) -> None:
    await app.run_worker_async(
        queues=lane.queues,
        concurrency=lane.slot_count,
        delete_jobs="always",
        install_signal_handlers=False,
        fetch_job_polling_interval=_POLL_SECONDS,
        update_heartbeat_interval=settings.worker_timeout / _BEATS_PER_TIMEOUT,
        stalled_worker_timeout=settings.worker_timeout,
        shutdown_graceful_timeout=_DELIVERY_SHUTDOWN_SECONDS,
    )


async def _replace_lost_deliveries(
    app: procrastinate.App, database: Database, settings: Settings
) -> None:
    """Keep replacing the deliveries that were lost with a worker. Procrastinate does not retry them."""
    manager = app.job_manager
    timeout = settings.worker_timeout
    while True:
        for stalled in await manager.get_stalled_jobs(seconds_since_heartbeat=timeout):
            await manager.finish_job(stalled, Status.FAILED, delete_job=True)
        pending_deliveries = await manager.list_jobs_async(status="todo")
        pending_jobs = {int(str(pending.task_kwargs["job"])) for pending in pending_deliveries}
        await asyncio.to_thread(runs.redeliver, database, pending_jobs)
        await asyncio.sleep(min(timeout / _BEATS_PER_TIMEOUT, _MAX_REDELIVERY_SECONDS))


async def _wait_until_set(stop: threading.Event) -> None:
    # A thread cannot be cancelled, so each of its waits is short.
    while not await asyncio.to_thread(stop.wait, _STOP_POLL_SECONDS):
        pass
