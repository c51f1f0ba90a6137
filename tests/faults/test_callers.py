"""Callers who leave, stall or crowd, a server that is told to stop, and several API processes behind one port."""

import io
import os
import re
import signal
import socket
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http.client import parse_headers

import httpx
import numpy as np
import psutil
import pytest

from tests.harness import LONG, until

np.save(SERIES := io.BytesIO(), np.random.default_rng(1).normal(size=(4, 20_000)).cumsum(axis=1))
# Each takes far longer than the tests wait, even on an idle machine.
HEAVY = {
    "estimate": ("/v1/estimate?kind=path&season=12&model=ou&noise=fit", SERIES.getvalue()),
    "multiscale": (
        "/v1/paths?H=0.3&method=multiscale&points=4000&paths=1000&format=npy&seed=1",
        b"",
    ),
    "fields": ("/v1/fields?H=0.99&shape=128,128,128&fields=40&format=mat", b""),
    "noise": ("/v1/noise?beta=1&points=4000000&paths=33&ar=0.5&format=csv", b""),
}


def connect(server, head=b""):
    connection = socket.create_connection(("127.0.0.1", server.port), timeout=60)
    connection.sendall(head)
    return connection


def ask(server, target, body=b""):
    method, length = ("POST", f"Content-Length: {len(body)}\r\n") if body else ("GET", "")
    return connect(server, f"{method} {target} HTTP/1.1\r\nHost: x\r\n{length}\r\n".encode() + body)


def cpu(server):
    return sum(server.family()[0].cpu_times()[:2])


def is_idle(server):
    return server.family()[0].cpu_percent(0.5) < 10


@pytest.mark.parametrize("task", HEAVY)
def test_work_stops_when_its_callers_have_left(tmp_path, serve, task):
    server = serve(tmp_path / "store.db", worker=False)
    server.array("/v1/paths", H=0.3, method="multiscale")
    until(lambda: is_idle(server))
    before, callers = cpu(server), [ask(server, *HEAVY[task]) for _ in range(3)]
    until(lambda: server.metric("work_bytes") and cpu(server) > before + 3)
    for caller in callers:
        caller.close()
    before = cpu(server)
    until(lambda: not server.metric("work_bytes") and is_idle(server))
    assert cpu(server) - before < 6  # of a core, so that a busy machine makes no difference


def test_work_goes_on_for_a_caller_who_shares_it_and_jobs_go_on_for_nobody(tmp_path, serve):
    server = serve(tmp_path / "store.db")
    url = "/v1/paths?H=0.3&method=multiscale&points=3000&paths=100&format=npy&seed=1"
    with ask(server, url) as first:
        until(lambda: server.metric("work_bytes"))
        reserved, second = server.metric("work_bytes"), ask(server, url)
        until(lambda: server.metric("work_bytes") > reserved)
        first.close()
    with second:
        assert second.recv(12) == b"HTTP/1.1 200"
    ask(server, "/v1/matrices/K?H=0.3&L=1500").close()
    until(lambda: server.catalog())


def test_a_caller_who_waits_for_memory_and_leaves_is_forgotten(tmp_path, serve):
    server = serve(tmp_path / "store.db", worker=False, work_bytes="64MiB")
    callers = [
        ask(server, "/v1/fields?H=0.3&shape=700,700&fields=100&format=npy&wait=600")
        for _ in range(2)
    ]
    until(lambda: server.metric("waiting_for_memory"))
    for caller in callers:
        caller.close()
    until(lambda: server.metric("waiting_for_memory") == server.metric("work_bytes") == 0)
    assert server.metric('requests_total{status="499"}') >= 1


@pytest.mark.parametrize("api_processes", [1, 2])
def test_sigterm_ends_it_behind_heavy_work_and_loses_no_job(tmp_path, serve, api_processes):
    server = serve(tmp_path / "store.db", api_processes=api_processes)
    server.mid_job(job := server.submit(H=0.3, L=LONG))
    with ask(server, *HEAVY["estimate"]), ask(server, *HEAVY["multiscale"]):
        until(lambda: server.metric("work_bytes"))
        family = server.family()
        server.process.terminate()
        assert server.process.wait(25) == 0
    assert not psutil.wait_procs(family, 20)[1]
    assert serve(tmp_path / "store.db").job_in(job, "done")["attempts"] == 1


def test_a_head_has_a_deadline_and_a_size(tmp_path, serve):
    server = serve(tmp_path / "store.db", worker=False, head_timeout=2)
    start = b"GET /healthz HTTP/1.1\r\nHost: x\r\n"
    for head in (b"", start, b"\r\n"):
        with connect(server, head) as silent:
            assert silent.recv(12) == b"HTTP/1.1 408"
    for size, status in ((100_000, b"200"), (140_000, b"431"), (5_000_000, b"431")):
        for headers in (b"X: %s\r\n" % (b"x" * size), b"X: 12345\r\n" * (size // 10)):
            with connect(server, start + headers + b"\r\n") as large:
                assert large.recv(12) == b"HTTP/1.1 " + status


def read_head(stream):
    """Return the status and the headers of the next response."""
    status = int(stream.readline().split()[1])
    return status, parse_headers(stream)


def assert_refusal(stream, expected_status, method):
    """Check the last response on a connection. It is dated, and has a body unless it is for HEAD."""
    status, headers = read_head(stream)
    assert status == expected_status
    assert parsedate_to_datetime(headers["date"]).timestamp() == pytest.approx(time.time(), abs=600)
    length = int(headers["content-length"])
    assert length > 0
    assert len(stream.read()) == (0 if method == "HEAD" else length)


def test_refusals_of_a_head_have_a_date_and_no_body_after_head(tmp_path, serve):
    server = serve(tmp_path / "store.db", worker=False, head_timeout=2)
    after_the_method = {
        400: " /healthz HTTP/1.1\r\nnot a header\r\n\r\n",
        408: " /healthz HTTP/1.1\r\n",
        414: f" /{'x' * 70_000} HTTP/1.1\r\n\r\n",
        431: f" /healthz HTTP/1.1\r\nX: {'x' * 140_000}\r\n\r\n",
    }
    connections = {
        (status, method): connect(server, (method + rest).encode())
        for status, rest in after_the_method.items()
        for method in ("GET", "HEAD")
    }
    for (status, method), connection in connections.items():
        with connection, connection.makefile("rb") as stream:
            assert_refusal(stream, status, method)

    # The method of an earlier request says nothing about the next one.
    earlier = b"HEAD /healthz HTTP/1.1\r\nHost: x\r\n\r\n"
    with connect(server, earlier) as connection, connection.makefile("rb") as stream:
        assert read_head(stream)[0] == 200
        connection.sendall(b"?")
        assert_refusal(stream, 400, method=None)


def test_connections_have_a_limit(tmp_path, serve):
    server = serve(tmp_path / "store.db", worker=False, max_connections=5, head_timeout=600)
    server.http.close()
    held = [connect(server) for _ in range(5)]
    refused = httpx.get(f"{server.url}/healthz", trust_env=False)
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "2")
    with connect(server) as silent, silent.makefile("rb") as stream:
        assert_refusal(stream, 503, method=None)
    # With the server paused, the method is there when the connection is accepted.
    server.signal_all(signal.SIGSTOP)
    with connect(server, b"HEAD / HTTP/1.1\r\n\r\n") as surplus, surplus.makefile("rb") as stream:
        server.signal_all(signal.SIGCONT)
        assert_refusal(stream, 503, "HEAD")
    for connection in held:
        connection.close()
    until(lambda: httpx.get(f"{server.url}/healthz", trust_env=False).is_success)


def test_serve_replaces_its_frozen_worker(database, serve):
    server = serve(database, worker_timeout=2)
    until(lambda: server.get("/readyz").is_success)
    [worker] = server.family("fbmserve.worker.main")
    worker.suspend()
    assert server.array("/v1/matrices/K", H=0.7, L=9)[0, 0] == 0.44208316641946044
    assert not worker.is_running()


def test_a_child_that_spins_is_ended(tmp_path, serve):
    spin = (
        "import sys\nif 'fbmserve.worker.child' in sys.orig_argv:\n    while True:\n        pass\n"
    )
    (tmp_path / "sitecustomize.py").write_text(spin)
    server = serve(
        tmp_path / "store.db", env={"PYTHONPATH": str(tmp_path)}, job_timeout=1, max_attempts=1
    )
    assert "without an end" in server.job_in(server.submit(H=0.7, L=9), "failed")["reason"]


def test_several_processes_share_the_port_the_memory_and_the_metrics(database, serve):
    server = serve(database, api_processes=2, work_bytes="64MiB")
    apis = until(lambda: len(found := server.family("fbmserve.app.process")) == 2 and found)
    url, before = (
        f"{server.url}/v1/matrices/K?H=0.7&L=9",
        server.metric('requests_total{status="200"}'),
    )
    assert len({httpx.get(url, timeout=90, trust_env=False).content for _ in range(40)}) == 1
    assert server.metric("misses_total") + server.metric('hits_total{source="store"}') == 2
    assert server.metric('requests_total{status="200"}') == before + 40 + 3

    callers = [
        ask(server, "/v1/fields?H=0.3&shape=700,700&fields=100&format=npy&wait=600")
        for _ in range(12)
    ]
    until(lambda: server.metric("waiting_for_memory") == 11)
    assert 0 < server.metric("work_bytes") <= 56 * 2**20
    for api in apis:
        os.kill(api.pid, signal.SIGKILL)
    for caller in callers:
        caller.close()
    with suppress(httpx.TransportError):
        server.get("/healthz")
    until(lambda: server.metric("work_bytes") == 0)
    assert server.metric('requests_total{status="200"}') > before + 40


def test_the_same_bytes_keep_their_tag_in_another_version(tmp_path, serve):
    urls = [f"/v1/matrices/K?H=0.7&L=9&format={format}" for format in ("npy", "json", "mat", "png")]
    urls += [f"/v1/paths?H=0.7&L=9&seed=1&format=npy&paths={count}" for count in (1, 40_000)]
    old = serve(tmp_path / "store.db")
    tags = {url: old.get(url).headers["etag"] for url in urls}
    old.kill()
    (tmp_path / "sitecustomize.py").write_text("import fbmserve\nfbmserve.__version__ = '99'\n")
    new = serve(tmp_path / "store.db", env={"PYTHONPATH": str(tmp_path)})
    assert new.json("/v1/about")["version"] == "99"
    assert {
        new.http.get(url, headers={"If-None-Match": tag}).status_code for url, tag in tags.items()
    } == {304}
    assert len(set(tags.values())) == len(urls)


def test_counters_have_one_time_of_creation_in_all_processes_and_their_successors(tmp_path, serve):
    before_start = time.time()
    server = serve(tmp_path / "store.db", worker=False, api_processes=2)
    after_start = time.time()

    def creation_times():
        """Each scrape has a new connection, so the system spreads them over the processes."""
        times = set()
        for _ in range(20):
            text = httpx.get(f"{server.url}/metrics", timeout=90, trust_env=False).text
            times.update(re.findall(r"^fbmserve_\w+_created\S* (\S+)$", text, re.MULTILINE))
        return times

    [created] = creation_times()
    assert before_start <= float(created) <= after_start
    for api in server.family("fbmserve.app.process"):
        api.kill()
    assert until(creation_times) == {created}
