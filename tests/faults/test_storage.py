"""Databases that go away, fill up, rot, or come from the future."""

from contextlib import suppress
from pathlib import Path

import pytest
import sqlalchemy as sa

from fbmserve.store import tables
from fbmserve.store.database import Database
from tests.harness import FBMSERVE, LONG, Postgres, curl, run, until

K = "/v1/matrices/K"


def execute(location, statement):
    database = Database(location)
    with database.write() as connection:
        result = connection.execute(sa.text(statement) if isinstance(statement, str) else statement)
        rows = result.all() if result.returns_rows else None
    database.engine.dispose()
    return rows


def flip_a_bit(location, row, column):
    place = (tables.tiles.c.tile_row == row) & (tables.tiles.c.tile_column == column)
    for part, data in execute(location, sa.select(tables.tiles.c["part_id", "data"]).where(place)):
        rotten = data[:800] + bytes([data[800] ^ 1]) + data[801:]
        execute(
            location,
            sa.update(tables.tiles)
            .where(place, tables.tiles.c.part_id == part)
            .values(data=rotten),
        )


@pytest.mark.parametrize(
    "long", [False, True], ids=["restart", "longer than the worker's patience"]
)
def test_postgresql_goes_away_in_mid_job(processes, serve, work, right_bits, long):
    postgres = processes.enter_context(Postgres())
    server = serve(database := postgres.new_database(), "--no-worker")
    worker = work(database, worker_timeout=3)
    server.mid_job(server.submit(H=0.7, L=LONG))
    postgres.stop()
    refusal = server.get(K, H=0.3, L=4)
    assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "2")
    assert (server.get("/readyz").status_code, server.get("/healthz").status_code) == (503, 200)
    assert server.metric("database_up") == 0
    if long:
        until(lambda: worker.log.count("Delivery of jobs stopped") > 1)
    postgres.start()
    right_bits(server)
    assert server.array(K, H=0.3, L=4).shape == (4, 4)
    assert worker.interrupt() == 0


def test_a_full_disk_under_sqlite_is_named_and_loses_nothing(tmp_path, serve, right_bits):
    # The server gets a small disk of its own, in a mount namespace that ends with it.
    script = 'mount -t tmpfs -o size=450m none "$1" && exec "$2" serve'
    command = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        script,
        "sh",
        tmp_path,
        FBMSERVE,
    ]
    server = serve(tmp_path / "store.db", command=command, cache_bytes=0)
    ballast = Path(f"/proc/{server.process.pid}/root{tmp_path}/ballast")
    right_bits(server, 300)

    too_large = server.get(K, H=0.7, L=8192)
    assert (too_large.status_code, "disk is full" in too_large.json()["detail"]) == (424, True)

    server.mid_job(server.submit(H=0.7, L=LONG))
    with ballast.open("wb", buffering=0) as file, suppress(OSError):
        for _ in range(450):
            file.write(bytes(2**20))
    interrupted = server.get(K, H=0.7, L=LONG, wait=5)
    assert (
        interrupted.status_code in (424, 503),
        "disk is full" in interrupted.json()["detail"],
    ) == (True, True)
    right_bits(server, 300)

    ballast.unlink()
    right_bits(server)


def test_a_full_disk_under_postgresql_is_named_and_loses_nothing(postgres, serve, right_bits):
    server = serve(database := postgres.new_database(), cache_bytes=0)
    right_bits(server, 300)
    # The error that PostgreSQL raises when it cannot extend a table, from the third band on.
    execute(
        database,
        "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN RAISE disk_full USING MESSAGE = 'No space left on device'; END $$; "
        "CREATE TRIGGER no_room BEFORE INSERT ON tiles FOR EACH ROW WHEN (NEW.tile_row > 1) "
        "EXECUTE FUNCTION no_room()",
    )
    failure = server.get(K, H=0.7, L=LONG, wait=150)
    assert (failure.status_code, "No space left on device" in failure.json()["detail"]) == (
        424,
        True,
    )
    right_bits(server, 300)

    execute(database, "DROP TRIGGER no_room ON tiles")
    right_bits(server)
    until(lambda: execute(database, "SELECT count(*) FROM tiles") == [((LONG // 256) ** 2,)])


def test_a_corrupted_tile_is_never_served_and_is_recomputed(database, serve, right_bits, tmp_path):
    server = serve(database, cache_bytes=0)
    right_bits(server, 2304)
    path = server.array("/v1/paths", H=0.7, seed=1)
    server.http.put("/v1/catalog/1/pin")

    # Found before the answer begins, it only delays it.
    flip_a_bit(database, 0, 1)
    right_bits(server, 300)
    until(lambda: [entry["L"] for entry in server.catalog()] == [2304])
    flip_a_bit(database, 3, 3)
    assert server.array("/v1/paths", H=0.7, seed=1).tobytes() == path.tobytes()
    until(lambda: [entry["L"] for entry in server.catalog()] == [2304])

    # Found in mid-stream, it breaks the connection, with or without a Content-Length.
    for format in ("npy", "csv"):
        flip_a_bit(database, 8, 2)
        assert (
            curl(
                "-f", "-o", tmp_path / "K", f"{server.url}{K}?H=0.7&L=2304&format={format}"
            ).returncode
            == 18
        )
        right_bits(server, 2304)
    assert server.metric("damaged_total") == 4
    assert server.catalog()[0]["pinned"]


def test_a_newer_schema_is_refused_untouched(database, tmp_path):
    assert run("migrate", "--database", database).returncode == 0
    execute(database, "UPDATE alembic_version SET version_num = '9999'")

    def state():
        return (
            execute(database, "SELECT xmin, * FROM alembic_version")
            if "://" in database
            else Path(database).read_bytes()
        )

    before = state()
    for command in (["serve"], ["worker"], ["migrate"], ["verify"], ["keys", "create", "x"]):
        result = run(*command, "--database", database)
        assert (result.returncode, "newer than this fbmserve" in result.stderr) == (1, True)
    assert state() == before
    assert execute(database, "SELECT count(*) FROM jobs") == [(0,)]
