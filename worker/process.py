"""Start one of our modules as a process that ends when its parent does."""

import logging
import os
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import psutil

from fbmserve.settings import Settings
from fbmserve.worker.activity import Activity

log = logging.getLogger("fbmserve.worker")

_ROUND_SECONDS = 0.1
_PATIENCE = 5  # seconds. After the three that requests get, `serve` has then ended within ten


def spawn(
    module: str, settings: Settings, arguments: Sequence[int] = (), files: Sequence[int] = ()
) -> subprocess.Popen[bytes]:
    """The module must exit when its input closes, which also happens if we are killed."""
    return subprocess.Popen(
        # -P keeps the current folder, which may hold someone's own worker.py, off the import path.
        [sys.executable, "-P", "-m", module, *map(str, arguments)],
        env=os.environ | settings.environment(),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        pass_fds=files,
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
    with suppress(
        ProcessLookupError, PermissionError
    ):  # macOS refuses to signal a group of zombies
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def supervised(
    name: str,
    module: str,
    settings: Settings,
    stop: threading.Event,
    arguments: Sequence[int] = (),
    files: Sequence[int] = (),
) -> Iterator[None]:
    """Keep a process that calls `attach` running, until the block ends or `stop` is set."""

    def supervise() -> None:
        while not stop.is_set():
            process = spawn(module, settings, arguments, files)
            if is_frozen := _watch(process, settings.worker_timeout, stop):
                log.warning(
                    "%s has done nothing for %g s. Starting another.", name, settings.worker_timeout
                )
                for child in Activity(process.pid).family():  # which may be frozen too
                    with suppress(psutil.Error):
                        child.kill()
            end(process, patience=_PATIENCE)
            if not is_frozen and not stop.wait(0.5):
                log.warning("%s exited with status %s. Starting another.", name, process.returncode)

    thread = threading.Thread(target=supervise, name="supervisor")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _watch(process: subprocess.Popen[bytes], timeout: float, stop: threading.Event) -> bool:
    """Until it ends or should. True if it froze. Until its first sign of life, it is enough that it works."""
    assert process.stdout
    activity, heard, silent = Activity(process.pid), False, 0.0
    # Counted in rounds and not by the clock, which also runs while we are paused together with it.
    while silent < timeout and process.poll() is None and not stop.wait(_ROUND_SECONDS):
        speaks = bool(select.select([process.stdout], [], [], 0)[0] and process.stdout.read(2**16))
        heard |= speaks
        silent = 0 if speaks or (not heard and activity.working()) else silent + _ROUND_SECONDS
    return silent >= timeout


def attach(settings: Settings, stop: Callable[[], None]) -> None:
    """For a supervised process: give signs of life, and stop once the parent closes our input."""

    def watch_parent() -> None:
        with suppress(BrokenPipeError):
            while not select.select([0], [], [], settings.worker_timeout / 5)[0]:
                os.write(1, b"\n")
        stop()

    threading.Thread(target=watch_parent, daemon=True).start()


def stop_on_signals(stop: threading.Event) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        # From a thread: setting the event here could deadlock with a wait that the signal interrupted.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
