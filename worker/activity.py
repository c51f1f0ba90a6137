"""What the system knows of a process, its threads and its descendants: whether they work, and how much."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import psutil  # type: ignore[import-untyped, unused-ignore]


class Activity:
    def __init__(self, pid: int) -> None:
        self._root = psutil.Process(pid)
        self._seen: dict[int, float] = {}

    def working(self) -> bool:
        """Whether any of them has used a core since the last look, or waits for one."""
        for process in self.family():
            with suppress(psutil.Error):
                before = self._seen.get(process.pid)
                self._seen[process.pid] = _cpu_seconds(process)
                if self._seen[process.pid] != before or _wants_a_core(process):
                    return True
        return False

    def cpu_seconds(self) -> float:
        total = 0.0
        for process in self.family():
            with suppress(psutil.Error):
                total += _cpu_seconds(process)
        return total

    def family(self) -> Iterator[Any]:
        yield self._root  # first, since finding the others takes a look at every process of the host
        with suppress(psutil.Error):
            yield from self._root.children(recursive=True)


def _cpu_seconds(process: Any) -> float:
    times = process.cpu_times()
    return float(times.user + times.system + times.children_user + times.children_system)


def _wants_a_core(process: Any) -> bool:
    # Linux gives a process the state of its first thread, and lets each thread be looked at as a process.
    threads = (
        [psutil.Process(thread.id) for thread in process.threads()] if psutil.LINUX else [process]
    )
    return any(thread.status() == psutil.STATUS_RUNNING for thread in threads)
