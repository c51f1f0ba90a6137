"""Paths over HTTP, beside what a user would run in process instead."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from benchmarks.measure import Row, alternating, download, ready_server, seconds

BATCH = "/v1/paths?format=npy"


def paths() -> Iterator[Row]:
    from fbm import FBM
    from stochastic.processes.continuous import FractionalBrownianMotion

    # Each of the others is set up once, so that it keeps its eigenvalues from path to path.
    cases = [
        (
            "grid paths of 1025 points, beside `stochastic`",
            "&method=grid&points=1025",
            partial(FractionalBrownianMotion(0.7).sample, 1024),
            1,
            9,
        ),
        ("default paths, beside `fbm`", "", FBM(128, 0.7).fbm, 15, 3),
    ]
    with ready_server() as server:
        for work, query, sample, target, rounds in cases:
            url = f"{server.url}{BATCH}&H=0.7&paths=10000{query}"
            download(url)
            ours, theirs = alternating(rounds, partial(download, url), partial(seconds, partial(collect, sample)))
            yield Row(f"10,000 {work}", f"{ours:.2f} s, {theirs:.2f} s", theirs / ours, at_least=target)


def collect(sample: Callable[[], object]) -> list[object]:
    return [sample() for _ in range(10_000)]


def hybrid_scheme(H: float, steps: int, paths: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Riemann-Liouville paths and their driver by Bennedsen, Lunde and Pakkanen's scheme, in chunks for speed."""
    a, generator, length = H - 0.5, np.random.default_rng(1), next_fast_len(2 * steps)
    k = np.arange(2, steps + 1)
    kernel = rfft(np.r_[1 / (a + 1), (k ** (a + 1) - (k - 1) ** (a + 1)) / (a + 1)], length)
    own, results = np.sqrt(1 / (2 * H) - 1 / (a + 1) ** 2), []
    for _ in range(paths // 250):
        noise, extra = generator.standard_normal((2, 250, steps))
        X = np.sqrt(2 * H) * steps**-H * (irfft(rfft(noise, length) * kernel, length)[:, :steps] + own * extra)
        results.append((X, noise.cumsum(axis=1) / np.sqrt(steps)))
    return results


def processes() -> Iterator[Row]:
    with ready_server() as server:
        rough = f"{server.url}{BATCH}&method=grid&H=0.07&process=riemann-liouville&points=313&paths=100000&seed=1"

        def both() -> float:
            return download(rough) + download(f"{rough}&output=driver")

        both()
        ours, theirs = alternating(5, both, partial(seconds, partial(hybrid_scheme, 0.07, 312, 100_000)))
        work = "100,000 Riemann-Liouville paths of 312 steps and their driver, beside a NumPy hybrid scheme"
        yield Row(work, f"{ours:.2f} s, {theirs:.2f} s", theirs / ours, at_least=1)

        grid = f"{server.url}{BATCH}&method=grid&H=0.3&points=1025&paths=10000&process="
        download(f"{grid}ou")
        ou, fbm = alternating(9, partial(download, f"{grid}ou"), partial(download, f"{grid}fbm"))
        yield Row("10,000 OU paths of 1025 points, over fBm", f"{ou:.2f} s, {fbm:.2f} s", ou / fbm, at_most=1.5)
