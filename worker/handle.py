"""The worker's end of one child process, whose own end is `child.py`.

The handle sends the child a run, and waits for its outcome. If the child cannot give one, the handle
does so in its place. That happens in three ways: the child dies, it freezes (it neither uses nor
wants a core for `worker_timeout`), or it spins (it uses far more CPU time than its job should take).
"""

import json
import os
import threading
import time
from contextlib import suppress
from dataclasses import asdict

from fbmserve.numerics.matrices.spec import Spec
from fbmserve.settings import Settings
from fbmserve.store.jobs import JobRecord
from fbmserve.worker import process
from fbmserve.worker.activity import Activity
from fbmserve.worker.outcome import Outcome

# What a background child adds to the worker's niceness. This is also the default of `nice`.
_BACKGROUND_NICENESS = 10

# A run may use one more `job_timeout` for this much `Spec.work`. By default, that is some thirty
# times what the work takes.
_WORK_PER_TIMEOUT = 2**24
# Products and eigenvalues take cubic time. At this order they get one more `job_timeout`.
_CUBIC_ORDER_PER_TIMEOUT = 2048
# Measuring CPU time scans the host's processes. So it begins only when a run that kept this many
# cores busy would reach its limit.
_MAX_BUSY_CORES = 4


class ChildHandle:
    """Starts a child process, gives it one run at a time, and ends it."""

    def __init__(self, settings: Settings, background: bool = False) -> None:
        self._settings = settings
        self._process = process.spawn("fbmserve.worker.child", settings)
        self._is_ended = False
        try:
            self._activity = Activity(self._process.pid)
            if background:
                self._lower_priority()
        except Exception:
            self.end()
            raise

        # These describe the current run.
        self._started_at = 0.0
        self._cpu_seconds_at_start = 0.0
        self._cpu_seconds_limit = 0.0
        self._idle_seconds = 0.0

    @property
    def alive(self) -> bool:
        return not self._is_ended and self._process.poll() is None

    def start(self, run: JobRecord) -> None:
        """Send the child a run."""
        assert self._process.stdin
        self._started_at = time.monotonic()
        self._cpu_seconds_at_start = self._activity.cpu_seconds()
        self._cpu_seconds_limit = _cpu_seconds_limit(run.spec.stored, self._settings.job_timeout)
        self._idle_seconds = 0.0
        # If the child has died, `wait_for_outcome` says so.
        with suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps(asdict(run)).encode() + b"\n")

    def wait_for_outcome(self, seconds: float) -> Outcome | None:
        """Return how the run ended, or None if it has not ended within this time."""
        assert self._process.stdout
        if self._is_spinning():
            self.end()
            return Outcome(
                f"The process that computed it took a core for {self._cpu_seconds_limit:.0f} s "
                "without an end, and was ended."
            )
        if process.is_readable(self._process.stdout.fileno(), seconds):
            self._idle_seconds = 0.0
            return self._read_outcome()
        # A dead child's pipe stays open if one of its own children has inherited it.
        if self._process.poll() is not None:
            return self._outcome_of_death()
        return self._check_for_freeze(seconds)

    def is_starved(self) -> bool:
        """Return whether the run has waited for a core for longer than it would take to redo its work."""
        cpu_seconds = self._cpu_seconds_of_run()
        waiting_seconds = time.monotonic() - self._started_at - cpu_seconds
        return waiting_seconds > cpu_seconds

    def end(self) -> None:
        """Kill the child without waiting, since a process that gets no core is slow even to die.

        The worker's own exit does wait for it.
        """
        if self._is_ended:
            return
        self._is_ended = True
        try:
            threading.Thread(target=process.end, args=(self._process,), daemon=False).start()
        except RuntimeError:  # the system has no thread to spare
            process.end(self._process)

    def _lower_priority(self) -> None:
        """Renice the child before it starts threads, which inherit that. Only root could undo it."""
        niceness = os.getpriority(os.PRIO_PROCESS, 0) + _BACKGROUND_NICENESS
        with suppress(ProcessLookupError):
            os.setpriority(os.PRIO_PROCESS, self._process.pid, niceness)

    def _cpu_seconds_of_run(self) -> float:
        return self._activity.cpu_seconds() - self._cpu_seconds_at_start

    def _is_spinning(self) -> bool:
        elapsed_seconds = time.monotonic() - self._started_at
        if elapsed_seconds * _MAX_BUSY_CORES <= self._cpu_seconds_limit:
            return False
        return self._cpu_seconds_of_run() > self._cpu_seconds_limit

    def _read_outcome(self) -> Outcome | None:
        """Read the child's next line. Returns None for a keep-alive."""
        assert self._process.stdout
        line = self._process.stdout.readline()
        if not line:
            return self._outcome_of_death()
        if line.isspace():
            return None
        return Outcome(**json.loads(line))

    def _check_for_freeze(self, silent_seconds: float) -> Outcome | None:
        """Account for a wait in which the child said nothing, and end the child if it is frozen."""
        # The waits are added up, since the clock also runs while the worker is paused with its child.
        if self._activity.working():
            self._idle_seconds = 0.0
        else:
            self._idle_seconds += silent_seconds
        timeout = self._settings.worker_timeout
        if self._idle_seconds < timeout:
            return None
        self.end()
        return Outcome(
            f"The process that computed it did nothing for {timeout:g} s, and was ended."
        )

    def _outcome_of_death(self) -> Outcome:
        status = self._process.wait()
        self.end()
        if status < 0:
            return Outcome(
                f"The process that computed it was killed by signal {-status}, perhaps for lack of memory."
            )
        return Outcome(f"The process that computed it exited with status {status}.")


def _cpu_seconds_limit(spec: Spec, job_timeout: float) -> float:
    """Return the CPU time after which the computation of this matrix counts as stuck."""
    timeouts = 1 + spec.work / _WORK_PER_TIMEOUT
    if spec.method != "explicit":
        timeouts += (spec.order / _CUBIC_ORDER_PER_TIMEOUT) ** 3
    return timeouts * job_timeout
