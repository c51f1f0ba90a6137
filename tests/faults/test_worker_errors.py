"""Errors inside the worker and its supervisor, which must leave no job running and no thread dead."""

import select
import shutil
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import psutil
import pytest

from fbmserve.numerics.matrices.spec import Spec
from fbmserve.settings import Settings
from fbmserve.store import jobs, runs, schema
from tests.faults import worker_faults
from tests.faults.test_jobs import opened
from tests.harness import Postgres, is_running, until

WORKER = "fbmserve.worker.main"
CHILD = "fbmserve.worker.child"


@pytest.fixture
def faults(tmp_path):
    """The folder in which a file switches on a fault of `worker_faults.py`."""
    folder = tmp_path / "faults"
    folder.mkdir()
    shutil.copy(worker_faults.__file__, folder / "sitecustomize.py")
    return folder


@pytest.fixture
def serve_with_faults(serve, faults):
    """Starts a server whose worker obeys `faults`, and returns both once the worker takes jobs."""

    def start(database, **settings):
        server = serve(database, env={"PYTHONPATH": str(faults)}, **settings)
        until(lambda: "is taking jobs" in server.log)
        [worker] = server.family(WORKER)
        return server, worker

    return start


@contextmanager
def no_more_files(process):
    limits = process.rlimit(psutil.RLIMIT_NOFILE)
    process.rlimit(psutil.RLIMIT_NOFILE, (3, limits[1]))
    yield
    process.rlimit(psutil.RLIMIT_NOFILE, limits)


def kill_children(server):
    children = server.family(CHILD)
    for child in children:
        child.kill()
    # The worker can tell that a child has died only when the last of its threads has.
    until(lambda: all(map(has_no_threads_left, children)))


def has_no_threads_left(process):
    try:
        return not is_running(process) and process.num_threads() <= 1
    except psutil.NoSuchProcess:
        return True


def start_a_job_that_stays_running(server):
    """Freezes the children, and returns the id of a job that one of them has been sent."""
    children = server.family(CHILD)
    for child in children:
        child.suspend()
    job = server.submit(H=0.7, L=8)
    until(lambda: any(map(has_unread_input, children)))
    return job


def has_unread_input(process):
    with Path(f"/proc/{process.pid}/fd/0").open("rb") as pipe:
        return bool(select.select([pipe], [], [], 0)[0])


def insert_job(location, key, earlier_runs=0):
    execute(
        location,
        'INSERT INTO jobs (key, "order", state, priority, lane, caller, progress, attempts, claim, created_at) '
        f"VALUES ('{key}', 8, 'queued', 10, 'small', 'test', 0, 0, {earlier_runs}, 0)",
    )


def execute(location, statement):
    with opened(location) as database, database.write() as connection:
        result = connection.exec_driver_sql(statement)
        return result.scalar() if result.returns_rows else None


def test_a_job_whose_child_cannot_start_runs_later_at_no_cost(
    database, serve_with_faults, faults, right_bits
):
    server, worker = serve_with_faults(database, max_attempts=1)
    limits = worker.rlimit(psutil.RLIMIT_NOFILE)
    kill_children(server)
    (faults / "files-run-out-at-the-claim").touch()
    job = server.submit(H=0.7, L=8)
    until(lambda: "The worker could not run it: Too many open files" in server.log)
    worker.rlimit(psutil.RLIMIT_NOFILE, limits)

    right_bits(server, 8)
    assert server.job(job)["attempts"] == 1
    assert is_running(worker)


def test_a_child_that_cannot_start_fails_its_job_after_twenty_runs(
    database, serve_with_faults, faults
):
    server, worker = serve_with_faults(database, max_attempts=1)
    limits = worker.rlimit(psutil.RLIMIT_NOFILE)
    kill_children(server)
    (faults / "files-run-out-at-the-claim").touch()
    insert_job(database, Spec("K", Fraction(7, 10), 8).key, earlier_runs=20)
    until(lambda: "Job 1, attempt 1" in server.log)
    worker.rlimit(psutil.RLIMIT_NOFILE, limits)
    assert "Too many open files" in server.job_in(1, "failed")["reason"]


def test_a_job_that_the_worker_cannot_read_fails_and_others_still_run(database, serve, right_bits):
    server = serve(database, max_attempts=2)
    insert_job(database, key="{}")
    reason = until(lambda: execute(database, "SELECT reason FROM jobs WHERE state = 'failed'"))
    assert "KeyError" in reason
    assert "attempt 2 of 2" in reason
    right_bits(server, 8)
    assert "Starting another" not in server.log


def test_a_claim_that_commits_and_still_raises_is_withdrawn(
    database, serve_with_faults, faults, right_bits
):
    server, worker = serve_with_faults(database, max_attempts=1)
    (faults / "the-claim-commits-and-raises").touch()
    right_bits(server, 8)
    assert execute(database, "SELECT claim FROM jobs") == 2
    assert server.job(1)["attempts"] == 1
    assert is_running(worker)


def test_withdrawing_a_claim_that_was_rolled_back_spares_the_next_run(database):
    with opened(database) as store:
        schema.migrate(store)
        job = jobs.submit(store, Spec("K", Fraction(7, 10), 8), "test", Settings()).id
        rolled_back = runs.claim(store, job, "one worker")
        execute(database, "UPDATE jobs SET state = 'queued', claim = 0, attempts = 0")
        next_run = runs.claim(store, job, "another worker")
        with store.write() as connection:
            runs.withdraw(store, connection, rolled_back)
        assert jobs.get(store, [job]) == {job: next_run}


def test_a_crash_is_recorded_once_the_store_can_be_used_again(
    database, serve_with_faults, faults, right_bits
):
    server, worker = serve_with_faults(database, worker_timeout=200)
    job = start_a_job_that_stays_running(server)
    (faults / "every-statement-raises").touch()
    kill_children(server)
    until(lambda: "Cannot record the end of a job yet" in server.log)
    (faults / "every-statement-raises").unlink()

    right_bits(server, 8)
    assert server.job(job)["attempts"] == 2
    assert is_running(worker)


def test_a_crash_is_recorded_after_an_outage_in_which_no_file_could_be_opened(
    processes, serve_with_faults, right_bits
):
    postgres = processes.enter_context(Postgres())
    server, worker = serve_with_faults(postgres.new_database(), worker_timeout=200)
    start_a_job_that_stays_running(server)
    with no_more_files(worker):
        postgres.stop()
        kill_children(server)
        until(lambda: "Cannot record the end of a job yet" in server.log)
        postgres.start()
    until(lambda: server.get("/readyz").is_success)
    right_bits(server, 8)
    assert is_running(worker)


def test_a_child_that_has_reported_a_fault_is_replaced(database, serve, right_bits):
    server = serve(database, max_attempts=2)
    until(lambda: "is taking jobs" in server.log)
    children = server.family(CHILD)
    execute(database, "ALTER TABLE tiles RENAME TO hidden_tiles")
    job = server.submit(H=0.7, L=8)
    assert "The store gave an error" in server.job_in(job, "failed")["reason"]
    until(lambda: not all(map(is_running, children)))
    execute(database, "ALTER TABLE hidden_tiles RENAME TO tiles")
    right_bits(server, 8)


def test_every_thread_logs_an_unexpected_error_and_goes_on(
    database, serve_with_faults, faults, right_bits
):
    server, worker = serve_with_faults(database, worker_timeout=8)
    (faults / "every-statement-raises").touch()
    for action in ("record a heartbeat", "tidy the store", "admit the jobs that wait for room"):
        message = f"Cannot {action}: RuntimeError('a surprise')"
        until(lambda message=message: message in server.log)
    until(lambda: "Cannot take a job" in server.log or "Delivery of jobs stopped" in server.log)
    execute(database, "DELETE FROM workers")
    (faults / "every-statement-raises").unlink()

    until(lambda: server.metric("workers") == 1)
    right_bits(server, 8)
    execute(database, "UPDATE jobs SET finished_at = 0")
    until(lambda: server.json("/v1/jobs")["total"] == 0)
    waiting_job = server.submit(H=0.7, L=8)
    execute(database, "UPDATE jobs SET state = 'queued', lane = 'no room', finished_at = NULL")
    server.job_in(waiting_job, "done")
    assert is_running(worker)


def test_delivery_starts_again_if_procrastinates_heartbeat_fails(postgres, serve, right_bits):
    server = serve(location := postgres.new_database(), worker_timeout=8)
    # A sequence survives the rollback, so only the first heartbeat fails.
    execute(
        location,
        "CREATE SEQUENCE beats; CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN RAISE 'no heartbeat today'; END $$; "
        "CREATE TRIGGER refuse BEFORE UPDATE ON procrastinate_workers FOR EACH ROW "
        "WHEN (nextval('beats') = 1) EXECUTE FUNCTION refuse()",
    )
    until(lambda: "will start again: no heartbeat today" in server.log)
    right_bits(server, 8)


def test_serve_keeps_trying_to_start_a_worker(database, serve_with_faults, right_bits):
    server, worker = serve_with_faults(database)
    with no_more_files(psutil.Process(server.process.pid)):
        worker.kill()
        until(lambda: f"Cannot keep {WORKER} running" in server.log)
    right_bits(server, 8)


def test_processes_with_over_1024_open_files_can_watch_their_children(tmp_path, serve, right_bits):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, resource\n"
        "hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]\n"
        "resource.setrlimit(resource.RLIMIT_NOFILE, (2048, hard_limit))\n"
        "for _ in range(1100):\n"
        "    os.open(os.devnull, os.O_RDONLY)\n"
    )
    server = serve(tmp_path / "store.db", env={"PYTHONPATH": str(tmp_path)})
    right_bits(server, 8)
    assert "Cannot" not in server.log
