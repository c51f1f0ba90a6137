"""Run one of our modules as a child process, and replace it if it dies or freezes.

Two pipes tie the child to its parent. The child exits when its standard input closes, which also
happens if the parent is killed. A supervised child writes keep-alives to its standard output, and
the parent takes their absence for a freeze. `supervised` is the parent's side of this, and `attach`
is the child's.
"""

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
from fbmserve.worker.failures import log_failure, repeating

log = logging.getLogger("fbmserve.worker")

_STDIN = 0
_STDOUT = 1
# Linux's capacity for a pipe, so that one read takes all the keep-alives that have come.
_PIPE_BYTES = 2**16

# Keep-alives within `worker_timeout`. With several, some may come late.
_KEEP_ALIVES_PER_TIMEOUT = 5
# The supervisor notices within this time that its child has died, or that it should stop.
_POLL_SECONDS = 0.1
# The time that a child gets to exit. After the 3 s that requests get, `serve` ends within 10 s.
_EXIT_SECONDS = 5
# The pause before a replacement, so that a child that cannot start does not keep a core busy.
_RESTART_SECONDS = 0.5


def spawn(
    module: str, settings: Settings, arguments: Sequence[int] = (), files: Sequence[int] = ()
) -> subprocess.Popen[bytes]:
    """Start a module that exits when its input closes. It inherits the descriptors in `files`."""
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


def end(process: subprocess.Popen[bytes], grace_seconds: float = 0) -> None:
    """Close the process's pipes, give it time to exit, and kill what is left of its process group."""
    for pipe in (process.stdin, process.stdout):
        if pipe:
            pipe.close()
    with suppress(subprocess.TimeoutExpired):
        process.wait(grace_seconds)
    # macOS raises PermissionError for a group of zombies.
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def is_readable(descriptor: int, seconds: float) -> bool:
    """Wait up to this long for a pipe to have data or to close, and return whether it has."""
    # `select.select` refuses descriptors from 1024 up, which a server with many connections has.
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    return bool(poller.poll(1000 * seconds))


@contextmanager
def supervised(
    name: str,
    module: str,
    settings: Settings,
    stop: threading.Event,
    arguments: Sequence[int] = (),
    files: Sequence[int] = (),
) -> Iterator[None]:
    """Keep a module that calls `attach` running, until the block ends or `stop` is set.

    `name` is the subject of the log's sentences about it, such as "The worker".
    """

    def run_one_process() -> None:
        process = spawn(module, settings, arguments, files)
        _supervise_one(name, process, settings.worker_timeout, stop)

    with repeating(f"keep {module} running", run_one_process, stop):
        yield


def _supervise_one(
    name: str, process: subprocess.Popen[bytes], timeout: float, stop: threading.Event
) -> None:
    """Wait until the process exits or freezes, or until `stop` is set, and then end it."""
    try:
        is_frozen = _watch(process, timeout, stop)
        if is_frozen:
            log.warning("%s has done nothing for %g s. Starting another.", name, timeout)
            _kill_with_descendants(process)
    finally:
        end(process, _EXIT_SECONDS)
    if not is_frozen and not stop.wait(_RESTART_SECONDS):
        log.warning("%s exited with status %s. Starting another.", name, process.returncode)


def _watch(process: subprocess.Popen[bytes], timeout: float, stop: threading.Event) -> bool:
    """Wait until the process exits or freezes, or until `stop` is set. Returns whether it froze."""
    activity = Activity(process.pid)
    is_attached = False
    # The waits are added up, since the clock also runs while we are paused with the process.
    silent_seconds = 0.0
    while silent_seconds < timeout:
        if process.poll() is not None or stop.wait(_POLL_SECONDS):
            return False
        if _read_keep_alives(process):
            is_attached = True
            silent_seconds = 0.0
        elif not is_attached and activity.working():
            # It is still importing its modules, which can take long on a busy machine.
            silent_seconds = 0.0
        else:
            silent_seconds += _POLL_SECONDS
    return True


def _read_keep_alives(process: subprocess.Popen[bytes]) -> bool:
    """Return whether the process has written anything since the last call."""
    assert process.stdout
    if not is_readable(process.stdout.fileno(), seconds=0):
        return False
    return bool(process.stdout.read(_PIPE_BYTES))


def _kill_with_descendants(process: subprocess.Popen[bytes]) -> None:
    """Kill the descendants too, since a frozen one would not notice that its input has closed."""
    for member in Activity(process.pid).family():
        with suppress(psutil.Error):
            member.kill()


def attach(settings: Settings, stop: Callable[[], None]) -> None:
    """Send keep-alives to the supervising parent, and call `stop` once it closes our input."""
    interval = settings.worker_timeout / _KEEP_ALIVES_PER_TIMEOUT

    def watch_parent() -> None:
        try:
            # The parent never writes, so the input becomes readable only when it closes.
            while not is_readable(_STDIN, interval):
                os.write(_STDOUT, b"\n")
        except BrokenPipeError:  # the parent has gone
            pass
        except Exception as error:
            log_failure("send keep-alives, so this process will stop", error)
        finally:
            stop()

    threading.Thread(target=watch_parent, daemon=True).start()


def stop_on_signals(stop: threading.Event) -> None:
    """Make SIGINT and SIGTERM set the event."""

    def handle_signal(*_: object) -> None:
        # Setting the event in the handler could deadlock with a wait that the signal interrupted.
        threading.Thread(target=stop.set).start()

    signal.signal(signal.SIGINT, handle_signal)
    signal.signal(signal.SIGTERM, handle_signal)
