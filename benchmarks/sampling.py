"""Paths over HTTP, beside what a user would run in process instead."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import psutil
from scipy.fft import irfft, next_fast_len, rfft

import fbmserve
from benchmarks.measure import Row, alternating, download, peak_memory, ready_server, seconds, wrk
from fbmserve.formats import FORMATS
from fbmserve.limits import Limits
from fbmserve.numerics.sampling.polynomial import signature
from fbmserve.tasks import paths as task
from fbmserve.tasks.paths import batches

BATCH = "/v1/paths?format=npy"


def others() -> Iterator[Row]:
    from fbm import FBM
    from stochastic.processes.continuous import FractionalBrownianMotion

    # Each of the others is set up once, so that it keeps its eigenvalues from path to path.
    cases = [
        (
            "grid paths of 1024 steps, beside `stochastic`",
            "&method=grid&points=1025",
            partial(FractionalBrownianMotion(0.7).sample, 1024),
            1,
            9,
        ),
        ("default paths, beside `fbm`", "", FBM(128, 0.7).fbm, 15, 3),
    ]
    with ready_server() as server:
        for work, query, sample, target, rounds in cases:
            url = warm(f"{server.url}{BATCH}&H=0.7&paths=10000{query}")
            ours, theirs = alternating(
                rounds, partial(download, url), partial(seconds, partial(collect, sample, 10_000))
            )
            yield Row(
                f"10,000 {work}", f"{ours:.2f} s, {theirs:.2f} s", theirs / ours, at_least=target
            )


def collect(sample: Callable[[], object], count: int) -> list[object]:
    return [sample() for _ in range(count)]


def warm(url: str) -> str:
    """Send the request once, so that the server has its set-up cached, and return the URL."""
    download(url)
    return url


def paths() -> Iterator[Row]:
    from stochastic_rs import PyFgn

    with ready_server() as server:
        for count, steps in ((40_000, 252), (10_000, 1024), (8, 2**20)):
            url = f"{server.url}{BATCH}&H=0.7&points={steps + 1}&paths={count}&method="
            call = partial(fbmserve.paths, 0.7, method="exact", points=steps + 1, paths=count)
            peer, local = (
                partial(seconds, work)
                for work in (partial(PyFgn(0.7, steps, t=1.0).sample_par, count), call)
            )
            served, grid = (partial(download, warm(url + method)) for method in ("exact", "grid"))
            theirs, *ours = alternating(11, peer, local, served, grid)
            ways = {"exact in process": 2, "exact over HTTP": 1.5, "grid over HTTP": None}
            for (way, target), each in zip(ways.items(), ours, strict=True):
                work = f"{count:,} paths of {steps:,} steps, {way}, beside `stochastic-rs`"
                yield Row(work, f"{each:.3f} s, {theirs:.3f} s", theirs / each, at_least=target)


def linear() -> Iterator[Row]:
    """Each call has an H of its own, so that it includes its set-up."""
    hursts = iter(np.linspace(0.7, 0.71, 99).tolist())

    def timed(**asked: object) -> Callable[[], float]:
        return lambda: seconds(partial(fbmserve.paths, next(hursts), **asked))

    ours, grid = alternating(
        5, timed(method="exact", points=2**24 + 1), timed(method="grid", points=2**22 + 1)
    )
    work = "A step of an exact path of 2^24, beside one of a grid path of 2^22"
    yield Row(work, f"{ours:.2f} s, {grid:.2f} s", 4 * grid / ours, at_least=1)
    times = [np.random.default_rng(1).random(count) for count in (10**4, 10**5, 10**6)]
    few, many, most = (timed(method="exact", times=each, paths=100) for each in times)
    few, many, most = *alternating(5, few, many), most()
    yield Row(
        "100 paths at 100,000 uneven times, over 10,000",
        f"{many:.2f} s, {few:.2f} s",
        many / few,
        at_most=13,
    )
    yield Row("At a million, over 100,000", f"{most:.2f} s, {many:.2f} s", most / many)
    with ready_server() as server:
        for query in ("paths?H=0.7&method=exact&points=134217729", "noise?beta=1&points=134217728"):
            url = f"{server.url}/v1/{query}&format=npy"
            warm(url.replace("points=134217", "points=17"))
            took = []
            before, peak = peak_memory(
                [psutil.Process(server.process.pid)],
                lambda: took.append(download(url)),  # noqa: B023
            )
            yield Row(f"What {query} adds", f"in {took[0]:.1f} s", peak - before, "MB", at_most=100)


def fresh() -> Iterator[Row]:
    with ready_server() as server:
        for name, query in (("default", ""), ("grid", "&method=grid")):
            urls = (
                warm(f"{server.url}/v1/paths?H=0.7{query}"),
                f"{server.url}/v1/errors?H=0.7&L=64",
            )
            ours, cached = alternating(3, *(partial(wrk, url) for url in urls))
            work = f"One fresh {name} path for each request, beside a cached error"
            yield Row(work, f"{ours:.0f}/s, {cached:.0f}/s", ours / cached, at_least=0.25)


def hybrid_scheme(H: float, steps: int, paths: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Riemann-Liouville paths and their driver by Bennedsen, Lunde and Pakkanen's scheme, in chunks for speed."""
    a, generator, length = H - 0.5, np.random.default_rng(1), next_fast_len(2 * steps)
    k = np.arange(2, steps + 1)
    kernel = rfft(np.r_[1 / (a + 1), (k ** (a + 1) - (k - 1) ** (a + 1)) / (a + 1)], length)
    own, results = np.sqrt(1 / (2 * H) - 1 / (a + 1) ** 2), []
    for _ in range(paths // 250):
        noise, extra = generator.standard_normal((2, 250, steps))
        X = (
            np.sqrt(2 * H)
            * steps**-H
            * (irfft(rfft(noise, length) * kernel, length)[:, :steps] + own * extra)
        )
        results.append((X, noise.cumsum(axis=1) / np.sqrt(steps)))
    return results


def processes() -> Iterator[Row]:
    with ready_server() as server:
        rough = f"{server.url}{BATCH}&method=grid&H=0.07&process=riemann-liouville&points=313&paths=100000&seed=1"

        def both() -> float:
            return download(rough) + download(f"{rough}&output=driver")

        warm(rough)
        ours, theirs = alternating(
            5, both, partial(seconds, partial(hybrid_scheme, 0.07, 312, 100_000))
        )
        work = "100,000 Riemann-Liouville paths of 312 steps and their driver, beside a NumPy hybrid scheme"
        yield Row(work, f"{ours:.2f} s, {theirs:.2f} s", theirs / ours, at_least=1)

        grid = f"{server.url}{BATCH}&method=grid&H=0.3&points=1025&paths=10000&process="
        download(f"{grid}ou")
        ou, fbm = alternating(9, partial(download, f"{grid}ou"), partial(download, f"{grid}fbm"))
        yield Row(
            "10,000 OU paths of 1025 points, over fBm",
            f"{ou:.2f} s, {fbm:.2f} s",
            ou / fbm,
            at_most=1.5,
        )


def multiscale() -> Iterator[Row]:
    from fbm import FBM

    with ready_server() as server:
        url = f"{server.url}{BATCH}&H=0.3&method=multiscale&paths=100&points="
        peer = partial(seconds, partial(collect, FBM(1024, 0.3).fbm, 100))
        ours, theirs = alternating(9, partial(download, warm(f"{url}1025")), peer)
        work = "100 multiscale paths of 1025 points"
        yield Row(
            f"{work}, beside `fbm`", f"{ours:.2f} s, {theirs:.2f} s", theirs / ours, at_least=1
        )
        tenfold, ours = alternating(
            5, partial(download, f"{url}10241"), partial(download, f"{url}1025")
        )
        yield Row(
            "Ten times the points, over those",
            f"{tenfold:.2f} s, {ours:.2f} s",
            tenfold / ours,
            at_most=11,
        )

        lone = partial(
            wrk, f"{server.url}/v1/paths?H=0.3&method=multiscale&seed=1&times=", random_end=True
        )
        ours, cached = alternating(
            3, lone, partial(wrk, f"{server.url}/v1/errors?H=0.7&L=64&method=projection")
        )
        work = "One new time for each request, beside a cached error"
        yield Row(work, f"{ours:.0f}/s, {cached:.0f}/s", ours / cached)


def longest() -> Iterator[Row]:
    """The slowest requests that the limits of method=multiscale allow."""
    shapes = ("times=0.3&paths=322638", "points=262145&paths=15", "points=262132&dimensions=16")
    with ready_server() as server:
        for shape in shapes:
            taken = download(f"{server.url}{BATCH}&H=0.3&method=multiscale&{shape}")
            yield Row(f"multiscale with {shape}", "", taken, "s", at_most=75)


def signatures() -> Iterator[Row]:
    with ready_server() as server:
        url = f"{server.url}{BATCH}&H=0.4&wait=100&output="
        areas, coefficients = (
            f"{url}{output}&dimensions=2&paths=10000" for output in ("signature", "coefficients")
        )
        ours, plain = alternating(
            5, partial(download, warm(areas)), partial(download, coefficients)
        )
        work = "10,000 Lévy areas at L = 1024, over their coefficients"
        yield Row(work, f"{ours:.2f} s, {plain:.2f} s", ours / plain, at_most=2)
        # Each with as many paths as its limit allows.
        for dimensions, depth, L in (
            (2, 2, 1024),
            (2, 4, 2048),
            (16, 4, 2048),
            (16, 3, 16),
            (16, 2, 16),
        ):
            asked = {
                "H": 0.4,
                "output": "signature",
                "dimensions": dimensions,
                "depth": depth,
                "L": L,
            }
            request = task.TASK.request.read(
                [(name, str(value)) for name, value in asked.items()], Limits()
            )
            one = batches.checked_strategy(request, FORMATS["npy"], Limits()).batch
            most = (
                Limits().max_signature_work // signature.multiplications(one, L),
                Limits().max_paths,
            )
            count = min(*most, Limits().max_values // signature.word_count(one))
            query = f"dimensions={dimensions}&depth={depth}&L={L}&paths={count}"
            yield Row(
                f"Signatures with {query}", "", download(f"{url}signature&{query}"), "s", at_most=30
            )


def growth() -> Iterator[Row]:
    """The first request for each size, so that its set-up counts."""
    uneven = [
        f"{time:.4f}" for time in np.random.default_rng(1).permutation(10_000)[:4000] / 10_000
    ]
    cases = {
        "1,000 grid paths of 1,024 steps": ("method=grid&paths=1000&points=", "1025", "10241"),
        "1,000 Riemann-Liouville paths of 312 steps": (
            "method=grid&process=riemann-liouville&paths=1000&points=",
            "313",
            "3121",
        ),
        "One OU path of 100,000 steps": ("method=grid&process=ou&points=", "100001", "1000001"),
        "100 grid paths at 400 uneven times": (
            "method=grid&paths=100&times=",
            ",".join(uneven[:400]),
            ",".join(uneven),
        ),
        "1,000 polynomial paths of order 400": ("paths=1000&wait=300&L=", "400", "4000"),
        "Karhunen-Loève paths of order 400": ("method=karhunen-loeve&wait=300&L=", "400", "4000"),
    }
    with ready_server() as server:
        warm(f"{server.url}{BATCH}&H=0.3&method=grid&process=ou&paths=999")
        for work, (query, *sizes) in cases.items():
            small, large = (download(f"{server.url}{BATCH}&H=0.3&{query}{size}") for size in sizes)
            yield Row(
                f"{work}: ten times the size, over that",
                f"{large:.2f} s, {small:.2f} s",
                large / small,
            )
