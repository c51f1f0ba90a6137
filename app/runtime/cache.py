"""Two ways not to do work twice: a memory cache with a byte budget, and sharing work that is under way."""

import asyncio
import threading
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

_ENTRY_OVERHEAD = 4096


class Cache:
    """The least recently used entry goes first. Safe to use from any thread."""

    def __init__(self, budget: int) -> None:
        self.budget, self.size = budget, 0
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def admits(self, size: int) -> bool:
        """No single entry may push out most others."""
        return size + _ENTRY_OVERHEAD <= self.budget // 4

    def get(self, key: Hashable) -> Any:
        with self._lock:
            if entry := self._entries.get(key):
                self._entries.move_to_end(key)
                return entry[0]
        return None

    def put(self, key: Hashable, value: object, size: int) -> None:
        if not self.admits(size):
            return
        size += _ENTRY_OVERHEAD
        with self._lock:
            self.size += size - self._entries.pop(key, (None, 0))[1]
            self._entries[key] = value, size
            while self.size > self.budget:
                self.size -= self._entries.popitem(last=False)[1][1]

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self.size = 0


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
