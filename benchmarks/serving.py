"""Stored matrices and paths on their way out, on either database."""

import http.client
import io
import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import httpx
import numpy as np

from benchmarks.measure import (
    MB,
    Row,
    alternating,
    download,
    peak_memory,
    ready_server,
    seconds,
    wrk,
)
from fbmserve.settings import Settings
from tests.harness import ROOT, Nginx, Process, Server, free_port, until

K = "/v1/matrices/K?H=0.7"
ONE_ERROR = "/v1/errors?H=0.7&L=64"
LARGE = f"{K}&L=8192&format=npy"
PICTURE = f"{K}&L=8192&format=png"
BATCH = "/v1/paths?H=0.7&format=npy"


def side_by_side(*urls: str) -> list[float]:
    return alternating(5, *(partial(wrk, url) for url in urls))


def stored(kind: str) -> Iterator[Row]:
    urls = {
        "large.body": f"{K}&L=1024&format=npy",
        "small.body": f"{K}&L=64&format=npy",
        "error.body": ONE_ERROR,
    }
    with ready_server(kind) as server, tempfile.TemporaryDirectory() as folder:
        for name, url in urls.items():
            Path(folder, name).write_bytes(server.get(url).raise_for_status().content)
        # Whether sendfile helps on loopback depends on the machine, so nginx gets the better of both.
        ways = {"sendfile": "sendfile on;", "copy": "output_buffers 2 1m;"}
        locations = " ".join(
            f"location /{way}/ {{ alias {folder}/; {how} }}" for way, how in ways.items()
        )
        with Nginx(Path(folder), locations) as nginx:
            ours, *rates = side_by_side(
                server.url + urls["large.body"], *(f"{nginx.url}/{way}/large.body" for way in ways)
            )
        theirs = max(rates)
        yield Row(
            f"{kind}: stored npy, L = 1024, beside nginx",
            f"{ours:.0f}/s, {theirs:.0f}/s",
            ours / theirs,
            at_least=0.8,
        )

        port = free_port()
        command = [
            sys.executable,
            "-m",
            "uvicorn",
            "benchmarks.bare:app",
            "--no-access-log",
            "--port",
            str(port),
        ]
        with Process([*command, "--app-dir", str(ROOT)], os.environ, folder):
            until(lambda: httpx.get(f"http://127.0.0.1:{port}/error.body", trust_env=False))
            for name, work in (("small.body", "stored npy, L = 64"), ("error.body", "one error")):
                ours, theirs = side_by_side(
                    server.url + urls[name], f"http://127.0.0.1:{port}/{name}"
                )
                yield Row(
                    f"{kind}: {work}, beside bare FastAPI",
                    f"{ours:.0f}/s, {theirs:.0f}/s",
                    ours / theirs,
                    at_least=0.6,
                )


def text(kind: str) -> Iterator[Row]:
    with ready_server(kind, cache_bytes=0) as server:
        matrix = server.array("/v1/matrices/K", H=0.7, L=1024)
        theirs = seconds(lambda: np.savetxt(io.BytesIO(), matrix, delimiter=","), 5)
        for format in ("csv", "json"):
            ours = statistics.median(
                download(f"{server.url}{K}&L=1024&format={format}") for _ in range(9)
            )
            work = f"{kind}: {format.upper()}, L = 1024, not cached, beside numpy.savetxt"
            yield Row(
                work, f"{1e3 * ours:.0f} ms, {1e3 * theirs:.0f} ms", theirs / ours, at_least=4
            )


def tail_latency(server: Server, urls: Iterator[str], duration: float = 4) -> float:
    """The 99th percentile, for one caller who asks again a millisecond after each answer."""
    connection, times, end = (
        http.client.HTTPConnection("127.0.0.1", server.port),
        [],
        time.monotonic() + duration,
    )

    def ask() -> None:
        connection.request("GET", next(urls))
        response = connection.getresponse()
        if not response.read() or response.status != 200:
            raise RuntimeError(f"status {response.status}")

    while time.monotonic() < end:
        times.append(seconds(ask))
        time.sleep(0.001)
    connection.close()
    return float(np.quantile(times, 0.99))


def tail_during(server: Server, urls: Iterator[str], large: list[str]) -> float:
    """The 99th percentile while curl fetches the large answers, one after another."""
    with subprocess.Popen(
        ["curl", "-fsS", *(server.url + url for url in large)], stdout=subprocess.DEVNULL
    ) as fetching:
        tail, still_busy = tail_latency(server, urls), fetching.poll() is None
        fetching.kill()
    if not still_busy:
        raise RuntimeError("the load ended before the measurement did")
    return tail


def memory(kind: str) -> Iterator[Row]:
    limit = round(Settings().cache_bytes / MB + 200)
    with ready_server(kind) as server, ThreadPoolExecutor(8) as threads:
        server.job_in(server.submit(H=0.7, L=8192), "done")

        def peak(*urls: str) -> tuple[float, float]:
            return peak_memory(
                server.family()[:1],
                lambda: list(threads.map(download, [server.url + u for u in urls])),
            )

        idle, top = peak(LARGE)
        yield Row(
            f"{kind}: memory that a download at L = 8192 adds",
            f"to {idle:.0f} MB",
            top - idle,
            "MB",
            at_most=100,
        )
        yield Row(
            f"{kind}: the API during eight such downloads",
            "",
            peak(*[LARGE] * 8)[1],
            "MB",
            at_most=limit,
        )
        yield Row(
            f"{kind}: the API during a picture of L = 8192",
            "",
            peak(PICTURE)[1],
            "MB",
            at_most=limit,
        )
        (_, few), (_, many) = peak(f"{BATCH}&paths=20000"), peak(f"{BATCH}&paths=400000")
        yield Row(
            f"{kind}: the API during 400,000 paths, over 20,000",
            f"{many:.0f} MB, {few:.0f} MB",
            many / few,
        )


def latency(kind: str) -> Iterator[Row]:
    def row(small: str, load: str, busy: float, idle: float, at_most: float | None = None) -> Row:
        figures = f"{1e3 * busy:.1f} ms, {1e3 * idle:.2f} ms"
        return Row(
            f"{kind}: 99th percentile of {small} error during {load}, over idle",
            figures,
            busy / idle,
            at_most=at_most,
        )

    cached, fresh = itertools.repeat(ONE_ERROR), (f"{ONE_ERROR}&T={n}" for n in itertools.count(1))
    with ready_server(kind) as server:
        server.job_in(server.submit(H=0.7, L=8192), "done")
        for number, (small, urls) in enumerate({"a cached": cached, "an uncached": fresh}.items()):
            idle = tail_latency(server, urls)
            fills = [server.submit(H=f"0.3{number}{n}", L=8192) for n in (1, 2, 3)]
            server.mid_job(fills[0])
            busy = tail_during(server, urls, [LARGE] * 40)
            last, *_ = (server.http.delete(f"/v1/jobs/{job}") for job in reversed(fills))
            last.raise_for_status()  # 409 if the fills ended too early
            yield row(small, "a fill and a download", busy, idle, at_most=10)
            time.sleep(5)  # for the cancelled job's child to be replaced
        yield row(
            small, "a million paths", tail_during(server, fresh, [f"{BATCH}&paths=1000000"]), idle
        )
        pictures = [f"{PICTURE}&T={n}" for n in range(1, 40)]
        yield row(small, "pictures of L = 8192", tail_during(server, fresh, pictures), idle)


def beside_heavy() -> Iterator[Row]:
    random = np.random.default_rng(1)
    with ready_server() as server, tempfile.TemporaryDirectory() as folder:
        walk = random.normal(size=10**6).cumsum()
        np.savetxt(f"{folder}/long.csv", walk)
        np.save(f"{folder}/many.npy", walk.reshape(1000, -1))
        Path(folder, "long.json").write_text(json.dumps(walk.tolist()))
        estimate = f"{server.url}/v1/estimate?kind=path"
        loads = {
            f"estimates of {name}": ["--data-binary", f"@{folder}/{name}", estimate]
            for name in ("long.csv", "long.json", "many.npy")
        }
        loads["fits of noise"] = [*loads["estimates of many.npy"][:2], f"{estimate}&noise=fit"]
        for query in (
            "paths?H=0.7&method=exact&points=1025&paths=100000&format=npy",
            "paths?H=0.7&method=exact&points=1025&paths=10000&format=csv",
            "paths?H=0.7&method=multiscale&points=1025&paths=1000&format=npy",
            "paths?H=0.7&dimensions=2&output=signature&paths=30000&format=npy",
            "noise?beta=1&points=100000000&format=npy",
            "noise?beta=1&points=100000&format=png",
            "fields?H=0.8&shape=2048,2048&format=npy",
        ):
            loads[query] = [f"{server.url}/v1/{query}"]
        for name, (*options, url) in loads.items():
            with subprocess.Popen(
                ["curl", "-fsS", *options, *[url] * 300], stdout=subprocess.DEVNULL
            ) as fetching:
                time.sleep(3)  # for libraries to load
                busy, still_busy = (
                    tail_latency(server, itertools.repeat(ONE_ERROR)),
                    fetching.poll() is None,
                )
                fetching.kill()
            assert still_busy, name
            left = seconds(partial(until, lambda: not server.metric("work_bytes")))
            time.sleep(1)
            idle = tail_latency(server, itertools.repeat(ONE_ERROR), 2)
            yield Row(
                f"99th percentile of a cached error beside {name}, over idle",
                f"{1e3 * busy:.1f} ms, {1e3 * idle:.2f} ms",
                busy / idle,
                at_most=20,
            )
            yield Row("Its memory is back after its caller has left", "", left, "s", at_most=2)


def api_processes() -> Iterator[Row]:
    with ready_server() as one, ready_server(api_processes=2) as two:
        for query in (ONE_ERROR, "/v1/paths?H=0.7&method=exact"):
            rates = alternating(3, *(partial(wrk, server.url + query) for server in (one, two)))
            yield Row(
                f"Two API processes on {query}, over one",
                f"{rates[1]:.0f}/s, {rates[0]:.0f}/s",
                rates[1] / rates[0],
            )
