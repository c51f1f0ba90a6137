"""The worker process: its slots, its heartbeat and its housekeeping."""

import logging
import os
import secrets
import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack

import sqlalchemy as sa

from fbmserve import logs
from fbmserve.settings import Settings
from fbmserve.store import jobs, room, space
from fbmserve.store.database import Database, cause
from fbmserve.worker import polling
from fbmserve.worker.heart import Heart
from fbmserve.worker.process import attach, stop_on_signals
from fbmserve.worker.slot import Slot

log = logging.getLogger("fbmserve.worker")

_ADMIT_SECONDS = 0.25


def work(database: Database, settings: Settings, stop: threading.Event) -> None:
    """Run jobs until `stop` is set, or until SIGINT or SIGTERM. Jobs under way go back to the queue."""
    stop_on_signals(stop)
    name = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(3)}"
    with ExitStack() as stack:
        if database.path:
            stack.enter_context(polling.sole_worker(database, stop))
        if stop.is_set():
            return
        heart = Heart(database, settings, name)
        heart.beat()
        stack.callback(heart.sign_off)
        slots = [
            Slot(database, settings, name, stop, small)
            for small in [False] * settings.processes + [True]
        ]
        for slot in slots:
            stack.callback(slot.close)

        def tidy() -> None:
            for slot in slots:
                slot.tidy()
            jobs.delete_old(database, settings.job_retention)
            space.delete_orphans(database)

        def admit() -> None:
            room.admit(database, settings.disk_budget)

        pause = min(settings.worker_timeout / 4, 5)
        for chore, seconds in ((heart.beat, pause), (tidy, pause), (admit, _ADMIT_SECONDS)):
            thread = threading.Thread(target=_repeat, args=(chore, seconds, stop))
            thread.start()
            stack.callback(thread.join)
        stack.callback(stop.set)

        log.info("Worker %s is taking jobs from %s", name, database)
        if database.path:
            polling.deliver(database, slots, stop)
        else:
            from fbmserve.worker import postgres

            postgres.deliver(database, settings, slots, stop)


def _repeat(chore: Callable[[], None], seconds: float, stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            chore()
        except sa.exc.SQLAlchemyError as error:
            log.warning("The store is not available: %s", cause(error))
            stop.wait(max(seconds, 1))
        else:
            stop.wait(seconds)


def _attached() -> None:
    """Work for as long as the parent keeps our input open."""
    settings, stop = Settings(), threading.Event()
    logs.configure(settings.log_level)
    attach(settings, stop.set)
    work(Database(settings.database, settings.worker_timeout), settings, stop)


if __name__ == "__main__":
    _attached()
