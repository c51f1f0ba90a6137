"""The API's threads. Long work has pools of its own, so that it never queues in front of short work."""

import asyncio
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
U = TypeVar("U")

_CORES = min(os.cpu_count() or 1, 4)

QUICK = ThreadPoolExecutor(8, "quick")
BULK = ThreadPoolExecutor(4, "bulk")
# Matplotlib is not safe to use from two threads.
DRAWING = ThreadPoolExecutor(1, "drawing")
_AHEAD = ThreadPoolExecutor(_CORES, "ahead")


def pool_for(values: int) -> Executor:
    """The pool for work on this many numbers."""
    return QUICK if values <= 2**18 else BULK


async def run(function: Callable[..., T], *arguments: Any, pool: Executor = QUICK) -> T:
    return await asyncio.get_running_loop().run_in_executor(pool, function, *arguments)


def map_ahead(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """Like map, on several cores, and only a few items ahead of the reader."""
    pending: deque[Future[U]] = deque()
    for item in items:
        pending.append(_AHEAD.submit(function, item))
        if len(pending) > 2 * _CORES:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
