"""Estimates of H, beside the `whittlehurst` package in process: their speed, errors and coverage."""

import io
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fbmserve
from benchmarks.measure import Row, alternating, ready_server, seconds
from fbmserve.library.uploads import opened
from fbmserve.limits import UNLIMITED
from fbmserve.shared.arguments import Upload
from fbmserve.tables import series
from fbmserve.tasks.estimate.request import EstimateRequest
from tests.harness import Server

HURSTS = (0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95)


def noise(server: Server, H: float, steps: int, count: int) -> np.ndarray:
    return server.array(
        "/v1/paths", H=H, method="grid", points=steps + 1, paths=count, output="increments", seed=1
    )


def estimated(server: Server, series: np.ndarray) -> np.ndarray:
    """Rows of H, and the ends of its interval."""
    np.save(file := io.BytesIO(), series)
    answer = server.http.post("/v1/estimate?kind=increments&format=npy", content=file.getvalue())
    return np.load(io.BytesIO(answer.raise_for_status().content)).T[1:4]


def in_process(series: np.ndarray) -> None:
    with warnings.catch_warnings(action="ignore"):
        fbmserve.estimate(series, kind="increments")


def by_whittlehurst(series: np.ndarray) -> np.ndarray:
    from whittlehurst import whittle

    return np.array([whittle(row) for row in series])


def estimates() -> Iterator[Row]:
    with ready_server() as server:
        for count, steps in ((1, 1024), (1000, 1024), (100, 10_240), (1, 10**5), (1, 10**6)):
            series = noise(server, 0.7, steps, count)
            works = (
                partial(in_process, series),
                partial(estimated, server, series),
                partial(by_whittlehurst, series),
            )
            local, over_http, theirs = alternating(7, *(partial(seconds, work) for work in works))
            for way, ours in (("in process", local), ("over HTTP", over_http)):
                work = f"{count:,} series of {steps:,} steps {way}, beside `whittlehurst`"
                yield Row(work, f"{ours:.4f} s, {theirs:.4f} s", theirs / ours, at_least=2)


def accuracy() -> Iterator[Row]:
    with ready_server() as server:
        for H in HURSTS:
            series = noise(server, H, 1024, 3000)
            found, *interval = estimated(server, series)
            ours, theirs = (
                float(np.sqrt(np.mean((each - H) ** 2)))
                for each in (found, by_whittlehurst(series))
            )
            work = f"Root mean square error at H = {H}, over that of `whittlehurst`"
            yield Row(work, f"{ours:.4f}, {theirs:.4f}", ours / theirs, at_most=1.05)
            for steps, (low, high) in (
                (1024, interval),
                (100, estimated(server, noise(server, H, 100, 10_000))[1:]),
            ):
                covered = 100 * float(np.mean((low <= H) & (high >= H)))
                yield Row(
                    f"Coverage at H = {H} on {steps} steps, off 95%",
                    f"{covered:.1f}%",
                    abs(covered - 95),
                    "%",
                    at_most=2,
                )


def reading() -> Iterator[Row]:
    """From a file or a frame to its series in order of time. pandas too must parse the dates."""
    import pandas as pd

    values = np.random.default_rng(1).normal(size=10**6).cumsum()
    times = {
        "numbers": np.arange(10**6) / 100,
        "dates": pd.date_range("2020-01-01", periods=10**6, freq="min"),
    }

    def read(data: Any) -> None:
        pairs = opened({"data": Upload(data), "kind": "path"})
        request = EstimateRequest.read(pairs, UNLIMITED)
        series.find_series(request.data, request.selection(), UNLIMITED)

    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        read_file = partial(seconds, partial(read, Path(file.name)))
        for name, column in times.items():
            frame = pd.DataFrame({"t": column, "x": values})
            frame.to_csv(file.name, index=False)
            peer = partial(pd.read_csv, file.name, parse_dates=["t"] if name == "dates" else [])
            ours, theirs = alternating(11, read_file, partial(seconds, peer))
            work = f"Reading a CSV of a million {name} and values, over `pandas.read_csv`"
            yield Row(work, f"{ours:.2f} s, {theirs:.2f} s", ours / theirs, at_most=2)

            typed, text = alternating(11, partial(seconds, partial(read, frame)), read_file)
            work = f"Reading a frame of a million {name} and values, over its CSV"
            yield Row(work, f"{typed:.3f} s, {text:.2f} s", typed / text, at_most=0.6)


def _fbm(H: float, count: int, steps: int = 1000, **more: Any) -> np.ndarray:
    return fbmserve.paths(
        H, method="exact", points=steps + 1, **{"T": steps} | more, paths=count, seed=1
    ).data


def _fits(data: Any, **asked: Any) -> list[fbmserve.Estimate]:
    """On both cores."""
    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(2) as pool:
        halves = pool.map(lambda half: fbmserve.estimate(half, **asked), np.array_split(data, 2))
        return [fit for half in halves for fit in half]


def _covered(fits: list[fbmserve.Estimate], H: float) -> np.ndarray:
    return np.array([fit.low <= H <= fit.high for fit in fits])


def _coverage(work: str, covered: np.ndarray) -> Row:
    return Row(
        f"{work}: coverage, off 95%",
        f"{covered.mean():.1%} of {len(covered)}",
        abs(100 * covered.mean() - 95),
        "%",
        at_most=3,
    )


def tracks(count: int = 200, spreads: tuple[float, ...] = (0, 0.5)) -> Iterator[Row]:
    random = np.random.default_rng(1)
    for spread in spreads:
        name = (
            f"whose scales differ by a factor of exp({spread} N(0, 1))"
            if spread
            else "of one scale"
        )
        scales = np.exp(spread * random.normal(size=(count, 200, 1)))
        pools = scales * (
            _fbm(0.35, count * 200, 30).reshape(count, 200, 31)
            + 0.5 * random.normal(size=(count, 200, 31))
        )
        with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(2) as pool:
            fits = [
                fit
                for [fit] in pool.map(
                    partial(fbmserve.estimate, kind="path", pool=True, noise="fit"), pools
                )
            ]
        yield _coverage(
            f"Pools of 200 tracks {name}, of which {np.mean([bool(fit.warnings) for fit in fits]):.0%} warn",
            _covered(fits, 0.35),
        )


def andi(count: int = 600) -> Iterator[Row]:
    """Tracks of fBm as the AnDi challenge makes them: with steps of deviation 1, and noise on top."""
    random, data = np.random.default_rng(1), np.full((count, 999), np.nan)
    exponents = random.integers(1, 40, count) / 20
    for number, (row, exponent) in enumerate(zip(data, exponents, strict=True)):
        path = fbmserve.paths(
            exponent / 2, method="exact", points=int(random.integers(10, 1000)), seed=number
        ).data[0]
        row[: len(path)] = path / np.diff(path).std() + random.choice(
            [0.1, 0.5, 1]
        ) * random.normal(size=len(path))
    found = np.array([2 * fit.H for fit in _fits(data, kind="path", noise="fit", drift=0)])
    yield Row(
        "The mean absolute error of 2H on AnDi's tracks",
        f"{count} tracks",
        np.abs(found - exponents).mean(),
        "",
        at_most=0.135,
    )


def gaps() -> Iterator[Row]:
    import pandas as pd

    def timed(data: Any) -> Callable[[], float]:
        def run() -> float:
            with warnings.catch_warnings(action="ignore"):
                return seconds(partial(fbmserve.estimate, data, kind="path"))

        return run

    clean = _fbm(0.7, 1, 4095)[0]
    whole, holed = alternating(
        5, timed(clean), timed(np.where(np.arange(4096) == 99, np.nan, clean))
    )
    yield Row(
        "One empty cell in 4096, over none",
        f"{holed:.2f} s, {whole:.2f} s",
        holed / whole,
    )
    times = [np.sort(np.random.default_rng(1).random(count)) for count in (10**4, 10**5)]
    series = [
        pd.Series(fbmserve.paths(0.7, method="exact", times=each, seed=1).data[0], each)
        for each in times
    ]
    few, many = alternating(3, *map(timed, series))
    yield Row(
        "100,000 uneven values, over 10,000", f"{many:.1f} s, {few:.1f} s", many / few, at_most=15
    )
