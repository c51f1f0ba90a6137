"""Sharing work that is under way."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Flights:
    """Callers who ask for the same thing at the same time get one result between them."""

    def __init__(self) -> None:
        self._under_way: dict[Hashable, asyncio.Future[Any]] = {}

    async def share(self, key: Hashable, start: Callable[[], Awaitable[T]]) -> T:
        async def fly() -> T:
            try:
                return await start()
            finally:  # not in a callback, which would leave a finished flight to be joined for a moment
                del self._under_way[key]

        if key not in self._under_way:
            self._under_way[key] = asyncio.ensure_future(fly())
        result: T = await asyncio.shield(self._under_way[key])
        return result
