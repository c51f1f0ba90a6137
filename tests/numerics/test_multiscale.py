"""The law of method=multiscale, from its weights."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fbmserve.numerics.processes import covariances
from fbmserve.numerics.sampling.multiscale import resolution
from tests.numerics.laws import law, model, plan
from tests.numerics.multiscale_recipe import values, variances, weights

HURSTS = ["1e-30", "1e-6", "0.02", "0.1", "0.3", "0.5", "0.7", "0.9", "0.99", "0.999999999"]


@pytest.mark.parametrize("H", HURSTS)
def test_every_increment_has_its_variance(H):
    random = np.random.default_rng(1)
    # Whole numbers over powers of two are where a level changes its bumps, and where a time changes its levels.
    edges = np.ldexp(random.integers(1, 64, 1000).astype(float), random.integers(-58, 53, 1000))
    middles = np.r_[edges, 2 ** random.uniform(-58, 59, 1000)] * random.choice([-1, 1], 2000)
    halves = np.r_[np.full(300, 1e-9), 10 ** random.uniform(-9, 0, 1700)] / 2
    starts = resolution.rounded(
        np.r_[middles * (1 - halves), middles[:300], np.zeros(302), -(2.0**60)]
    )
    ends = resolution.rounded(
        np.r_[middles * (1 + halves), middles[-600:], 2.0**-60, 2.0**60, 2.0**60]
    )
    np.testing.assert_allclose(
        variances(H, starts, ends), np.abs(ends - starts) ** (2 * float(H)), rtol=1e-5
    )


@pytest.mark.parametrize("H", HURSTS[1::2])
@pytest.mark.parametrize("scale", [1e-15, 0.7, 1e15])
def test_the_weights_give_the_correlations_of_steps_near_and_far(H, scale):
    times = resolution.rounded(
        scale * np.array([-40, -1, 1e-2, 0.5, 1 - 1e-9, 1, 1 + 1e-9, 1 + 3e-9, 1.001, 900])
    )
    each = [weights(Fraction(H), t) for t in times]
    keys = list(set().union(*each))
    steps = np.diff([[found[key] for key in keys] for found in each], axis=0)
    lengths, gaps = (
        np.diff(times),
        np.maximum(times[:-1, None] - times[1:], times[:-1] - times[1:, None]),
    )
    expected = covariances.step_correlation(
        float(H), np.maximum(gaps, 0), lengths[:, None], lengths
    )
    np.fill_diagonal(expected, 1)
    np.testing.assert_allclose(
        steps @ steps.T / np.outer(lengths, lengths) ** float(H), expected, atol=1e-5
    )
    reported = variances(H, times[:-1], times[1:])
    np.testing.assert_allclose(reported, (steps**2).sum(axis=1), rtol=3e-7)


@given(st.floats(1e-9, 1e9), st.integers(-300, 0), st.floats(-12, 1), st.integers(0, 299))
def test_a_value_has_the_same_bits_among_any_other_times(time, before, decade, place):
    times = np.unique(resolution.rounded(time * (1 + 10**decade * np.arange(before, before + 300))))
    times = times[(times == 0) | (np.abs(times) >= resolution.SMALLEST_TIME)]
    place %= len(times)
    assert (
        values("0.3", times, first=4, paths=2)[1, 0, place]
        == values("0.3", times[place : place + 1])[0, 0, 0]
    )


@pytest.mark.parametrize("H", ["0.05", "0.5", "0.95"])
def test_conditioning_gives_the_gaussian_conditional_law_on_both_sides_of_zero(H):
    times, at, x = (
        np.array([-3, -0.5, 0.125, 0.75, 9]),
        np.array([-1, 0.25, 2]),
        np.array([0.3, -1, 4]),
    )
    every = np.sort(np.r_[0, times, at])
    asked = model(
        H, times, "multiscale", given=tuple(zip(at, x, strict=True)), x0=1.0, drift=0.5, sigma=2.0
    )
    mean, factor = law(asked)  # which takes fBm at the times and the given ones

    def R(s, t):
        return (
            np.abs(s[:, None]) ** (2 * float(H))
            + np.abs(t) ** (2 * float(H))
            - np.abs(s[:, None] - t) ** (2 * float(H))
        ) / 2

    nodes, regression = every[every != 0], np.linalg.solve(R(at, at), R(at, times))
    np.testing.assert_allclose(mean, 1 + times / 2 + (x - 1 - at / 2) @ regression, atol=1e-11)
    expected = 4 * (R(times, times) - R(times, at) @ regression)
    np.testing.assert_allclose(factor.T @ R(nodes, nodes) @ factor, expected, atol=1e-10)


def test_conditioning_stays_smooth_in_the_deepest_windows():
    """The regression on B(1) = 1 is R(t, 1), whose slope at H = 0.9 is 0.9 (t^0.8 + (1 - t)^0.8)."""
    for times in (0.25 + np.arange(5) * 2.0**-33, np.arange(1, 6) * 2.0**-60):
        mean, _ = law(model("0.9", times, "multiscale", given=((1.0, 1.0),)))
        slope = 0.9 * (times[0] ** 0.8 + (1 - times[0]) ** 0.8)
        np.testing.assert_allclose(np.diff(mean) / np.diff(times), slope, rtol=1e-5)


def test_the_figures_include_the_rounding_of_the_times():
    exact, rounded = (
        plan(model("0.5", [1, 1 + step], "multiscale")).fidelity
        for step in (2.0**-30, 1.25 * 2.0**-39)
    )
    assert 0 < abs(exact.increment_variance_ratio - 1) < 1e-5
    assert 0 < abs(exact.variance_ratio - 1) < 1e-5
    assert rounded.increment_variance_ratio == pytest.approx(1 / 1.25, rel=1e-4)
    assert (len(exact.warnings), len(rounded.warnings)) == (0, 1)
