"""The laws of fBm on a grid, and of polynomial paths."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from fbmserve.numerics.normals import normals
from fbmserve.numerics.processes import covariances
from fbmserve.numerics.sampling.times import even_times
from tests.numerics.laws import covariance, law, model, plan
from tests.references import fbm_covariance, legendre_values, recipe_normals


@given(st.integers(0, 2**64 - 1), st.integers(0, 2**64 - 3), st.integers(1, 9))
def test_normals_follow_the_recipe(seed, first, width):
    expected = [recipe_normals(seed, first + k, width) for k in range(3)]
    assert np.array_equal(normals(seed, first, 3, width), expected)


@pytest.mark.parametrize("H", ["1e-6", "0.1", "0.5", "0.7", "0.99", "0.999999999999"])
@pytest.mark.parametrize(
    "times",
    [
        even_times(2, 3),
        even_times(9, 3),
        even_times(98, 3),
        [3, 0.5, 0, 0.5, 1e-3, 2.9],
        [1.5, 3, 1.5],
        [0],
    ],
    ids=["2", "9", "98", "uneven", "lattice", "zero"],
)
def test_the_grid_has_the_covariance_of_fbm(H, times):
    np.testing.assert_allclose(
        covariance(model(H, times, T=3)), fbm_covariance(float(H), times), atol=1e-11
    )


@pytest.mark.parametrize("H", ["0.01", "0.7", "0.99"])
def test_steps_between_very_close_times_keep_their_variance(H):
    times = np.array([0.25, 0.25 + 1e-9, 0.25 + 3e-9, 0.9, 0.9 + 1e-8])
    variances = np.diag(covariance(model(H, times, output="increments")))
    np.testing.assert_allclose(variances, np.diff(times) ** (2 * float(H)), rtol=1e-6)


@pytest.mark.parametrize("H", [0.01, 0.3, 0.51, 0.99])
@pytest.mark.parametrize(
    ("gap", "short"), [(0, 1), (3, 1), (999, 1), (1001, 0.5), (4e6, 1), (2, 1e-9)]
)
def test_step_correlations_do_not_cancel(H, gap, short):
    with mpmath.workdps(60):
        d, h, e = mpmath.mpf(gap), mpmath.mpf(short), 2 * mpmath.mpf(H)
        exact = ((d + 1 + h) ** e + d**e - (d + 1) ** e - (d + h) ** e) / (2 * h**H)
    assert covariances.step_correlation(H, gap, 1.0, short) == pytest.approx(
        float(exact), rel=1e-10, abs=0
    )


@pytest.mark.parametrize(
    ("method", "L", "tolerance"), [("grid", None, 1e-12), ("projection", 512, 2e-4)]
)
@pytest.mark.parametrize("at", [0.5, 0.63])
def test_conditioning_gives_the_gaussian_conditional_law(method, L, tolerance, at):
    times, g, x = even_times(5, 2), [at, 2.0], np.array([1.0, -0.5])
    R = fbm_covariance(0.7, [*times, *g])
    weights = np.linalg.solve(R[5:, 5:], R[5:, :5])
    mean, factor = law(model("0.7", times, method, L, 2, "bridge", ((at, 1.0),), end=-0.5))
    np.testing.assert_allclose(mean, x @ weights, atol=5 * tolerance)
    np.testing.assert_allclose(factor.T @ factor, R[:5, :5] - R[:5, 5:] @ weights, atol=tolerance)


@pytest.mark.parametrize("method", ["explicit", "product", "product-alt", "projection"])
def test_polynomial_methods_approach_the_covariance_of_fbm(method):
    times = [0.3, 1, 1.7]
    np.testing.assert_allclose(
        covariance(model("0.7", times, method, 256, 2)), fbm_covariance(0.7, times), atol=1e-3
    )


def test_ornstein_uhlenbeck_has_its_closed_form_at_one_half():
    t = np.array([0.2, 1.0, 2.5])
    mean, factor = law(
        model("0.5", t, "explicit", 1024, 3, "ou", rate=2.0, mean=1.5, sigma=0.5, x0=-1.0)
    )
    np.testing.assert_allclose(mean, 1.5 - 2.5 * np.exp(-2 * t), atol=1e-12)
    expected = 0.25 / 4 * (np.exp(-2 * np.abs(t - t[:, None])) - np.exp(-2 * (t + t[:, None])))
    np.testing.assert_allclose(factor.T @ factor, expected, atol=2e-4)


def test_riemann_liouville_has_its_variance_and_its_driver():
    path = model("0.7", [0.5, 1.5], "explicit", 512, 2, "riemann-liouville")
    (_, X), (_, B) = law(path), law(replace(path, output="driver"))
    np.testing.assert_allclose((X * X).sum(0), path.times**1.4, rtol=1e-3)
    np.testing.assert_allclose((B * B).sum(0), path.times, rtol=2e-3)
    np.testing.assert_allclose((X * B).sum(0), 1.4**0.5 / 1.2 * path.times**1.2, rtol=1e-3)
    assert plan(path).fidelity.error == pytest.approx(
        2**2.4 * (1 / 2.4 - (law(replace(path, output="coefficients"))[1] ** 2).sum() / 2**2.4)
    )


@pytest.mark.parametrize("H", [0.1, 0.8])
@pytest.mark.parametrize("x", [0.0, 0.4, 50.0])
def test_the_variance_of_a_riemann_liouville_step_matches_quadrature(H, x):
    past = integrate.quad(lambda u: ((u + 1) ** (H - 0.5) - u ** (H - 0.5)) ** 2, 0, x, limit=200)[
        0
    ]
    assert covariances.riemann_liouville_step_variance(H, np.array([x]))[0] == pytest.approx(
        1 + 2 * H * past
    )


@pytest.mark.parametrize("points", [9, 40_000])
def test_a_path_is_the_polynomial_of_its_coefficients(points):
    path = model("0.6", even_times(points, 2), "explicit", 64, 2, "ou", ((1.0, 0.3),), x0=2.0)
    V = normals(5, 0, 2, 64)
    coefficients = plan(replace(path, output="coefficients")).sampler.transform(V)
    np.testing.assert_allclose(
        plan(path).sampler.transform(V), legendre_values(coefficients, path.times, 2), atol=1e-11
    )


@pytest.mark.parametrize(("method", "L"), [("grid", None), ("explicit", 64), ("projection", 64)])
def test_x0_drift_and_sigma_shift_and_scale_the_path(method, L):
    times = even_times(5, 3)
    _, plain = law(model("0.6", times, method, L, 3))
    mean, factor = law(model("0.6", times, method, L, 3, x0=2.0, drift=-0.5, sigma=0.25))
    np.testing.assert_allclose(mean, 2 - 0.5 * times, atol=1e-13)
    np.testing.assert_allclose(factor, 0.25 * plain, atol=1e-13)

    ends, bridge = law(model("0.6", times, method, L, 3, "bridge", end=1.0))
    mean, factor = law(model("0.6", times, method, L, 3, "bridge", x0=2.0, end=5.0, sigma=0.25))
    np.testing.assert_allclose(mean, 2 + 3 * ends, atol=1e-12)
    np.testing.assert_allclose(factor, 0.25 * bridge, atol=1e-12)
