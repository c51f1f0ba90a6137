"""A command writes all of its output to the place that was named, or else it fails."""

import fcntl
import os
import resource
import signal
import subprocess
import sys
import termios
from array import array
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import psutil
import pytest

from tests.harness import FBMSERVE, environment, until

# About 400 kB, which is several times what a pipe holds.
LARGE = "noise --beta 0 --points 50000 --seed 1 --format npy"

with_and_without_buffer = pytest.mark.parametrize("unbuffered", ["", "1"])
only_on_linux = pytest.mark.skipif(
    sys.platform != "linux", reason="it needs Linux's pipes or /proc"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def started(invocation, unbuffered="", **options):
    # A limit on the size of files would cut Python's cached bytecode too.
    env = environment() | {"PYTHONUNBUFFERED": unbuffered, "PYTHONDONTWRITEBYTECODE": "1"}
    command = [FBMSERVE, *invocation.split()]
    with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def shell(script):
    """Run a script in which $0 is the `fbmserve` command."""
    command = ["sh", "-c", script, FBMSERVE]
    return subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=200)


@cache
def expected_output(invocation):
    """Return what an invocation writes to an ordinary pipe when nothing disturbs it."""
    with started(invocation, stdout=subprocess.PIPE) as process:
        output, errors = process.communicate()
    assert (process.returncode, errors) == (0, b"")
    return output


def run_out_of_space(invocation, unbuffered):
    """Run with a file as standard output that has no room for the last two bytes.

    Returns the exit status and the standard error.
    """
    room = len(expected_output(invocation)) - 2

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    with (
        Path("out").open("wb") as file,
        started(invocation, unbuffered, stdout=file, preexec_fn=limit_file_size) as process,
    ):
        _, errors = process.communicate()
    return process.returncode, errors.decode()


def is_half_full(pipe):
    """Return whether a pipe is half full. LARGE then is in the write that fills it."""
    unread = array("i", [0])
    fcntl.ioctl(pipe, termios.FIONREAD, unread)
    return unread[0] >= fcntl.fcntl(pipe, fcntl.F_GETPIPE_SZ) // 2


@with_and_without_buffer
def test_an_answer_that_is_cut_short_is_reported(unbuffered):
    status, errors = run_out_of_space(LARGE, unbuffered)
    assert (status, errors.count("\n")) == (1, 1)
    assert "cannot be written: File too large" in errors


def test_other_text_that_is_cut_short_is_a_failure_too(monkeypatch):
    monkeypatch.setenv("TYPER_USE_RICH", "0")  # the help is then a single write
    status, errors = run_out_of_space("keys --help", unbuffered="1")
    assert status != 0
    assert "File too large" in errors


@only_on_linux
@with_and_without_buffer
def test_suspending_a_command_in_the_middle_of_a_write_loses_nothing(unbuffered):
    with started(LARGE, unbuffered, stdout=subprocess.PIPE) as process:
        until(lambda: is_half_full(process.stdout))
        process.send_signal(signal.SIGSTOP)
        until(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)
        process.send_signal(signal.SIGCONT)
        output, errors = process.communicate()
    assert (process.returncode, errors) == (0, b"")
    assert output == expected_output(LARGE)


@only_on_linux
@with_and_without_buffer
def test_a_non_blocking_pipe_gets_the_whole_answer(unbuffered):
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    with os.fdopen(read_end, "rb") as pipe, started(LARGE, unbuffered, stdout=write_end) as process:
        os.close(write_end)
        until(lambda: is_half_full(pipe))
        output = pipe.read()
        _, errors = process.communicate()
    assert (process.returncode, errors) == (0, b"")
    assert output == expected_output(LARGE)


def test_a_closed_standard_output_is_reported():
    result = shell(f'"$0" {LARGE} >&-')
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "Standard output is closed" in result.stderr
