"""Instruments: rows with targets, timers, a memory sampler, curl and wrk."""

import re
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from tests.harness import Postgres, Server

MB = 1e6


@dataclass(frozen=True)
class Row:
    work: str
    figures: str
    value: float
    unit: str = "x"
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        target, verdict = "", ""
        if self.at_least is not None:
            target, verdict = (
                f"at least {self.at_least:g}",
                "met" if self.value >= self.at_least else "MISSED",
            )
        if self.at_most is not None:
            target, verdict = (
                f"at most {self.at_most:g}",
                "met" if self.value <= self.at_most else "MISSED",
            )
        shown = f"{self.value:.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.work} | {self.figures} | {shown} {self.unit} | {target} | {verdict} |"


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The median over the repeats."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def alternating(rounds: int, *measures: Callable[[], float]) -> list[float]:
    """The median of each. They take turns, so that a drift in the machine's speed hits all alike."""
    results = [[measure() for measure in measures] for _ in range(rounds)]
    return [statistics.median(values) for values in zip(*results, strict=True)]


def download(url: str) -> float:
    """Seconds from the request to the last byte, as curl reports them."""
    command = ["curl", "-fsS", "-o", "/dev/null", "-w", "%{time_total}", url]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def wrk(url: str, random_end: bool = False) -> float:
    """Requests a second, over eight connections. With `random_end`, each adds a new number to the URL."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(
            "math.randomseed(os.time()) request = function() return wrk.format(nil, wrk.path .. math.random()) end"
        )
        script.flush()
        command = [
            "wrk",
            "-t1",
            "-c8",
            "-d3s",
            "--timeout",
            "20s",
            *(["-s", script.name] * random_end),
            url,
        ]
        report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rate = re.search(r"Requests/sec:\s+([\d.]+)", report)
    if not rate or "Non-2xx" in report or "Socket errors" in report:
        raise RuntimeError(report)
    return float(rate[1])


def peak_memory(
    processes: list[psutil.Process], work: Callable[[], Any], kind: str = "rss"
) -> tuple[float, float]:
    """Their total in MB, before the work and at its peak."""
    done = threading.Event()

    def total() -> float:
        return (
            sum(
                getattr(p.memory_info() if kind == "rss" else p.memory_full_info(), kind)
                for p in processes
            )
            / MB
        )

    def sample() -> None:
        with suppress(psutil.NoSuchProcess):
            while not done.wait(0.02 if kind == "rss" else 0.1):
                samples.append(total())

    samples, sampler = [total()], threading.Thread(target=sample)
    sampler.start()
    try:
        work()
    finally:
        done.set()
        sampler.join()
    return samples[0], max(samples)


@contextmanager
def empty_store(kind: str) -> Iterator[str]:
    with ExitStack() as stack:
        if kind == "PostgreSQL":
            yield stack.enter_context(Postgres()).new_database()
        else:
            yield str(Path(stack.enter_context(tempfile.TemporaryDirectory())) / "store.db")


@contextmanager
def ready_server(kind: str = "SQLite", **settings: Any) -> Iterator[Server]:
    """A server with default settings whose children are warm, and whose store holds nothing of use."""
    with empty_store(kind) as database, Server(database, **settings) as server:
        server.listening()
        for job in [server.submit(H="1/7", L=1100), server.submit(H="2/7", L=4)]:
            server.job_in(job, "done")
        time.sleep(1)
        yield server
