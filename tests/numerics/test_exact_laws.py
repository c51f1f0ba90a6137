"""Every process on a grid has its true law, held against quadrature."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest

from fbmserve import FbmError
from fbmserve.numerics.gaussian import circulant
from fbmserve.numerics.gaussian.schemes import accumulate_transposed
from fbmserve.numerics.processes import ornstein_uhlenbeck
from fbmserve.numerics.sampling.coordinates import require_possible
from fbmserve.numerics.sampling.times import even_times
from tests.numerics.laws import covariance, law, model, plan
from tests.references import (
    fbm_covariance,
    multifractional_covariance,
    ou_covariance,
    riemann_liouville_covariance,
    riemann_liouville_with_driver,
)

HURSTS = [0.02, 0.3, 0.5, 0.99]
UNEVEN = [1e-7, 0.25, 0.25 + 1e-6, 2.0]
RL = "riemann-liouville"


def assert_same_law(found, expected, tolerance=1e-9):
    """Variances relatively, and correlations absolutely."""
    expected = np.asarray(expected, float)
    deviations = np.sqrt(np.diagonal(expected))
    assert np.abs((found - expected) / np.outer(deviations, deviations)).max() < tolerance


def weights_on_a_long_grid(asked, steps, places):
    """Each value's weights on the normals, from the transposed scheme, which is first held to be the transpose."""
    scheme = asked.process.even(
        float(asked.hurst), asked.options, steps, float(asked.horizon) / steps
    )
    values = np.zeros((len(places), steps + 1))
    values[range(len(places)), places] = 1
    weights = scheme.transposed(
        accumulate_transposed(values[:, not asked.equation.stationary :], scheme.decays)
    )
    V = np.random.default_rng(1).normal(size=(1, weights.shape[1]))
    loads = accumulate_transposed(values[:, not asked.equation.stationary :], scheme.decays)
    np.testing.assert_allclose(
        scheme.steps(V) @ loads.T, V @ weights.T, atol=1e-9 * np.linalg.norm(weights, axis=1).max()
    )
    return weights


@pytest.mark.parametrize("H", HURSTS)
@pytest.mark.parametrize("rate", [5e-9, 1.5, 5e5])
def test_ornstein_uhlenbeck(H, rate):
    for stationary in (False, True):
        for times in ([0.5, 1, 1.5, 2], UNEVEN):
            times = [0, *times] if stationary else times
            found = covariance(model(H, times, T=2, process="ou", rate=rate, stationary=stationary))
            assert_same_law(found, ou_covariance(H, rate, times, stationary))


@pytest.mark.parametrize("H", [0.02, 0.99])
@pytest.mark.parametrize("rate", [5e-9, 1.5, 5e5])
def test_short_steps_of_ornstein_uhlenbeck_have_their_law_too(H, rate):
    with mpmath.workdps(45):
        expected = np.diff(np.diff(ou_covariance(H, rate, UNEVEN), axis=0), axis=1)
    found = covariance(model(H, UNEVEN, T=2, process="ou", rate=rate, output="increments"))
    assert_same_law(found, expected, 1e-8)
    starts, lengths = np.array(UNEVEN[:-1]), np.diff(UNEVEN)
    shares = ornstein_uhlenbeck.difference_variance(H, rate, starts, lengths)
    np.testing.assert_allclose(
        shares * lengths ** (2 * H), np.diagonal(expected).astype(float), rtol=1e-9
    )


@pytest.mark.parametrize(
    ("H", "rate", "stationary"),
    [(0.02, 1e-8, False), (0.99, 1e6, False), (0.99, 1e-8, True), (0.02, 30.0, True)],
)
def test_ornstein_uhlenbeck_on_a_long_grid(H, rate, stationary):
    steps = 2**17 if stationary else 10**6
    places = np.array([0 if stationary else 1, steps - 1, steps])
    weights = weights_on_a_long_grid(
        model(H, [1], process="ou", rate=rate, stationary=stationary), steps, places
    )
    assert_same_law(weights @ weights.T, ou_covariance(H, rate, places / steps, stationary))


def test_the_embedding_of_ornstein_uhlenbeck_is_never_negative(monkeypatch):
    lowest = []
    monkeypatch.setattr(
        circulant,
        "embedded",
        lambda row, *_: lowest.append(circulant.eigenvalues(row).min() / row[0]),
    )
    for H in (1e-4, 0.02, 0.3, 0.51, 0.7, 0.9, 0.99, 0.9999):
        for q in (0.0, 1e-9, 1e-3, 0.1, 0.5, 1.0, 2.0, 5.0, 30.0, 1e3, 1e6):
            for steps in (1, 2, 3, 5, 16, 300):
                ornstein_uhlenbeck.even(H, model(H, [1], process="ou", rate=q).options, steps, 1.0)
    assert (len(lowest), min(lowest) > -1e-13) == (528, True)


@pytest.mark.parametrize("H", [1e-6, 0.02, 0.5, 0.99, 1 - 1e-9])
@pytest.mark.parametrize("times", [even_times(6, 2)[1:], UNEVEN], ids=["even", "uneven"])
def test_ornstein_uhlenbeck_without_a_rate_is_fbm(H, times):
    mean, factor = law(model(H, times, T=2, process="ou", rate=0.0, mean=9.0, x0=1.0))
    assert mean.tolist() == [1] * len(times)
    assert_same_law(factor.T @ factor, covariance(model(H, times, T=2)))


@pytest.mark.parametrize("stationary", [False, True])
def test_the_mean_and_scale_of_ornstein_uhlenbeck(stationary):
    t = np.array([0.2, 1.0, 2.5])
    mean, factor = law(
        model(
            0.5, t, T=3, process="ou", rate=2.0, mean=1.5, sigma=0.5, x0=-1.0, stationary=stationary
        )
    )
    np.testing.assert_allclose(mean, 1.5 - (not stationary) * 2.5 * np.exp(-2 * t))
    expected = (
        np.exp(-2 * np.abs(t - t[:, None])) - (not stationary) * np.exp(-2 * (t + t[:, None]))
    ) / 16
    assert_same_law(factor.T @ factor, expected)


def joint_riemann_liouville(H, times):
    """The covariance of the process at these times, followed by its driver."""
    times = np.array(times)
    own = np.array([[riemann_liouville_covariance(H, s, t) for s in times] for t in times])
    cross = riemann_liouville_with_driver(H, times[:, None], times)
    return np.block([[own, cross], [cross.T, np.minimum.outer(times, times)]])


@pytest.mark.parametrize("H", [*HURSTS, 0.5000001, 0.999999])
@pytest.mark.parametrize(
    ("times", "places"),
    [(UNEVEN, [0, 1, 2, 3]), (even_times(313, 2), [1, 2, 311, 312])],
    ids=["uneven", "even"],
)
def test_riemann_liouville_with_its_driver(H, times, places):
    asked = model(H, times, T=2, process=RL)
    factor = np.hstack(
        [law(replace(asked, output=output))[1][:, places] for output in ("path", "driver")]
    )
    assert_same_law(factor.T @ factor, joint_riemann_liouville(H, np.array(times)[places]))


@pytest.mark.parametrize(("H", "steps"), [*((H, 1025) for H in HURSTS), (0.07, 10**6)])
def test_riemann_liouville_on_a_long_grid(H, steps):
    places = np.array([1, 2, steps - 1, steps])
    weights = weights_on_a_long_grid(model(H, [2], T=2, process=RL), steps, places)
    driver = np.zeros_like(weights)
    for row, place in zip(driver, places, strict=True):
        row[:place] = (2 / steps) ** 0.5
    joint = np.vstack([weights, driver])
    assert_same_law(joint @ joint.T, joint_riemann_liouville(H, 2 * places / steps))


@pytest.mark.parametrize("points", [9, 1500])
def test_at_one_half_riemann_liouville_is_its_driver(points):
    path = model(0.5, even_times(points, 1), process=RL)
    samplers = [plan(replace(path, output=output)).sampler for output in ("path", "driver")]
    V = np.random.default_rng(1).normal(size=(2, samplers[0].normals_per_path))
    np.testing.assert_allclose(*(sampler.transform(V) for sampler in samplers), atol=1e-12)


@pytest.mark.parametrize(("H", "later"), [(0.02, 0.99), (0.99, 0.02), (0.5, 0.5), (0.3, 0.7)])
def test_multifractional(H, later):
    times = np.array([0.1, 1, 1.5, 2, 3, 5])
    found = covariance(model(H, times, T=5, process="multifractional", hurst_at=((2.0, later),)))
    assert_same_law(
        found, multifractional_covariance(H + (later - H) * np.minimum(times / 2, 1), times)
    )


def test_multifractional_times_that_float64_cannot_tell_apart_are_warned_of():
    warnings = [
        plan(model(0.9, [0.5, 0.5 + gap], process="multifractional")).fidelity.warnings
        for gap in (1e-9, 1e-5)
    ]
    assert list(map(len, warnings)) == [1, 0]


@pytest.mark.parametrize(
    "options",
    [
        {"process": "fbm", "x0": 1.0, "drift": 2.0, "sigma": 0.5},
        {"process": "ou", "rate": 3.0, "mean": 1.0, "sigma": 2.0},
        {"process": "ou", "stationary": True},
        {"process": RL, "drift": 1.0},
        {"process": "multifractional", "hurst_at": ((1.0, 0.8),)},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    ("times", "known"),
    [
        (even_times(9, 1), [2, 3, 8]),
        ([0, 0.1, 0.15, 0.7, 0.9], [1, 3]),
        (even_times(1031, 1), range(1, 900, 3)),
    ],
    ids=["even", "uneven", "long"],
)
def test_given_values_give_the_conditional_law(options, times, known):
    free, known = (
        model(0.35, times, **options),
        [0, *known] if options.get("stationary") else list(known),
    )
    if len(times) > 9 and options["process"] == RL:
        known = known[:5]
    x = np.sin(7.0 * np.array(known))
    conditioned = replace(
        free, given=tuple(zip(free.times[known].tolist(), x.tolist(), strict=True))
    )
    samplers = [plan(each).sampler for each in (free, conditioned)]
    # The conditioned path is the free one, plus the regression of what that misses. Both are linear in V.
    V = np.random.default_rng(1).normal(size=(3, samplers[0].normals_per_path))
    X, Y = (sampler.transform(V) for sampler in samplers)
    if options["process"] == RL and len(times) > 9:
        weights = weights_on_a_long_grid(free, len(times) - 1, [*known, 1, 500, 1030])
        R, shown = weights[: len(known)] @ weights.T, [*known, 1, 500, 1030]
        expected = X[:, shown] + (x - X[:, known]) @ np.linalg.solve(R[:, : len(known)], R)
        return np.testing.assert_allclose(Y[:, shown], expected, atol=1e-8)
    R = covariance(free)
    np.testing.assert_allclose(
        Y, X + (x - X[:, known]) @ np.linalg.solve(R[np.ix_(known, known)], R[known]), atol=1e-9
    )


def test_the_driver_is_conditioned_with_its_process():
    times, H = [0.25, 0.5, 1.0], 0.1
    R = joint_riemann_liouville(H, times)
    mean, factor = law(model(H, times, process=RL, given=((0.5, 2.0),), output="driver"))
    np.testing.assert_allclose(mean, 2 * R[1, 3:] / R[1, 1])
    assert_same_law(factor.T @ factor, R[3:, 3:] - np.outer(R[1, 3:], R[1, 3:]) / R[1, 1])


@pytest.mark.parametrize(
    "times",
    [even_times(8, 3)[1:], even_times(129, 3)[1:], [0.2, 0.21, 3]],
    ids=["7", "128", "uneven"],
)
@pytest.mark.parametrize(
    ("hursts", "correlation"),
    [
        ([0.3, 0.7], [[1, 0.852], [0.852, 1]]),
        ([0.02, 0.5, 0.99], [[1, -0.2, 0.02], [-0.2, 1, 0.1], [0.02, 0.1, 1]]),
        ([0.4, 0.4], [[1, -1], [-1, 1]]),
        ([0.4, 0.4, 0.4], [[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]]),
    ],
    ids=str,
)
def test_correlated_coordinates(hursts, correlation, times):
    found = covariance(
        *(model(H, times, T=3) for H in hursts), correlation=np.array(correlation, float)
    )
    blocks = [
        [correlation[i][j] * fbm_covariance((a + b) / 2, times) for j, b in enumerate(hursts)]
        for i, a in enumerate(hursts)
    ]
    assert_same_law(found, np.block(blocks))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "explicit", "L": 16, "process": "bridge", "end": 2.0},
        {"method": "product", "L": 16, "process": "ou", "x0": 1.0, "output": "coefficients"},
        {"process": "ou", "stationary": True, "output": "increments"},
        {"process": RL, "output": "driver"},
    ],
    ids=str,
)
def test_with_one_h_any_process_is_a_mixture_of_its_copies(options):
    one, correlation = model(0.6, even_times(5, 1), **options), np.array([[1, -0.6], [-0.6, 1]])
    mean, factor = law(one, one, correlation=correlation)
    np.testing.assert_allclose(mean, np.tile(law(one)[0], 2))
    np.testing.assert_allclose(factor.T @ factor, np.kron(correlation, covariance(one)), atol=1e-13)


@pytest.mark.parametrize(
    ("hursts", "rho", "words"),
    [([0.3, 0.7], -0.86, "=-0.852"), ([0.1, 0.1, 0.1], -0.6, "=-0.5"), ([0.1, 0.3], 1, "=0.86")],
)
def test_an_impossible_correlation_is_told_the_largest_possible_one(hursts, rho, words):
    with pytest.raises(FbmError, match=f"correlation{words}"):
        require_possible(rho + (1 - rho) * np.eye(len(hursts)), np.array(hursts))
