"""The Python client against real servers."""

import http.server
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from fbmserve_client import Client, Error, FbmError, FbmWarning
from tests.harness import free_port, run, until


@pytest.fixture
def client(sqlite_server, tmp_path):
    with Client(sqlite_server.url, cache=tmp_path / "cache") as client:
        yield client


@contextmanager
def flaky_relay(port, limit):
    """Relays to a port, and cuts each answer after `limit` bytes. Yields its address and the requests seen."""
    requests = []

    def relay():
        with suppress(OSError):
            while True:
                with (
                    listener.accept()[0] as caller,
                    socket.create_connection(("127.0.0.1", port)) as server,
                ):
                    requests.append(caller.recv(65536))
                    server.sendall(requests[-1].replace(b"keep-alive", b"close"))
                    caller.sendall(server.makefile("rb").read(limit))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}", requests


def test_fields_of_a_newer_server_are_ignored(sqlite_server):
    [row] = sqlite_server.json("/v1/errors", H=0.5, L=1)["errors"]
    assert Error.from_json(row | {"added_later": 1}).error == 0.25


def test_errors_carry_the_servers_message(client, sqlite_server):
    with pytest.raises(FbmError, match="H must be a number above 0 and below 1") as caught:
        client.matrix(H=1, L=4)
    assert (caught.value.status, caught.value.problem["parameter"]) == (422, "H")
    with pytest.raises(FbmError, match="Did you mean /v1/errors"):
        Client(f"{sqlite_server.url}/wrong").errors()
    with pytest.raises(FbmError, match="Cannot reach"):
        Client(f"127.0.0.1:{free_port()}", retries=1).errors()


def test_the_cache_is_confirmed_by_etag_and_survives_damage(client, sqlite_server, tmp_path):
    def confirmations():
        sqlite_server.get("/healthz")
        return sqlite_server.log.count("L=77&H=0.7&format=npy&wait=1 304")

    first = client.matrix(H=0.7, L=77)
    assert (np.array_equal(client.matrix(H=0.7, L=77), first), confirmations()) == (True, 1)
    [file] = (tmp_path / "cache").iterdir()
    file.write_bytes(file.read_bytes()[:-8] + bytes(8))
    assert (np.array_equal(client.matrix(H=0.7, L=77), first), confirmations()) == (True, 1)
    with pytest.warns(FbmWarning, match="could not be cached"):
        assert np.array_equal(Client(sqlite_server.url, cache=file).matrix(H=0.7, L=77), first)


def test_a_broken_download_resumes(client, sqlite_server):
    expected = client.matrix(H=0.7, L=512)
    with flaky_relay(sqlite_server.port, 600_000) as (url, requests):
        assert np.array_equal(
            Client(url, cache=False, retries=1, timeout=0).matrix(H=0.7, L=512), expected
        )
    assert [b"Range: bytes=" in request for request in requests] == [False, True, True, True]


@pytest.mark.parametrize("status", [301, 302, 308])
def test_a_post_keeps_its_body_through_a_redirect(client, sqlite_server, status):
    class Moved(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["content-length"]))
            self.send_response(status)
            self.send_header("Location", sqlite_server.url + self.path)
            self.end_headers()

    with (
        http.server.HTTPServer(("127.0.0.1", 0), Moved) as old_address,
        ThreadPoolExecutor() as threads,
    ):
        threads.submit(old_address.handle_request)
        query = {
            "H": 0.7,
            "method": "grid",
            "seed": 1,
            "times": np.linspace(0, 1, 200) ** 2,
            "given": {1: 2},
        }
        moved = Client(f"127.0.0.1:{old_address.server_port}").paths(**query)
    assert np.array_equal(moved.data, client.paths(**query).data)
    assert moved.data[0, -1] == 2


def test_it_works_where_the_server_allows_no_waiting(tmp_path, serve):
    client = Client(serve(tmp_path / "store.db", max_wait=0).url, cache=False, progress=False)
    assert client.matrix(H=0.7, L=4)[0, 0] == 0.44208316641946044
    paths = client.paths(0.5, method="grid", times=np.linspace(0, 1, 200))
    assert (paths.data.shape, paths.seed < 10**15) == ((1, 200), True)


def test_it_waits_out_a_miss_with_a_bar_and_a_key_from_the_environment(
    tmp_path, serve, work, monkeypatch, capsys
):
    key = run("keys", "create", "me", "--database", database := tmp_path / "store.db").stdout
    server = serve(database, "--no-worker")
    monkeypatch.setenv("FBMSERVE_URL", f"{server.url}/")
    with pytest.raises(FbmError, match="needs a key"):
        Client().errors()
    monkeypatch.setenv("FBMSERVE_KEY", key)
    with pytest.raises(FbmError, match="No worker is alive"):
        Client(timeout=0.5).errors(H=0.7, L=4)
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(Client(cache=False).matrix, H=0.7, L=4)
        until(lambda: server.log.count(" 503 ") > 2)
        work(database)
        assert waiting.result()[0, 0] == 0.44208316641946044
    assert "Computing" in capsys.readouterr().err
