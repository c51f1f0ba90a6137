"""The child process that computes. It reads one job a line, and answers each: null, or what broke."""

import json
import logging
import os
import queue
import sys
import threading
from fractions import Fraction

import sqlalchemy as sa

from fbmserve.numerics.build import in_memory
from fbmserve.numerics.spec import Spec
from fbmserve.settings import Settings
from fbmserve.store.database import Database, cause
from fbmserve.store.jobs import Job
from worker.compute import run_job


def main() -> None:
    os.nice(10)  # where they share a host, the API goes first
    settings = Settings()
    database = Database(settings.database, settings.worker_timeout)
    # Answers get a descriptor of their own, so that a library's stray print cannot pass for one.
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    runs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(runs,), daemon=True).start()
    warm_up()
    while True:
        answers.write(json.dumps(_attempt(database, settings, runs.get())) + "\n")


def warm_up() -> None:
    """Import and compile now, so that no job pays for it."""
    in_memory(Spec("K", Fraction(1, 3), 4))


def _listen(runs: queue.SimpleQueue[Job]) -> None:
    for line in sys.stdin:
        runs.put(Job(**json.loads(line)))
    os._exit(0)  # the worker has gone


def _attempt(database: Database, settings: Settings, run: Job) -> str | None:
    try:
        run_job(database, settings, run)
    except sa.exc.SQLAlchemyError as error:
        return f"The store could not be written, which may mean that its disk is full: {cause(error)}."
    except Exception as error:
        logging.exception("Job %s crashed", run.id)
        return f"The computation crashed: {error!r}."
    return None


if __name__ == "__main__":
    main()
