"""The command line: precompute, copy, verify, and what it says when it cannot go on."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from fbmserve.store.catalog import checksum
from tests.harness import FBMSERVE, Process, environment, run, until

DOWNLOADS = [
    "/v1/matrices/K?H=0.7&L=100&format=npy",
    "/v1/matrices/K?H=0.7&L=600&format=npy",
    "/v1/matrices/K?H=0.7&L=300&method=product&format=npy",
    "/v1/matrices/K?H=0.7&L=30&method=projection&format=npy",
    "/v1/matrices/F?alpha=1/3&L=40&digits=50&T=2",
    "/v1/errors?H=0.7&L=1,599",
]


def test_precompute_resumes_where_it_was_interrupted(database, serve):
    server = serve(database, "--no-worker")
    flags = [
        "precompute",
        "--H",
        "0.1:0.5:0.05,1/3",
        "--H",
        "0,9",
        "--L",
        "1024",
        "--pin",
        "--database",
        database,
    ]
    with Process([FBMSERVE, *flags], environment()) as first:
        until(server.catalog)
        assert first.interrupt() == 130
    stored = len(server.catalog())
    assert 0 < stored < 11
    assert server.json("/v1/jobs", state="queued,running")["total"] == 0

    second = run(*flags)
    assert second.stdout == f"{11 - stored} computed, {stored} already stored.\n"
    assert "11/11" in second.stderr
    expected = {"0.1", "0.15", "0.2", "0.25", "0.3", "0.35", "0.4", "0.45", "0.5", "1/3", "0.9"}
    assert {entry["exact"] for entry in server.catalog() if entry["pinned"]} == expected


# The command, which signals itself between its second job's INSERT and the reading of the row that it returns.
SIGNALLED_MID_WRITE = """
import itertools, signal
import sqlalchemy as sa
from fbmserve.app.cli import main

inserts = itertools.count(1)

@sa.event.listens_for(sa.Engine, "after_cursor_execute")
def watch(connection, cursor, statement, *_):
    if statement.startswith("INSERT INTO jobs") and next(inserts) == 2:
        signal.raise_signal(signal.{})

main()
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_precompute_takes_its_jobs_back_when_stopped_in_the_middle_of_a_write(
    database, serve, name
):
    server = serve(database, "--no-worker")
    command = [
        sys.executable,
        "-c",
        SIGNALLED_MID_WRITE.format(name),
        "precompute",
        "--database",
        database,
    ]
    with Process(command, environment()) as stopped:
        assert stopped.process.wait(120) == 130, stopped.log
    assert {job["state"] for job in server.json("/v1/jobs")["jobs"]} == {"cancelled"}


def test_a_running_store_survives_a_trip_through_postgresql(tmp_path, postgres, serve):
    source, middle, end = (
        str(tmp_path / "a.db"),
        postgres.new_database(),
        str(tmp_path / "new folder" / "b %20?.db"),
    )
    key = {
        "Authorization": f"Bearer {run('keys', 'create', 'lab', '--admin', '--database', source).stdout.strip()}"
    }

    def contents(server, wait):
        server.http.headers.update(key)
        answers = [server.get(f"{url}&wait={wait}") for url in DOWNLOADS]
        fields = [{**entry, "used_at": None} for entry in server.catalog()]
        return [(answer.content, answer.headers["etag"]) for answer in answers], fields

    original = serve(source)
    contents(original, 150)
    original.http.put("/v1/catalog/1/pin")
    assert run("copy", source, middle).returncode == 0
    assert run("copy", middle, end).returncode == 0
    assert "not empty" in run("copy", source, end).stderr
    assert run("verify", "--database", end).stdout == "4 matrices checked, 0 damaged.\n"
    assert contents(serve(end, "--no-worker"), 0) == contents(original, 0)

    moved = serve(middle)
    assert contents(moved, 0) == contents(original, 0)
    assert moved.array("/v1/matrices/K", H=0.2, L=3).shape == (
        3,
        3,
    )  # new ids do not collide with the copied ones


def test_verify_finds_bad_checksums_and_wrong_values(tmp_path, serve):
    path = tmp_path / "store.db"
    assert run("precompute", "--H", "0.3,0.5,0.7,0.9", "--L", 4, "--database", path).returncode == 0
    with closing(sqlite3.connect(path)) as connection, connection:
        [(key, data)] = connection.execute(
            "SELECT key, data FROM tiles JOIN parts ON parts.id = part_id JOIN matrices ON matrices.id = matrix_id "
            "WHERE key LIKE '%7/10%'"
        )
        wrong = np.nextafter(np.frombuffer(data), 1).tobytes()
        connection.execute(
            "UPDATE tiles SET data = ?, checksum = ? WHERE data = ?",
            (wrong, checksum(key, (0, 0), wrong), data),
        )
        connection.execute("UPDATE tiles SET data = zeroblob(100) WHERE part_id = 1")
        connection.execute("UPDATE matrices SET errors = zeroblob(2048) WHERE id = 2")

    result = run("verify", "--database", path, "--repair")
    assert result.returncode == 1
    for words in (
        "H=0.3, L=256: tile (0, 0) fails",
        "H=0.5, L=256: its errors fail",
        "H=0.7, L=256: entry [0, 0]",
        "3 damaged",
    ):
        assert words in result.stdout
    server = serve(path)
    until(lambda: len(server.catalog()) == 4)
    assert run("verify", "--database", path).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "settings", "words"),
    [
        (["serve", "--port", "99999"], {}, "--port=99999 is not allowed"),
        (["migrate"], {"disk_budget": "lots"}, "FBMSERVE_DISK_BUDGET=lots is not allowed"),
        (["verify"], {"max_ordre": 3}, "Did you mean FBMSERVE_MAX_ORDER?"),
        (["migrate", "--database", "mysql://host/name"], {}, "not supported"),
        (["migrate", "--database", "sqlite://"], {}, "must be a file"),
        (["migrate", "--database", "."], {}, "is a folder"),
        (["migrate", "--database", "notes.txt"], {}, "not a database"),
        (["migrate", "--database", "other.db"], {}, "another program's tables"),
        (["copy", "missing.db", "new.db"], {}, "There is no store"),
        (["precompute", "--H", "0.5:1.5:0.5"], {}, "H must be a number above 0 and below 1"),
        (["precompute", "--alpha", "0.3"], {}, "--name K takes --H"),
        (["precompute", "--name", "P"], {}, "beta is missing"),
        (["precompute", "--H", "0.1:0.9"], {}, "start:stop:step"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_command_that_cannot_go_on_says_why(tmp_path, monkeypatch, arguments, settings, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("These notes must not be touched. " * 20)
    with closing(sqlite3.connect("other.db")) as connection:
        connection.execute("CREATE TABLE samples (x)")
    before = {name: (tmp_path / name).read_bytes() for name in ("notes.txt", "other.db")}
    result = run(*arguments, database="store.db", **settings)
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert words in result.stderr
    assert before == {name: (tmp_path / name).read_bytes() for name in before}


def test_a_taken_port_and_a_wrong_database_are_named_without_the_password(
    sqlite_server, postgres, tmp_path
):
    assert (
        "another --port"
        in run("serve", "--port", sqlite_server.port, "--database", tmp_path / "store.db").stderr
    )
    message = run("migrate", "--database", postgres.url("absent").replace("@", ":hunter2@")).stderr
    assert 'database "absent" does not exist' in message
    assert "hunter2" not in message


def test_each_command_names_its_store_and_says_when_it_created_one(database, tmp_path):
    created = run("keys", "create", "lab", database=database)
    assert len(created.stdout.split()) == 1
    assert f"Created a new store at {database}.\n" in created.stderr
    for command in ("keys list", "keys revoke lab", "verify", "migrate"):
        assert (
            f"Using the store at {database}.\n" in run(*command.split(), database=database).stderr
        )
    copied = run("copy", database, tmp_path / "new.db")
    assert copied.stderr.startswith(
        f"Using the store at {database}.\nCreated a new store at {tmp_path}/new.db.\n"
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["migrate", "--database", "host=127.0.0.1", "password=hunter2"],
        ["keys", "create", "--database", "store.db", "password=hunter2"],
        ["migrate", "postgresql://me:hunter2@127.0.0.1/fbm"],
        ["copy", "store.db", "host=127.0.0.1", "password=hunter2"],
        ["migrate", "--database=postgresql:/me:hunter2@127.0.0.1/fbm"],
    ],
    ids=" ".join,
)
def test_a_misplaced_password_reaches_no_message_and_no_file(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    result = run(*arguments)
    assert (result.returncode, result.stdout, list(tmp_path.iterdir())) == (1, "", [])
    assert "password" in result.stderr
    assert "hunter2" not in result.stderr


@pytest.mark.parametrize("command", ["serve", "worker", "precompute"])
def test_on_windows_it_says_what_runs_there(tmp_path, command):
    windows = (
        "import platform, sys; platform.system = lambda: 'Windows'; sys.modules['fcntl'] = None"
    )
    code = f"{windows}; from fbmserve.app.cli import main; main()"
    env = environment(database=tmp_path / "store.db")
    result = subprocess.run(
        [sys.executable, "-c", code, command], env=env, capture_output=True, text=True
    )
    assert (result.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "do not run on Windows" in result.stderr
    assert "the client do run" in result.stderr


def test_the_api_starts_without_its_heavy_libraries():
    heavy = {"scipy", "matplotlib", "mpmath", "procrastinate"}
    code = f"import sys, fbmserve.app.cli.server; print(*{heavy} & {{*sys.modules}})"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
        == b"\n"
    )
