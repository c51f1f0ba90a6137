"""Progress reports and cancellation for long computations, and a parallel map that supports both.

An interface (the server or the library) creates a `Watch`, and puts it into the context variable
`WATCH` before it starts a computation. The computation calls `checkpoint` between its blocks of
work. That call writes the progress into the watch, and raises `Stopped` if nobody waits for the
result any more. Without a watch it does nothing, so numerical code can always call it.

A new thread does not inherit context variables. To keep the watch, run the thread's work through
`copy_context().run`, as `map_ahead` does.

Such work can outlive the code that started it, which may fail, be cancelled, or drop a generator.
So whoever starts it also passes its future to `track`. `Watch.has_running_work` then tells the
interface when the computation has really ended, and no longer uses any memory.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# How many threads one computation may use. The cap of 4 is a choice, and was not derived.
CORES = min(os.cpu_count() or 1, 4)
# How many results `map_ahead` may have pending while its consumer works. This bounds their memory.
_MAX_ITEMS_AHEAD = 2 * CORES

# A polite computation pauses once it has run this long. Python's own switch interval is 0.005 s.
_TURN_SECONDS = 0.004
# The pause only has to let a waiting thread wake up and take the GIL.
_PAUSE_SECONDS = 1e-5


class Stopped(Exception):
    """Raised by `checkpoint` to end a computation whose result nobody waits for."""


class AnyFuture(Protocol):
    """A future of `concurrent.futures` or of `asyncio`."""

    def done(self) -> bool: ...

    def add_done_callback(self, callback: Callable[[Any], object], /) -> None: ...


@dataclass(eq=False)
class Watch:
    """The state that a computation shares with the interface that waits for it.

    Attributes
    ----------
    stopped
        The interface sets this to cancel the computation.
    doing
        The computation's current stage, in words for a progress bar.
    done
        The finished fraction of that stage, from 0 to 1, or None if it is unknown.
    yields_gil
        Whether the computation should pause regularly, because other threads need the GIL.
    last_pause
        When it last paused, by `time.monotonic`.
    sharers
        If several requests wait for this one computation, the watch of each request.
    running
        The futures of the computation's unfinished work on other threads and tasks.
    """

    stopped: bool = False
    doing: str = "Computing"
    done: float | None = None
    yields_gil: bool = False
    last_pause: float = field(default_factory=time.monotonic)
    sharers: list["Watch"] = field(default_factory=list)
    running: set[AnyFuture] = field(default_factory=set)

    @property
    def is_abandoned(self) -> bool:
        """Whether the computation was cancelled, or every request that shares it was."""
        if self.stopped:
            return True
        if not self.sharers:
            return False
        return all(sharer.is_abandoned for sharer in self.sharers)

    def has_running_work(self) -> bool:
        """Return whether any work that was passed to `track` is still running or queued."""
        # A future wakes its waiter just before its callback removes it, so remove it here too.
        # Work that starts more work adds it before it ends, so the set is never empty too early.
        for future in self.running.copy():
            if future.done():
                self.running.discard(future)
        return bool(self.running)


WATCH: ContextVar[Watch | None] = ContextVar("watch", default=None)
# A context manager that the threads of `map_ahead` enter for each item. An interface uses it for a
# setting that belongs to each thread and is not inherited, such as the thread count of BLAS.
HELPER_SETTINGS: ContextVar[AbstractContextManager[None] | None] = ContextVar(
    "helper_settings", default=None
)


def checkpoint(doing: str = "", done: float | None = None) -> None:
    """Raise `Stopped` if nobody waits for this computation, and otherwise report its progress.

    `doing` names the current stage, and `done` is its finished fraction. Without `doing`, the last
    report stays as it is.
    """
    watch = WATCH.get()
    if watch is None:
        return
    if watch.is_abandoned:
        raise Stopped

    # Python forces a thread to hand over the GIL only after it has held it for a whole switch
    # interval. A thread that often releases it for an instant, as calls to NumPy do, is never
    # forced, and can starve the others. A real sleep gives them their turn.
    if watch.yields_gil and time.monotonic() > watch.last_pause + _TURN_SECONDS:
        time.sleep(_PAUSE_SECONDS)
        watch.last_pause = time.monotonic()

    if doing:
        watch.doing = doing
        watch.done = done


def track(future: AnyFuture) -> None:
    """Count this future as running work of the current watch, until it is done."""
    watch = WATCH.get()
    if watch is not None:
        watch.running.add(future)
        future.add_done_callback(watch.running.discard)


def map_ahead(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield `function(item)` for each item in order, computing a few ahead on other threads.

    Each call has a thread pool of its own, so its items never queue behind another request's. If
    the consumer stops early, the items that have not started are cancelled. Those that have are
    not waited for, since the generator may be closed on the server's event loop.
    """
    settings = HELPER_SETTINGS.get() or nullcontext()

    def compute(item: Item) -> Result:
        checkpoint()  # a generator that is never closed cancels nothing
        with settings:
            return function(item)

    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(CORES, thread_name_prefix="ahead")
    try:
        for item in items:
            checkpoint()
            pending.append(pool.submit(copy_context().run, compute, item))
            track(pending[-1])
            if len(pending) > _MAX_ITEMS_AHEAD:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
