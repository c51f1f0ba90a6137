"""Wait for long work in such a way that Ctrl-C stops it at once, and a terminal shows its progress.

Python handles Ctrl-C only on the main thread, and only between calls of compiled code. So the work
runs on a thread of its own, while the caller's thread does nothing but wait.
"""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import Context
from typing import Any, TypeVar

from fbmserve.numerics.progress import WATCH, Watch

ResultT = TypeVar("ResultT")

# Work that ends within this time gets no progress bar, which would only flicker.
_SECONDS_BEFORE_BAR = 0.5
# The wait is cut into short ones, to redraw the bar, and because on Windows Ctrl-C ends no wait.
_POLL_SECONDS = 0.1


def run_interruptibly(work: Callable[[], ResultT]) -> ResultT:
    """Call `work` on a new thread, and return its result or raise its exception.

    If the caller is interrupted, this function raises at once, and the work ends at its next
    `checkpoint`. The work starts with empty context variables, so the caller's settings of NumPy,
    gmpy2 and `decimal` do not affect it, and its own do not reach the caller.
    """
    watch = Watch()
    outcome: Future[ResultT] = Future()

    def record_outcome() -> None:
        WATCH.set(watch)
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(
        target=Context().run, args=(record_outcome,), name="fbmserve", daemon=True
    )
    try:
        thread.start()
        is_long = not _ends_within(outcome, _SECONDS_BEFORE_BAR)
        if is_long and sys.stderr and sys.stderr.isatty():
            _show_progress(watch, outcome)
        while not _ends_within(outcome, _POLL_SECONDS):
            pass
        return outcome.result()
    finally:
        watch.stopped = True


def _ends_within(outcome: Future[Any], seconds: float) -> bool:
    return not wait([outcome], seconds).not_done


def _show_progress(watch: Watch, outcome: Future[Any]) -> None:
    """Show a bar on standard error until the work ends, and then erase it."""
    from rich.console import Console
    from rich.progress import Progress

    # By default, rich would replace sys.stdout and sys.stderr for all of the caller's threads.
    progress = Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False
    )
    with progress:
        bar = progress.add_task(watch.doing, total=None)
        while not _ends_within(outcome, _POLL_SECONDS):
            total = None if watch.done is None else 1
            progress.update(bar, description=watch.doing, total=total, completed=watch.done or 0)
