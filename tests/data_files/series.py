"""The series that these tests save in many ways, and what each way must give.

The expected estimate is always that of the bare values in a NumPy array, which no reader touches.
"""

import io

import numpy as np

import fbmserve

N = 240
EVEN_PATHS = fbmserve.paths(0.7, method="grid", points=N, T=N - 1, paths=3, seed=5).data.round(4)
x, y, z = EVEN_PATHS
# A path at whole times with most of them missing, which can thus be written as an array with gaps.
UNEVEN_TIMES = np.random.default_rng(2).choice([1, 1, 2, 9], N).cumsum()
uneven_x = (
    fbmserve.paths(0.7, method="grid", times=UNEVEN_TIMES, T=UNEVEN_TIMES[-1], seed=5)
    .data[0]
    .round(4)
)


def bare(values=x, dt=1, times=None, kind="path"):
    """Return the estimates of plain arrays. `times` are whole multiples of `dt`, and the others are gaps."""
    if times is not None:
        with_gaps = np.full(times[-1] - times[0] + 1, np.nan)
        with_gaps[times - times[0]] = values
        values = with_gaps
    return fbmserve.estimate(values, kind=kind, dt=dt)


def bare_uneven(dt=1):
    return bare(uneven_x, dt, UNEVEN_TIMES)


def assert_same(estimates, expected, tolerance=1e-5):
    def figures(estimates):
        return [(estimate.n, estimate.H, estimate.sigma) for estimate in estimates]

    np.testing.assert_allclose(figures(estimates), figures(expected), rtol=tolerance)


def saved(save, *arguments, **options):
    """Return the bytes that a function writes to the file in its first argument."""
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
