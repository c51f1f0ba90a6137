"""Today's time and memory beside those of the latest release, for the same calls in process."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks.measure import MB, Row
from tests.releases.installing import RELEASES, installed

# `H` differs from call to call where it stands in one, so that the set-up is timed too.
CALLS = [
    "matrix(H=H, L=1024)",
    "matrix(H=H, L=4096)",
    "matrix('F', alpha=H, L=1024)",
    "paths(0.7, paths=10_000)",
    "paths(H, method='exact', points=4097)",
    "paths(0.7, method='exact', points=5, paths=10**6)",
    "paths(0.7, method='exact', points=1025, paths=10_000)",
    "paths(0.7, method='exact', points=2**23 + 1)",
    "paths(0.7, method='exact', times=uneven, paths=100)",
    "paths(0.7, method='exact', process='bridge', points=1025, paths=10_000)",
    "paths(0.7, method='exact', dimensions=2, correlation=0.5, points=1025, paths=5000)",
    "paths(0.7, method='grid', points=1025, paths=10_000)",
    "paths(0.7, method='grid', process='riemann-liouville', points=313, paths=10_000)",
    "paths(0.3, method='multiscale', points=1025, paths=32)",
    "paths(0.3, method='multiscale', points=10_001)",
    "[paths(0.7, method='grid', points=1025) for _ in range(1000)]",
    "[paths(0.7, method='exact', points=1025) for _ in range(1000)]",
    "noise(1, points=2**22)",
    "noise(0.8, points=1024, paths=10_000)",
    "fields(0.3, (1024, 1024))",
    "estimate(walk[:1000], kind='path')",
    "estimate(walk, kind='path')",
    "estimate(gapped, kind='path')",
    "estimate(walk[:1000], kind='path', noise='fit')",
    "estimate(walk[:1000], kind='path', model='ou')",
]
# These must be ten times as fast as in release 0.3.0.
ESTIMATES = [
    "estimate(noisy[0], kind='path', noise='fit')",
    "estimate(noisy, kind='path', noise='fit')",
    "estimate(reverting[0], kind='path', model='ou')",
    "estimate(reverting, kind='path', model='ou')",
    "estimate(tracks, kind='path')",
    "estimate(noisy[0], kind='path')",
    "estimate(noisy, kind='path')",
]
_ROUNDS = 15

# This runs in a new process for each call. For each H that it reads, it prints the time
# of the call and its peak memory so far.
_SCRIPT = """
import re, sys, time, warnings
import numpy as np
from fbmserve import *

warnings.simplefilter("ignore")
try:  # Release 0.3.0 is at its fastest once it has loaded its compiled loops.
    from fbmserve.numerics.acceleration import load_all
    load_all()
except ImportError:
    pass

random = np.random.default_rng(1)
uneven = random.random(10_000)
walk = random.standard_normal(100_000).cumsum()
gapped = np.r_[walk[:2000], np.nan, walk[2001:4096]]
options = dict(method="exact", points=1001, T=1000, seed=1)
if "noisy" in {call!r}:
    noisy = paths(0.7, paths=10, **options).data + 0.7 * random.standard_normal((10, 1001))
if "reverting" in {call!r}:
    reverting = paths(0.7, paths=10, process="ou", rate=0.1, **options).data
if "tracks" in {call!r}:
    tracks = [path[: 20 + number] for number, path in enumerate(paths(0.4, paths=100, **options).data)]
for line in sys.stdin:
    H = float(line)
    started = time.perf_counter()
    {call}
    seconds = time.perf_counter() - started
    peak_kib = re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]
    print(seconds, 1024 * int(peak_kib), flush=True)
"""


def release() -> Iterator[Row]:
    return _beside_release(RELEASES[-1], CALLS, least_speedup=1)


def estimator() -> Iterator[Row]:
    return _beside_release("7dcbf43", ESTIMATES, least_speedup=10)


def _beside_release(commit: str, calls: list[str], least_speedup: float) -> Iterator[Row]:
    pythons = [Path(sys.executable), installed(commit) / "python"]
    for call in calls:
        with ExitStack() as stack:
            # In an empty folder, Python imports what is installed and not this checkout.
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            today, released = (
                stack.enter_context(_start(python, call, folder)) for python in pythons
            )
            # The two take turns, so that a drift in the machine's speed hits both alike.
            times, old_times = [], []
            for number in range(_ROUNDS):
                H = 0.71 + number / 1000
                time, memory = _measure(today, H)
                old_time, old_memory = _measure(released, H)
                times.append(time)
                old_times.append(old_time)

        speedup = statistics.median(old / new for old, new in zip(old_times, times, strict=True))
        figures = f"{statistics.median(times):.3f} s, {statistics.median(old_times):.3f} s"
        yield Row(f"`{call}`, beside {commit}", figures, speedup, at_least=least_speedup)
        yield Row(
            "Its peak memory",
            f"{memory / MB:.0f} MB, {old_memory / MB:.0f} MB",
            memory / old_memory,
            at_most=1,
        )


def _start(python: Path, call: str, folder: str) -> subprocess.Popen[str]:
    command = [str(python), "-c", _SCRIPT.format(call=call)]
    return subprocess.Popen(
        command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def _measure(process: subprocess.Popen[str], H: float) -> tuple[float, float]:
    """Have the process make its call once. Return the seconds that took, and its peak memory in bytes."""
    print(H, file=process.stdin, flush=True)
    seconds, memory = process.stdout.readline().split()
    return float(seconds), float(memory)
