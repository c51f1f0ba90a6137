"""The exact law of the Ornstein-Uhlenbeck process, whose step is X(t + h) - exp(-rate h) X(t)."""

import math
from collections.abc import Container
from fractions import Fraction

import numpy as np

from fbmserve.numerics import BELOW_ONE, Array
from fbmserve.numerics.gaussian import circulant, exponentials
from fbmserve.numerics.gaussian.schemes import StepCovariance, StepMap
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.processes.definition import SIGMA, X0, Option, Options, Process
from fbmserve.refusal import FbmError

_DECADES = 16
# After this many times 1/rate, the start is forgotten to the last bit.
_FORGOTTEN = 40.0
_MIN_STIFFNESS, _MAX_STIFFNESS = 1e-50, 1e6


def steps(H: float, options: Options, times: Array) -> StepCovariance:
    rate, lengths = options["rate"], np.diff(times)
    # The stationary start is a step that began at the beginning of time.
    spans = np.r_[1 / rate, lengths] if options["stationary"] else lengths
    mu = _rates(rate, max(times[-1] - times[0], spans.max()), spans.min())
    earlier, later = _earlier(H, rate, lengths, mu), _later(H, rate, lengths, mu)
    variances, decays, ends = variance(H, rate * lengths), np.exp(-rate * lengths), times[1:]
    if options["stationary"]:
        earlier, later = np.vstack([_start(H, rate, mu), earlier]), np.vstack([0 * mu, later])
        variances, decays, ends = (
            np.r_[math.gamma(2 * H + 1) / 2, variances],
            np.r_[0.0, decays],
            times,
        )
    covariance = exponentials.coupled(earlier, later, mu, ends)
    np.fill_diagonal(covariance, variances)
    return StepCovariance(covariance, spans**H, decays)


def even(H: float, options: Options, n: int, step: float) -> StepMap:
    """The steps are stationary. A stationary start is drawn given them, with one more normal."""
    from scipy.fft import next_fast_len

    q, lags, unit = options["rate"] * step, next_fast_len(n, real=True), np.ones(1)
    mu = _rates(q, max(lags, 1 / q if options["stationary"] else 1), 1.0)
    later = _later(H, q, unit, mu)[0]
    autocovariance = np.r_[
        variance(H, q * unit), exponentials.at_gaps(_earlier(H, q, unit, mu)[0] * later, mu, lags)
    ]
    noise = circulant.embedded(autocovariance[: n + 1], step**H, math.exp(-q))
    if not options["stationary"]:
        return noise

    with_start = exponentials.at_gaps(_start(H, q, mu) * later, mu, n)
    weights = circulant.solve(autocovariance, with_start) if with_start.any() else with_start
    own = (
        math.sqrt(max(math.gamma(2 * H + 1) / 2 - float(weights @ with_start), 0))
        * options["rate"] ** -H
    )
    weights = weights * q**-H

    def all_steps(V: Array) -> Array:
        rest = noise.steps(V[:, :-1])
        return np.column_stack([rest @ weights + own * V[:, -1], rest])

    def transposed(rows: Array) -> Array:
        return np.column_stack(
            [noise.transposed(rows[:, 1:] + rows[:, :1] * weights), own * rows[:, 0]]
        )

    return StepMap(all_steps, transposed, noise.size + weights.nbytes, noise.decays)


def variance(H: float, x: Array) -> Array:
    """Var X(t) / t^2H from X(0) = 0, at x = rate t. Its series has positive terms only."""
    near, k = np.minimum(x, _FORGOTTEN)[:, None], np.arange(1, 70)
    series = 1 + np.cumprod(near**2 / ((2 * H + 2 * k - 1) * (2 * H + 2 * k)), axis=1).sum(axis=1)
    limit = math.gamma(2 * H + 1) / 2 * np.maximum(x, _FORGOTTEN) ** (-2 * H)
    return np.where(x < _FORGOTTEN, np.exp(-x) * series, limit)


def difference_variance(H: float, rate: float, starts: Array, lengths: Array) -> Array:
    """Var (X(t + h) - X(t)) / h^2H, from X(0) = 0."""
    mu = _rates(rate, max((starts + lengths).max(), 1.0), lengths.min())
    # The difference is the step less what X(t) loses meanwhile. Both are in units of h^H.
    loss = -np.expm1(-rate * lengths) * (starts / lengths) ** H
    between = (_earlier(H, rate, starts, mu) * _later(H, rate, lengths, mu)).sum(axis=1)
    return np.asarray(
        variance(H, rate * lengths) - 2 * loss * between + loss**2 * variance(H, rate * starts)
    )


def _rates(rate: float, longest: float, shortest: float) -> Array:
    return exponentials.rates(
        longest, min(shortest, 1 / rate) if rate * shortest > 1 else shortest, _DECADES
    )


def _earlier(H: float, rate: float, lengths: Array, mu: Array) -> Array:
    """What a step, over its length^H, leaves in each mode at its end."""
    from scipy.special import exprel

    reach = np.outer(lengths, mu)
    return np.asarray(reach ** (1 - H) * exprel(-reach - rate * lengths[:, None]))


def _start(H: float, rate: float, mu: Array) -> Array:
    """The same for the stationary start, over rate^-H."""
    return np.asarray((mu / rate) ** (1 - H) / (1 + mu / rate))


def _later(H: float, rate: float, lengths: Array, mu: Array) -> Array:
    """What a step takes from each mode at its start, with the mode's weight."""
    from scipy.special import exprel

    H = min(H, BELOW_ONE)
    weights = np.full(len(mu), exponentials.STEP * H * (2 * H - 1) / math.gamma(2 - 2 * H))
    weights[[0, -1]] *= [exponentials.tail(2 - 2 * H), exponentials.tail(2 * H)]
    reach, q = np.outer(lengths, mu), rate * lengths[:, None]
    return np.asarray(
        weights * reach ** (1 - H) * np.exp(-np.minimum(reach, q)) * exprel(-np.abs(reach - q))
    )


def _require(options: Options, horizon: Fraction, sent: Container[str]) -> None:
    stiffness = options["rate"] * float(horizon)
    if stiffness > _MAX_STIFFNESS:
        raise FbmError(
            "rate", f"rate times T must be at most {_MAX_STIFFNESS:g}. Use a smaller rate or T."
        )
    if options["stationary"] and "x0" in sent:
        fault = "x0 would be ignored: stationary=true draws the start."
        raise FbmError("x0", f"{fault} Leave one of them out, or fix the start with given=0:1.5.")
    if options["stationary"] and stiffness < _MIN_STIFFNESS:
        fault = f"A stationary law needs rate times T of at least {_MIN_STIFFNESS:g}."
        raise FbmError("rate", f"{fault} Use a larger rate, or leave stationary out.")


_OPTIONS = (
    Option("rate", 1.0, "How fast the process returns to its mean.", least=0),
    Option("mean", 0.0, "The level to which it returns."),
    SIGMA,
    X0,
    Option("stationary", False, "Start in the stationary law, in place of x0."),
)
PROCESS = Process("ou", _OPTIONS, steps, even, expansion=fbm.EXPANSION, require=_require)
