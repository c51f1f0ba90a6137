"""The thread pools in which requests do whatever would block the event loop.

Long work has pools of its own, so that it never queues in front of short work.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

from fbmserve.app.runtime.memory import Share
from fbmserve.numerics.progress import checkpoint, track

T = TypeVar("T")

# Short calls that mostly wait, such as queries of the database.
QUICK = ThreadPoolExecutor(8, "quick")
# Small work that computes. With so few threads, it needs no share of the memory budget.
LIGHT = ThreadPoolExecutor(3, "light")
# The memory budget bounds this work. With many threads, the system shares out the cores, and none waits for another.
BULK = ThreadPoolExecutor(32, "bulk")


def pool_for(share: Share) -> Executor:
    """Return the pool in which the request with this share computes."""
    return BULK if share.reserved else LIGHT


async def run(function: Callable[..., T], *arguments: Any, pool: Executor = QUICK) -> T:
    """Call the function in a thread of the pool, and return its result.

    Except in the quick pool, the function runs under the request's `Watch`. So it raises `Stopped`
    at its next checkpoint once the caller has left, and does not start if that has happened.

    Cancelling this coroutine cannot stop a thread, so the work is tracked until it really ends.
    """

    def watched() -> T:
        checkpoint()
        return function(*arguments)

    unwatched = partial(function, *arguments)
    work = unwatched if pool is QUICK else partial(copy_context().run, watched)
    future = pool.submit(work)
    track(future)
    return await asyncio.wrap_future(future)
