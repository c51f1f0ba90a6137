"""Noise and fields in process, beside the packages that people use for them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import fbmserve
from benchmarks.measure import Row, alternating, seconds


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[[], float]:
    return partial(seconds, partial(work, *arguments, **options))


def noise() -> Iterator[Row]:
    """Each of our calls has a sigma of its own, so that it includes its set-up."""
    from allantools import Noise
    from colorednoise import powerlaw_psd_gaussian

    def ours(beta: float, paths: int, points: int) -> None:
        fbmserve.noise(beta, paths=paths, points=points, sigma=next(sigmas))

    def by_allantools(beta: float, paths: int, points: int) -> None:
        for _ in range(paths):
            Noise(points, 1, -beta).generateNoise()

    sigmas = iter(range(1, 999))
    for paths, points in ((1, 2**20), (1, 2**24), (10_000, 1024)):
        slower = seconds(partial(by_allantools, 1, min(paths, 500), points)) * max(paths / 500, 1)
        for beta in (0.8, 1):
            own, other = alternating(
                7,
                timed(ours, beta, paths, points),
                timed(powerlaw_psd_gaussian, beta, (paths, points)),
            )
            work = f"{paths:,} x {points:,} values at beta = {beta}, beside `colorednoise` and `allantools`"
            yield Row(
                work,
                f"{own:.3f} s, {other:.3f} s, {slower:.2f} s",
                min(other, slower) / own,
                at_least=1,
            )


def fields() -> Iterator[Row]:
    from FyeldGenerator import generate_field
    from stochastic_rs import PyFbs

    def white(shape: tuple[int, ...]) -> Any:
        return random.normal(size=shape) + 1j * random.normal(size=shape)

    random, shape = np.random.default_rng(1), (1024, 1024)
    for H in (0.3, 0.8):
        ours, fourier = (
            timed(fbmserve.fields, H, shape),
            timed(generate_field, white, lambda k, H=H: k ** (-2 * H - 2), shape),
        )
        first = ours()
        own, exact, rough = alternating(7, ours, timed(PyFbs(H, *shape, 2.0).sample), fourier)
        yield Row(
            f"1024 x 1024 at H = {H}, beside `stochastic-rs`",
            f"{own:.3f} s, {exact:.2f} s",
            exact / own,
            at_least=5,
        )
        yield Row(
            "The same beside `FyeldGenerator`",
            f"{own:.3f} s, {rough:.3f} s",
            rough / own,
            at_least=1,
        )
        yield Row("Its first call, over a later one", f"{first:.3f} s, {own:.3f} s", first / own)
        tenfold = seconds(partial(fbmserve.fields, H, (3238, 3238)), 3)
        yield Row("Ten times the values, over that", f"{tenfold:.2f} s, {own:.3f} s", tenfold / own)
