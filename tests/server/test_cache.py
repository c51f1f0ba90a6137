"""The memory cache's budget, and the sharing of work that is under way."""

import asyncio

from fbmserve.app.runtime.flights import Flights
from fbmserve.caching import Cache


def test_the_memory_cache_keeps_to_its_budget():
    cache = Cache(2**20)
    cache.put("too large", "x", 2**19)
    for key in "abcde":
        cache.put(key, key, 250_000)
        cache.get("a")
    assert [cache.get(key) for key in ("too large", *"abcde")] == [None, "a", None, "c", "d", "e"]
    assert cache.size <= 2**20


def test_work_is_shared_while_it_runs_and_not_a_moment_longer():
    """A caller who polls would otherwise get the old result at once, for ever, and starve the event loop."""

    async def scenario():
        flights, ending, runs = Flights(), asyncio.Event(), []

        async def work():
            runs.append(None)
            await asyncio.sleep(0)
            ending.set()
            return len(runs)

        async def just_after():
            await ending.wait()
            return await flights.share("key", work)

        return await asyncio.gather(
            just_after(), flights.share("key", work), flights.share("key", work)
        )

    assert asyncio.run(scenario()) == [2, 1, 1]
