"""How long work tells how far it is, and learns that nobody waits for it any more."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")

CORES = min(os.cpu_count() or 1, 4)
_TURN_SECONDS = 0.004


class Stopped(Exception):
    """Ends work that nobody waits for."""


@dataclass(eq=False)
class Watch:
    """Shared by the work and the door that waits for it."""

    stopped: bool = False
    doing: str = "Computing"
    done: float | None = None  # from 0 to 1, where that is known
    is_polite: bool = False  # whether other work waits for the interpreter
    rested: float = field(default_factory=time.monotonic)
    sharers: list["Watch"] = field(default_factory=list)  # of work that several wait for

    @property
    def is_abandoned(self) -> bool:
        return self.stopped or (
            bool(self.sharers) and all(each.is_abandoned for each in self.sharers)
        )


WATCH: ContextVar[Watch | None] = ContextVar("watch", default=None)


def checkpoint(doing: str = "", done: float | None = None) -> None:
    """Long work calls this between its blocks."""
    if watch := WATCH.get():
        if watch.is_abandoned:
            raise Stopped
        # A thread that often lets go of the interpreter for an instant is never made to hand it over.
        if watch.is_polite and time.monotonic() > watch.rested + _TURN_SECONDS:
            time.sleep(1e-5)
            watch.rested = time.monotonic()
        if doing:
            watch.doing, watch.done = doing, done


def map_ahead(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """Like map, on several cores, and only a few items ahead of the reader. Its threads wait for no other request."""
    pending: deque[Future[U]] = deque()
    pool = ThreadPoolExecutor(CORES, "ahead")
    try:
        for item in items:
            checkpoint()
            pending.append(pool.submit(copy_context().run, function, item))
            if len(pending) > 2 * CORES:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
