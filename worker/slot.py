"""One warm child process, and the watch kept over each job that it runs."""

import json
import logging
import select
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict

import sqlalchemy as sa

from fbmserve.settings import Settings
from fbmserve.store import jobs, runs
from fbmserve.store.database import Database, cause
from fbmserve.store.jobs import Job
from worker import process

log = logging.getLogger("fbmserve.worker")

_WATCH_SECONDS = 0.25


class Slot:
    def __init__(
        self, database: Database, settings: Settings, worker: str, stop: threading.Event, small_only: bool
    ) -> None:
        self.database, self.settings, self.worker, self.stop = database, settings, worker, stop
        self.small_only = small_only
        self.child = process.spawn("worker.child", settings, answers=True)

    def run(self, job: int) -> None:
        """Claim the job, unless someone else has, and see it to its end."""
        if self.stop.is_set() or not (run := runs.claim(self.database, job, self.worker, self.small_only)):
            return
        log.info("Job %s started: %s", run.id, run.spec)
        if self.child.poll() is not None:
            self._replace_child()
        started, crash = time.monotonic(), self._watch(run)
        if crash:
            log.warning("Job %s, attempt %s: %s", run.id, run.attempts, crash)
            self._record(
                lambda connection: runs.crash(self.database, connection, run, crash, self.settings.max_attempts)
            )
        else:
            # Changes nothing unless we are stopping in mid-job.
            self._record(lambda connection: runs.release(self.database, connection, run))
        if ended := jobs.get(self.database, [run.id]).get(run.id):
            log.info(
                "Job %s is %s after %.2f s. %s",
                run.id,
                ended.state,
                time.monotonic() - started,
                ended.reason or "",
            )

    def close(self) -> None:
        process.end(self.child)

    def _watch(self, run: Job) -> str | None:
        """Returns how the child crashed, if it did."""
        assert self.child.stdin
        assert self.child.stdout
        with suppress(BrokenPipeError):  # then its answer is the end of the file
            self.child.stdin.write(json.dumps(asdict(run)).encode() + b"\n")
        owned = True
        while not select.select([self.child.stdout], [], [], _WATCH_SECONDS)[0]:
            # A child that has just published no longer owns its job either: it gets one more round to say so.
            if self.stop.is_set() or not owned:
                self._replace_child()
                return None
            with suppress(sa.exc.SQLAlchemyError), self.database.read() as connection:
                owned = runs.current(connection, run) is not None
        if answer := self.child.stdout.readline():
            return json.loads(answer) or None
        status = self.child.wait()
        self._replace_child()
        how = (
            f"was killed by signal {-status}, perhaps for lack of memory"
            if status < 0
            else f"exited with status {status}"
        )
        return None if self.stop.is_set() else f"The process that computed it {how}."

    def _replace_child(self) -> None:
        self.close()
        if not self.stop.is_set():
            self.child = process.spawn("worker.child", self.settings, answers=True)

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
