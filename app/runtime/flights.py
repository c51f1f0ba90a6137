"""Let requests that need the same result at the same time share one computation.

This pattern is known as single flight. The first request for a key starts a task, the *flight*, and
later requests wait for that task. The flight has a `Watch` of its own, which lists the watches of
those requests. So its checkpoints raise `Stopped` only when all of their callers have left.

The flight's work counts as that of the request that started it. So that request's share of the
memory budget covers the flight to its end, even if the request itself has ended before.
"""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from typing import Any, NamedTuple, TypeVar

from fbmserve.numerics.progress import WATCH, Stopped, Watch, checkpoint, track

T = TypeVar("T")


class _Flight(NamedTuple):
    task: asyncio.Task[Any]
    watch: Watch


class Flights:
    """The computations that are in progress, by key. Use it only on the event loop."""

    def __init__(self) -> None:
        self._in_progress: dict[Hashable, _Flight] = {}

    async def share(self, key: Hashable, start: Callable[[], Awaitable[T]]) -> T:
        """Return the result of the flight for `key`. If there is none, `start()` becomes one."""
        request_watch = WATCH.get() or Watch()
        while True:
            if key not in self._in_progress:
                self._in_progress[key] = self._launch(key, start, request_watch)
            flight = self._in_progress[key]
            flight.watch.sharers.append(request_watch)
            try:
                # Unlike a plain await, this leaves the flight running if the request is cancelled.
                await asyncio.wait([flight.task])
                result: T = flight.task.result()
                return result
            except Stopped:
                # The other callers may have left just before this one joined. Unless this one has
                # left too, it starts a new flight.
                checkpoint()

    def _launch(self, key: Hashable, start: Callable[[], Awaitable[T]], starter: Watch) -> _Flight:
        watch = Watch(yields_gil=True, running=starter.running)

        async def fly() -> T:
            WATCH.set(watch)
            try:
                return await start()
            finally:
                # A done callback would run later, and let a request join the finished flight.
                del self._in_progress[key]

        task = asyncio.create_task(fly())
        task.add_done_callback(_retrieve_error)
        track(task)
        return _Flight(task, watch)


def _retrieve_error(task: asyncio.Task[Any]) -> None:
    """Keep asyncio from logging the `Stopped` of a flight whose requests were all cancelled."""
    if not task.cancelled():
        task.exception()
