"""Compile on a thread of its own, which gives way to the work that NumPy does meanwhile."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY = 1.0  # seconds. Importing numba cannot be paused, and the first request should not meet it
STARTED = threading.Lock()  # taken once, for good
_ahead: list[None] = []  # an item for each piece of work that the compiler waits for


def start(*loads: Callable[[], object]) -> None:
    def work() -> None:
        time.sleep(_DELAY)
        give_way()
        from fbmserve.numerics import jit

        with jit.between_passes(give_way):
            for load in loads:
                load()

    def give_way() -> None:
        while _ahead and threading.current_thread() is thread:
            time.sleep(0.02)

    if STARTED.acquire(blocking=False):
        (thread := threading.Thread(target=work, name="compiler", daemon=True)).start()


@contextmanager
def paused() -> Iterator[None]:
    """Beside the compiler, each of many calls of NumPy would wait milliseconds for the interpreter."""
    _ahead.append(None)
    try:
        yield
    finally:
        _ahead.pop()
