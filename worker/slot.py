"""A place for one job at a time: its child processes, and the watch kept over each run."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import sqlalchemy as sa

from fbmserve.settings import Settings
from fbmserve.store import jobs, runs
from fbmserve.store.database import Database, cause
from fbmserve.store.jobs import JobRecord
from fbmserve.worker.handle import Handle
from fbmserve.worker.outcome import Outcome

log = logging.getLogger("fbmserve.worker")

_WATCH_SECONDS = 0.25
# For how long the child for background jobs is kept without one.
_LINGER_SECONDS = 5
# After this many runs an outage does count against a job, which may well be what brings the database down.
_FREE_RUNS = 20


class Slot:
    """Keeps a warm child at our own priority. Background jobs get a second one, which yields to other programs."""

    def __init__(
        self,
        database: Database,
        settings: Settings,
        worker: str,
        stop: threading.Event,
        small_only: bool,
    ) -> None:
        self.database, self.settings, self.worker, self.stop = database, settings, worker, stop
        self.small_only = small_only
        self._warm = Handle(settings)
        self._background: Handle | None = None
        self._background_used = 0.0
        self._busy = threading.Lock()

    def run(self, job: int) -> None:
        """Claim the job, unless someone else has, and see it to its end."""
        if self.stop.is_set() or not (
            run := runs.claim(self.database, job, self.worker, self.small_only)
        ):
            return
        log.info("Job %s started: %s", run.id, run.spec)
        started = time.monotonic()
        with self._busy:
            outcome = self._watch(self._child_for(run), run)
            if run.priority == jobs.BACKGROUND:
                self._background_used = time.monotonic()
            if not self.stop.is_set():
                self._keep_warm()
        self._settle(run, outcome)
        if ended := jobs.get(self.database, [run.id]).get(run.id):
            seconds = time.monotonic() - started
            log.info(
                "Job %s is %s after %.2f s. %s", run.id, ended.state, seconds, ended.reason or ""
            )

    def tidy(self) -> None:
        """Give back the memory of a background child that has nothing more to do."""
        if self._busy.acquire(blocking=False):
            if self._background and time.monotonic() - self._background_used > _LINGER_SECONDS:
                self._background.end()
            self._busy.release()

    def close(self) -> None:
        with self._busy:
            self._warm.end()
            if self._background:
                self._background.end()

    def _child_for(self, run: JobRecord) -> Handle:
        if run.priority != jobs.BACKGROUND:
            self._keep_warm()
            return self._warm
        self._background = self._renewed(self._background, background=True)
        return self._background

    def _keep_warm(self) -> None:
        self._warm = self._renewed(self._warm, background=False)

    def _renewed(self, child: Handle | None, background: bool) -> Handle:
        if child and child.alive:
            return child
        if child:
            child.end()
        return Handle(self.settings, background)

    def _watch(self, child: Handle, run: JobRecord) -> Outcome:
        child.start(run)
        go_on = True
        while not (outcome := child.outcome(_WATCH_SECONDS)):
            # A child that has just published no longer owns its job either: it gets one more round to say so.
            if self.stop.is_set() or not go_on:
                child.end()
                return Outcome()
            with suppress(sa.exc.SQLAlchemyError), self.database.read() as connection:
                go_on = runs.current(connection, run) is not None
                if (
                    go_on
                    and run.priority == jobs.BACKGROUND
                    and runs.holds_up(connection, run)
                    and child.starved()
                ):
                    log.info(
                        "Job %s gets too little of a core in the background, and someone waits",
                        run.id,
                    )
                    child.end()
                    return Outcome()
        return Outcome() if self.stop.is_set() else outcome

    def _settle(self, run: JobRecord, outcome: Outcome) -> None:
        """Put back in the queue a job that the run did not bring to an end."""
        if not outcome.fault:
            self._record(partial(runs.release, self.database, run=run))
        elif outcome.outage and run.claim <= _FREE_RUNS:
            log.warning(
                "Job %s will run again, at no cost of an attempt. %s", run.id, outcome.fault
            )
            self.stop.wait(
                1
            )  # the database may answer us, and still refuse the child a new connection
            self._record(partial(runs.release, self.database, run=run, reason=outcome.fault))
        else:
            log.warning("Job %s, attempt %s: %s", run.id, run.attempts, outcome.fault)
            limit = self.settings.max_attempts
            self._record(
                partial(
                    runs.crash, self.database, run=run, reason=outcome.fault, max_attempts=limit
                )
            )

    def _record(self, outcome: Callable[[sa.Connection], None]) -> None:
        """Insist: while this worker lives, no one else would take the job out of `running`."""
        while True:
            try:
                with self.database.write() as connection:
                    return outcome(connection)
            except sa.exc.SQLAlchemyError as error:
                log.warning("Cannot record the end of a job yet: %s", cause(error))
                if self.stop.wait(1):
                    return
