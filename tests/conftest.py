import os
from contextlib import ExitStack

import pytest
from hypothesis import settings

import fbmserve
from fbmserve_client import Client
from tests.harness import NO_POSTGRES, Postgres, Server, postgres_programs, start_worker

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")

DATABASES = ["sqlite", "postgres"]


def pytest_terminal_summary(terminalreporter):
    if not postgres_programs():
        terminalreporter.write_line(f"Only SQLite was tested. {NO_POSTGRES}", yellow=True)


@pytest.fixture(scope="session")
def postgres():
    if not postgres_programs() and not os.environ.get("REQUIRE_POSTGRES"):
        pytest.skip(NO_POSTGRES)
    with Postgres() as server:
        yield server


@pytest.fixture(params=DATABASES)
def database(request, tmp_path):
    """The location of an empty store, of each kind."""
    if request.param == "sqlite":
        yield str(tmp_path / "store.db")
    else:
        postgres = request.getfixturevalue("postgres")
        yield (url := postgres.new_database())
        postgres.execute(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")


@pytest.fixture
def processes():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(processes):
    """Starts servers, which end with the test."""
    return lambda *arguments, **settings: processes.enter_context(
        Server(*arguments, **settings)
    ).listening()


@pytest.fixture
def work(processes):
    """Starts workers, which end with the test."""
    return lambda database, **settings: processes.enter_context(start_worker(database, **settings))


@pytest.fixture(scope="session")
def sqlite_server(tmp_path_factory):
    """A shared server, for tests that do not mind what is stored or which database it is."""
    with Server(tmp_path_factory.mktemp("shared") / "store.db") as server:
        yield server.listening()


@pytest.fixture(scope="session")
def postgres_server(postgres):
    with Server(postgres.new_database()) as server:
        yield server.listening()


@pytest.fixture(params=DATABASES)
def server(request):
    """A shared server on each database."""
    return request.getfixturevalue(f"{request.param}_server")


@pytest.fixture(params=["library", "client"])
def api(request):
    """The public functions: those of the library, and those of a client of the shared server."""
    if request.param == "library":
        yield fbmserve
        return
    with Client(request.getfixturevalue("sqlite_server").url, cache=False) as client:
        yield client
