"""Work that outlives the request that started it, and background work that meets a bug."""

import asyncio
import threading
from contextlib import suppress
from functools import partial

import pytest

from fbmserve.app.runtime import threads
from fbmserve.app.runtime.flights import Flights
from fbmserve.app.runtime.memory import MIB, Budget, Share
from fbmserve.numerics import progress
from fbmserve.numerics.progress import WATCH, Watch, map_ahead
from tests.faults.test_callers import ask
from tests.harness import until

# The server's first parallel map gets two items. The first ends when the caller leaves, and the
# second, which stands for a long call of a kernel, only when the file "finish" appears.
SLOW_HELPER = """
import time
from pathlib import Path
from fbmserve.numerics import progress

folder = Path(__file__).parent
real_map_ahead = progress.map_ahead

def work(item):
    if item == "notices the caller":
        while True:
            progress.checkpoint()
            time.sleep(0.01)
    (folder / "started").touch()
    while not (folder / "finish").exists():
        time.sleep(0.01)

progress.CORES = 2
progress.map_ahead = lambda *_: real_map_ahead(work, ["notices the caller", "does not"])
"""

FIRST_FLUSH_FAILS = """
from fbmserve.store import space

real_note_use = space.note_use

def fail_once(*arguments):
    space.note_use = real_note_use
    raise RuntimeError("a bug in the flush")

space.note_use = fail_once
"""


def serve_with_patch(serve, folder, patch):
    (folder / "sitecustomize.py").write_text(patch)
    return serve(folder / "store.db", env={"PYTHONPATH": str(folder)})


def test_a_share_stays_until_the_last_helper_of_a_caller_who_left_has_stopped(tmp_path, serve):
    server = serve_with_patch(serve, tmp_path, SLOW_HELPER)
    with ask(server, "/v1/fields?H=0.3&shape=1500,1500&format=npy"):
        until((tmp_path / "started").exists)
    until(lambda: " 499 " in server.log)
    assert server.metric("work_bytes") > 0
    (tmp_path / "finish").touch()
    until(lambda: server.metric("work_bytes") == 0)


class Blocker:
    """Work that runs in a thread until the test lets it finish."""

    def __init__(self):
        self.started = threading.Event()
        self.may_finish = threading.Event()

    def run(self):
        self.started.set()
        self.may_finish.wait()

    def run_as_second_item(self, index):
        if index == 0:
            self.started.wait()
        else:
            self.run()


async def cancel_once_started(awaitable, blocker):
    task = asyncio.ensure_future(awaitable)
    await asyncio.to_thread(blocker.started.wait)
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


async def cancel_a_thread(blocker):
    await cancel_once_started(threads.run(blocker.run, pool=threads.BULK), blocker)


async def cancel_the_starter_of_a_flight(blocker):
    start = partial(threads.run, blocker.run, pool=threads.BULK)
    await cancel_once_started(Flights().share("key", start), blocker)


async def leave_a_generator_open(blocker):
    blocker.results = map_ahead(blocker.run_as_second_item, range(2))
    await threads.run(next, blocker.results, pool=threads.BULK)


async def drop_a_generator_in_a_flight(blocker):
    def first_result():
        return next(map_ahead(blocker.run_as_second_item, range(2)))

    await Flights().share("key", partial(threads.run, first_result, pool=threads.BULK))


@pytest.mark.parametrize(
    "abandon_work",
    [
        cancel_a_thread,
        cancel_the_starter_of_a_flight,
        leave_a_generator_open,
        drop_a_generator_in_a_flight,
    ],
)
def test_a_share_neither_shrinks_nor_goes_while_abandoned_work_runs(abandon_work, monkeypatch):
    monkeypatch.setattr(progress, "CORES", 2)

    async def scenario():
        watch = Watch()
        WATCH.set(watch)
        budget = Budget(800 * MIB)
        share = Share(budget, 0, watch)
        await share.hold("rows", 500 * MIB)
        blocker = Blocker()
        try:
            await abandon_work(blocker)
            await share.hold("rows", 100 * MIB)
            share.keep_only(MIB)
            share.release()
            assert budget.reserved == 500 * MIB
        finally:
            blocker.may_finish.set()
        await Share(budget, 90).hold("rows", 600 * MIB)
        assert budget.reserved == 600 * MIB

    asyncio.run(scenario())


def test_the_use_of_matrices_is_still_recorded_after_an_unexpected_error(tmp_path, serve):
    server = serve_with_patch(serve, tmp_path, FIRST_FLUSH_FAILS)
    server.array("/v1/matrices/K", H=0.7, L=4)
    until(lambda: "RuntimeError: a bug in the flush" in server.log)
    [before] = server.catalog()
    server.array("/v1/matrices/K", H=0.7, L=4)
    until(lambda: server.catalog()[0]["used_at"] > before["used_at"])
