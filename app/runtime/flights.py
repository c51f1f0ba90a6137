"""Sharing work that is under way."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from typing import Any, TypeVar

from fbmserve.numerics.progress import WATCH, Stopped, Watch, checkpoint

T = TypeVar("T")


class Flights:
    """Callers who ask for the same thing at the same time get one result between them."""

    def __init__(self) -> None:
        self._under_way: dict[Hashable, tuple[asyncio.Future[Any], Watch]] = {}

    async def share(self, key: Hashable, start: Callable[[], Awaitable[T]]) -> T:
        """The work goes on for as long as any of them stays."""

        async def fly(shared: Watch) -> T:
            WATCH.set(shared)
            try:
                return await start()
            finally:  # not in a callback, which would leave a finished flight to be joined for a moment
                del self._under_way[key]

        while True:
            if key not in self._under_way:
                self._under_way[key] = (
                    asyncio.ensure_future(fly(shared := Watch(yields_gil=True))),
                    shared,
                )
            flight, shared = self._under_way[key]
            shared.sharers.append(WATCH.get() or Watch())
            try:
                result: T = await asyncio.shield(flight)
                return result
            except Stopped:  # perhaps just before this caller came
                checkpoint()
