"""Misses on a host that other programs keep busy."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from functools import partial
from itertools import count

from benchmarks.measure import Row, alternating, download, ready_server
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.settings import Settings
from fbmserve.store import jobs
from fbmserve.store.database import Database
from tests.harness import Process, Server

_UNSEEN = (Fraction(700 + n, 1001) for n in count())


@contextmanager
def busy_loops() -> Iterator[None]:
    """Four, in the server's own session: Linux may share the cores among sessions first."""
    with ExitStack() as stack:
        for _ in range(4):
            stack.enter_context(Process([sys.executable, "-c", "while True: pass"], os.environ))
        time.sleep(0.5)
        yield


def miss(server: Server, order: int, H: Fraction | None = None) -> float:
    return download(
        f"{server.url}/v1/matrices/K?H={H or next(_UNSEEN)}&L={order}&format=npy&wait=300"
    )


def busy_miss(server: Server, order: int) -> float:
    with busy_loops():
        return miss(server, order)


def after_background(server: Server, order: int, same: bool) -> float:
    """A miss while a background job runs, for the same matrix or for another."""
    database, H = Database(server.database), next(_UNSEEN)
    with busy_loops():
        job = jobs.submit(
            database, Spec("K", H, order), "benchmark", Settings(), jobs.BACKGROUND
        ).id
        server.job_in(job, "running")
        time.sleep(1)
        taken = miss(server, order, H if same else None)
    server.job_in(job, "done")
    database.engine.dispose()
    return taken


def busy_host() -> Iterator[Row]:
    cases: list[tuple[str, int, Callable[[Server, int], float]]] = [
        ("", 1024, busy_miss),
        ("", 2048, busy_miss),
        (" and its own job in the background", 2048, partial(after_background, same=True)),
        (" and another job in the background", 2048, partial(after_background, same=False)),
    ]
    with ready_server() as server:
        for besides, order, measure in cases:
            busy, idle = alternating(
                3, partial(measure, server, order), partial(miss, server, order)
            )
            work = f"Cold request, L = {order}, with four busy loops{besides}, over an idle host"
            yield Row(work, f"{busy:.2f} s, {idle:.2f} s", busy / idle, at_most=5)


def pictures() -> Iterator[Row]:
    """Compare a small picture beside a large one with the same picture alone."""
    large_pictures = {
        "100 rough paths": "paths?H=0.1&method=exact",
        "100 polynomial paths": "paths?H=0.7",
        "100 series of white noise": "noise?beta=0",
    }
    with ready_server() as server, ThreadPoolExecutor() as threads:
        small = partial(download, f"{server.url}/v1/paths?H=0.3&method=exact&format=png")
        server.array("/v1/matrices/K", H=0.7, L=1024, rows=0)
        small()
        alone = min(small() for _ in range(3))
        for name, query in large_pictures.items():
            url = f"{server.url}/v1/{query}&paths=100&points=100000&format=png"
            large = threads.submit(download, url)
            beside = [small()]
            while not large.done():
                beside.append(small())
            work = (
                f"The slowest small picture beside one of {name} of 100,000 points, over one alone"
            )
            figures = (
                f"{max(beside):.2f} s, {alone:.2f} s; the large one took {large.result():.2f} s"
            )
            yield Row(work, figures, max(beside) / alone, at_most=8)
