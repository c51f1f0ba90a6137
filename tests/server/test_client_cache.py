"""The client's cache of matrices: during an outage, and at its size limit."""

import http.server
import os
import signal
import threading

import numpy as np
import pytest

from fbmserve_client import Client, FbmError, FbmWarning

# The size of a cached matrix of order 64: its entries, and the header of npy.
FILE_BYTES = 8 * 64**2 + 128


def cached_hursts(folder):
    """Return the H of each cached matrix K, which its first entry tells apart."""
    first_entries = {0.3: 0.54, 0.5: 0.5, 0.7: 0.44}
    entries = [np.load(file)[0, 0] for file in folder.glob("*.*.*.npy")]
    return {min(first_entries, key=lambda H: abs(first_entries[H] - entry)) for entry in entries}


def test_a_cached_matrix_outlasts_a_frozen_and_then_a_stopped_server(tmp_path, serve):
    server = serve(tmp_path / "store.db")
    cache = tmp_path / "cache"
    expected = Client(server.url, cache=cache).matrix(H=0.7, L=64)
    client = Client(server.url, cache=cache, timeout=1, retries=1)

    server.process.send_signal(signal.SIGSTOP)
    try:
        with pytest.warns(FbmWarning, match="from the cache.*has sent nothing"):
            assert np.array_equal(client.matrix(H=0.7, L=64), expected)
    finally:
        server.process.send_signal(signal.SIGCONT)

    server.process.terminate()
    server.process.wait()
    with pytest.warns(FbmWarning, match="from the cache.*Cannot reach") as caught:
        assert np.array_equal(client.matrix(H=0.7, L=64), expected)
    assert caught[0].filename == __file__

    with pytest.raises(FbmError, match="Cannot reach"):
        client.matrix(H=0.3, L=64)
    [file] = cache.iterdir()
    file.write_bytes(file.read_bytes()[:-8] + bytes(8))
    with pytest.raises(FbmError, match="Cannot reach"):
        client.matrix(H=0.7, L=64)


@pytest.mark.parametrize(("status", "is_outage"), [(502, True), (503, True), (401, False)])
def test_the_cache_stands_in_for_a_proxys_outage_but_not_for_a_refusal(
    sqlite_server, tmp_path, status, is_outage
):
    requests = []

    class Proxy(http.server.BaseHTTPRequestHandler):
        """Sends its first caller on to the server, and refuses all later ones."""

        def do_GET(self):
            requests.append(self.path)
            self.send_response(307 if len(requests) == 1 else status)
            self.send_header("Location", sqlite_server.url + self.path)
            self.end_headers()

    sqlite_server.array("/v1/matrices/K", H=0.7, L=64)
    with http.server.HTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        client = Client(f"127.0.0.1:{proxy.server_port}", cache=tmp_path)
        expected = client.matrix(H=0.7, L=64)
        if is_outage:
            with pytest.warns(FbmWarning, match=f"from the cache.*answered {status}"):
                assert np.array_equal(client.matrix(H=0.7, L=64), expected)
        else:
            with pytest.raises(FbmError, match=f"answered {status}"):
                client.matrix(H=0.7, L=64)
        proxy.shutdown()
    assert len(requests) == 2


def test_the_least_recently_used_matrix_is_evicted_first(sqlite_server, tmp_path):
    client = Client(sqlite_server.url, cache=tmp_path, cache_bytes=2 * FILE_BYTES)
    for H in (0.3, 0.5, 0.3, 0.7):
        client.matrix(H=H, L=64)
    assert cached_hursts(tmp_path) == {0.3, 0.7}

    assert client.matrix(H=0.5, L=128).shape == (128, 128)  # which is too large to be cached
    assert cached_hursts(tmp_path) == {0.3, 0.7}


def test_eviction_takes_abandoned_downloads_and_spares_all_other_files(
    sqlite_server, tmp_path, monkeypatch
):
    np.save(tmp_path / "mine.npy", np.zeros(10**5))
    abandoned = tmp_path / f"{'a' * 16}.partial"
    in_progress = tmp_path / f"{'b' * 16}.partial"
    in_progress.touch()
    abandoned.touch()
    for old_file in (abandoned, tmp_path / "mine.npy"):
        os.utime(old_file, (0, 0))

    monkeypatch.setenv("FBMSERVE_CLIENT_CACHE_BYTES", "40 kB")
    client = Client(sqlite_server.url, cache=tmp_path)
    for H in (0.3, 0.7):
        client.matrix(H=H, L=64)
    assert cached_hursts(tmp_path) == {0.7}
    assert (tmp_path / "mine.npy").exists()
    assert (in_progress.exists(), abandoned.exists()) == (True, False)


@pytest.mark.parametrize("size", ["lots", -1, "1 GiBs"])
def test_a_limit_that_is_no_size_is_refused(size):
    with pytest.raises(FbmError, match="such as 500MB"):
        Client(cache_bytes=size)
