"""Jobs whose process freezes or starves, whose database restarts, or whose matrix has a larger job."""

import os
import signal
import sys
import time
from contextlib import contextmanager
from fractions import Fraction

import psutil
import pytest
import sqlalchemy as sa

from fbmserve.numerics.matrices.spec import Spec
from fbmserve.settings import Settings
from fbmserve.store import jobs
from fbmserve.store.database import Database
from fbmserve.worker.activity import Activity
from tests.harness import LONG, Postgres, Process, is_running, until

K = "/v1/matrices/K"
# A job that takes minutes, in which it writes nothing.
SLOW = {"L": 8192, "rows": 8000, "digits": 1000}


@contextmanager
def opened(location):
    database = Database(location)
    yield database
    database.engine.dispose()


def in_the_background(location, H, order):
    with opened(location) as database:
        return jobs.submit(
            database, Spec("K", Fraction(H), order), "test", Settings(), jobs.BACKGROUND
        ).id


def yielding(server):
    return [
        child
        for child in server.family("fbmserve.worker.child")
        if child.nice() > psutil.Process().nice()
    ]


def crowd(processes, victims):
    """Confines them to one core, which a busy loop takes too."""
    loop = processes.enter_context(Process([sys.executable, "-c", "while True: pass"], os.environ))
    for process in [*loop.family(), *victims]:
        for thread in process.threads():
            os.sched_setaffinity(thread.id, {min(os.sched_getaffinity(0))})
    return loop


def test_a_frozen_child_loses_its_job(database, serve, right_bits):
    server = serve(database, worker_timeout=3)
    assert server.metric("oldest_running_job_seconds") == 0
    before = time.monotonic()
    server.mid_job(job := server.submit(H=0.7, L=LONG))
    children = server.family("fbmserve.worker.child")
    for child in children:
        child.suspend()
    assert 0 < server.metric("oldest_running_job_seconds") < time.monotonic() - before + 0.01
    assert server.job_in(job, "done", "failed")["attempts"] == 2
    right_bits(server)
    assert "did nothing for 3 s" in server.log
    until(lambda: not all(map(is_running, children)))
    assert server.metric("oldest_running_job_seconds") == 0


def test_a_child_that_gets_next_to_no_core_keeps_its_job(tmp_path, processes, serve):
    server = serve(tmp_path / "store.db", worker_timeout=1)
    server.job_in(job := server.submit(H=0.3, **SLOW), "running")
    children = server.family("fbmserve.worker.child")
    for _ in range(4):
        crowd(processes, children)
    for child in children:
        for thread in child.threads():
            os.sched_setscheduler(thread.id, os.SCHED_IDLE, os.sched_param(0))
    until(lambda: server.metric("oldest_running_job_seconds") > 6 or server.job(job)["reason"])
    assert (server.job(job)["attempts"], server.job(job)["reason"]) == (1, None)


def test_a_child_that_waits_for_the_store_keeps_its_job(postgres, serve, right_bits):
    server = serve(location := postgres.new_database(), worker_timeout=2)
    server.mid_job(job := server.submit(H=0.7, L=LONG))
    with opened(location) as database, database.append() as connection:
        connection.execute(sa.text("LOCK tiles"))
        time.sleep(6)
    assert server.job_in(job, "done", "failed")["attempts"] == 1
    right_bits(server)


@pytest.mark.parametrize(
    "start",
    [
        "threading.Thread(target=exec, args=(LOOP,)).start()",
        "subprocess.Popen([sys.executable, '-c', LOOP])",
    ],
)
def test_the_work_of_threads_and_of_descendants_counts(processes, start):
    code = f"import subprocess, sys, threading, time; LOOP = 'while True: pass'; {start}; time.sleep(200)"
    parent = processes.enter_context(Process([sys.executable, "-c", code], os.environ))
    activity = Activity(parent.process.pid)
    until(lambda: activity.cpu_seconds() > 0.5)
    assert all(activity.working() for _ in range(20))
    parent.signal_all(signal.SIGSTOP)
    until(lambda: not activity.working())


def test_only_background_jobs_yield_and_their_child_goes_when_they_end(database, serve):
    server = serve(database)
    server.array(K, H=0.3, L=1100)
    assert yielding(server) == []
    job = in_the_background(database, "0.7", 1024)
    [child] = until(lambda: yielding(server))
    assert server.job_in(job, "done", "failed")["state"] == "done"
    until(lambda: not is_running(child))
    assert len(server.family("fbmserve.worker.child")) == 2


@pytest.mark.parametrize("H", [0.7, 0.3], ids=["for it", "for its process"])
def test_a_starved_background_job_makes_way_when_someone_waits(database, processes, serve, H):
    server = serve(database)
    background = in_the_background(database, "0.7", 2048)
    [child] = until(lambda: yielding(server))
    crowd(processes, [child])
    server.job_in(job := server.submit(H=H, L=2048), "done")
    assert f"Job {background} gets too little of a core" in server.log
    until(lambda: not is_running(child))
    assert server.job(job)["attempts"] == 1
    assert server.job(background)["attempts"] <= 1


def test_a_corner_is_served_while_its_matrixs_large_job_is_held_up(database, serve, right_bits):
    server = serve(database)
    server.job_in(blocker := server.submit(H=0.3, **SLOW), "running")
    large = server.submit(H=0.7, L=LONG)
    right_bits(server, 4)
    assert server.job(large)["state"] == "queued"

    server.http.delete(f"/v1/jobs/{blocker}")
    server.mid_job(large)
    right_bits(server, 600)
    right_bits(server)
    assert server.log.count(f"Job {large} started") == 1
    until(lambda: server.metric("store_bytes") == 8 * LONG**2)


def test_a_restart_of_postgresql_is_named_and_costs_no_attempt(processes, serve, work, right_bits):
    postgres = processes.enter_context(Postgres())
    server = serve(database := postgres.new_database(), "--no-worker")
    worker = work(database, max_attempts=1)
    server.mid_job(job := server.submit(H=0.7, L=LONG))
    postgres.stop()
    until(lambda: "The database was not available" in worker.log or "attempt 1" in worker.log)
    postgres.start()
    done = server.job_in(job, "done", "failed")
    assert (done["state"], done["attempts"]) == ("done", 1)
    assert "disk" not in worker.log
    right_bits(server)


@pytest.mark.parametrize(("earlier_runs", "state"), [(19, "done"), (20, "failed")])
def test_a_job_that_breaks_its_connection_is_excused_for_twenty_runs(
    postgres, serve, work, earlier_runs, state
):
    server = serve(location := postgres.new_database(), "--no-worker")
    job = server.submit(H=0.7, L=8)
    with opened(location) as database, database.write() as connection:
        connection.exec_driver_sql(f"UPDATE jobs SET claim = {earlier_runs}")
        # A sequence survives the rollback, so only the first tile does it.
        connection.exec_driver_sql(
            "CREATE SEQUENCE tries; CREATE FUNCTION hang_up() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(10); END $$; "
            "CREATE TRIGGER hang_up BEFORE INSERT ON tiles FOR EACH ROW WHEN (nextval('tries') = 1) "
            "EXECUTE FUNCTION hang_up()"
        )
    worker = work(location, max_attempts=1)
    assert server.job_in(job, "done", "failed")["state"] == state
    assert "The database was not available" in worker.log


def test_the_first_worker_back_from_an_outage_leaves_the_others_their_jobs(processes, serve, work):
    postgres = processes.enter_context(Postgres())
    server = serve(database := postgres.new_database(), "--no-worker")
    busy = work(database, worker_timeout=6, max_attempts=1)
    server.job_in(job := server.submit(H=0.3, **SLOW), "running")
    work(database, worker_timeout=6, max_attempts=1)
    until(lambda: server.metric("workers") == 2)
    postgres.stop()
    busy.process.send_signal(signal.SIGSTOP)  # so that it is the second to come back
    time.sleep(6)
    postgres.start()
    until(lambda: server.get("/readyz").is_success)
    busy.process.send_signal(signal.SIGCONT)
    until(lambda: server.metric("workers") == 2)
    assert server.job(job)["state"] == "running"
