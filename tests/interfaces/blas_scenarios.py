"""A script that runs one scenario about the thread counts of BLAS, in a fresh process.

Its arguments are the name of the scenario and, optionally, the path of one more BLAS to load. Each
scenario checks all loaded libraries, as threadpoolctl reports them to the current thread.
"""

import ctypes
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import scipy.linalg  # noqa: F401 (it loads SciPy's BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

import fbmserve
from fbmserve import tasks
from fbmserve.library import running
from fbmserve.library.blas import ONE_THREAD
from fbmserve.numerics.progress import map_ahead


def counts():
    return {
        library["filepath"]: library["num_threads"]
        for library in threadpool_info()
        if library["user_api"] == "blas"
    }


def has_one_thread():
    return set(counts().values()) == {1}


def within_a_task(function):
    """Return what the function returns when it is called as part of a task's work."""
    pairs = [("H", "0.7"), ("L", "4")]
    return running.run(tasks.load("errors"), pairs, "json", lambda *_: function())


def a_task_and_its_helpers_have_one_thread():
    def look(_):
        return has_one_thread()

    def look_with_own_helpers(_):
        return all(map_ahead(look, range(4)))

    before = counts()
    assert within_a_task(has_one_thread)
    assert within_a_task(lambda: all(map_ahead(look, range(8))))
    assert within_a_task(lambda: all(map_ahead(look_with_own_helpers, range(4))))
    assert counts() == before


def overlapping_calls_keep_each_threads_count():
    """The first thread to enter is also the first to leave."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        second.submit(threadpool_limits, 5).result()  # it takes effect where counts are per thread
        before = [thread.submit(counts).result() for thread in (first, second)]

        first.submit(ONE_THREAD.__enter__).result()
        second.submit(ONE_THREAD.__enter__).result()
        assert first.submit(has_one_thread).result()
        assert second.submit(has_one_thread).result()
        first.submit(ONE_THREAD.__exit__).result()
        assert second.submit(has_one_thread).result()
        second.submit(ONE_THREAD.__exit__).result()

        assert [thread.submit(counts).result() for thread in (first, second)] == before


def loops_in_many_threads_keep_their_counts():
    """All calls but the first few are quick repeats, which run on the caller's own thread."""
    together = threading.Barrier(4)

    def loop(_):
        before = counts()
        together.wait()
        for seed in range(200):
            fbmserve.paths(0.7, method="exact", points=33, seed=seed)
        together.wait()
        return counts() == before

    with ThreadPoolExecutor(together.parties) as pool:
        assert all(pool.map(loop, range(together.parties)))


def the_caller_can_still_set_its_limits():
    before = counts()
    with threadpool_limits(4):
        assert within_a_task(has_one_thread)
        assert set(counts().values()) == {4}
    assert counts() == before


def a_child_forked_during_a_task_gets_the_counts_back():
    before = counts()
    with ThreadPoolExecutor(1) as busy:
        busy.submit(ONE_THREAD.__enter__).result()
        child = os.fork()
        if child == 0:
            os._exit(0 if counts() == before else 1)
        busy.submit(ONE_THREAD.__exit__).result()
    assert os.waitpid(child, 0)[1] == 0


SCENARIOS = {
    scenario.__name__: scenario
    for scenario in (
        a_task_and_its_helpers_have_one_thread,
        overlapping_calls_keep_each_threads_count,
        loops_in_many_threads_keep_their_counts,
        the_caller_can_still_set_its_limits,
        a_child_forked_during_a_task_gets_the_counts_back,
    )
}

if __name__ == "__main__":
    name, *more_libraries = sys.argv[1:]
    for path in more_libraries:
        ctypes.CDLL(path)
        assert "openmp" in [library.get("threading_layer") for library in threadpool_info()]
    threadpool_limits(3)
    assert set(counts().values()) == {3}
    SCENARIOS[name]()
