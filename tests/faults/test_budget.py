"""The disk budget."""

import sqlalchemy as sa

from fbmserve.store.database import Database
from tests.harness import until

K = "/v1/matrices/K"


def stored(server):
    return {entry["H"]: entry for entry in server.catalog()}


def size_on_disk(location):
    query = (
        "SELECT pg_total_relation_size('tiles')"
        if "://" in location
        else "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    )
    database = Database(location)
    with database.read() as connection:
        size = connection.scalar(sa.text(query))
    database.engine.dispose()
    return size


def an_hour_passes(location, job):
    database = Database(location)
    with database.write() as connection:
        connection.execute(
            sa.text(f"UPDATE jobs SET started_at = started_at - 3600 WHERE id = {job}")
        )
    database.engine.dispose()


def test_the_least_recently_used_unpinned_matrix_goes_and_its_space_is_reused(database, serve):
    server = serve(database, disk_budget="25MiB")  # three matrices of 8 MiB
    for H in (0.1, 0.2, 0.3):
        server.array(K, H=H, L=1024)
    assert server.http.put(f"/v1/catalog/{stored(server)[0.1]['id']}/pin").json()["pinned"]
    until(lambda: stored(server)[0.3]["used_at"] > stored(server)[0.3]["created_at"])
    server.array(K, H=0.2, L=1024)  # from memory, which counts as use too
    until(lambda: stored(server)[0.2]["used_at"] > stored(server)[0.3]["used_at"])

    server.array(K, H=0.4, L=1024)
    assert set(stored(server)) == {0.1, 0.2, 0.4}
    for H in (0.5, 0.6, 0.7):
        server.array(K, H=H, L=1024)
    assert set(stored(server)) == {0.1, 0.6, 0.7}
    assert server.metric("store_bytes") == 24 * 2**20
    assert size_on_disk(database) < 36 * 2**20

    refusal = server.get(K, H=0.8, L=1500)
    assert refusal.status_code == 507
    assert (
        "needs 18.0 MiB, but the disk budget is 25.0 MiB and pinned matrices take 8.0 MiB"
        in refusal.json()["detail"]
    )


def test_a_matrix_that_is_being_downloaded_stays(database, serve):
    server = serve(database, disk_budget="90MiB", worker_timeout=4)  # one matrix of 72 MiB
    expected = server.array(K, H=0.7, L=3072)
    with server.http.stream("GET", f"{K}?H=0.7&L=3072&format=bin") as download:
        pieces = download.iter_raw()
        body = [next(pieces)]
        assert server.http.delete(f"/v1/catalog/{stored(server)[0.7]['id']}").status_code == 409
        assert server.get(K, H=0.3, L=2048, wait=5).status_code == 503  # longer than one lease
        body += pieces
    assert b"".join(body) == expected.tobytes()
    server.array(K, H=0.3, L=2048)
    assert set(stored(server)) == {0.3}
    assert server.http.delete(f"/v1/catalog/{stored(server)[0.3]['id']}").is_success
    assert server.catalog() == []


def test_a_job_that_waits_for_room_says_so_and_lets_smaller_ones_pass(database, serve):
    server = serve(database, disk_budget="90MiB")
    server.array(K, H=0.7, L=3072)  # 72 MiB
    with server.http.stream("GET", f"{K}?H=0.7&L=3072&format=bin") as download:
        pieces = download.iter_raw()
        next(pieces)
        large, hopeless = server.submit(H=0.3, L=2048), server.submit(H=0.2, L=2048)
        until(lambda: server.job(large)["reason"] and server.job(hopeless)["reason"])
        assert "waits for room" in server.get(K, H=0.3, L=2048, wait=0).json()["detail"]
        assert server.array(K, H=0.4, L=1280).shape == (
            1280,
            1280,
        )  # too large for the small jobs' process
        assert server.array(K, H=0.3, L=4).shape == (4, 4)
        assert (server.job(large)["state"], server.job(large)["attempts"]) == ("queued", 0)

        an_hour_passes(database, hopeless)
        assert "raise FBMSERVE_DISK_BUDGET" in server.job_in(hopeless, "failed")["reason"]
    done = server.job_in(large, "done", "failed")
    assert (done["state"], done["attempts"], done["reason"]) == ("done", 1, None)
