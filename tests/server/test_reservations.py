"""A request reserves what each of its stages needs, so that a server takes all that fits, and no more."""

import io
import multiprocessing
import socket
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from fbmserve import tasks
from fbmserve.library import running
from fbmserve.limits import UNLIMITED
from fbmserve.tables.allowance import AllowanceExceeded, allowing
from tests.harness import until

NOISE = np.random.default_rng(1).normal(size=(3, 2_000_000))
ESTIMATE = "/v1/estimate?kind=increments"


def as_npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def as_csv(rows, note=""):
    lines = [f"{row},{value:.6f}\n" for row, value in enumerate(NOISE[0, :rows])]
    lines[rows // 2] += note
    return "".join(lines).encode()


def traced_peak(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_three_series_of_two_million_values_fit_a_budget_of_one_gibibyte(tmp_path, serve):
    server = serve(tmp_path / "store.db", "--no-worker", work_bytes="1GiB")
    response = server.http.post(ESTIMATE, files={"data": as_npy(NOISE)})
    assert [estimate["n"] for estimate in response.json()["estimates"]] == [2_000_000] * 3
    until(lambda: server.metric("work_bytes") == 0)


def test_only_a_text_that_must_be_read_line_by_line_reserves_for_that(tmp_path, serve):
    server = serve(tmp_path / "store.db", "--no-worker", work_bytes="360MiB")
    assert server.http.post(ESTIMATE, content=as_csv(10**6)).status_code == 200
    assert server.http.post(ESTIMATE, content=as_csv(10**6, "# a note\n")).status_code == 507
    until(lambda: server.metric("work_bytes") == 0)


FILES = {
    "regular text": lambda: as_csv(100_000),
    "irregular text": lambda: as_csv(100_000, "# a note\n"),
    "a printed list": lambda: str(NOISE[0, :100_000].tolist()).encode(),
    "labels in Parquet": lambda: pd.DataFrame(
        {"id": [f"row {row}" for row in range(100_000)], "x": NOISE[0, :100_000]}
    ).to_parquet(),
}


def read_data(content):
    return tasks.load("estimate").request.read(
        [("data", content), ("kind", "increments")], UNLIMITED
    )


def peak_of_reading(content):
    """Return the traced peak of reading a file. This needs a process of its own, since it never stops tracing.

    Arrow's threads go on for a moment after a read, and Python can crash if tracing stops meanwhile.
    """
    read_data(content)  # which imports the reader's libraries
    tracemalloc.start()
    read_data(content)
    return tracemalloc.get_traced_memory()[1]


@pytest.mark.parametrize("name", FILES)
def test_a_reader_allocates_no_more_than_it_claims(name):
    content = FILES[name]()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
        peak = child.submit(peak_of_reading, content).result()
    with pytest.raises(AllowanceExceeded), allowing(peak):
        read_data(content)


@pytest.mark.parametrize(
    ("task", "query"),
    [
        ("noise", "beta=1 points=1500007"),
        ("paths", "H=0.3 method=exact points=20000 paths=100"),
        ("fields", "H=0.7 shape=600;600"),
    ],
)
def test_a_picture_allocates_no_more_than_it_reserves(task, query):
    def measure(answer, rendering, host):
        peak = traced_peak(lambda: list(rendering.pieces(answer)))
        return peak, answer.delivery.memory_bytes + rendering.footprint(answer)

    pairs = [setting.split("=") for setting in query.split()]
    peak, reserved = running.run(tasks.load(task), pairs, "png", measure)
    assert peak <= reserved


def test_a_large_picture_holds_up_no_small_one_and_stops_when_its_caller_leaves(tmp_path, serve):
    server = serve(tmp_path / "store.db", "--no-worker")
    small = "/v1/paths?H=0.3&method=exact&format=png"
    large = "/v1/paths?H=0.3&method=exact&points=1300000&paths=100&format=png"
    with socket.create_connection(("127.0.0.1", server.port)) as caller:
        caller.sendall(f"GET {large} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
        until(lambda: server.metric("work_bytes") > 0)
        assert server.get(small).status_code == 200
        assert "points=1300000" not in server.log  # which it enters when it ends
    until(lambda: "paths=100&format=png 499" in server.log)
    until(lambda: server.metric("work_bytes") == 0)


def test_pictures_that_are_drawn_at_the_same_time_have_their_own_bytes(sqlite_server):
    urls = [
        f"/v1/paths?H=0.1&method=exact&points=3000&paths={paths}&seed=1&format=png"
        for paths in (1, 2, 60, 61)
    ]
    # A parameter that changes nothing keeps these from the cache of the later ones.
    with ThreadPoolExecutor(len(urls)) as threads:
        together = list(threads.map(lambda url: sqlite_server.get(f"{url}&wait=29").content, urls))
    assert together == [sqlite_server.get(url).content for url in urls]
