"""Delivery on PostgreSQL: Procrastinate hands "run job N" to the slots of any number of workers."""

import asyncio
import logging
import queue
import threading
from concurrent.futures import Executor, ThreadPoolExecutor

import procrastinate
import psycopg
from procrastinate.jobs import Status

from fbmserve.settings import Settings
from fbmserve.store import delivery, jobs, runs
from fbmserve.store.database import READ_COMMITTED, Database
from fbmserve.worker.slot import Slot

log = logging.getLogger("fbmserve.worker")


def deliver(
    database: Database, settings: Settings, slots: list[Slot], stop: threading.Event
) -> None:
    """Procrastinate gives up when the database stays away, or after a long pause: start it anew."""
    idle: dict[bool, queue.SimpleQueue[Slot]] = {
        False: queue.SimpleQueue(),
        True: queue.SimpleQueue(),
    }
    for slot in slots:
        idle[slot.small_only].put(slot)
    # Twice the slots: after a restart, a new delivery may wait for a slot that an old one still has.
    with ThreadPoolExecutor(2 * len(slots)) as threads:
        while not stop.is_set():
            try:
                asyncio.run(_session(database, settings, idle, threads, stop))
            except Exception as error:
                log.warning(
                    "Delivery of jobs stopped, and will start again: %s", error.__cause__ or error
                )
            stop.wait(1)


async def _session(
    database: Database,
    settings: Settings,
    idle: dict[bool, queue.SimpleQueue[Slot]],
    threads: Executor,
    stop: threading.Event,
) -> None:
    await asyncio.to_thread(runs.live_workers, database)  # fails at once while the database is away
    address = database.engine.url.set(drivername="postgresql")
    arguments = database.engine.dialect.create_connect_args(address)[1]
    arguments.pop("context", None)
    app = procrastinate.App(
        connector=procrastinate.PsycopgConnector(
            kwargs=arguments, configure=_configure, min_size=1, max_size=4, timeout=5
        )
    )

    def run_in_slot(job: int, small_only: bool) -> None:
        slot = idle[small_only].get()
        try:
            slot.run(job)
        finally:
            idle[small_only].put(slot)

    @app.task(name=delivery.TASK, pass_context=True)
    async def run_job(context: procrastinate.JobContext, job: int) -> None:
        await asyncio.wrap_future(
            threads.submit(run_in_slot, job, context.worker_queues == [jobs.SMALL])
        )

    def lane(queues: list[str], concurrency: int) -> asyncio.Task[None]:
        worker = app.run_worker_async(
            queues=queues,
            concurrency=concurrency,
            delete_jobs="always",
            install_signal_handlers=False,
            fetch_job_polling_interval=1,
            update_heartbeat_interval=settings.worker_timeout / 4,
            stalled_worker_timeout=settings.worker_timeout,
            # The slot's thread carries on with its job regardless, and records how it ends.
            shutdown_graceful_timeout=0.5,
        )
        return asyncio.create_task(worker)

    async def until_stopped() -> None:
        while not await asyncio.to_thread(stop.wait, 0.2):
            pass

    async with app.open_async():
        tasks = [lane([jobs.SMALL, jobs.LARGE], settings.processes), lane([jobs.SMALL], 1)]
        tasks += [
            asyncio.create_task(work) for work in (_mend(app, database, settings), until_stopped())
        ]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=10)
        for task in done:
            task.result()


async def _configure(connection: psycopg.AsyncConnection) -> None:
    await connection.execute(READ_COMMITTED)
    await connection.commit()


async def _mend(app: procrastinate.App, database: Database, settings: Settings) -> None:
    """Replace the deliveries that were lost with a worker, which Procrastinate does not retry."""
    manager = app.job_manager
    while True:
        for stalled in await manager.get_stalled_jobs(
            seconds_since_heartbeat=settings.worker_timeout
        ):
            await manager.finish_job(stalled, Status.FAILED, delete_job=True)
        pending = {
            int(str(job.task_kwargs["job"])) for job in await manager.list_jobs_async(status="todo")
        }
        await asyncio.to_thread(runs.redeliver, database, pending)
        await asyncio.sleep(min(settings.worker_timeout / 4, 2))
