"""The Python functions, in process."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import fbmserve
from benchmarks.measure import Row, alternating, seconds
from benchmarks.sampling import collect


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
