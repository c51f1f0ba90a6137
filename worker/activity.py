"""Measure whether a process is working, and how much CPU time it has used.

A frozen process uses no CPU time, but neither does one that a busy machine leaves waiting for a
core. The scheduler's state tells them apart: only the second has a thread that is runnable.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import psutil  # type: ignore[import-untyped, unused-ignore]


class Activity:
    """The activity of one process, together with its threads and its descendants."""

    def __init__(self, pid: int) -> None:
        self._root = psutil.Process(pid)
        self._last_cpu_seconds: dict[int, float] = {}

    def working(self) -> bool:
        """Return whether any of the processes has used a core since the last call, or waits for one."""
        try:
            return any(self._is_working(process) for process in self.family())
        except OSError:
            # We cannot look, perhaps for lack of file descriptors. That is no sign of a freeze.
            return True

    def cpu_seconds(self) -> float:
        """Return the CPU time that all the processes have used."""
        total = 0.0
        for process in self.family():
            with suppress(psutil.Error):
                total += _cpu_seconds(process)
        return total

    def family(self) -> Iterator[Any]:
        """Yield the process and then its descendants, as `psutil.Process` objects."""
        # The root often settles the question, and finding the others scans every process of the host.
        yield self._root
        with suppress(psutil.Error):
            yield from self._root.children(recursive=True)

    def _is_working(self, process: Any) -> bool:
        try:
            previous_seconds = self._last_cpu_seconds.get(process.pid)
            seconds = _cpu_seconds(process)
            self._last_cpu_seconds[process.pid] = seconds
            return seconds != previous_seconds or _is_runnable(process)
        except psutil.Error:  # it has just exited
            return False


def _cpu_seconds(process: Any) -> float:
    times = process.cpu_times()
    return float(times.user + times.system + times.children_user + times.children_system)


def _is_runnable(process: Any) -> bool:
    """Return whether any thread of the process is on a core, or waits for one."""
    threads = [process]
    if psutil.LINUX:
        # Linux gives a process the state of its first thread, but accepts a thread's id as a pid.
        threads = [psutil.Process(thread.id) for thread in process.threads()]
    return any(thread.status() == psutil.STATUS_RUNNING for thread in threads)
