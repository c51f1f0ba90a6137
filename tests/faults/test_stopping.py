"""What callers get, and what the log shows, when the server is told to stop."""

import json
import re
import signal
import socket

import pytest

from tests.faults.test_callers import ask, connect, read_head
from tests.harness import LONG, until

# Fields and pictures never finish and never reach a checkpoint, as in a very long call of a library.
# Each call leaves a line in a file.
ENDLESS_WORK = """
import threading
from pathlib import Path
from matplotlib.figure import Figure
from fbmserve.numerics.fields.sampler import _Synthesis

def never_return(*arguments, **options):
    with Path(__file__).with_name("calls").open("a") as calls:
        calls.write("call\\n")
    threading.Event().wait()

Figure.__init__ = _Synthesis.field = never_return
"""
# On a busy machine, an upload could take longer than a stopping server usually waits for it.
PATIENT_SERVER = """
from fbmserve.app import process
process._DISCONNECT_AFTER_SECONDS = process._GIVE_UP_AFTER_SECONDS = 600
"""
LARGE_FIELD = "/v1/fields?H=0.3&shape=700,700&fields=100&format=npy"
SMALL_FIELD = "/v1/fields?H=0.3&shape=8,8&seed=1"
PICTURE = "/v1/paths?H=0.3&method=exact&points=9&format=png"


def assert_told_to_retry(connection):
    with connection, connection.makefile("rb") as stream:
        status, headers = read_head(stream)
        assert (status, headers["retry-after"]) == (503, "2")
        assert headers["content-type"] == "application/problem+json"
        problem = json.loads(stream.read(int(headers["content-length"])))
    assert "The server is stopping" in problem["detail"]
    assert problem["request_id"] == headers["x-request-id"]


def assert_clean_exit(server):
    assert server.process.wait(60) == 0
    assert re.findall(r".*(?:WARNING|ERROR|Traceback|Warning:).*", server.log) == []


def start_upload(server, size):
    """Return a connection on which the server is waiting for a body of this size."""
    head = f"POST /v1/estimate HTTP/1.1\r\nContent-Length: {size}\r\nExpect: 100-continue\r\n\r\n"
    connection = connect(server, head.encode())
    go_on = b"HTTP/1.1 100 Continue\r\n\r\n"
    assert connection.recv(len(go_on)) == go_on
    return connection


@pytest.mark.parametrize(
    ("signal_name", "api_processes"), [("SIGTERM", 1), ("SIGINT", 1), ("SIGTERM", 2)]
)
def test_every_unanswered_request_gets_503(tmp_path, serve, signal_name, api_processes):
    (tmp_path / "sitecustomize.py").write_text(ENDLESS_WORK)
    calls = tmp_path / "calls"
    calls.touch()
    server = serve(
        tmp_path / "store.db",
        env={"PYTHONPATH": str(tmp_path)},
        worker=False,
        api_processes=api_processes,
        work_bytes="1GiB",
        max_body_bytes="256MiB",
        stall_timeout=600,
    )
    upload_bytes = 256 * 2**20  # the budget has room for one such upload, but not for two
    callers = {"uploads": start_upload(server, upload_bytes)}
    for name, target in (("computes", LARGE_FIELD), ("draws", PICTURE), ("starts", SMALL_FIELD)):
        before = calls.read_text()
        callers[name] = ask(server, target)
        until(lambda before=before: calls.read_text() != before)
    if api_processes == 1:  # otherwise nothing shows that its process has read the request
        callers["shares"] = ask(server, SMALL_FIELD)
    head = f"POST /v1/estimate HTTP/1.1\r\nContent-Length: {upload_bytes}\r\n\r\n"
    callers["waits for memory"] = connect(server, head.encode())
    until(lambda: server.metric("waiting_for_memory") == 1)
    callers["waits for a matrix"] = ask(server, f"/v1/matrices/K?H=0.3&L={LONG}&wait=600")
    until(lambda: server.metric('jobs{state="queued"}') == 1)

    server.process.send_signal(signal.Signals[signal_name])
    for connection in callers.values():
        assert_told_to_retry(connection)
    assert_clean_exit(server)


def test_work_that_is_shared_stops_without_an_error(tmp_path, serve):
    """The upload keeps the process alive after the shared work has been stopped."""
    server = serve(tmp_path / "store.db", worker=False, stall_timeout=600)
    target = "/v1/paths?H=0.3&method=multiscale&points=4000&paths=1000&format=npy&seed=1"
    with start_upload(server, 1000):
        first = ask(server, target)
        reserved = until(lambda: server.metric("work_bytes"))
        second = ask(server, target)
        until(lambda: server.metric("work_bytes") > reserved)
        server.process.terminate()
        assert_told_to_retry(first)
        assert_told_to_retry(second)
        assert_clean_exit(server)


def test_a_caller_can_finish_its_upload_before_it_reads_the_503(tmp_path, serve):
    (tmp_path / "sitecustomize.py").write_text(PATIENT_SERVER)
    server = serve(
        tmp_path / "store.db", env={"PYTHONPATH": str(tmp_path)}, worker=False, stall_timeout=600
    )
    size = 2**23  # more than the system buffers, so sending fails if the server has closed
    connection = start_upload(server, size)
    server.process.terminate()
    connection.recv(1, socket.MSG_PEEK)
    connection.sendall(bytes(size))
    assert_told_to_retry(connection)
    assert_clean_exit(server)


def test_downloads_that_have_begun_are_broken_off(tmp_path, serve):
    server = serve(tmp_path / "store.db", worker=False, stall_timeout=600)
    paths = "/v1/paths?H=0.3&method=grid&points=1025&seed=1&format=bin&paths="
    # The first is sent from memory, and the others are streamed.
    connections = [ask(server, f"{paths}{count}") for count in (4000, 100_000, 100_000)]
    streams = [connection.makefile("rb") for connection in connections]
    lengths = [int(read_head(stream)[1]["content-length"]) for stream in streams]
    server.process.terminate()

    # One caller reads on, and the others stall until the server has gone.
    assert len(streams[-1].read()) < lengths[-1]
    assert_clean_exit(server)
    for stream, length in zip(streams[:-1], lengths[:-1], strict=True):
        assert len(stream.read()) < length
    for connection in connections:
        connection.close()
