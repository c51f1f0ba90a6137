"""The kernels, and requests that have to wait for them."""

import itertools
import sqlite3
import statistics
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing
from fractions import Fraction
from functools import cache, partial

import numpy as np

from benchmarks.measure import (
    Row,
    alternating,
    download,
    empty_store,
    peak_memory,
    ready_server,
    seconds,
)
from fbmserve.numerics import BAND
from fbmserve.numerics.matrices import compiled, integer
from fbmserve.numerics.matrices.operator import Operator
from fbmserve.numerics.matrices.spec import Spec
from tests.harness import Server, start_worker, until

K: Operator = Spec("K", Fraction(7, 10), 1).operator
UNSEEN = itertools.count(101, 2)
# With these, a few megabytes reach only the log, and wait for no disk.
STORES_PRAGMAS = "PRAGMA page_size=32768; PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL;"


def compiled_fill(order: int) -> float:
    return seconds(lambda: deque(compiled.bands(K, order, order, K.precision(order)), 0), repeats=3)


@cache
def integer_fill(order: int) -> float:
    return seconds(lambda: deque(integer.certified_rows(K, range(order), range(order)), 0))


def cold(server: Server, order: int, repeats: int = 3) -> float:
    """Each repeat takes an H that the store has not seen."""
    urls = (
        f"{server.url}/v1/matrices/K?H=0.7{next(UNSEEN)}&L={order}&format=npy&wait=300"
        for _ in range(repeats)
    )
    return statistics.median(map(download, urls))


def bare_insert(order: int, pragmas: str = "") -> float:
    """With a transaction for each band, and SQLite's defaults but for these pragmas."""
    band = np.random.default_rng(0).random((BAND, order))
    with empty_store("SQLite") as path, closing(sqlite3.connect(path)) as connection:
        connection.executescript(f"{pragmas} CREATE TABLE tiles (data BLOB)")

        def insert() -> None:
            for _ in range(order // BAND):
                with connection:
                    tiles = (
                        (band[:, left : left + BAND].tobytes(),) for left in range(0, order, BAND)
                    )
                    connection.executemany("INSERT INTO tiles VALUES (?)", tiles)

        return seconds(insert)


def kernels() -> Iterator[Row]:
    fast, slow = compiled_fill(4096), integer_fill(4096)
    yield Row(
        "Certified fill, L = 4096, beside the integer kernel",
        f"{fast:.2f} s, {slow:.1f} s",
        slow / fast,
        at_least=10,
    )
    fast = compiled_fill(128)
    slow = seconds(lambda: [K.formula(i, j, 128) for i in range(128) for j in range(128)])
    yield Row(
        "Fill, L = 128, beside Theorem 1 in mpmath",
        f"{1e3 * fast:.1f} ms, {slow:.1f} s",
        slow / fast,
    )


def misses() -> Iterator[Row]:
    with ready_server() as server:
        for order, rounds in ((1024, 9), (8192, 3)):
            inserts = partial(bare_insert, order), partial(bare_insert, order, STORES_PRAGMAS)
            ours, bare, tuned = alternating(rounds, partial(cold, server, order, 1), *inserts)
            work = f"A miss to its last byte, L = {order}, over inserting its tiles into a bare SQLite file"
            yield Row(work, f"{ours:.3f} s, {bare:.3f} s", ours / bare, at_most=3)
            yield Row(
                "The same, with the store's pragmas", f"{ours:.3f} s, {tuned:.3f} s", ours / tuned
            )
        ours = cold(server, 1024)
        bare = seconds(
            lambda: deque(integer.recurrence(K, range(1024), range(1024), K.precision(1024)), 0), 3
        )
        yield Row(
            "Cold request, L = 1024, over the bare integer recurrence",
            f"{ours:.2f} s, {bare:.2f} s",
            ours / bare,
            at_most=2,
        )
        ours, slow = cold(server, 2048), integer_fill(2048)
        yield Row(
            "Cold request, L = 2048, beside the integer kernel",
            f"{ours:.2f} s, {slow:.1f} s",
            slow / ours,
            at_least=4,
        )
        small, large = cold(server, 800), []
        worker = server.family("fbmserve.worker.main") + server.family("fbmserve.worker.child")
        idle, peak = peak_memory(worker, lambda: large.append(cold(server, 8000, 1)), "pss")
        yield Row(
            "Cold request, L = 8000, over L = 800",
            f"{large[0]:.1f} s, {small:.2f} s",
            large[0] / small,
            at_most=120,
        )
        yield Row(
            "The worker and its children meanwhile",
            f"{idle:.0f} MB when idle",
            peak,
            "MB",
            at_most=500,
        )


def tables() -> Iterator[Row]:
    reference, fast = 9 * integer_fill(1024), 9 * compiled_fill(1024)
    for number, method in enumerate(("explicit", "product", "product-alt"), 1):
        with ready_server() as server:
            ours = download(f"{server.url}/v1/errors?method={method}&wait=300")
        work = f"Table {number} from an empty store, over nine"
        yield Row(
            f"{work} integer fills",
            f"{ours:.1f} s, {reference:.1f} s",
            ours / reference,
            at_most=6 if number > 1 else None,
        )
        yield Row(f"{work} compiled fills", f"{ours:.1f} s, {fast:.2f} s", ours / fast)


def workers() -> Iterator[Row]:
    """One worker and its database already fill two cores, so the target needs a machine with more."""

    def batch(count: int) -> float:
        with empty_store("PostgreSQL") as database, ExitStack() as stack:
            server = stack.enter_context(Server(database, "--no-worker")).listening()
            for _ in range(count):
                stack.enter_context(start_worker(database))
            until(lambda: server.get("/readyz").json().get("workers") == count)
            time.sleep(8)  # for the children to warm up

            def run() -> None:
                for n in range(16):
                    server.submit(H=f"0.6{n}1", L=2048)
                while server.json("/v1/jobs", state="done", limit=1)["total"] < 16:
                    time.sleep(0.2)

            return seconds(run)

    one, two = batch(1), batch(2)
    yield Row(
        "16 jobs of L = 2048, two PostgreSQL workers beside one",
        f"{two:.1f} s, {one:.1f} s",
        one / two,
        at_least=1.6,
    )
