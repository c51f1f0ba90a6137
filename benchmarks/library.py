"""The Python functions, in process."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import fbmserve
from benchmarks.measure import Row, alternating, download, empty_store, seconds
from benchmarks.sampling import collect
from tests.harness import ROOT, Server, until


def library() -> Iterator[Row]:
    from stochastic.processes.continuous import FractionalBrownianMotion

    def importing(module: str) -> float:
        code = (
            f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
        )
        return float(
            subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
        )

    ours, theirs = alternating(9, partial(importing, "fbmserve"), partial(importing, "numpy"))
    yield Row(
        "`import fbmserve`, over NumPy's",
        f"{1e3 * ours:.1f} ms, {1e3 * theirs:.0f} ms",
        ours / theirs,
        at_most=1,
    )

    calls = (
        partial(fbmserve.paths, 0.7, method="grid", points=1025),
        partial(FractionalBrownianMotion(0.7).sample, 1024),
    )
    ours, theirs = alternating(
        9, *(partial(seconds, partial(collect, call, 500)) for call in calls)
    )
    work = "A repeated call for one grid path of 1024 steps, over `stochastic`'s"
    yield Row(work, f"{2e3 * ours:.0f} µs, {2e3 * theirs:.0f} µs", ours / theirs, at_most=3)


# For each job: the function and its arguments but for H, and the route.
FIRST_JOBS = {
    "matrix of order 1024": ("matrix", {"L": 1024}, "matrices/K"),
    "exact path of 10,001 points": ("paths", {"method": "exact", "points": 10_001}, "paths"),
    "`multiscale` path": ("paths", {"method": "multiscale"}, "paths"),
}
# The second use has an H of its own, so that it cannot come from a cache of results.
FIRST_AND_SECOND_H = (0.7, 0.3)


def first_use() -> Iterator[Row]:
    """Compare the first use of a new installation with the second, through each interface."""
    with tempfile.TemporaryDirectory() as folder:
        programs = Path(folder, "env/bin")
        subprocess.run([sys.executable, "-m", "venv", programs.parent], check=True)
        subprocess.run(
            [programs / "pip", "install", "-q", "-c", ROOT / "constraints.txt", ROOT], check=True
        )
        for job, (function, arguments, route) in FIRST_JOBS.items():
            timings = {
                "as a command": _two_commands(programs, function, arguments),
                "in Python, with its imports": _two_calls(programs, function, arguments),
                "over HTTP": _two_requests(programs, route, arguments),
            }
            for interface, (first, second) in timings.items():
                work = f"The first {job} {interface}, less the second"
                yield Row(work, f"{first:.2f} s, {second:.2f} s", first - second, "s", at_most=0.5)


def _two_commands(programs: Path, function: str, arguments: dict[str, Any]) -> list[float]:
    flags = [f"--{name}={value}" for name, value in arguments.items()]
    commands = [
        [programs / "fbmserve", function, f"--H={H}", *flags, "--format=npy"]
        for H in FIRST_AND_SECOND_H
    ]
    return [
        seconds(partial(subprocess.run, command, check=True, capture_output=True))
        for command in commands
    ]


def _two_calls(programs: Path, function: str, arguments: dict[str, Any]) -> list[float]:
    """Both calls are in one process, which has imported NumPy as any user of the results would."""
    code = f"""
import time, numpy, fbmserve
for H in {FIRST_AND_SECOND_H}:
    started = time.perf_counter()
    fbmserve.{function}(H=H, **{arguments})
    print(time.perf_counter() - started)
"""
    printed = subprocess.check_output([programs / "python", "-c", code], cwd=programs)
    return [float(line) for line in printed.splitlines()]


def _two_requests(programs: Path, route: str, arguments: dict[str, Any]) -> list[float]:
    with (
        empty_store("SQLite") as store,
        Server(store, command=[programs / "fbmserve", "serve"]) as server,
    ):
        until(lambda: server.listening().get("/readyz").is_success)
        time.sleep(1)  # The worker reports for duty while its child processes are still starting.
        url = f"{server.url}/v1/{route}?{urlencode(arguments)}&format=npy"
        return [download(f"{url}&H={H}") for H in FIRST_AND_SECOND_H]
