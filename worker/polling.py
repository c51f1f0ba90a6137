"""Delivery on SQLite: one worker holds a lock, and its slots take jobs from the table."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout

from fbmserve.store import runs
from fbmserve.store.database import Database, cause
from fbmserve.worker.slot import Slot

log = logging.getLogger("fbmserve.worker")

# A look at the table costs far more than one at the time of the last write, which may miss a write in the same tick.
_GLANCE_SECONDS, _GLANCES = 0.01, 10


@contextmanager
def sole_worker(database: Database, stop: threading.Event) -> Iterator[None]:
    """Wait for the store's lock, or until told to stop. The system frees it when its holder dies."""
    lock, announced = FileLock(f"{database.path}.worker.lock"), False
    while not stop.is_set() and not lock.is_locked:
        try:
            lock.acquire(timeout=0.2)
        except Timeout:
            if not announced:
                log.info("Another worker has this SQLite store. Standing by.")
            announced = True
    try:
        if lock.is_locked:
            runs.forget_workers(database)
        yield
    finally:
        lock.release()


def deliver(database: Database, slots: list[Slot], stop: threading.Event) -> None:
    threads = [threading.Thread(target=_take_jobs, args=(database, slot, stop)) for slot in slots]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def _take_jobs(database: Database, slot: Slot, stop: threading.Event) -> None:
    try:
        while not stop.is_set():
            try:
                written = _last_write(database)
                if job := runs.next_job(database, slot.small_only):
                    slot.run(job)
                    continue
                for _ in range(_GLANCES):
                    if stop.wait(_GLANCE_SECONDS) or _last_write(database) != written:
                        break
            except sa.exc.SQLAlchemyError as error:
                log.warning("Cannot take a job: %s", cause(error))
                stop.wait(1)
    finally:
        stop.set()  # a worker that has lost a slot must not go on looking alive


def _last_write(database: Database) -> int:
    try:
        return Path(f"{database.path}-wal").stat().st_mtime_ns
    except OSError:
        return 0
