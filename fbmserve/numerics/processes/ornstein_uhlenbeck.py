"""The fractional Ornstein-Uhlenbeck process, dX = -rate X dt + dB, where B is fBm.

Here its mean is 0 and sigma is 1. The sampler applies those two options.

Its *step* over a time h is what the noise adds during that time:

    X(t + h) - exp(-rate h) X(t) = the integral of exp(-rate (t + h - u)) dB(u) from t to t + h.

At a distance d, dB has the covariance H (2H - 1) d^(2H - 2), which equals

    H (2H - 1) / Gamma(2 - 2H) * (the integral of mu^(2 - 2H) exp(-mu d) over log mu).

The trapezoid rule makes that a sum over *modes*, each with a rate mu. An exponential can be
integrated over each step separately, so two steps with a gap between them have the covariance

    the sum over the modes of earlier(mu) exp(-mu gap) later(mu).

The factor `earlier` depends only on the earlier step's length, and `later` only on the later one's.
All terms have one sign, so nothing cancels. See "Processes" in docs/mathematics.md.

Each step is divided by its scale h^H. A stationary X(0) is treated as one more step, which began
infinitely long ago and has the scale rate^-H.
"""

import math
from collections.abc import Container
from fractions import Fraction

import numpy as np

from fbmserve.messages import Message, Name, Remedy, Setting
from fbmserve.numerics import BELOW_ONE, Array
from fbmserve.numerics.gaussian import circulant, exponentials
from fbmserve.numerics.gaussian.schemes import StepCovariance, StepMap
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.processes.definition import SIGMA, X0, Option, Options, Process
from fbmserve.refusal import FbmError

# The modes reach this many powers of ten beyond the longest and the shortest time scale. Further
# out, the terms are pure powers of mu to 16 digits, and are summed as geometric series.
_MARGIN_DECADES = 16
# From this value of rate * t on, X(t) has its stationary variance, since exp(-40) is only 4e-18.
_STATIONARY_FROM = 40.0
# The terms of the variance's series after the first. Up to _STATIONARY_FROM, the last of them is
# below 1e-30 of the sum.
_SERIES_TERMS = 69
# The accepted range of the stiffness, rate * T. The lower limit applies only to a stationary start,
# whose variance grows without bound as the rate goes to 0.
_MIN_STIFFNESS = 1e-50
_MAX_STIFFNESS = 1e6


def _step_covariance(H: float, options: Options, times: Array) -> StepCovariance:
    """Return the covariance of the steps between these times, after any stationary start."""
    rate = options["rate"]
    lengths = np.diff(times)
    time_scales = np.r_[1 / rate, lengths] if options["stationary"] else lengths
    longest = max(times[-1] - times[0], time_scales.max())
    mu = _mode_rates(rate, longest, time_scales.min())

    earlier = _earlier_factors(H, rate, lengths, mu)
    later = _later_factors(H, rate, lengths, mu)
    variances = variance(H, rate * lengths)
    decays = np.exp(-rate * lengths)
    ends = times[1:]
    if options["stationary"]:
        # The start is a step that ends at the first time, and no step comes before it.
        earlier = np.vstack([_start_factors(H, rate, mu), earlier])
        later = np.vstack([0 * mu, later])
        variances = np.r_[_stationary_variance(H), variances]
        decays = np.r_[0.0, decays]
        ends = times

    covariance = exponentials.coupled(earlier, later, mu, ends)
    np.fill_diagonal(covariance, variances)
    return StepCovariance(covariance, time_scales**H, decays)


def even(H: float, options: Options, n: int, step: float) -> StepMap:
    """Return the map from 2n normals to n steps of length `step`, by circulant embedding.

    The steps are a stationary series, whatever the start. A stationary start is drawn from its
    conditional distribution given the steps. It takes the last of 2n + 1 normals, and comes first
    in the result.
    """
    from scipy.fft import next_fast_len

    # The covariances are computed with the step as the unit of time.
    rate_per_step = options["rate"] * step
    unit_length = np.ones(1)
    lags = next_fast_len(n, real=True)  # at least n. The extra lags speed up `circulant.solve`
    longest = max(lags, 1 / rate_per_step) if options["stationary"] else lags
    mu = _mode_rates(rate_per_step, longest, 1.0)
    earlier = _earlier_factors(H, rate_per_step, unit_length, mu)[0]
    later = _later_factors(H, rate_per_step, unit_length, mu)[0]

    autocovariance = np.r_[
        variance(H, rate_per_step * unit_length), exponentials.at_gaps(earlier * later, mu, lags)
    ]
    step_map = circulant.embedded(autocovariance[: n + 1], step**H, math.exp(-rate_per_step))
    if not options["stationary"]:
        return step_map

    start_covariances = exponentials.at_gaps(_start_factors(H, rate_per_step, mu) * later, mu, n)
    coefficients, residual_std = _regress_start(H, autocovariance, start_covariances)
    # Restore the scales, which are options["rate"]^-H for the start and step^H for the steps.
    return _with_start(
        step_map, coefficients * rate_per_step**-H, residual_std * options["rate"] ** -H
    )


def _regress_start(
    H: float, autocovariance: Array, start_covariances: Array
) -> tuple[Array, float]:
    """Regress the stationary start on the steps, all divided by their scales.

    `autocovariance` is that of the steps, and `start_covariances` holds the covariance of the start
    with each step. Returns a coefficient for each step, and the residual's standard deviation.
    """
    if not start_covariances.any():  # at H = 1/2 the start is independent of the steps
        return start_covariances, math.sqrt(_stationary_variance(H))
    coefficients = circulant.solve(autocovariance, start_covariances)
    residual_variance = _stationary_variance(H) - float(coefficients @ start_covariances)
    return coefficients, math.sqrt(max(residual_variance, 0))


def _with_start(step_map: StepMap, coefficients: Array, residual_std: float) -> StepMap:
    """Return the map that puts steps @ coefficients + residual_std * (a last normal) first."""

    def to_steps(normals: Array) -> Array:
        steps = step_map.steps(normals[:, :-1])
        start = steps @ coefficients + residual_std * normals[:, -1]
        return np.column_stack([start, steps])

    def transposed(rows: Array) -> Array:
        for_step_normals = step_map.transposed(rows[:, 1:] + rows[:, :1] * coefficients)
        for_last_normal = residual_std * rows[:, 0]
        return np.column_stack([for_step_normals, for_last_normal])

    return StepMap(to_steps, transposed, step_map.size + coefficients.nbytes, step_map.decays)


def variance(H: float, x: Array) -> Array:
    """Return Var X(t) / t^2H for X(0) = 0, at each x = rate * t.

    This is also the variance of a step of length t, divided by its scale. It equals

        exp(-x) * (the sum over k >= 0 of x^2k / ((2H + 1) (2H + 2) ... (2H + 2k))),

    whose terms are all positive. For large x, the stationary variance takes its place.
    """
    small_x = np.minimum(x, _STATIONARY_FROM)[:, None]
    k = np.arange(1, _SERIES_TERMS + 1)
    denominators = (2 * H + 2 * k - 1) * (2 * H + 2 * k)
    series = 1 + np.cumprod(small_x**2 / denominators, axis=1).sum(axis=1)

    large_x = np.maximum(x, _STATIONARY_FROM)
    limit = _stationary_variance(H) * large_x ** (-2 * H)
    return np.where(x < _STATIONARY_FROM, np.exp(-x) * series, limit)


def difference_variance(H: float, rate: float, starts: Array, lengths: Array) -> Array:
    """Return Var(X(t + h) - X(t)) / h^2H for X(0) = 0, for each start t and its length h.

    The difference is the step less (1 - exp(-rate h)) X(t), and X(t) is itself the step from 0
    to t. So this is the variance of a combination of two steps with no gap between them.
    """
    longest = max((starts + lengths).max(), 1.0)
    mu = _mode_rates(rate, longest, lengths.min())
    earlier = _earlier_factors(H, rate, starts, mu)
    cross = (earlier * _later_factors(H, rate, lengths, mu)).sum(axis=1)

    # The weight of X(t) includes the change from its own scale t^H to the scale h^H.
    weight = -np.expm1(-rate * lengths) * (starts / lengths) ** H
    step_variance = variance(H, rate * lengths)
    start_variance = variance(H, rate * starts)
    return np.asarray(step_variance - 2 * weight * cross + weight**2 * start_variance)


def _stationary_variance(H: float) -> float:
    """Return the stationary variance of X, divided by rate^-2H."""
    return math.gamma(2 * H + 1) / 2


def _mode_rates(rate: float, longest: float, shortest: float) -> Array:
    """Return the mu of the modes for these time scales, and for 1 / rate if that is shorter."""
    if rate * shortest > 1:
        shortest = min(shortest, 1 / rate)
    return exponentials.rates(longest, shortest, _MARGIN_DECADES)


def _earlier_factors(H: float, rate: float, lengths: Array, mu: Array) -> Array:
    """Return the factors `earlier` of steps with these lengths h, as (steps, modes).

    Each is mu^(1 - H) / h^H times the integral of exp(-(rate + mu) v) over v from 0 to h, where v
    is the time until the step ends.
    """
    from scipy.special import exprel  # (exp(x) - 1) / x

    mu_h = np.outer(lengths, mu)
    rate_h = rate * lengths[:, None]
    return np.asarray(mu_h ** (1 - H) * exprel(-mu_h - rate_h))


def _start_factors(H: float, rate: float, mu: Array) -> Array:
    """Return the factors `earlier` of the stationary start, one for each mode.

    They are those of an infinitely long step, with the scale rate^-H in place of h^H.
    """
    relative_mu = mu / rate
    return np.asarray(relative_mu ** (1 - H) / (1 + relative_mu))


def _later_factors(H: float, rate: float, lengths: Array, mu: Array) -> Array:
    """Return the factors `later` of steps with these lengths h, as (steps, modes).

    Each is the mode's weight, times mu^(1 - H) / h^H, times the integral of
    exp(-rate (h - v) - mu v) over v from 0 to h, where v is the time since the step began.
    """
    from scipy.special import exprel  # (exp(x) - 1) / x

    H = min(H, BELOW_ONE)  # Gamma(2 - 2H) has a pole at H = 1
    weight = exponentials.LOG_SPACING * H * (2 * H - 1) / math.gamma(2 - 2 * H)
    weights = np.full(len(mu), weight)
    # The outermost modes also stand for all beyond them, whose terms fall like these powers of mu.
    weights[0] *= exponentials.tail(2 - 2 * H)
    weights[-1] *= exponentials.tail(2 * H)

    mu_h = np.outer(lengths, mu)
    rate_h = rate * lengths[:, None]
    factors = weights * mu_h ** (1 - H)
    # The slower decay is taken out of the integral, so that no exponential can overflow.
    factors *= np.exp(-np.minimum(mu_h, rate_h))
    factors *= exprel(-np.abs(mu_h - rate_h))
    return np.asarray(factors)


def _require_valid_options(options: Options, horizon: Fraction, sent: Container[str]) -> None:
    stiffness = options["rate"] * float(horizon)
    if stiffness > _MAX_STIFFNESS:
        raise FbmError(
            "rate", f"rate times T must be at most {_MAX_STIFFNESS:g}. Use a smaller rate or T."
        )
    if options["stationary"] and "x0" in sent:
        raise FbmError(
            "x0",
            Message(
                Remedy(x0=None).worded(Name("x0"), " would be ignored: "),
                Setting(stationary=True),
                " draws the start. ",
                Remedy(stationary=None).worded("Leave one of them out"),
                ", or fix the start with ",
                Setting(given="0:1.5"),
                ".",
            ),
        )
    if options["stationary"] and stiffness < _MIN_STIFFNESS:
        raise FbmError(
            "rate",
            Message(
                f"A stationary start needs rate times T to be at least {_MIN_STIFFNESS:g}. "
                "Use a larger rate, or ",
                Remedy(stationary=None).worded("leave ", Name("stationary"), " out."),
            ),
        )


PROCESS = Process(
    name="ou",
    options=(
        Option("rate", 1.0, "The rate at which the process returns to its mean.", least=0),
        Option("mean", 0.0, "The level to which the process returns."),
        SIGMA,
        X0,
        Option(
            "stationary",
            False,
            "Draw the first value from the stationary distribution, in place of x0.",
        ),
    ),
    steps=_step_covariance,
    even=even,
    expansion=fbm.EXPANSION,  # that of the driving noise. The sampler solves the equation for X
    require=_require_valid_options,
)
