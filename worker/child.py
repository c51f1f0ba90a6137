"""The child process that computes, one run after another.

It talks to its slot's `ChildHandle` in lines of JSON. Each line of its input is a `JobRecord`, and
it answers each with an `Outcome`. An empty line of output is a keep-alive. The child exits as soon
as its input closes, even in the middle of a run.
"""

import json
import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import asdict
from functools import partial

import sqlalchemy as sa

# This module is slow to import, so it is loaded before the first job needs it.
from fbmserve.numerics.matrices import formulas  # noqa: F401
from fbmserve.settings import Settings
from fbmserve.store.database import Database
from fbmserve.store.jobs import JobRecord
from fbmserve.worker.compute import run_job
from fbmserve.worker.outcome import Outcome, of_store_error

# Keep-alives within `worker_timeout`. With several, one may come late.
_KEEP_ALIVES_PER_TIMEOUT = 3


def main() -> None:
    settings = Settings()
    database = Database(settings.database, settings.worker_timeout)

    # Outcomes get a descriptor of their own, so that a library's stray print cannot pass for one.
    output = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    runs: queue.SimpleQueue[JobRecord] = queue.SimpleQueue()
    _start_vital_thread(partial(_read_runs, runs))
    interval = settings.worker_timeout / _KEEP_ALIVES_PER_TIMEOUT
    _start_vital_thread(partial(_keep_alive, database, output, interval))

    while True:
        outcome = _attempt(database, settings, runs.get())
        os.write(output, json.dumps(asdict(outcome)).encode() + b"\n")


def _start_vital_thread(target: Callable[[], None]) -> None:
    """Start a thread whose failure ends the process, which the worker then replaces."""

    def run_or_exit() -> None:
        try:
            target()
        except BrokenPipeError:  # the worker has gone
            os._exit(0)
        except Exception:
            logging.exception("A thread of the worker's child crashed")
            os._exit(1)

    threading.Thread(target=run_or_exit, daemon=True).start()


def _read_runs(runs: queue.SimpleQueue[JobRecord]) -> None:
    """Queue each run that the worker sends, and end the process when the worker has gone."""
    for line in sys.stdin:
        runs.put(JobRecord(**json.loads(line)))
    os._exit(0)


def _keep_alive(database: Database, output: int, interval: float) -> None:
    """Send empty lines during a wait for the database, which would otherwise look like a freeze."""
    pool = database.engine.pool
    assert isinstance(pool, sa.QueuePool)
    while True:
        time.sleep(interval)
        if pool.checkedout():
            os.write(output, b"\n")


def _attempt(database: Database, settings: Settings, run: JobRecord) -> Outcome:
    """Run the job, and report any error as an outcome."""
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
