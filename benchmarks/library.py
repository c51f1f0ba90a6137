"""The Python functions, in process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import fbmserve
from benchmarks.measure import Row, alternating, download, seconds
from benchmarks.sampling import collect
from tests.harness import Server, until


def library() -> Iterator[Row]:
    from stochastic.processes.continuous import FractionalBrownianMotion

    def importing(module: str) -> float:
        code = f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
        return float(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)

    ours, theirs = alternating(9, partial(importing, "fbmserve"), partial(importing, "numpy"))
    yield Row(
        "`import fbmserve`, over NumPy's", f"{1e3 * ours:.1f} ms, {1e3 * theirs:.0f} ms", ours / theirs, at_most=1
    )

    calls = (
        partial(fbmserve.paths, 0.7, method="grid", points=1025),
        partial(FractionalBrownianMotion(0.7).sample, 1024),
    )
    # Too few values for the compiled generator to be loaded, unless an earlier group has done that.
    ours, theirs = alternating(9, *(partial(seconds, partial(collect, call, 500)) for call in calls))
    work = "A repeated call for one grid path of 1024 steps, over `stochastic`'s"
    yield Row(work, f"{2e3 * ours:.0f} µs, {2e3 * theirs:.0f} µs", ours / theirs, at_most=3)


def cold() -> Iterator[Row]:
    """With an empty cache of compiled loops, as after an installation. A process's start counts, but not a server's."""
    calls = {
        "matrix": ("matrix(H=0.7, L=1024)", "matrix K --H 0.7 --L 1024", "matrices/K?H=0.7&L=1024"),
        "paths": (
            "paths(H=0.1, method='exact', points=1025, paths=100)",
            "paths --H 0.1 --method exact --points 1025 --paths 100",
            "paths?H=0.1&method=exact&points=1025&paths=100",
        ),
        "default paths": ("paths(H=0.7, paths=5)", "paths --H 0.7 --paths 5", "paths?H=0.7&paths=5"),
    }
    for name, (call, command, query) in calls.items():
        with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
            doors = {"Python": ["-c", f"import fbmserve; fbmserve.{call}"]}
            doors["the command line"] = [
                str(Path(sys.executable).with_name("fbmserve")),
                *command.split(),
                "--format=npy",
            ]
            took = {
                door: seconds(partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True))
                for door, words in doors.items()
            }
            with Server(f"{empty}/store.db") as server:
                until(lambda: server.listening().get("/readyz").is_success)
                took["HTTP"] = download(f"{server.url}/v1/{query}&format=npy")
        yield from (Row(f"The first {name}, by {door}", "", each, "s", at_most=2) for door, each in took.items())
