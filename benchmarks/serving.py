"""Stored matrices and paths on their way out, on either database."""

import http.client
import io
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import httpx
import numpy as np

from benchmarks.measure import MB, Row, download, peak_memory, ready_server, seconds, wrk
from fbmserve.settings import Settings
from tests.harness import ROOT, Nginx, Process, Server, free_port, until

K = "/v1/matrices/K?H=0.7"
ONE_ERROR = "/v1/errors?H=0.7&L=64"
LARGE = f"{K}&L=8192&format=npy&wait=300"


def side_by_side(*urls: str) -> list[float]:
    """Requests a second for each: the medians of three alternating rounds."""
    rounds = [[wrk(url) for url in urls] for _ in range(3)]
    return [statistics.median(rates) for rates in zip(*rounds, strict=True)]


def stored(kind: str) -> Iterator[Row]:
    urls = {"large.body": f"{K}&L=1024&format=npy", "small.body": f"{K}&L=64&format=npy", "error.body": ONE_ERROR}
    with ready_server(kind) as server, tempfile.TemporaryDirectory() as folder:
        for name, url in urls.items():
            Path(folder, name).write_bytes(server.get(url).raise_for_status().content)
        # Whether sendfile helps on loopback depends on the machine, so nginx gets the better of both.
        ways = {"sendfile": "sendfile on;", "copy": "output_buffers 2 1m;"}
        locations = " ".join(f"location /{way}/ {{ alias {folder}/; {how} }}" for way, how in ways.items())
        with Nginx(Path(folder), locations) as nginx:
            ours, *rates = side_by_side(
                server.url + urls["large.body"], *(f"{nginx.url}/{way}/large.body" for way in ways)
            )
        theirs = max(rates)
        yield Row(
            f"{kind}: stored npy, L = 1024, beside nginx", f"{ours:.0f}/s, {theirs:.0f}/s", ours / theirs, at_least=0.8
        )

        port = free_port()
        command = [sys.executable, "-m", "uvicorn", "benchmarks.bare:app", "--no-access-log", "--port", str(port)]
        with Process([*command, "--app-dir", str(ROOT)], os.environ, folder):
            until(lambda: httpx.get(f"http://127.0.0.1:{port}/error.body", trust_env=False))
            for name, work in (("small.body", "stored npy, L = 64"), ("error.body", "one error")):
                ours, theirs = side_by_side(server.url + urls[name], f"http://127.0.0.1:{port}/{name}")
                yield Row(
                    f"{kind}: {work}, beside bare FastAPI", f"{ours:.0f}/s, {theirs:.0f}/s", ours / theirs, at_least=0.6
                )


def text(kind: str) -> Iterator[Row]:
    with ready_server(kind, cache_bytes=0) as server:
        matrix = server.array("/v1/matrices/K", H=0.7, L=1024)
        theirs = seconds(lambda: np.savetxt(io.BytesIO(), matrix, delimiter=","), 5)
        for format in ("csv", "json"):
            ours = statistics.median(download(f"{server.url}{K}&L=1024&format={format}") for _ in range(9))
            work = f"{kind}: {format.upper()}, L = 1024, not cached, beside numpy.savetxt"
            yield Row(work, f"{1e3 * ours:.0f} ms, {1e3 * theirs:.0f} ms", theirs / ours, at_least=4)


@cache
def other_simulators() -> dict[str, float]:
    """Each is set up once, so that it keeps its eigenvalues from path to path."""
    from fbm import FBM
    from stochastic.processes.continuous import FractionalBrownianMotion

    samplers = {"stochastic": partial(FractionalBrownianMotion(0.7).sample, 1024), "fbm": FBM(128, 0.7).fbm}
    return {name: seconds(lambda s=sample: [s() for _ in range(10_000)], 3) for name, sample in samplers.items()}


def paths(kind: str) -> Iterator[Row]:
    cases = [
        ("grid paths of 1025 points", "&method=grid&points=1025", "stochastic", 1),
        ("default paths", "", "fbm", 15),
    ]
    with ready_server(kind) as server:
        for work, query, other, target in cases:
            url = f"{server.url}/v1/paths?H=0.7&paths=10000&format=npy{query}"
            download(url)
            ours, theirs = statistics.median(download(url) for _ in range(7)), other_simulators()[other]
            yield Row(
                f"{kind}: 10,000 {work}, beside `{other}`",
                f"{ours:.2f} s, {theirs:.2f} s",
                theirs / ours,
                at_least=target,
            )


def tail_latency(server: Server, urls: Iterator[str], duration: float = 4) -> float:
    """The 99th percentile, for one caller who asks again a millisecond after each answer."""
    connection, times, end = http.client.HTTPConnection("127.0.0.1", server.port), [], time.monotonic() + duration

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


def load(kind: str) -> Iterator[Row]:
    with ready_server(kind) as server:
        api = server.family()[:1]
        server.job_in(server.submit(H=0.7, L=8192), "done")
        before, peak = peak_memory(api, lambda: download(server.url + LARGE))
        yield Row(
            f"{kind}: memory that a download at L = 8192 adds",
            f"from {before:.0f} MB",
            peak - before,
            "MB",
            at_most=100,
        )
        with ThreadPoolExecutor(8) as threads:
            _, peak = peak_memory(api, lambda: list(threads.map(download, [server.url + LARGE] * 8)))
        limit = round(Settings().cache_bytes / MB + 200)
        yield Row(f"{kind}: the API during eight such downloads", f"from {before:.0f} MB", peak, "MB", at_most=limit)
        _, peak = peak_memory(api, lambda: download(f"{server.url}{K}&L=8192&format=png"))
        yield Row(f"{kind}: the API during a picture of L = 8192", f"from {before:.0f} MB", peak, "MB", at_most=limit)

        small = {"cached": itertools.repeat(ONE_ERROR), "uncached": (f"{ONE_ERROR}&T={n}" for n in itertools.count(1))}
        for number, (name, urls) in enumerate(small.items()):
            idle, job = tail_latency(server, urls), server.submit(H=f"0.3{number}1", L=8192)
            server.mid_job(job)
            downloads = ["curl", "-fsS", "--max-time", "60", *[server.url + LARGE] * 40]
            with subprocess.Popen(downloads, stdout=subprocess.DEVNULL) as downloading:
                busy = tail_latency(server, urls)
                still_busy = downloading.poll() is None and server.job(job)["state"] == "running"
                downloading.kill()
            if not still_busy:
                raise RuntimeError("the load ended before the measurement did")
            server.http.delete(f"/v1/jobs/{job}")
            time.sleep(4)
            work = f"{kind}: 99th percentile of one {name} error, busy over idle"
            yield Row(work, f"{1e3 * busy:.1f} ms, {1e3 * idle:.2f} ms", busy / idle, at_most=10)
