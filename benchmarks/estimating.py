"""Estimates of H over HTTP, beside the `whittlehurst` package in process: their speed, errors and coverage."""

import io
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.measure import Row, alternating, ready_server, seconds
from fbmserve.library.arguments import file_content
from fbmserve.limits import UNLIMITED
from fbmserve.tables import series
from fbmserve.tasks.estimate.request import EstimateRequest
from tests.harness import Server

HURSTS = (0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95)


def noise(server: Server, H: float, steps: int, count: int) -> np.ndarray:
    return server.array("/v1/paths", H=H, method="grid", points=steps + 1, paths=count, output="increments", seed=1)


def estimated(server: Server, series: np.ndarray) -> np.ndarray:
    """Rows of H, and the ends of its interval."""
    np.save(file := io.BytesIO(), series)
    answer = server.http.post("/v1/estimate?kind=increments&format=npy", content=file.getvalue())
    return np.load(io.BytesIO(answer.raise_for_status().content)).T[1:4]


def by_whittlehurst(series: np.ndarray) -> np.ndarray:
    from whittlehurst import whittle

    return np.array([whittle(row) for row in series])


def estimates() -> Iterator[Row]:
    with ready_server() as server:
        for count, steps, target in ((1000, 1024, 1), (100, 10_240, None), (1, 10**5, None), (1, 10**6, None)):
            series = noise(server, 0.7, steps, count)
            works = partial(estimated, server, series), partial(by_whittlehurst, series)
            ours, theirs = alternating(5, *(partial(seconds, work) for work in works))
            work = f"{count:,} series of {steps:,} steps, beside `whittlehurst`"
            yield Row(work, f"{ours:.2f} s, {theirs:.2f} s", theirs / ours, at_least=target)


def accuracy() -> Iterator[Row]:
    with ready_server() as server:
        for H in HURSTS:
            series = noise(server, H, 1024, 3000)
            found, *interval = estimated(server, series)
            ours, theirs = (float(np.sqrt(np.mean((each - H) ** 2))) for each in (found, by_whittlehurst(series)))
            work = f"Root mean square error at H = {H}, over that of `whittlehurst`"
            yield Row(work, f"{ours:.4f}, {theirs:.4f}", ours / theirs, at_most=1.05)
            for steps, (low, high) in ((1024, interval), (100, estimated(server, noise(server, H, 100, 10_000))[1:])):
                covered = 100 * float(np.mean((low <= H) & (high >= H)))
                yield Row(
                    f"Coverage at H = {H} on {steps} steps, off 95%",
                    f"{covered:.1f}%",
                    abs(covered - 95),
                    "%",
                    at_most=2,
                )


def reading() -> Iterator[Row]:
    """From a file to its series in order of time. pandas too must parse the dates."""
    import pandas as pd

    values = np.random.default_rng(1).normal(size=10**6).cumsum()
    times = {"numbers": np.arange(10**6) / 100, "dates": pd.date_range("2020-01-01", periods=10**6, freq="min")}
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:

        def read() -> None:
            asked = EstimateRequest.read([("data", file_content("data", file.name)), ("kind", "path")], UNLIMITED)
            series.sheet(asked.data, asked.layout(), UNLIMITED)

        for name, column in times.items():
            pd.DataFrame({"t": column, "x": values}).to_csv(file.name, index=False)
            peer = partial(pd.read_csv, file.name, parse_dates=["t"] * (name == "dates"))
            ours, theirs = alternating(11, partial(seconds, read), partial(seconds, peer))
            work = f"Reading a CSV of a million {name} and values, over `pandas.read_csv`"
            yield Row(work, f"{ours:.2f} s, {theirs:.2f} s", ours / theirs, at_most=2)
