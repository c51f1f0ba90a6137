"""A small corner gets a job of its own beside its matrix's large job, and the two results make one matrix."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from fbmserve.numerics.matrices.build import in_memory
from fbmserve.store import jobs, runs, space, tiles
from fbmserve.worker import compute
from tests.harness import until
from tests.server import test_store
from tests.server.test_store import SETTINGS, claim, fill, k, lookup, stored_tiles

K = "/v1/matrices/K"

store = test_store.store


def during_the_build(monkeypatch, action):
    """Has the next run do this once it has found its base and reserved its room."""
    build = compute.build

    def interrupted(*arguments, **options):
        monkeypatch.setattr(compute, "build", build)
        action()
        return build(*arguments, **options)

    monkeypatch.setattr(compute, "build", interrupted)


def assert_whole(database, order):
    space.delete_orphans(database)
    whole = tiles.read(database, lookup(database, k(order)), range(order), range(order))
    assert whole.tobytes() == in_memory(k(order))[0].tobytes()
    assert len(stored_tiles(database)) == (order // 256) ** 2
    with database.read() as connection:
        assert space.used(connection) == 8 * order**2
    assert {job.state for job in jobs.listing(database, jobs.STATES, 10, 0)[0]} == {"done"}


@pytest.mark.parametrize("base", [0, 256])
def test_a_large_run_keeps_the_corner_that_was_published_meanwhile(store, monkeypatch, base):
    if base:
        fill(store, k(base))
    corners = []
    during_the_build(monkeypatch, lambda: corners.append(fill(store, k(300))))
    fill(store, k(1280))
    assert_whole(store, 1280)
    # A download of the corner that began earlier can go on.
    assert (
        tiles.read(store, corners[0], range(512), range(512)).tobytes()
        == in_memory(k(512))[0].tobytes()
    )


def test_a_corner_that_is_overtaken_changes_nothing(store, monkeypatch):
    large = claim(store, k(1280))
    during_the_build(monkeypatch, lambda: compute.run_job(store, SETTINGS, large))
    fill(store, k(300))
    assert_whole(store, 1280)


def test_corners_share_a_job_and_leave_a_background_job_in_the_background(store):
    large = jobs.submit(store, k(4096), "test", SETTINGS, jobs.BACKGROUND)
    corner = jobs.submit(store, k(4), "test", SETTINGS)
    assert jobs.submit(store, k(200), "another", SETTINGS) == corner
    assert runs.next_job(store, small_only=True) == corner.id
    assert jobs.get(store, [large.id]) == {large.id: large}


def test_a_request_whose_job_grows_large_gets_a_job_for_its_corner(tmp_path, serve):
    server = serve(tmp_path / "store.db", "--no-worker")
    with ThreadPoolExecutor() as threads:
        waiter = threads.submit(server.get, K, H=0.7, L=4, wait=150)
        [first] = until(lambda: server.json("/v1/jobs")["jobs"])
        assert server.submit(H=0.7, L=8192) == first["id"]
        [corner] = until(lambda: server.json("/v1/jobs")["jobs"][:-1])
        assert corner["L"] == 256
        server.http.delete(f"/v1/jobs/{corner['id']}")
        assert waiter.result().json()["job"]["id"] == corner["id"]
