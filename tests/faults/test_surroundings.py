"""Databases that are set up otherwise or belong to others, read-only disks, and the operator's own settings."""

import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from fbmserve.store import keys, schema
from fbmserve.store.database import Database, StoreError
from tests.faults.test_storage import execute
from tests.harness import FBMSERVE, environment, run


@pytest.mark.parametrize("level", ["repeatable read", "serializable"])
def test_simultaneous_jobs_run_whatever_the_default_isolation(postgres, serve, level):
    name = postgres.new_database().rpartition("/")[2]
    postgres.execute(f"ALTER DATABASE {name} SET default_transaction_isolation = '{level}'")
    server = serve(
        f"host=127.0.0.1 port={postgres.port} user=postgres dbname={name}", max_queue_per_caller=100
    )
    with ThreadPoolExecutor(40) as threads:
        jobs = set(threads.map(lambda n: server.submit(H=f"{1 + n % 10}/11", L=4), range(40)))
    assert [server.job_in(job, "done", "failed")["state"] for job in jobs] == ["done"] * len(jobs)
    assert len(server.catalog()) == 10
    assert "could not serialize" not in server.log


def test_a_sql_ascii_database_serves_and_keeps_any_name(postgres, serve):
    postgres.execute("CREATE DATABASE ascii ENCODING SQL_ASCII TEMPLATE template0")
    server = serve(url := postgres.url("ascii"))
    assert server.array("/v1/matrices/K", H=0.7, L=4)[0, 0] == 0.44208316641946044
    keys.create(Database(url), "Рыбаков", False)
    assert [key.name for key in keys.listing(Database(url))] == ["Рыбаков"]


@pytest.mark.parametrize("versions", [[], ["0001"], ["ae1027a6acf"], ["a", "b"]], ids=str)
def test_another_programs_migrations_are_recognised_and_left_alone(database, versions):
    execute(database, "CREATE TABLE alembic_version (version_num varchar(32))")
    for version in versions:
        execute(database, f"INSERT INTO alembic_version VALUES ('{version}')")
    for attempt in (schema.migrate, schema.require_current):
        with pytest.raises(StoreError, match="another program's tables, such as alembic_version"):
            attempt(Database(database))
    assert execute(database, "SELECT * FROM alembic_version ORDER BY 1") == [
        (version,) for version in versions
    ]


def test_a_postgresql_database_is_shared_unless_a_name_is_taken(postgres):
    shared, taken = postgres.new_database(), postgres.new_database()
    execute(shared, "CREATE TABLE samples (x int)")
    execute(taken, "CREATE TABLE jobs (x int)")
    assert schema.migrate(Database(shared))
    with pytest.raises(StoreError, match="another program's tables, such as jobs"):
        schema.migrate(Database(taken))


@pytest.mark.parametrize("kind", ["copy", "snapshot", "snapshot without the index", "store in use"])
def test_a_backup_on_a_read_only_mount_is_verified_and_restored(tmp_path, serve, kind):
    live, mount = tmp_path / "live", tmp_path / "backup ?%20#"
    server = serve(live / "store.db")
    matrix = server.array("/v1/matrices/K", H=0.7, L=4)
    assert (live / "store.db-wal").stat().st_size > (
        live / "store.db"
    ).stat().st_size  # the matrix is in the log
    if kind == "copy":
        assert run("copy", live / "store.db", mount / "store.db").returncode == 0
    elif kind == "store in use":
        mount = live
    else:
        server.kill()
        shutil.copytree(
            live, mount, ignore=shutil.ignore_patterns("*-shm") if "without" in kind else None
        )

    def read_only(*arguments):
        script = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"'
        command = [
            "unshare",
            "--map-root-user",
            "--mount",
            "sh",
            "-c",
            script,
            mount,
            FBMSERVE,
            *arguments,
        ]
        return subprocess.run(
            command, env=environment(database=mount / "store.db"), capture_output=True, text=True
        )

    verified = read_only("verify")
    assert verified.stdout == "1 matrices checked, 0 damaged.\n", verified.stderr
    assert read_only("copy", mount / "store.db", tmp_path / "restored.db").returncode == 0
    assert "is read-only" in read_only("migrate").stderr
    restored = serve(tmp_path / "restored.db", "--no-worker")
    assert restored.array("/v1/matrices/K", H=0.7, L=4).tobytes() == matrix.tobytes()


@pytest.mark.parametrize(
    ("place", "contents"),
    [
        (
            "matplotlibrc",
            b"savefig.bbox: tight\nlines.linewidth: 9\nfont.family: serif\ntext.usetex: True\n",
        ),
        ("config/matplotlibrc", b"# r\xe9glages, in Latin-1\nfigure.facecolor: black\n"),
    ],
    ids=["in the current folder", "in the user's"],
)
def test_pictures_ignore_the_operators_matplotlib_settings(
    sqlite_server, serve, tmp_path, place, contents
):
    (tmp_path / "config").mkdir()
    (tmp_path / place).write_bytes(contents)
    env = {"MPLBACKEND": "inline", "MPLCONFIGDIR": str(tmp_path / "config")}
    server = serve(sqlite_server.database, "--no-worker", cwd=tmp_path, env=env)
    for request in ("matrices/K?H=0.7&L=8&format=png", "paths?H=0.7&method=grid&seed=1&format=svg"):
        usual, here = (one.get(f"/v1/{request}&wait=150") for one in (sqlite_server, server))
        assert (here.status_code, here.headers["etag"]) == (200, usual.headers["etag"])
        assert here.content == usual.content
