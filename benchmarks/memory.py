"""The API's memory against its budgets: for each kind of heavy request alone, and for the worst mixes that we know."""

import gzip
import io
import socket
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import httpx
import numpy as np

from benchmarks.measure import MB, Row, peak_memory, ready_server
from fbmserve.settings import Settings
from tests.harness import Server, until

GRID = "/v1/paths?method=grid&H=0.3"
EXACT = "/v1/paths?H=0.3&method=exact"
MULTISCALE = "/v1/paths?method=multiscale&H=0.3&format=npy"
ESTIMATE = "/v1/estimate?kind=increments"
K = "/v1/matrices/K?H=0.7&L=4096"
# A request that needs less than this reserves nothing.
SMALL_REQUEST_MB = 24 * 2**20 / MB
# A reservation above this, an eighth of the default budget, must be within twice what is used.
LARGE_RESERVATION_MB = 256 * 2**20 / MB


@dataclass(frozen=True)
class Request:
    url: str
    options: Any = None  # of a POST


def npy(array: np.ndarray) -> bytes:
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def heavy() -> dict[str, Request]:
    uneven = {"files": {"times": npy(np.random.default_rng(1).uniform(0, 1, 4096))}}
    given = {"files": {"given": npy(np.c_[np.arange(1, 4097) / 4096, np.zeros(4096)])}}
    few = {"files": {"given": npy(np.c_[np.arange(1, 1025) / 1024, np.zeros(1024)])}}
    noise = np.random.default_rng(1).standard_normal(3_000_000)
    lines = "".join(f"{row},{value:.6f}\n" for row, value in enumerate(noise[: 10**6]))
    return {
        "2^22 steps": Request(f"{GRID}&points=4194305&paths=2&format=npy"),
        "a prime FFT length": Request(f"{GRID}&points=4194302&paths=2&format=csv"),
        "a stationary start": Request(f"{GRID}&process=ou&stationary&points=1000001&format=npy"),
        "Riemann-Liouville, long": Request(
            f"{GRID}&process=riemann-liouville&points=3000001&paths=2&format=npy"
        ),
        "Riemann-Liouville, uneven": Request(
            f"{GRID}&process=riemann-liouville&format=npy", uneven
        ),
        "fBm, uneven": Request(f"{GRID}&format=npy", uneven),
        "4096 given values": Request(f"{GRID}&points=1048577&paths=2&format=npy", given),
        "16 coordinates": Request(
            f"{GRID}&dimensions=16&correlation=0.5&points=1048577&format=mat"
        ),
        "4 coupled coordinates": Request(
            f"{GRID}&H=0.4,0.5,0.6&correlation=0.3&points=262144&format=npy"
        ),
        "a million paths as CSV": Request(f"{GRID}&dimensions=4&points=2&paths=1000000&format=csv"),
        "a long polynomial": Request("/v1/paths?H=0.7&L=4096&points=20001&paths=20&format=npy"),
        "a conditioned polynomial": Request("/v1/paths?H=0.7&L=4096&format=npy", few),
        "multiscale, with given values": Request(f"{MULTISCALE}&points=4096&paths=20", given),
        "multiscale, long": Request(f"{MULTISCALE}&points=65537&dimensions=4"),
        "deep signatures": Request(
            "/v1/paths?H=0.7&L=2048&output=signature&dimensions=16&depth=4&paths=12&format=npy"
        ),
        "an estimate from 2^21 values": Request(ESTIMATE, {"content": npy(noise[: 2**21 - 9])}),
        "an estimate from a long text": Request(ESTIMATE, {"content": lines}),
        "an estimate with a gap": Request(
            ESTIMATE, {"content": npy(np.r_[noise[:2000], np.nan, noise[-2000:]])}
        ),
        "three estimates from 2 million values": Request(
            ESTIMATE, {"content": npy(np.resize(noise, (3, 2_000_000)))}
        ),
        "10,000 estimates": Request(ESTIMATE, {"content": npy(noise.reshape(10_000, -1))}),
        "exact paths of 2^22 steps": Request(f"{EXACT}&points=4194305&paths=3&format=json"),
        "exact paths of 2^20 steps": Request(f"{EXACT}&points=1048577&paths=24&format=npy"),
        "exact paths, uneven": Request(f"{EXACT}&start=1/7&points=500000&paths=70&format=npy"),
        "exact paths with given values": Request(
            f"{EXACT}&points=1048577&paths=2&format=npy", given
        ),
        "a picture of long noise": Request("/v1/noise?beta=1&points=4194301&paths=2&format=png"),
        "a picture of 11 million values of noise": Request(
            "/v1/noise?beta=1&points=11000000&format=png"
        ),
        "a picture of a surface": Request("/v1/fields?H=0.7&shape=1200,1200&format=png&size=16x16"),
        "surfaces": Request("/v1/fields?H=0.99&shape=3000,3000&fields=4&format=mat"),
        "a volume": Request("/v1/fields?H=0.3&shape=160,160,160&format=json"),
        "a seasonal estimate": Request(f"{ESTIMATE}&season=100", {"content": npy(noise[:30_000])}),
        "a matrix as MAT": Request(f"{K}&format=mat"),
        "the largest heat map": Request(f"{K}&format=png&size=16x16"),
        "a picture of long paths": Request(f"{GRID}&points=1048577&paths=8&format=png&size=16x16"),
        "a JSON body of tiny lists": Request(
            GRID, {"content": b'{"normals":[' + b"[11]," * 4_000_000 + b"[1]]}"}
        ),
        "a packed file of short lines": Request(
            GRID, {"files": {"times": gzip.compress(b".5\n" * 4_000_000)}}
        ),
    }


def send(server: Server, request: Request) -> int:
    method = "POST" if request.options else "GET"
    with httpx.stream(
        method, server.url + request.url, timeout=300, trust_env=False, **request.options or {}
    ) as answer:
        for _ in answer.iter_raw():
            pass
    return answer.status_code


def warmed(server: Server) -> Server:
    """With the matrix stored, and every library loaded."""
    server.array("/v1/matrices/K", H=0.7, L=4096, rows=4095)
    for url in (
        f"{GRID}&process=ou&stationary&format=png",
        f"{GRID}&paths=2000&format=mat",
        MULTISCALE,
        f"{EXACT}&points=9999",
        "/openapi.json",
    ):
        server.get(url).raise_for_status()
    send(server, Request(ESTIMATE, {"content": npy(np.random.default_rng(1).random(100))}))
    time.sleep(3)
    return server


def reserved_while(server: Server, request: Request, seen: list[float]) -> None:
    with ThreadPoolExecutor() as threads:
        sending = threads.submit(send, server, request)
        while not sending.done():
            seen.append(server.metric("work_bytes") / MB)
            time.sleep(0.03)


def reservations() -> Iterator[Row]:
    with ready_server(cache_bytes=0) as server:
        api = warmed(server).family()[:1]
        for name, request in heavy().items():
            reserved = [SMALL_REQUEST_MB]
            idle, peak = peak_memory(api, partial(reserved_while, server, request, reserved))
            used = peak - idle
            reservation = max(reserved)
            figures = f"{used:.0f} MB, {reservation:.0f} MB"
            work = f"Memory for {name}, over its reservation"
            yield Row(work, figures, used / reservation, at_most=1)
            if reservation > LARGE_RESERVATION_MB:
                yield Row(f"{work}, which is large", figures, used / reservation, at_least=0.5)


def mixes() -> Iterator[Row]:
    settings, requests = Settings(), list(heavy().values())
    limit = round((settings.cache_bytes + settings.work_bytes) / MB + 200)
    cached = [f"{GRID}&points=1025&paths=3900&format=npy&seed={n}" for n in range(80)]
    small = [Request(f"/v1/paths?H=0.7&T={n}") for n in range(1, 300)]
    cases = {
        "every heavy request twice, and 300 small ones": ([], 2 * requests + small),
        "40 stalled readers of 2^22 steps": ([f"{GRID}&points=4194305&paths=4&wait=10"] * 40, []),
        "80 stalled readers of answers that leave the cache": (
            [f"{url}&wait=10" for url in cached],
            [],
        ),
    }
    with ready_server() as server:
        api = warmed(server).family()[:1]
        for url in cached[:10]:  # fills the cache
            send(server, Request(url))
        for name, (stalling, complete) in cases.items():
            statuses: Counter[int] = Counter()
            until(lambda: server.metric("work_bytes") == 0)
            idle, peak = peak_memory(api, partial(mix, server, stalling, complete, statuses))
            figures = f"from {idle:.0f} MB; statuses {dict(sorted(statuses.items()))}"
            yield Row(f"The API under {name}", figures, peak, "MB", at_most=limit)


def mix(
    server: Server, stalling: list[str], complete: list[Request], statuses: Counter[int]
) -> None:
    with ExitStack() as stack, ThreadPoolExecutor(64) as threads:
        readers = [
            stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            for _ in stalling
        ]
        for reader, url in zip(readers, stalling, strict=True):
            reader.sendall(f"GET {url} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
        statuses.update(threads.map(partial(send, server), complete))
        statuses.update(int(reader.recv(12)[9:]) for reader in readers)
