"""Behind nginx under a path prefix, configured as the docs say."""

import re
import sqlite3
from contextlib import closing

import httpx
import pytest

from tests.harness import Nginx, curl
from tests.manual.pages import proxy_directives


@pytest.mark.parametrize("strips", [True, False], ids=["prefix stripped", "prefix kept"])
def test_every_link_and_download_holds_under_the_prefix(tmp_path, serve, processes, strips):
    server = serve(tmp_path / "store.db", "--root-path", "fbm/")
    directives = proxy_directives(server.port)
    nginx = processes.enter_context(
        Nginx(tmp_path, directives if strips else directives.replace("/;", ";"))
    )
    http = processes.enter_context(httpx.Client(base_url=nginx.url, timeout=150, trust_env=False))

    miss = http.get("/fbm/v1/matrices/K?H=0.7&L=1400&wait=0")
    job = http.get(miss.headers["location"]).json()
    url = f"{job['url']}&format=bin&wait=150"
    assert url.startswith("/fbm/v1/matrices/K?")
    assert http.get(url, headers={"Range": "bytes=8-15"}).content == server.get(url).content[8:16]

    links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", http.get("/fbm/docs").text)
    assert len(links) >= 3
    assert all(link.startswith("/fbm/") and http.get(link).is_success for link in links)
    assert http.get("/fbm/openapi.json").json()["servers"] == [{"url": "/fbm"}]

    with closing(sqlite3.connect(server.database)) as connection, connection:
        connection.execute("UPDATE tiles SET checksum = '' WHERE tile_row = 4")
    broken = curl("-f", "-o", tmp_path / "K.csv", f"{nginx.url}{job['url']}&format=csv")
    assert broken.returncode == 18
