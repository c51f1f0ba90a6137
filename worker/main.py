"""The worker process. `fbmserve worker` calls `work`, and `serve` runs this module as its child.

The main thread delivers jobs to the slots. There are `processes` slots for any job, and one more
that takes only small ones. Beside them, a thread for each chore keeps up the heartbeat, does the
housekeeping, and admits the jobs that wait for room on the disk.
"""

import logging
import os
import secrets
import socket
import threading
from contextlib import ExitStack
from functools import partial

from fbmserve import logs
from fbmserve.settings import Settings
from fbmserve.store import jobs, room, space
from fbmserve.store.database import Database
from fbmserve.worker import polling
from fbmserve.worker.failures import repeating
from fbmserve.worker.heartbeat import Heartbeat
from fbmserve.worker.process import attach, stop_on_signals
from fbmserve.worker.slot import Slot

log = logging.getLogger("fbmserve.worker")

# Heartbeats within `worker_timeout`. With several, a late one does not lose the worker its jobs.
_BEATS_PER_TIMEOUT = 4
# With a long timeout, rescues and housekeeping should still come this often.
_MAX_BEAT_SECONDS = 5
# A request may be waiting for a job that waits for room, so the worker looks often.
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

        heartbeat = Heartbeat(database, settings, name)
        heartbeat.beat()
        stack.callback(heartbeat.sign_off)

        slots = []
        for small_only in [False] * settings.processes + [True]:
            slot = Slot(database, settings, name, stop, small_only)
            stack.callback(slot.close)
            slots.append(slot)

        beat_seconds = min(settings.worker_timeout / _BEATS_PER_TIMEOUT, _MAX_BEAT_SECONDS)
        keep_house = partial(_keep_house, database, settings, slots)
        admit = partial(room.admit, database, settings.disk_budget)
        stack.enter_context(repeating("record a heartbeat", heartbeat.beat, stop, beat_seconds))
        stack.enter_context(repeating("tidy the store", keep_house, stop, beat_seconds))
        stack.enter_context(
            repeating("admit the jobs that wait for room", admit, stop, _ADMIT_SECONDS)
        )

        log.info("Worker %s is taking jobs from %s", name, database)
        if database.path:
            polling.deliver(database, slots, stop)
        else:
            # This module needs the packages of the `postgres` extra.
            from fbmserve.worker import postgres

            postgres.deliver(database, settings, slots, stop)


def _keep_house(database: Database, settings: Settings, slots: list[Slot]) -> None:
    """End idle background children, and delete old jobs and the tiles that nothing owns."""
    for slot in slots:
        slot.end_idle_background_child()
    jobs.delete_old(database, settings.job_retention)
    space.delete_orphans(database)


def _work_under_supervision() -> None:
    """Work for as long as the parent keeps our input open."""
    settings = Settings()
    logs.configure(settings.log_level)
    stop = threading.Event()
    attach(settings, stop.set)
    database = Database(settings.database, settings.worker_timeout)
    work(database, settings, stop)


if __name__ == "__main__":
    _work_under_supervision()
