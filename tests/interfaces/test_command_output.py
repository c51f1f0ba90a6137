"""A command writes all of its output to the place that was named, or else it fails."""

import fcntl
import os
import resource
import signal
import socket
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
SMALL = "errors --H 0.5 --L 1"
SMALL_CSV = "H,L,T,method,error,relative_error\n0.5,1,1.0,explicit,0.25,0.5\n"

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


@pytest.mark.parametrize(
    ("invocation", "stream"), [(f"{LARGE} >&-", "output"), ("estimate - --kind path <&-", "input")]
)
def test_a_closed_standard_stream_is_reported(invocation, stream):
    result = shell(f'"$0" {invocation}')
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert f"Standard {stream} is closed" in result.stderr


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("/dev/stdout", 1),
        ("/dev/stdout --format csv", 1),
        ("/dev/stderr", 2),
        ("/dev/fd/7", 7),
        ("link.csv", 1),
        pytest.param("/proc/self/fd/7", 7, marks=only_on_linux),
        pytest.param("/proc/thread-self/fd/1", 1, marks=only_on_linux),
    ],
)
def test_the_name_of_a_descriptor_appends_to_the_log_behind_it(name, number):
    Path("link.csv").symlink_to("/dev/stdout")
    Path("log.csv").write_text("before\n")
    result = shell(f'"$0" {SMALL} -o {name} {number}>> log.csv')
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    assert Path("log.csv").read_text() == f"before\n{SMALL_CSV}"


def test_the_shell_goes_on_writing_where_the_answer_ends():
    shell(f'{{ echo before; "$0" {SMALL} -o /dev/stdout; echo after; }} > log.csv')
    assert Path("log.csv").read_text() == f"before\n{SMALL_CSV}after\n"


@only_on_linux
def test_the_log_of_another_process_is_appended_to():
    with Path("log.csv").open("a") as log:
        print("before", file=log, flush=True)
        shell(f'"$0" {SMALL} -o /proc/{os.getpid()}/fd/{log.fileno()}')
        print("after", file=log)
    assert Path("log.csv").read_text() == f"before\n{SMALL_CSV}after\n"


def test_standard_output_may_be_a_socket():
    ours, theirs = socket.socketpair()
    with ours, started(f"{SMALL} -o /dev/stdout", stdout=theirs) as process:
        theirs.close()
        with ours.makefile() as received:
            assert received.read() == SMALL_CSV
        assert process.wait() == 0


def test_a_named_pipe_is_written_to_and_stays_a_pipe():
    os.mkfifo("pipe.csv")
    with os.fdopen(os.open("pipe.csv", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        assert shell(f'"$0" {SMALL} -o pipe.csv').returncode == 0
        assert pipe.read() == SMALL_CSV
    assert Path("pipe.csv").is_fifo()


def test_a_link_to_a_regular_file_has_that_file_replaced():
    Path("old.csv").write_text("old\n")
    Path("link.csv").symlink_to("old.csv")
    assert shell(f'"$0" {SMALL} -o link.csv').returncode == 0
    assert Path("link.csv").is_symlink()
    assert Path("old.csv").read_text() == SMALL_CSV


@pytest.mark.parametrize(
    "destination",
    ["/dev/stdin --format csv < old.csv", "/dev/fd/7 7>&-", "/dev/fd/99999999999", "loop.csv"],
)
def test_a_destination_that_is_not_open_for_writing_is_refused(destination):
    Path("old.csv").write_text("precious")
    Path("loop.csv").symlink_to("loop.csv")
    result = shell(f'"$0" {SMALL} -o {destination}')
    assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
    assert "cannot be written" in result.stderr
    assert Path("old.csv").read_text() == "precious"
