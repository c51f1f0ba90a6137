"""Misses, jobs and the queue, with real workers on both databases."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tests.harness import LONG, curl, is_running, until

K = "/v1/matrices/K"
# A job that takes minutes and stores next to nothing.
SLOW = {"L": 8192, "rows": 8000, "digits": 1000}


def test_a_miss_is_503_until_a_worker_comes_and_curl_waits_it_out(database, serve, work, tmp_path):
    server = serve(database, "--no-worker")
    response = server.get(K, H=0.7, L=100, wait=0.1)
    assert (response.status_code, response.headers["retry-after"]) == (503, "2")
    assert "No worker is alive" in response.json()["detail"]
    assert "No worker is alive" in server.get("/readyz").json()["detail"]
    assert server.json(response.headers["location"])["state"] == "queued"

    # A larger order takes over the same job.
    job = server.submit(H="7/10", L=600)
    assert response.headers["location"] == f"/v1/jobs/{job}"
    worker = work(database)
    assert (
        curl(
            "-f",
            "--retry",
            40,
            "-o",
            tmp_path / "K.npy",
            f"{server.url}{K}?H=0.7&L=100&format=npy&wait=0",
        ).returncode
        == 0
    )
    assert np.load(tmp_path / "K.npy")[0, 0] == 0.44208316641946044
    assert [
        (job["L"], job["state"], job["progress"]) for job in server.json("/v1/jobs")["jobs"]
    ] == [(600, "done", 1)]
    assert server.json("/readyz")["workers"] == 1

    again = server.http.post("/v1/jobs", json={"H": 0.7, "L": 64})
    assert (again.status_code, again.json()["id"]) == (200, job)
    assert server.http.delete(f"/v1/jobs/{job}").status_code == 409
    assert worker.interrupt() == 0
    assert server.get("/readyz").status_code == 503


def test_a_small_job_passes_a_large_one_which_can_be_cancelled(database, serve):
    server = serve(database)
    large = server.submit(H=0.3, **SLOW)
    server.job_in(large, "running")
    with ThreadPoolExecutor() as threads:
        waiter = threads.submit(server.get, K, H=0.3, **SLOW, wait=150)
        until(lambda: server.metric("misses_total") == 1)
        assert server.array(K, H=0.7, L=1024).shape == (1024, 1024)
        assert server.job(large)["state"] == "running"

        children = server.family("fbmserve.worker.child")
        assert server.http.delete(f"/v1/jobs/{large}").json()["state"] == "cancelled"
        assert (waiter.result().status_code, waiter.result().json()["job"]["id"]) == (424, large)
    until(lambda: not all(map(is_running, children)))
    assert server.array(K, H=0.7, L=1100).shape == (1100, 1100)


def test_a_running_job_goes_on_to_a_larger_order(server):
    job = server.submit(H="0.77", L=LONG - 100)
    server.mid_job(job)
    assert server.submit(H="0.77", L=LONG + 1) == job
    assert server.job_in(job, "done", "failed")["attempts"] == 1
    assert [entry["L"] for entry in server.catalog() if entry["exact"] == "0.77"] == [LONG + 256]


def test_a_users_job_goes_before_the_warm_up(database, serve, work):
    server = serve(database, "--no-worker", warm=True)
    own, raised = server.submit(H=0.55, L=1100), server.submit(H=0.9, L=1100)
    work(database)
    until(lambda: server.json("/v1/jobs", state="done")["total"] == 10)
    jobs = sorted(server.json("/v1/jobs")["jobs"], key=lambda job: job["started_at"])
    assert {job["id"] for job in jobs[:2]} == {own, raised}
    assert [job["background"] for job in jobs] == [False] * 2 + [True] * 8


def test_the_queue_and_each_callers_share_are_capped(database, serve):
    server = serve(database, "--no-worker", "--public", max_queue=3, max_queue_per_caller=2)

    def ask(address, H):
        return server.http.get(f"{K}?H={H}&L=4&wait=0", headers={"X-Forwarded-For": address})

    assert [ask("127.0.0.2", H).status_code for H in (0.1, 0.2, 0.3, 0.2)] == [503, 503, 429, 503]
    assert [ask("127.0.0.3", H).status_code for H in (0.1, 0.3, 0.4)] == [503, 503, 429]
    assert "for one caller" in ask("127.0.0.2", 0.5).json()["detail"]
    assert "queue is full" in ask("127.0.0.3", 0.5).json()["detail"]
    assert ask("127.0.0.3", 0.5).headers["retry-after"] == "2"

    page = server.json("/v1/jobs", limit=2, state="queued")
    assert [job["H"] for job in page["jobs"] + server.json(page["next"])["jobs"]] == [0.3, 0.2, 0.1]
    assert server.metric('jobs{state="queued"}') == 3


def test_ctrl_c_stops_everything_and_a_restart_finds_it_all(database, serve):
    server = serve(database)
    before = server.get(K, H=0.7, L=300, format="npy", wait=150)
    job = server.submit(H=0.3, **SLOW)
    server.job_in(job, "running")
    family = server.family()
    with ThreadPoolExecutor() as threads:
        waiter = threads.submit(server.get, K, H=0.3, **SLOW, wait=150)
        until(lambda: server.metric("misses_total") == 2)
        assert server.interrupt() == 0
        assert "stopping" in waiter.result().json()["detail"]
    assert len(family) == 4
    assert not any(map(is_running, family))
    assert "Traceback" not in server.log

    restarted = serve(database, "--no-worker")
    after = restarted.get(K, H=0.7, L=300, format="npy", wait=0)
    assert (after.content, after.headers["etag"]) == (before.content, before.headers["etag"])
    assert (restarted.job(job)["state"], restarted.job(job)["attempts"]) == ("queued", 0)
