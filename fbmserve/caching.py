"""Two ways not to do work twice: a memory cache with a byte budget, and an attribute that is computed on first use."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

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

    def after_fork(self) -> None:
        """A thread of the parent may have held the lock."""
        self._lock = threading.Lock()

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self.size = 0


class lazy(Generic[T]):
    """Like cached_property, with which Python 3.11 would make all requests share one lock."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute

    def __get__(self, instance: object, owner: type) -> T:
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value
