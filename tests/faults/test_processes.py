"""Workers, children, servers and clients that die or freeze at the worst moment."""

import asyncio
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import psutil
import pytest

from tests.harness import LONG, Server, is_running, until

K = "/v1/matrices/K"
LARGE = {"H": 0.7, "L": LONG}


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


@pytest.mark.parametrize("victim", ["fbmserve.worker.main", "fbmserve.worker.child"])
def test_a_job_survives_sigkill(database, serve, right_bits, victim):
    server = serve(database, worker_timeout=3)
    job = server.submit(**LARGE)
    server.mid_job(job)
    children = server.family("fbmserve.worker.child")
    kill(server.family(victim))
    assert (
        server.get(K, H=0.7, L=4, wait=0).status_code == 503
    )  # the first tiles are written, but not served
    right_bits(server)
    assert server.job(job)["attempts"] == 2
    assert not any(map(is_running, children))
    assert server.metric("store_bytes") == 8 * LONG**2


def test_a_paused_worker_wakes_to_find_its_job_done(postgres, serve, work, right_bits):
    server = serve(database := postgres.new_database(), "--no-worker", cache_bytes=0)
    sleeper = work(database, worker_timeout=3)
    job = server.submit(**LARGE)
    server.mid_job(job)
    sleeper.signal_all(signal.SIGSTOP)
    other = work(database, worker_timeout=3)
    right_bits(server)
    done = server.job(job)

    assert other.interrupt() == 0
    sleeper.signal_all(signal.SIGCONT)
    assert server.array(K, H=0.3, L=1100).shape == (1100, 1100)  # it goes back to work
    assert server.job(job) == done
    right_bits(server)


def test_a_second_sqlite_worker_stands_by_and_takes_over(tmp_path, serve, work, right_bits):
    server = serve(database := tmp_path / "store.db", "--no-worker")
    first = work(database)
    until(lambda: server.get("/readyz").is_success)
    second = work(database)
    until(lambda: "Standing by" in second.log)
    server.mid_job(server.submit(**LARGE))
    first.kill()
    right_bits(server)


def test_a_job_that_keeps_crashing_fails_and_can_be_asked_for_again(database, serve, right_bits):
    server = serve(database, max_attempts=2)

    def crash_out():
        with ThreadPoolExecutor() as threads:
            waiter = threads.submit(server.get, K, **LARGE, wait=150)
            [job] = until(lambda: server.json("/v1/jobs", state="running")["jobs"])
            for attempt in (1, 2):
                until(
                    lambda n=attempt: (
                        (now := server.job(job["id"]))["attempts"] == n and now["progress"] > 0
                    )
                )
                kill(server.family("fbmserve.worker.child"))
            return waiter.result()

    failure = crash_out()
    assert (failure.status_code, failure.json()["job"]["state"]) == (424, "failed")
    assert "killed by signal 9" in failure.json()["detail"]
    # After a second failure even a client that does not wait hears of it, so that its retries end.
    assert crash_out().json()["job"]["id"] == failure.json()["job"]["id"] + 1
    assert server.get(K, **LARGE, wait=0).status_code == 424
    server.submit(**LARGE)
    right_bits(server)


def test_a_download_that_the_api_drops_is_an_error_and_can_be_resumed(
    database, serve, right_bits, tmp_path
):
    server, file = serve(database), tmp_path / "K.bin"
    whole = server.array(K, H=0.7, L=3000).tobytes()
    command = ["curl", "-fsS", "-C", "-", "-o", file, f"{server.url}{K}?H=0.7&L=3000&format=bin"]
    with subprocess.Popen([*command, "--limit-rate", "5M"]) as download:
        until(lambda: file.exists() and file.stat().st_size)
        family = server.family()
        server.process.kill()
    assert download.returncode != 0
    until(lambda: not any(map(is_running, family)))

    restarted = serve(database, port=server.port)
    subprocess.run(command, check=True)
    assert file.read_bytes() == whole
    right_bits(restarted)


def test_clients_that_leave_in_mid_download_leave_nothing_behind(database, serve, right_bits):
    server = serve(database)
    right_bits(server, 3000)
    api, sent = psutil.Process(server.process.pid), server.metric("sent_bytes_total")

    def leave(times):
        for url in [
            f"{K}?H=0.7&L=3000&format=npy",
            f"{K}?H=0.7&L=3000",
            "/v1/paths?H=0.7&paths=1000000",
        ] * times:
            with server.http.stream("GET", url) as download:
                next(download.iter_raw())

    leave(2)
    descriptors = api.num_fds()
    leave(8)
    until(lambda: server.log.count(" GET /v1/paths") == 10)
    assert server.metric("sent_bytes_total") - sent < 30 * 20 * 2**20
    until(
        lambda: api.num_fds() <= descriptors + 6
    )  # the pool may have opened a few more connections
    until(lambda: server.http.delete("/v1/catalog/1").is_success)
    right_bits(server, 1000)
    assert "Traceback" not in server.log


def test_three_servers_start_at_once_on_an_empty_database(database, processes, right_bits):
    servers = [processes.enter_context(Server(database, warm=True)) for _ in range(3)]
    for server in servers:
        right_bits(server.listening(), 1024)
    assert servers[0].json("/v1/jobs")["total"] == 9
    assert not any("Traceback" in server.log or "locked" in server.log for server in servers)


def test_200_simultaneous_misses_make_one_job(database, serve):
    servers = [serve(database), serve(database, "--no-worker")]

    async def stampede():
        async with httpx.AsyncClient(
            timeout=200, trust_env=False, limits=httpx.Limits(max_connections=None)
        ) as client:
            urls = (
                f"{servers[n % 2].url}{K}?H=0.7&L=1024&rows=1023&cols={n % 100}&wait=150"
                for n in range(200)
            )
            return await asyncio.gather(
                *(
                    client.get(url, headers={"X-Forwarded-For": f"127.0.1.{n % 7}"})
                    for n, url in enumerate(urls)
                )
            )

    answers = asyncio.run(stampede())
    assert [answer.text for answer in answers if answer.status_code != 200] == [], (
        servers[0].log + servers[1].log
    )
    assert answers[0].json()["data"] == [[-5.693466391814979e-13]]
    assert servers[0].json("/v1/jobs")["total"] == 1
    assert not any("locked" in server.log for server in servers)
