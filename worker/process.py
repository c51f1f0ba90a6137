"""Start one of our modules as a process that ends when its parent does."""

import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fbmserve.settings import Settings

log = logging.getLogger("fbmserve.worker")


def spawn(module: str, settings: Settings, answers: bool = False) -> subprocess.Popen[bytes]:
    """The module must exit when its input closes, which also happens if we are killed."""
    return subprocess.Popen(
        # -P keeps the current folder, which may hold someone's own worker.py, off the import path.
        [sys.executable, "-P", "-m", module],
        env=os.environ | settings.environment(),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE if answers else None,
        bufsize=0,
        process_group=0,  # Ctrl-C reaches the parent alone, which then stops things in order
    )


def end(process: subprocess.Popen[bytes], patience: float = 0) -> None:
    """Close its input, give it this many seconds to exit, and kill what is left of it and its helpers."""
    for pipe in (process.stdin, process.stdout):
        if pipe:
            pipe.close()
    with suppress(subprocess.TimeoutExpired):
        process.wait(patience)
    with suppress(ProcessLookupError, PermissionError):  # macOS refuses to signal a group of zombies
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def supervised_worker(settings: Settings) -> Iterator[None]:
    """Keep a worker process running for as long as the block lasts."""
    stop = threading.Event()

    def supervise() -> None:
        while not stop.is_set():
            process = spawn("fbmserve.worker.main", settings)
            while process.poll() is None and not stop.wait(0.1):
                pass
            end(process, patience=10)
            if not stop.wait(0.5):
                log.warning("The worker exited with status %s. Starting another.", process.returncode)

    thread = threading.Thread(target=supervise, name="supervisor")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
