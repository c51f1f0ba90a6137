"""The child process that computes. It reads one run a line, and answers each with its Outcome."""

import json
import logging
import os
import queue
import sys
import threading
import time
from dataclasses import asdict

import sqlalchemy as sa

from fbmserve.numerics.matrices import formulas  # noqa: F401 (it is slow to import, and the first job needs it)
from fbmserve.settings import Settings
from fbmserve.store.database import Database
from fbmserve.store.jobs import JobRecord
from fbmserve.worker.compute import run_job
from fbmserve.worker.outcome import Outcome, of_store_error


def main() -> None:
    settings = Settings()
    database = Database(settings.database, settings.worker_timeout)
    # Answers get a descriptor of their own, so that a library's stray print cannot pass for one.
    answers = os.dup(1)
    os.dup2(2, 1)
    runs: queue.SimpleQueue[JobRecord] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(runs,), daemon=True).start()
    threading.Thread(
        target=_excuse, args=(database, answers, settings.worker_timeout / 3), daemon=True
    ).start()
    while True:
        outcome = _attempt(database, settings, runs.get())
        os.write(answers, json.dumps(asdict(outcome)).encode() + b"\n")


def _listen(runs: queue.SimpleQueue[JobRecord]) -> None:
    for line in sys.stdin:
        runs.put(JobRecord(**json.loads(line)))
    os._exit(0)  # the worker has gone


def _excuse(database: Database, answers: int, seconds: float) -> None:
    """Send empty lines while the store keeps us waiting, which from outside looks like being frozen."""
    pool = database.engine.pool
    assert isinstance(pool, sa.QueuePool)
    while True:
        time.sleep(seconds)
        if pool.checkedout():
            os.write(answers, b"\n")


def _attempt(database: Database, settings: Settings, run: JobRecord) -> Outcome:
    try:
        run_job(database, settings, run)
    except sa.exc.SQLAlchemyError as error:
        return of_store_error(error)
    except Exception as error:
        logging.exception("Job %s crashed", run.id)
        return Outcome(f"The computation crashed: {error!r}.")
    return Outcome()


if __name__ == "__main__":
    main()
