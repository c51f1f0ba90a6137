"""The laws of the linear-time factors, exactly: unit vectors for normals give the factor itself."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.polynomial import chebyshev, legendre

import fbmserve
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.processes.covariances import covariance

HURSTS = [0.001, 0.05, 0.3, 0.5, 0.8, 0.999]
RANDOM = np.random.default_rng(1)
UNEVEN = {
    "random": np.sort(RANDOM.random(700)),
    "clustered": np.unique(
        np.r_[np.geomspace(1e-30, 0.1, 300), 0.5 + 1e-12 * RANDOM.random(300), 1]
    ),
    "far from 0": 1_200_000_000 + np.arange(600) / 2048,
}


def factor(H, count, **asked):
    return fbmserve.paths(H, method="exact", normals=np.eye(count), **asked).data


def worst(found, expected):
    deviations = np.sqrt(np.diagonal(expected))
    return np.abs((found - expected) / deviations / deviations[:, None]).max()


@pytest.mark.parametrize("H", HURSTS)
@pytest.mark.parametrize("steps", [1, 37, 252, 4096])
def test_even_times_have_the_right_correlations(H, steps):
    C, times = factor(H, steps, points=steps + 1, T=3)[:, 1:], np.arange(1, steps + 1) * 3 / steps
    some = slice(None, None, -1 if steps < 1000 else -13)
    assert worst(C[:, some].T @ C[:, some], covariance(H, times[some, None], times[some])) < 1e-9
    assert np.array_equal(C, np.triu(C))
    increments = np.diff(C, prepend=0) / (3 / steps) ** H
    assert (
        np.abs(increments.T @ increments[:, -1] - fbm.autocorrelation(H, steps)[-2::-1]).max()
        < 1e-9
    )


@pytest.mark.parametrize("H", HURSTS)
@pytest.mark.parametrize("times", UNEVEN.values(), ids=UNEVEN)
def test_uneven_times_have_the_right_correlations(H, times):
    C = factor(H, len(times), times=times, T=times[-1])
    assert worst(C.T @ C, covariance(H, times[:, None], times)) < 1e-9
    assert np.array_equal(C, np.triu(C))


@pytest.mark.parametrize("H", [0.05, 0.5, 0.9])
def test_steps_far_from_zero_keep_their_law(H):
    times = UNEVEN["far from 0"]
    steps = np.diff(factor(H, len(times), times=times, T=times[-1])[1:]) * 2048**H
    first = np.diff(factor(H, len(times), times=times, T=times[-1])[0]) * 2048**H
    assert (
        np.abs(
            steps.T @ steps[:, 0] + first * first[0] - fbm.autocorrelation(H, len(first) - 1)
        ).max()
        < 1e-4
    )


def last_variance(H, n):
    """That of the sum of n unit steps, from all columns of the factor.

    What a normal adds to the sum is smooth in its place, so Gauss's rule on doubling stretches sums the squares.
    """
    law, edge = fbm.stationary(H, n), 256
    cuts = np.unique(np.r_[edge * 2 ** np.arange(round(np.log2(n / edge)))])
    cuts = np.unique(np.r_[cuts, n - cuts])
    stretches = [
        np.unique(np.rint(a + (b - a) * (chebyshev.chebpts2(14) + 1) / 2))
        for a, b in pairwise(cuts)
    ]
    places = np.unique(
        np.concatenate([np.arange(edge), n - 1 - np.arange(edge), *stretches])
    ).astype(int)
    losses = -np.expm1(-law.rates)
    factor, squares = law.factor(), {}
    for before, place in zip([-1, *places], places, strict=False):
        factor.apply(1.0, np.empty((0, place - before - 1)))  # with no paths, this skips columns
        [variance], [gains] = factor.columns(1)
        squares[place] = (
            variance + gains @ (-np.expm1(-law.rates * (n - 1 - place)) / losses)
        ) ** 2 / variance
    total = sum(squares[k] for k in squares if k < edge or k >= n - edge)
    for nodes in stretches:
        curve = legendre.Legendre.fit(nodes, [squares[k] for k in nodes], len(nodes) - 1)
        # Euler and Maclaurin's formula, for the sum from the first node to just before the last.
        antiderivative = curve.integ() - curve / 2 + curve.deriv() / 12
        total += antiderivative(nodes[-1]) - antiderivative(nodes[0])
    return total


@pytest.mark.parametrize("H", HURSTS)
def test_the_end_of_a_long_path_has_the_right_variance(H):
    assert last_variance(H, 2**22) == pytest.approx(2 ** (44 * H), rel=1e-6)


@pytest.mark.parametrize("H", [0.001, 0.3, 0.999])
def test_a_long_path_has_the_right_covariance_with_its_start(H):
    n = 2**20
    C, times = (
        fbmserve.paths(H, method="exact", points=n + 1, T=n, normals=np.eye(3, n)).data,
        np.arange(1.0, n + 1),
    )
    assert (
        np.abs((C[:, 3] @ C[:, 1:] - covariance(H, np.array(3.0), times)) / (3 * times) ** H).max()
        < 1e-9
    )
