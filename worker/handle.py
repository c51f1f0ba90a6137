"""A slot's hold on one child process: giving it a run, hearing its answer, and noticing its death or a hang."""

import json
import os
import select
import threading
import time
from contextlib import suppress
from dataclasses import asdict

from fbmserve.settings import Settings
from fbmserve.store.jobs import JobRecord
from fbmserve.worker import process
from fbmserve.worker.activity import Activity
from fbmserve.worker.outcome import Outcome

_BACKGROUND_NICE = 10


class Handle:
    def __init__(self, settings: Settings, background: bool = False) -> None:
        self._patience, self._job_timeout = settings.worker_timeout, settings.job_timeout
        self._process = process.spawn("fbmserve.worker.child", settings)
        self._activity = Activity(self._process.pid)
        self._ending = threading.Thread(target=process.end, args=(self._process,), daemon=False)
        self._started = self._cpu_before = self._still = self._allowed = 0.0
        if background:
            # At once, so that its threads inherit it. Only a privileged process could undo it.
            with suppress(ProcessLookupError):
                nice = os.getpriority(os.PRIO_PROCESS, 0) + _BACKGROUND_NICE
                os.setpriority(os.PRIO_PROCESS, self._process.pid, nice)

    @property
    def alive(self) -> bool:
        return self._ending.ident is None and self._process.poll() is None

    def start(self, run: JobRecord) -> None:
        assert self._process.stdin
        self._started = time.monotonic()
        self._cpu_before = self._activity.cpu_seconds()
        # Some thirty times what the work takes. That of products and eigenvalues grows faster than their entries.
        spec = run.spec.stored
        self._still, self._allowed = (
            0.0,
            self._job_timeout
            * (1 + spec.work / 2**24 + (spec.method != "explicit") * (spec.order / 2048) ** 3),
        )
        with suppress(BrokenPipeError):  # then its answer is the end of the file
            self._process.stdin.write(json.dumps(asdict(run)).encode() + b"\n")

    def outcome(self, seconds: float) -> Outcome | None:
        """How the run ended, if it does within this time."""
        assert self._process.stdout
        if time.monotonic() - self._started > self._allowed / 4 and self._worked() > self._allowed:
            self.end()
            return Outcome(
                f"The process that computed it took a core for {self._allowed:.0f} s without an end, and was ended."
            )
        if select.select([self._process.stdout], [], [], seconds)[0]:
            self._still = 0.0
            line = self._process.stdout.readline()
            if not line:
                return self._death()
            return Outcome(**json.loads(line)) if line.strip() else None
        if self._process.poll() is not None:  # a helper of its own may keep the pipe open
            return self._death()
        # Counted in rounds and not by the clock, which also runs while we are paused together with the child.
        self._still = 0.0 if self._activity.working() else self._still + seconds
        if self._still < self._patience:
            return None
        self.end()
        return Outcome(
            f"The process that computed it did nothing for {self._patience:g} s, and was ended."
        )

    def starved(self) -> bool:
        """Whether this run has spent more time without a core than it would take to do its work again."""
        return time.monotonic() - self._started > 2 * self._worked()

    def _worked(self) -> float:
        return self._activity.cpu_seconds() - self._cpu_before

    def end(self) -> None:
        """Does not wait: even dying takes long for a process that gets no core. Our own exit does wait."""
        if self._ending.ident is None:
            self._ending.start()

    def _death(self) -> Outcome:
        status = self._process.wait()
        self.end()
        if status < 0:
            return Outcome(
                f"The process that computed it was killed by signal {-status}, perhaps for lack of memory."
            )
        return Outcome(f"The process that computed it exited with status {status}.")
