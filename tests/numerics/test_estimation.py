"""Estimates of H: the likelihoods against their definition, and what they give on true fBm and on other series."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import block_diag, toeplitz
from scipy.optimize import minimize, minimize_scalar
from scipy.signal import lfilter
from scipy.special import gamma

from fbmserve.messages import Remedy
from fbmserve.numerics.estimation import newton, spectra
from fbmserve.numerics.estimation.diagnostics.evidence import Place
from fbmserve.numerics.estimation.diagnostics.spectral_fit import fit_p_values
from fbmserve.numerics.estimation.estimate import estimate
from fbmserve.numerics.estimation.likelihoods import exact_likelihood
from fbmserve.numerics.estimation.likelihoods.even import EvenLikelihood
from fbmserve.numerics.estimation.likelihoods.general import GeneralLikelihood
from fbmserve.numerics.estimation.likelihoods.whittle import WhittleLikelihood
from fbmserve.numerics.estimation.models import model_for
from fbmserve.numerics.estimation.series import Assumptions, Design, Scales, Series
from fbmserve.numerics.normals import normals
from tests.numerics.laws import covariance, model, plan
from tests.references import fbm_covariance


def paths(H, times, count, **options):
    sampler = plan(model(str(H), times, T=times[-1], **options)).sampler
    return sampler.transform(normals(7, 0, count, sampler.normals_per_path))


def estimates(values, kind="path", times=None, confidence=0.95):
    values = np.atleast_2d(values)
    knots = (
        np.arange(values.shape[1] + (kind == "increments"), dtype=float) if times is None else times
    )
    series = Series(kind, values, knots[:-1], knots[1:], times is None)
    source = SimpleNamespace(
        trial_microseconds=np.inf,
        place=lambda row, position: Place(f"place {position}", str(position)),
        remedy=lambda row, changes: Remedy(**changes),
    )
    found = estimate([series], Assumptions(), confidence, source)
    return [
        SimpleNamespace(**each.fields, warnings=tuple(map(str, each.warnings))) for each in found
    ]


def design(starts, ends, values, kind="increments", is_even=False):
    """Return a design that keeps the units of these times and values."""
    return Design(
        kind=kind,
        steps=np.diff(values) if kind == "path" else values,
        levels=values[:, : len(ends)],
        lengths=ends - starts,
        gaps=np.r_[np.inf, starts[1:] - ends[:-1]],
        ends=ends,
        is_even=is_even,
        time_unit=1,
        slope=np.zeros(1),
        mean_level=np.zeros(1),
        value_unit=np.ones(1),
    )


def even_design(values, kind="increments"):
    knots = np.arange(values.shape[1] + (kind == "increments"), dtype=float)
    return design(knots[:-1], knots[1:], values, kind, is_even=True)


def evaluate(assumed, design, *point):
    """Return the exact likelihood of the first series at one point."""
    evaluation = exact_likelihood(model_for(assumed, design)).evaluate(np.array([point], float))
    return SimpleNamespace(
        log_likelihood=evaluation.log_likelihood[0, 0],
        variance=np.exp(evaluation.log_variance[0, 0]),
        coefficient=evaluation.first_coefficient[0, 0],
        by_track=evaluation.by_track,
    )


def expected_periodogram(H, n):
    """Return that of n steps of fBm, from the textbook autocovariance."""
    lags = np.arange(n, dtype=np.longdouble)
    covariances = ((lags + 1) ** (2 * H) + np.abs(lags - 1) ** (2 * H)) / 2 - lags ** (2 * H)
    tapered = (covariances * (1 - lags / n)).astype(float)
    return 2 * np.fft.rfft(tapered).real[1 : (n + 1) // 2] - 1


def by_definition(H, starts, ends, steps):
    """The restricted likelihood, the variance and the drift, with plain inverses."""
    n, R = len(steps), fbm_covariance(H, np.r_[starts, ends])
    C, lengths = R[n:, n:] - R[:n, n:] - R[n:, :n] + R[:n, :n], ends - starts
    inverse = np.linalg.inv(C)
    drift = lengths @ inverse @ steps / (weight := lengths @ inverse @ lengths)
    variance = (steps - drift * lengths) @ inverse @ (steps - drift * lengths) / (n - 1)
    return (
        -((n - 1) * np.log(variance) + np.linalg.slogdet(C)[1] + np.log(weight)) / 2,
        variance,
        drift,
    )


@pytest.mark.parametrize("H", [0.001, 0.3, 0.5, 0.9])
@pytest.mark.parametrize("times", ["even", "uneven", "gapped", "crowded"])
def test_the_exact_likelihoods_are_their_definition(H, times):
    random = np.random.default_rng(1)
    knots = (
        np.arange(301.0)
        if times in ("even", "gapped")
        else np.r_[0, random.uniform(0.2, 2, 300).cumsum()]
    )
    if times == "crowded":
        knots[1] = 1e-3
    kept = random.random(300) < 0.9 if times == "gapped" else np.ones(300, bool)
    starts, ends, steps = knots[:-1][kept], knots[1:][kept], random.standard_normal((1, kept.sum()))
    fit = evaluate(Assumptions(), design(starts, ends, steps, is_even=times == "even"), H)
    found = fit.log_likelihood, fit.variance, fit.coefficient
    assert found == pytest.approx(by_definition(H, starts, ends, steps[0]), rel=1e-6)


@pytest.mark.parametrize("H", [0.05, 0.8])
def test_the_spectrum_is_the_expected_periodogram(H):
    factor = np.diff(np.linalg.cholesky(fbm_covariance(H, np.arange(1, 22))), axis=0, prepend=0)
    model = model_for(Assumptions(), even_design(np.ones((1, 21))))
    [spectrum] = model.spectrum(np.array([[H]]), spectra.fourier_frequencies(21))
    # The modes of the covariance are accurate to about 1e-9 of the variance.
    np.testing.assert_allclose(spectrum, spectra.periodogram(factor.T).sum(axis=0), atol=1e-8)


@pytest.mark.parametrize("H", [0.05, 0.5, 0.95])
def test_the_estimate_is_the_maximum_in_the_units_of_the_times(H):
    times = np.r_[0, np.random.default_rng(2).uniform(1, 30, 200).cumsum()]
    [path] = paths(H, times, 1, sigma=3.0, drift=-2.0, x0=1e4)
    [found] = estimates(path, times=times)

    def at(H):
        return by_definition(H, times[:-1], times[1:], np.diff(path))

    best = minimize_scalar(lambda H: -at(H)[0], bounds=(0.001, 0.999), options={"xatol": 1e-7}).x
    assert (found.H, found.sigma**2, found.drift) == pytest.approx((best, *at(best)[1:]), rel=1e-3)
    curvature = (2 * at(best)[0] - at(best - 5e-4)[0] - at(best + 5e-4)[0]) / 5e-4**2
    assert found.standard_error == pytest.approx(curvature**-0.5, rel=0.01)
    if H == 0.5:
        assert [2 * (at(best)[0] - at(end)[0]) for end in (found.low, found.high)] == pytest.approx(
            [3.8415] * 2, abs=2e-3
        )


@pytest.mark.parametrize(
    ("H", "steps"), [(0.02, 4096), (0.97, 4096), (0.02, 100_000), (0.97, 100_000)]
)
def test_interpolation_finds_the_maximum_of_a_long_series(H, steps):
    noise = np.diff(paths(H, np.arange(steps + 1.0), 1))
    [found] = estimates(noise, "increments")
    periodograms = spectra.periodogram(noise)

    def loss(H):
        if steps <= 4096:
            return -evaluate(Assumptions(), even_design(noise), H).log_likelihood
        expected = expected_periodogram(H, steps)
        return len(expected) * np.log(np.mean(periodograms / expected)) + np.log(expected).sum()

    best = minimize_scalar(loss, bounds=(max(H - 0.05, 0.001), min(H + 0.05, 0.999))).x
    assert abs(found.H - best) < 0.03 * found.standard_error
    assert abs(found.H - H) < 3 * found.standard_error


@pytest.mark.parametrize("H", [0.05, 0.5, 0.95])
def test_the_interval_covers_the_truth_on_a_hundred_steps(H):
    found = estimates(paths(H, np.arange(101.0), 3000))
    assert 0.93 <= np.mean([each.low <= H <= each.high for each in found]) <= 0.97


def test_true_fbm_is_estimated_near_the_bound_and_seldom_doubted():
    found = estimates(paths(0.3, np.arange(1025.0), 500))
    assert np.std([each.H for each in found]) == pytest.approx(
        np.mean([each.standard_error for each in found]), rel=0.1
    )
    assert np.mean([each.H for each in found]) == pytest.approx(0.3, abs=0.003)
    assert np.mean([bool(each.warnings) for each in found]) < 0.03


def test_the_p_value_is_uniform_for_independent_ratios():
    p = fit_p_values(np.random.default_rng(3).exponential(size=(20_000, 500)))
    assert [np.mean(p < level) for level in (0.01, 0.05, 0.5)] == pytest.approx(
        [0.01, 0.05, 0.5], rel=0.25
    )


T = np.arange(1025.0)
WHITE = np.random.default_rng(4).standard_normal(1025)


@pytest.mark.parametrize(
    ("H", "change", "kind", "words"),
    [
        (0.3, lambda x: x, "increments", "use kind=path"),
        (0.8, lambda x: x, "increments", "use kind=path"),
        (0.3, np.diff, "path", "use kind=increments"),
        (0.8, np.diff, "path", "use kind=increments"),
        (0.6, lambda x: x + 3 * np.sin(2 * np.pi * T / 16), "path", "period of about 16 units"),
        (0.6, lambda x: x + 3 * np.sin(2 * np.pi * T / 16), "path", "does not look like fBm"),
        (0.7, lambda x: x + WHITE, "path", "noise on top"),
        (0.5, np.cumsum, "path", "at the edge"),
        (0.5, lambda x: x[:40], "path", "39 steps are too few"),
    ],
)
def test_it_says_when_not_to_believe_it(H, change, kind, words):
    [found] = estimates(change(paths(H, T, 1)[0]), kind)
    assert words in " ".join(found.warnings)


def test_a_season_is_found_through_gaps():
    times = np.r_[0, np.flatnonzero(np.random.default_rng(5).random(600) < 0.7) + 1.0]
    [path] = paths(0.5, times, 1)
    assert estimates(path, times=times)[0].warnings == ()
    assert (
        "period of about 12"
        in estimates(path + 3 * np.sin(2 * np.pi * times / 12), times=times)[0].warnings[0]
    )


def restricted(C, X, y):
    """The likelihood of what the columns of X leave of y, less a constant, with plain inverses."""
    inverse = np.linalg.inv(C)
    gram = X.T @ inverse @ X
    rest, free = y - X @ np.linalg.solve(gram, X.T @ inverse @ y), len(y) - X.shape[1]
    determinants = np.linalg.slogdet(C)[1] + np.linalg.slogdet(gram)[1]
    return -(free * np.log(rest @ inverse @ rest / free) + determinants) / 2


KNOTS = np.delete(np.arange(61.0), [7, 8, 30, 55])
VALUES = np.random.default_rng(6).standard_normal((1, len(KNOTS))).cumsum(axis=1)
GAPPED = design(KNOTS[:-1], KNOTS[1:], VALUES, "path")


@pytest.mark.parametrize("H", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("exposure", [0.4, 1])
def test_noise_exposure_and_season_have_their_likelihood(H, exposure):
    tau, e, p = np.abs(KNOTS[:, None] - KNOTS), exposure, 2 * H + 2
    squares = ((tau + e) ** p + np.abs(tau - e) ** p - 2 * tau**p - 2 * e**p) / (
        e**2 * p * (p - 1)
    ) + 0.5 * (tau > 0)
    D = np.diff(np.eye(len(KNOTS)), axis=0)
    X = D @ np.column_stack([KNOTS, KNOTS % 3 == 1, KNOTS % 3 == 2])
    found = evaluate(Assumptions(noise="fit", exposure=e, season=3), GAPPED, H, np.log1p(0.25))
    assert found.log_likelihood == pytest.approx(
        restricted(-D @ squares @ D.T / 2, X, D @ VALUES[0]), abs=1e-6
    )


@pytest.mark.parametrize("H", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("rate", [0.003, 0.2, 3])
def test_ou_has_the_likelihood_of_its_sampler(H, rate):
    C = covariance(model(str(H), KNOTS, T=60, process="ou", rate=rate))
    D = np.eye(len(KNOTS))[1:] - np.exp(-rate * np.diff(KNOTS))[:, None] * np.eye(len(KNOTS))[:-1]
    expected = restricted(D @ C @ D.T, D.sum(axis=1)[:, None] / -np.expm1(-rate), D @ VALUES[0])
    found = evaluate(Assumptions("ou"), GAPPED, H, np.log(rate))
    assert found.log_likelihood == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("d", [-0.45, 0, 0.29, 0.31, 0.5, 0.8, 1, 1.4])
def test_arfima_has_the_likelihood_of_its_filters(d):
    whole, lags, rest = round(d + 0.01), np.arange(1, 70), d - round(d + 0.01)
    C = toeplitz(
        gamma(1 - 2 * rest)
        / gamma(1 - rest) ** 2
        * np.r_[1, np.cumprod((lags - 1 + rest) / (lags - rest))]
    )
    A = lfilter([1, 0.4], [1, -1] if whole else [1], np.eye(70), axis=0)[5:][KNOTS.astype(int)]
    kept = np.flatnonzero(np.diff(KNOTS) == 1) + 1
    expected = restricted(
        (A @ C @ A.T)[np.ix_(kept, kept)],
        np.ones((len(kept), 1)),
        VALUES[0, kept] - 0.6 * VALUES[0, kept - 1],
    )
    assumed = Assumptions("arfima", ar_order=1, ma_order=1)
    found = evaluate(assumed, design(KNOTS, KNOTS + 1, VALUES), d + 0.5, 0.6, -0.4)
    assert found.log_likelihood == pytest.approx(expected, abs=1e-3)


def test_a_pool_has_the_sum_of_its_tracks_likelihoods():
    spans = [slice(0, 9), slice(9, 40), slice(40, None)]
    pool = Design.of(
        [Series("path", VALUES[:, s], KNOTS[s][:-1], KNOTS[s][1:], False) for s in spans], None
    )
    D = block_diag(*(np.diff(np.eye(len(KNOTS[s])), axis=0) for s in spans))
    C = block_diag(
        *(
            fbm_covariance(0.3, KNOTS[s] / pool.time_unit) + 0.25 * np.eye(len(KNOTS[s]))
            for s in spans
        )
    )
    X = D @ block_diag(*(KNOTS[s, None] / pool.time_unit for s in spans))
    found = evaluate(Assumptions(noise="fit"), pool, 0.3, np.log1p(0.25))
    assert found.log_likelihood == pytest.approx(
        restricted(D @ C @ D.T, X, D @ VALUES[0] / pool.value_unit), abs=1e-6
    )
    assert found.by_track.sum() == pytest.approx(found.log_likelihood)


EVEN_VALUES = np.random.default_rng(7).standard_normal((3, 400)).cumsum(axis=1)


@pytest.mark.parametrize(
    ("assumed", "kind", "other_parameters"),
    [
        (Assumptions(), "path", []),
        (Assumptions(drift=0), "path", []),
        (Assumptions(noise="fit", exposure=1, season=5, trend=True), "path", [0.4]),
        (Assumptions(noise="fit", exposure=0.3), "increments", [0.4]),
        (Assumptions(noise=0.5), "path", [-1.0]),
        (Assumptions("ou"), "path", [-7.0]),
        (Assumptions("ou", noise="fit", exposure=0.5, season=3), "path", [0.5, 0.2]),
        (Assumptions("arfima", ar_order=2, trend=True), "increments", [0.5, -0.2]),
    ],
)
def test_the_algorithm_for_even_times_agrees_with_the_general_one(assumed, kind, other_parameters):
    model = model_for(assumed, even_design(EVEN_VALUES, kind))
    points = np.array([[H, *other_parameters] for H in (0.001, 0.3, 0.5, 0.9, 0.999)])
    assert isinstance(exact_likelihood(model), EvenLikelihood)
    even = EvenLikelihood(model).evaluate(points)
    general = GeneralLikelihood(model).evaluate(points)
    np.testing.assert_allclose(even.log_likelihood, general.log_likelihood, rtol=1e-7)
    np.testing.assert_allclose(even.first_coefficient, general.first_coefficient, atol=1e-5)


@pytest.mark.parametrize("H", [0.1, 0.8])
def test_a_trend_has_its_likelihood_at_uneven_times(H):
    D = np.diff(np.eye(len(KNOTS)), axis=0)
    # A drift that changes linearly adds a parabola to the path. The design scales it to the duration.
    X = D @ np.column_stack([KNOTS, KNOTS**2 / (2 * KNOTS[-1])])
    expected = restricted(D @ fbm_covariance(H, KNOTS) @ D.T, X, D @ VALUES[0])
    found = evaluate(Assumptions(trend=True), GAPPED, H)
    assert found.log_likelihood == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("scales", [Scales(), Scales(16), Scales(3, 50), Scales(100, 1000)])
def test_whittles_likelihood_is_the_sum_over_the_frequencies_of_its_scales(scales):
    n = 5000
    steps = np.random.default_rng(8).standard_normal((1, n))
    periods = n / np.arange(1, (n + 1) // 2)
    is_used = (periods >= scales.shortest) & (periods <= (scales.longest or n))
    powers = np.abs(np.fft.rfft(steps[0])[1 : (n + 1) // 2][is_used]) ** 2 / n

    likelihood = WhittleLikelihood.of_design(
        model_for(Assumptions(scales=scales), even_design(steps))
    )
    for H in (0.2, 0.8):
        spectrum = expected_periodogram(H, n)[is_used]
        expected = -len(powers) * np.log(np.mean(powers / spectrum)) - np.log(spectrum).sum()
        assert likelihood.evaluate(np.array([[H]])).log_likelihood[0, 0] == pytest.approx(
            expected, abs=1e-3
        )


@pytest.mark.parametrize("noise", [0, 0.7])
@pytest.mark.parametrize("name", ["fbm", "ou"])
def test_newtons_method_finds_the_maximum_that_scipy_finds(name, noise):
    path = paths(0.7, T[:500], 1, process="ou", rate=0.1) + noise * WHITE[:500]
    model = model_for(Assumptions(name, noise="fit"), even_design(path, "path"))
    likelihood = exact_likelihood(model)
    [peak] = newton.maximise(likelihood)

    def loss(point):
        return -likelihood.evaluate(point[None]).log_likelihood[0, 0]

    bounds = [(parameter.low, parameter.high) for parameter in model.parameters()]
    start = np.clip(peak.point + 0.05, *np.transpose(bounds))
    best = minimize(
        loss, start, method="Powell", bounds=bounds, options={"xtol": 1e-6, "ftol": 1e-10}
    )
    assert loss(peak.point) < best.fun + 1e-3
    assert peak.height == pytest.approx(-loss(peak.point), abs=1e-3)
