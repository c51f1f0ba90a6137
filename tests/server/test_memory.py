"""The budget for work in flight: who waits, who passes, and who is dropped."""

import asyncio
import os
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from fbmserve.app.runtime.memory import MIB, Budget, Busy, Share
from tests.harness import until

HEAVY = "/v1/paths?H=0.3&method=grid&points=1048577&paths=40&format=bin"


def stalled(server, request):
    """A connection that sends this, and then neither reads nor writes."""
    connection = socket.create_connection(("127.0.0.1", server.port))
    connection.sendall(
        request.encode()
        + b" HTTP/1.1\r\nHost: x\r\n"
        + (b"Content-Length: 999999\r\n" * ("POST" in request))
        + b"\r\n"
    )
    return connection


def test_past_the_budget_large_requests_wait_and_small_ones_pass(tmp_path, serve):
    server = serve(tmp_path / "store.db", work_bytes="260MiB", stall_timeout=600)
    server.array("/v1/matrices/K", H=0.7, L=1024)
    with stalled(server, f"GET {HEAVY}") as reader, ThreadPoolExecutor() as threads:
        assert reader.recv(12) == b"HTTP/1.1 200"
        refusal = server.get(f"{HEAVY}&wait=0.2")
        assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "2")
        assert refusal.json()["needed_bytes"] > 2**20 * 100
        for small in (
            "errors?H=0.7&L=64",
            "matrices/K?H=0.7&L=64",
            "paths?H=0.7",
            "paths?H=0.2&method=grid&paths=20",
        ):
            assert server.get(f"/v1/{small}&wait=0").status_code == 200

        waiter = threads.submit(server.get, f"{HEAVY.replace('=40', '=1')}&wait=150")
        until(lambda: server.metric("waiting_for_memory") == 1)
        reader.close()
        assert len(waiter.result().content) == 8 * 1048577
    until(lambda: server.metric("work_bytes") == 0)
    too_large = server.get("/v1/paths?H=0.3&method=grid&points=4194302")
    assert (too_large.status_code, "FBMSERVE_WORK_BYTES" in too_large.json()["detail"]) == (
        507,
        True,
    )


def test_callers_who_stall_are_dropped_and_leave_nothing_reserved(tmp_path, serve):
    server = serve(tmp_path / "store.db", "--no-worker", stall_timeout=1)
    cached = "/v1/paths?H=0.3&method=grid&points=1025&paths=4000&seed=1&format=bin"
    assert len(server.get(cached).content) == 8 * 1025 * 4000
    requests = (f"GET {HEAVY}", f"GET {cached}", "POST /v1/paths")
    with (
        stalled(server, requests[0]) as stream,
        stalled(server, requests[1]) as whole,
        stalled(server, requests[2]) as post,
    ):
        assert post.recv(12) == b"HTTP/1.1 408"
        until(lambda: server.log.count(" GET /v1/paths") == 3)
        assert server.metric("work_bytes") == 0
        for reader in (stream, whole):  # what was on its way is not the whole answer
            assert len(reader.makefile("rb").read()) < 8 * 1025 * 4000


def test_requests_that_wait_for_each_other_do_not_wait_for_ever():
    async def scenario():
        budget = Budget(800 * MIB)
        shares = [Share(budget, 3600) for _ in range(2)]
        for share in shares:
            await share.hold("input", 300 * MIB)
        first = asyncio.create_task(shares[0].hold("rows", 300 * MIB))
        await asyncio.sleep(0)
        with pytest.raises(Busy):
            await shares[1].hold("rows", 300 * MIB)
        shares[1].keep_only(0)
        await first
        return budget.reserved

    assert asyncio.run(scenario()) == 600 * MIB


def test_a_long_request_holds_up_no_other(tmp_path, serve):
    server = serve(tmp_path / "store.db", "--no-worker")
    given = ",".join(f"{k / 256}:{k % 2}" for k in range(1, 257))
    with ThreadPoolExecutor() as threads:
        long = threads.submit(
            server.get, f"/v1/paths?H=0.3&method=grid&points=4194305&format=bin&given={given}"
        )
        until(lambda: server.metric("work_bytes") > 0)
        short = 0
        while not long.done():
            short += server.get("/v1/paths?H=0.3&method=grid&given=0.5:1").is_success
    assert (long.result().status_code, short > 10) == (200, True)


@pytest.mark.skipif(
    len(os.sched_getaffinity(0)) < 2, reason="OpenBLAS takes no more threads than there are cores"
)
def test_a_large_samples_etag_changes_with_the_threads_that_may_change_its_bits(tmp_path, serve):
    """That of a small one is a digest of its bytes."""
    servers = [
        serve(tmp_path / "store.db", "--no-worker", env={"OPENBLAS_NUM_THREADS": n}) for n in "112"
    ]
    url = "/v1/paths?H=0.3&method=grid&seed=1&format=npy&paths="
    first, again, other = (server.http.head(f"{url}40000").headers["etag"] for server in servers)
    assert first == again != other
    small = [server.get(f"{url}1") for server in servers]
    assert len({answer.headers["etag"] for answer in small}) == len(
        {answer.content for answer in small}
    )
