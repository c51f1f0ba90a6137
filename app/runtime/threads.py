"""The API's threads. Long work has pools of its own, so that it never queues in front of short work."""

import asyncio
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from app.runtime.memory import Share

T = TypeVar("T")
U = TypeVar("U")

CORES = min(os.cpu_count() or 1, 4)

QUICK = ThreadPoolExecutor(8, "quick")
# Small work that computes. With so few threads, it needs no share of the memory budget.
LIGHT = ThreadPoolExecutor(3, "light")
# The memory budget bounds this work. With many threads, the system shares out the cores, and none waits for another.
BULK = ThreadPoolExecutor(32, "bulk")
# Matplotlib is not safe to use from two threads.
DRAWING = ThreadPoolExecutor(1, "drawing")


def pool_for(share: Share) -> Executor:
    """The pool in which a request computes."""
    return BULK if share.reserved else LIGHT


async def run(function: Callable[..., T], *arguments: Any, pool: Executor = QUICK) -> T:
    return await asyncio.get_running_loop().run_in_executor(pool, function, *arguments)


def map_ahead(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """Like map, on several cores, and only a few items ahead of the reader. Its threads wait for no other request."""
    pending: deque[Future[U]] = deque()
    pool = ThreadPoolExecutor(CORES, "ahead")
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * CORES:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
