"""A slot runs one job at a time: it claims the job, watches a child compute it, and records the end.

The slot keeps a *warm* child, which has done its imports before a job comes. Background jobs get a
second child with a lower priority, since a process cannot raise its priority again.

A child that succeeds marks the job as done itself. In every other case the slot must take the job
out of `running`, because no other worker touches it while this worker's heartbeat goes on. So any
error after the claim becomes an `Outcome`, and the slot retries until it has recorded that.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import sqlalchemy as sa

from fbmserve.settings import Settings
from fbmserve.store import jobs, runs
from fbmserve.store.database import Database
from fbmserve.store.jobs import JobRecord
from fbmserve.worker.failures import RETRY_SECONDS, log_failure
from fbmserve.worker.handle import ChildHandle
from fbmserve.worker.outcome import Outcome, of_worker_error

log = logging.getLogger("fbmserve.worker")

# The time between two checks that a run should go on, and so the delay of a cancellation.
_WATCH_SECONDS = 0.25
# An idle background child stays for this long, since background jobs tend to come in batches.
_LINGER_SECONDS = 5
# A fault is excused if it lies with the host or the database, and so it costs the job no attempt. After this
# many runs it counts all the same, since the job itself may well be what causes it.
_MAX_EXCUSED_RUNS = 20


class Slot:
    """A place for one run, with its child processes. With `small_only`, it refuses large jobs."""

    def __init__(
        self,
        database: Database,
        settings: Settings,
        worker: str,
        stop: threading.Event,
        small_only: bool,
    ) -> None:
        self.small_only = small_only
        self._database = database
        self._settings = settings
        self._worker = worker
        self._stop = stop
        self._warm_child = ChildHandle(settings)
        self._background_child: ChildHandle | None = None
        self._background_used_at = 0.0
        # A run holds this lock, so that no other thread ends its child.
        self._children_lock = threading.Lock()

    def run(self, job: int) -> None:
        """Claim the job, unless someone else has, and see the run to its end.

        An error that this raises never leaves the job running.
        """
        run = self._claim(job)
        if run is None:
            return
        started_at = time.monotonic()
        try:
            outcome = self._compute(run)
        except Exception as error:
            log_failure(f"run job {run.id}", error)
            outcome = of_worker_error(error)
        self._settle(run, outcome)
        self._log_end(run, time.monotonic() - started_at)
        self._prepare_warm_child()

    def end_idle_background_child(self) -> None:
        """Give back the memory of a background child that has nothing more to do."""
        if not self._children_lock.acquire(blocking=False):
            return
        try:
            idle_seconds = time.monotonic() - self._background_used_at
            if self._background_child and idle_seconds > _LINGER_SECONDS:
                self._background_child.end()
        finally:
            self._children_lock.release()

    def close(self) -> None:
        """End the children, once any run is over."""
        with self._children_lock:
            self._warm_child.end()
            if self._background_child:
                self._background_child.end()

    def _claim(self, job: int) -> JobRecord | None:
        """Return a new run of the job, or None if this slot should not run it now."""
        if self._stop.is_set():
            return None
        try:
            return runs.claim(self._database, job, self._worker, self.small_only)
        except runs.UnconfirmedClaim as error:
            log_failure(f"confirm the claim of job {job}", error.__cause__ or error)
            self._write_until_done(partial(runs.withdraw, self._database, run=error.run))
            self._stop.wait(RETRY_SECONDS)
            return None

    def _compute(self, run: JobRecord) -> Outcome:
        """Have a child compute the run, and return how that ended."""
        log.info("Job %s started: %s", run.id, run.spec)
        with self._children_lock:
            child = self._child_for(run)
            try:
                outcome = self._watch(child, run)
            except Exception:
                child.end()
                raise
            if outcome.fault:
                # The cause may last as long as the child, such as a limit that it has inherited.
                child.end()
            if run.priority == jobs.BACKGROUND:
                self._background_used_at = time.monotonic()
        return outcome

    def _prepare_warm_child(self) -> None:
        """Replace the warm child if it has ended. If that fails, the next run tries again."""
        with self._children_lock, suppress(OSError):
            if not self._stop.is_set():
                self._warm_child = self._ensure_alive(self._warm_child, background=False)

    def _child_for(self, run: JobRecord) -> ChildHandle:
        if run.priority == jobs.BACKGROUND:
            self._background_child = self._ensure_alive(self._background_child, background=True)
            return self._background_child
        self._warm_child = self._ensure_alive(self._warm_child, background=False)
        return self._warm_child

    def _ensure_alive(self, child: ChildHandle | None, background: bool) -> ChildHandle:
        """Return the child if it is alive, or else a new one."""
        if child and child.alive:
            return child
        if child:
            child.end()
        return ChildHandle(self._settings, background)

    def _watch(self, child: ChildHandle, run: JobRecord) -> Outcome:
        """Give the child the run, and wait for its outcome. End it early if the run should not go on."""
        child.start(run)
        owns_job = True
        while True:
            outcome = child.wait_for_outcome(_WATCH_SECONDS)
            if outcome:
                # A fault during a shutdown may be due to the shutdown, so it is not counted.
                return Outcome() if self._stop.is_set() else outcome
            # A run that has just published no longer owns its job either. So the loss of the job
            # takes effect only here, after one more wait in which the child could answer.
            if self._stop.is_set() or not owns_job:
                break
            # The computation goes on while the database is away.
            with suppress(sa.exc.SQLAlchemyError, OSError), self._database.read() as connection:
                owns_job = runs.current(connection, run) is not None
                if owns_job and _should_make_way(connection, child, run):
                    log.info(
                        "Job %s gets too little of a core in the background, and someone waits",
                        run.id,
                    )
                    break
        child.end()
        return Outcome()

    def _settle(self, run: JobRecord, outcome: Outcome) -> None:
        """Queue the job again or fail it, unless it has ended or has passed to another run."""
        release = partial(runs.release, self._database, run=run)
        # There is no fault after a success, a shutdown, the loss of the job, or making way for another job.
        # `release` does nothing unless this run still owns a job that is running.
        if not outcome.fault:
            self._write_until_done(release)
        # `claim` counts all runs of the job, and `attempts` only those that were not excused.
        elif outcome.excused and run.claim <= _MAX_EXCUSED_RUNS:
            log.warning(
                "Job %s will run again, at no cost of an attempt. %s", run.id, outcome.fault
            )
            # The cause may not be over, even if the database already answers us.
            self._stop.wait(RETRY_SECONDS)
            self._write_until_done(partial(release, reason=outcome.fault))
        else:
            log.warning("Job %s, attempt %s: %s", run.id, run.attempts, outcome.fault)
            crash = partial(
                runs.crash,
                self._database,
                run=run,
                reason=outcome.fault,
                max_attempts=self._settings.max_attempts,
            )
            self._write_until_done(crash)

    def _write_until_done(self, write: Callable[[sa.Connection], None]) -> None:
        """Retry a transaction until it commits.

        A worker that is stopping gives up. Its heartbeat ends, and so the next worker rescues the job.
        """
        while True:
            try:
                with self._database.write() as connection:
                    write(connection)
                return
            except Exception as error:
                log_failure("record the end of a job yet", error)
            if self._stop.wait(RETRY_SECONDS):
                return

    def _log_end(self, run: JobRecord, seconds: float) -> None:
        try:
            job = jobs.get(self._database, [run.id]).get(run.id)
        except Exception as error:
            log_failure(f"look up how job {run.id} ended", error)
            return
        if job:
            log.info("Job %s is %s after %.2f s. %s", job.id, job.state, seconds, job.reason or "")


def _should_make_way(connection: sa.Connection, child: ChildHandle, run: JobRecord) -> bool:
    """Return whether this is a background run that is starved while someone waits for it or its slot."""
    if run.priority != jobs.BACKGROUND:
        return False
    return runs.holds_up(connection, run) and child.is_starved()
