"""How the long-lived threads of the worker and its supervisor survive errors.

A thread that ended would leave a process that looks healthy, and no longer does part of its work. So
each of them logs any error, pauses, and goes on.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from fbmserve.store.database import cause

log = logging.getLogger("fbmserve.worker")

# The pause before another try, so that a lasting failure neither floods the log nor takes a core.
RETRY_SECONDS = 1


def log_failure(action: str, error: BaseException) -> None:
    """Log "Cannot <action>" with the reason. Only an error that may be a bug gets a traceback."""
    if isinstance(error, sa.exc.SQLAlchemyError):
        log.warning("Cannot %s: %s", action, cause(error))
    elif isinstance(error, OSError):
        log.warning("Cannot %s: %s", action, error)
    else:
        log.error("Cannot %s: %r", action, error, exc_info=error)


@contextmanager
def repeating(
    action: str, step: Callable[[], None], stop: threading.Event, pause_seconds: float = 0
) -> Iterator[None]:
    """Have a thread call `step` again and again, whatever it raises, until `stop` is set.

    Leaving the block sets `stop`, and waits for the thread. `action` says what the step does, for
    `log_failure`.
    """

    def repeat() -> None:
        try:
            while not stop.is_set():
                try:
                    step()
                except Exception as error:
                    log_failure(action, error)
                    stop.wait(max(pause_seconds, RETRY_SECONDS))
                else:
                    stop.wait(pause_seconds)
        finally:
            # If even the logging fails, the whole process should stop, so that it is replaced.
            stop.set()

    thread = threading.Thread(target=repeat, name=action)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
