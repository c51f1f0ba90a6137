"""Delivery of jobs on SQLite, where each slot has a thread that polls the table.

A lock file lets only one worker use a store. A query costs far more than a look at the modification
time of the write-ahead log, so an idle slot watches that time between its queries.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout

from fbmserve.store import runs
from fbmserve.store.database import Database
from fbmserve.worker.failures import repeating
from fbmserve.worker.slot import Slot

log = logging.getLogger("fbmserve.worker")

# The time between two looks at the log's modification time, and so the usual delay of a new job.
_POLL_SECONDS = 0.01
# Two writes in one tick of the clock have the same time, so a query follows this many looks anyway.
_POLLS_PER_QUERY = 10
# A worker that stands by notices within this time that it should stop.
_LOCK_WAIT_SECONDS = 0.2


@contextmanager
def sole_worker(database: Database, stop: threading.Event) -> Iterator[None]:
    """Wait for the store's lock, or until `stop` is set. The system frees it if its holder dies."""
    lock = FileLock(f"{database.path}.worker.lock")
    announced = False
    while not stop.is_set() and not lock.is_locked:
        try:
            lock.acquire(timeout=_LOCK_WAIT_SECONDS)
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
    """Give queued jobs to the slots until `stop` is set."""
    with ExitStack() as threads:
        for slot in slots:
            run_next_job = partial(_run_next_job, database, slot, stop)
            threads.enter_context(repeating("take a job", run_next_job, stop))
        stop.wait()


def _run_next_job(database: Database, slot: Slot, stop: threading.Event) -> None:
    """Run the next job that suits the slot. If there is none, wait briefly for the store to change."""
    modified_before_query = _modification_time(database)
    job = runs.next_job(database, slot.small_only)
    if job is not None:
        slot.run(job)
        return
    for _ in range(_POLLS_PER_QUERY):
        if stop.wait(_POLL_SECONDS) or _modification_time(database) != modified_before_query:
            return


def _modification_time(database: Database) -> int:
    """Return the time of the last write to the store in nanoseconds, or 0 if it is unknown."""
    try:
        return Path(f"{database.path}-wal").stat().st_mtime_ns
    except OSError:
        return 0
