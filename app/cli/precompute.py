"""`fbmserve precompute`: fill the store before the matrices are requested.

The command queues ordinary background jobs, a few at a time, and starts a worker for them. Any
other worker of the same store takes its share.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from types import FrameType

from fbmserve.numerics.matrices.spec import Spec
from fbmserve.settings import Settings
from fbmserve.store import catalog, jobs
from fbmserve.store.database import Database, StoreError
from fbmserve.worker.process import supervised

# Jobs queued at a time: enough to keep several workers busy, and few to cancel on Ctrl-C.
_MAX_ACTIVE_JOBS = 8
# The pause between two looks at the jobs. It is short because a small matrix takes no longer.
_POLL_SECONDS = 0.05


def store_matrices(
    database: Database,
    settings: Settings,
    specs: Sequence[Spec],
    pin: bool,
    report_progress: Callable[[float], None],
) -> int:
    """Compute and store the matrices that are missing, and return how many those were.

    With `pin`, all of `specs` are pinned, whether they are new or not. `report_progress` is called
    with the number of matrices that are stored, in which a running job counts as a fraction.
    """
    interrupts = _DeferredInterrupts()

    def look_up_and_pin(spec: Spec) -> bool:
        """Return whether a matrix is stored, and pin it if that was requested."""
        interrupts.raise_if_received()
        record = catalog.lookup(database, [spec]).get(spec)
        if record and pin:
            catalog.pin(database, record.id, True)
        return record is not None

    missing = [spec for spec in specs if not look_up_and_pin(spec)]
    if not missing:
        report_progress(len(specs))
        return 0

    backlog = _Backlog(database, settings, missing)
    # On SQLite, only one worker runs jobs. If a server's worker does, this one stands by.
    with supervised("The worker", "fbmserve.worker.main", settings, threading.Event()):
        try:
            while backlog.unfinished_count:
                backlog.submit_jobs()
                time.sleep(_POLL_SECONDS)
                interrupts.raise_if_received()
                running_progress = backlog.poll(on_stored=look_up_and_pin)
                report_progress(len(specs) - backlog.unfinished_count + running_progress)
        finally:
            backlog.cancel_jobs()
    return len(missing)


class _Backlog:
    """The matrices that are still to be stored, and the jobs that are queued for some of them."""

    def __init__(self, database: Database, settings: Settings, specs: Sequence[Spec]) -> None:
        self._database = database
        self._settings = settings
        self._caller = f"precompute {os.getpid()}"
        self._unsubmitted = list(reversed(specs))  # the next one is last, to be popped
        # One job may serve several matrices, if some are corners of another.
        self._specs_by_job: dict[int, list[Spec]] = {}

    @property
    def unfinished_count(self) -> int:
        return len(self._unsubmitted) + sum(map(len, self._specs_by_job.values()))

    def submit_jobs(self) -> None:
        """Queue jobs for the next matrices, until `_MAX_ACTIVE_JOBS` are queued or running."""
        while self._unsubmitted and len(self._specs_by_job) < _MAX_ACTIVE_JOBS:
            spec = self._unsubmitted.pop()
            job = jobs.submit(self._database, spec, self._caller, self._settings, jobs.BACKGROUND)
            self._specs_by_job.setdefault(job.id, []).append(spec)

    def poll(self, on_stored: Callable[[Spec], object]) -> float:
        """Call `on_stored` for each newly stored matrix, and return the other jobs' summed progress.

        Raises StoreError if a job has failed, or if someone has cancelled it.
        """
        running_progress = 0.0
        for job in jobs.get(self._database, self._specs_by_job).values():
            if job.state in ("failed", "cancelled"):
                raise StoreError(f"{job.spec} was not stored. {job.reason}")
            if job.state == "done":
                for spec in self._specs_by_job.pop(job.id):
                    on_stored(spec)
            if job.active:
                running_progress += job.progress
        return running_progress

    def cancel_jobs(self) -> None:
        """Cancel the unfinished jobs that nobody else is waiting for."""
        for job in jobs.get(self._database, self._specs_by_job).values():
            # A request that waits for a job raises its priority.
            if job.caller == self._caller and job.priority == jobs.BACKGROUND:
                jobs.cancel(self._database, job.id)


class _DeferredInterrupts:
    """Catches SIGINT and SIGTERM, and raises KeyboardInterrupt later, where that is safe.

    An exception in the middle of a SQL statement can leave SQLite's write lock with a connection
    that nobody will close. Every writer would then wait for this process, and so would its own
    attempt to cancel its jobs. The same signal a second time ends the process at once.
    """

    def __init__(self) -> None:
        self._is_received = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._receive)

    def raise_if_received(self) -> None:
        if self._is_received:
            raise KeyboardInterrupt

    def _receive(self, number: int, frame: FrameType | None) -> None:
        self._is_received = True
        signal.signal(number, signal.SIG_DFL)
