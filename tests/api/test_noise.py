"""Power-law noise: its exact covariance, its level, its long runs and its interfaces."""

import mpmath
import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.special import gamma, ndtri

import fbmserve
from fbmserve_client import Client


def factor(points, **asked):
    count = fbmserve.noise(points=points, output="normals", **asked).data.shape[1]
    return fbmserve.noise(points=points, normals=np.eye(count), **asked).data


def autocovariance(d, count):
    """Hosking's recursion."""
    lags = np.arange(1, count)
    return gamma(1 - 2 * d) / gamma(1 - d) ** 2 * np.r_[1, np.cumprod((lags - 1 + d) / (lags - d))]


def assert_law(C, expected):
    deviations = np.sqrt(np.diagonal(expected))
    assert np.abs((C.T @ C - expected) / deviations / deviations[:, None]).max() < 1e-9


@pytest.mark.parametrize(
    "beta", [-2, -1.5, -1, -0.3, 0, 1e-9, 0.8, 0.999999, 1, 1.5, 2, 2.9, 3, 4, 4.6, 5, 6]
)
def test_the_covariance_is_exact_from_the_first_value(beta):
    sums = max(int(beta / 2 + 0.5), 0)
    A = np.linalg.matrix_power(np.tri(300), sums)
    assert_law(
        factor(300, beta=beta, sigma=2),
        4 * A @ toeplitz(autocovariance(beta / 2 - sums, 300)) @ A.T,
    )


@pytest.mark.parametrize("beta", [-1, 0.8, 1])
def test_so_it_is_where_the_factor_streams(beta):
    steps = factor(4200, beta=beta)
    steps = np.diff(steps, prepend=0) if beta == 1 else steps
    expected = autocovariance(beta / 2 - (beta == 1), 4200)
    assert np.abs(steps.T @ steps[:, -1] - expected[::-1]).max() < 1e-9 * expected[0]
    assert np.square(steps.sum(axis=1)).sum() == pytest.approx(toeplitz(expected).sum(), rel=1e-9)


@pytest.mark.parametrize("beta", [-2, -1.2, -0.5, 0.5, 1, 1.999])
@pytest.mark.parametrize("corner", [1e-9, 0.01, 5])
def test_a_corner_makes_it_stationary(beta, corner):
    with mpmath.workdps(30):
        d, a = mpmath.mpf(beta) / 2, mpmath.exp(-2 * mpmath.pi * corner / 10)
        row = [
            float(a**j * mpmath.rf(d, j) / mpmath.fac(j) * mpmath.hyp2f1(d, d + j, j + 1, a**2))
            for j in (0, 1, 2, 40, 99)
        ]
    C = factor(100, beta=beta, corner=corner, sample_rate=10)
    for lag, expected in zip((0, 1, 2, 40, 99), row, strict=True):
        assert np.diagonal(C.T @ C, lag) == pytest.approx(expected, abs=1e-9 * row[0])


@pytest.mark.parametrize(
    ("d", "ar", "ma"),
    [(0.3, [0.5], []), (-0.7, [], [0.4, -0.2]), (0, [1.2, -0.7], [0.5]), (1.2, [-0.9], [])],
)
def test_ar_and_ma_have_the_signs_of_r(d, ar, ma):
    sums = max(round(d), 0)
    A = (
        np.linalg.matrix_power(np.tri(50), sums)
        @ lfilter([1, *ma], [1, *np.negative(ar)], np.eye(600), axis=0)[-50:]
    )
    assert_law(factor(50, d=d, ar=ar, ma=ma), A @ toeplitz(autocovariance(d - sums, 600)) @ A.T)


@pytest.mark.parametrize(
    ("beta", "allan"),
    [
        (0, lambda tau: 0.5 / tau),
        (1, lambda tau: 2 * np.log(2)),
        (2, lambda tau: 2 * np.pi**2 * tau / 3),
    ],
)
def test_level_gives_the_allan_variances_of_ieee_1139(beta, allan):
    means = factor(400, beta=beta, level=1e-22, dt=0.25).reshape(-1, 2, 200).mean(axis=2)
    assert np.square(np.diff(means)).sum() / 2 == pytest.approx(1e-22 * allan(50), rel=2e-4, abs=0)


def test_a_seed_has_the_recipe_of_the_docs():
    V = ndtri(((np.random.Philox(key=7 + (2 << 64)).random_raw(128 + 1 + 9) >> 12) + 0.5) / 2**52)
    stationary = np.linalg.cholesky(toeplitz(autocovariance(-0.4, len(V)))) @ V
    expected = lfilter([1, 0.3], [1, -0.5], stationary)[-9:].cumsum()
    np.testing.assert_allclose(
        fbmserve.noise(1.2, points=9, ar=0.5, ma=0.3, seed=7, first=2).data[0], expected, atol=1e-9
    )


@pytest.mark.parametrize(
    "asked",
    [
        {"beta": 0},
        {"beta": 0.8},
        {"beta": 3, "ar": [0.3, 0.3], "ma": 0.2},
        {"beta": -1.5, "corner": 0.01},
    ],
)
def test_a_longer_run_begins_with_the_shorter_one_at_each_door(sqlite_server, asked):
    long, short = (
        fbmserve.noise(points=points, paths=3, seed=1, **asked) for points in (150_000, 500)
    )
    np.testing.assert_allclose(
        long.data[:, :500], short.data, rtol=0, atol=1e-8 * np.abs(short.data).max()
    )
    with Client(sqlite_server.url, cache=False) as client:
        for own in (long, short):
            served = client.noise(points=len(own.times), first=2, seed=1, **asked)
            assert np.array_equal(served, own.data[2:])
            assert (served.times.tolist(), served.sigma, served.level) == (
                own.times.tolist(),
                own.sigma,
                own.level,
            )


def test_it_takes_what_an_estimate_gives():
    series = fbmserve.noise(d=0.3, ar=0.5, sigma=2, points=20_000, seed=1)
    [fit] = fbmserve.estimate(series, kind="increments", model="arfima", ar_order=1)
    assert (fit.d, *fit.ar, fit.sigma) == pytest.approx((0.3, 0.5, 2), abs=0.05)
    assert fbmserve.noise(d=fit.d, ar=fit.ar, ma=fit.ma, sigma=fit.sigma).sigma == fit.sigma


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("noise?d=0&ar=0.5,0.6", "not stationary: 1 - ar_1 z - ... has the root z = 0.93990172"),
        ("noise?d=0&ar=0.9999999", "nearly unstable"),
        ("noise", "beta=1 for flicker"),
        ("noise?beta=1&d=0.5", "beta takes its place"),
        ("noise?beta=2&corner=0.1", "beta below 2"),
        ("noise?beta=1&corner=0.6", "Nyquist"),
        ("noise?H=0.7", "beta = 2H - 1"),
        ("paths?H=1", "/v1/noise with beta=1"),
    ],
)
def test_a_refusal_names_the_remedy(sqlite_server, query, words):
    assert words in sqlite_server.get(f"/v1/{query}").json()["detail"]


@pytest.mark.parametrize("points", [1, 9, 2000])
def test_it_has_a_table_and_a_picture(sqlite_server, points):
    url = f"/v1/noise?beta=3&dt=0.5&paths=2&points={points}&seed=1&format="
    rows = np.loadtxt(
        sqlite_server.get(url + "csv").text.splitlines(), delimiter=",", skiprows=1, ndmin=2
    ).T
    answer = sqlite_server.json(url + "json")
    assert rows.tolist() == [answer["times"], *answer["data"]]
    assert ("exact spectrum" in sqlite_server.get(url + "svg").text) == (points > 1)


@pytest.mark.parametrize("beta", [-1.9, 0.5, 0.99, 1, 1.5, 3, 5])
def test_the_stored_factor_of_a_short_series_agrees_with_the_streamed_one(beta):
    """Summing a series magnifies whatever the stored factor has dropped."""
    short = fbmserve.noise(beta, points=4000, paths=4, seed=2).data
    streamed = fbmserve.noise(beta, points=5000, paths=4, seed=2).data[:, :4000]
    np.testing.assert_allclose(short, streamed, rtol=0, atol=2e-9 * streamed.std())
