"""Find the likeliest parameters, and the interval of H."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.likelihood import Fit, Likelihood
from fbmserve.numerics.estimation.models import Parameter
from fbmserve.numerics.estimation.profile import LEAST, MOST, NODES, Profile, nodes
from fbmserve.numerics.progress import checkpoint

_NEAR, _NEAR_NODES = 0.08, 12
_SLOPE = 1e-5  # the step of a difference quotient


@dataclass(frozen=True)
class Found:
    x: Array
    figures: tuple[float, float, float]  # the ends of H's interval, and its standard error
    deviation: float
    coefficient: float


def curve(
    likelihood: Likelihood, span: tuple[float, float] = (LEAST, MOST), count: int = NODES
) -> tuple[Profile, list[Fit]]:
    """Where H is the only parameter."""
    fits = []
    for H in nodes(span, count):
        checkpoint()
        fits.append(
            replace(likelihood(np.array([H])), innovations=None)
        )  # which would keep the series' memory
    return Profile.through(span, np.array([each.log_likelihood for each in fits])), fits


def over_hurst(
    likelihood: Likelihood, confidence: float, guess: float | None = None
) -> list[Found]:
    """For each series. The curve of a long one is too sharp for the nodes that cover all H, and needs a guess."""
    span = (LEAST, MOST) if guess is None else (max(guess - _NEAR, LEAST), min(guess + _NEAR, MOST))
    profile, fits = curve(likelihood, span, NODES if guess is None else _NEAR_NODES)
    H, *figures = profile.figures(confidence)
    # Times 1 - H, the variance stays finite.
    log_variances = np.array([each.log_variance for each in fits]) + np.log(
        1 - nodes(span, len(fits))[:, None]
    )
    deviations = np.sqrt(np.exp(profile.at_maximum(log_variances)) / (1 - H))
    coefficients = profile.at_maximum(np.array([each.coefficient for each in fits]))
    rows = np.array([H, deviations, coefficients, *figures]).T.tolist()
    return [Found(np.array(row[:1]), (row[3], row[4], row[5]), row[1], row[2]) for row in rows]


def maximum(
    likelihood: Likelihood, parameters: Sequence[Parameter], count: int
) -> tuple[Array, float]:
    """The parameters and the likelihood there. `count` is that of the steps."""
    starts = [np.array(start) for start in product(*(each.starts for each in parameters))]
    return climb(likelihood, parameters, count, max(starts, key=lambda x: _value(likelihood, x)))


def climb(
    likelihood: Likelihood, parameters: Sequence[Parameter], count: int, start: Array, held: int = 0
) -> tuple[Array, float]:
    """To the nearest maximum, with the first `held` parameters as they are."""
    from scipy.optimize import minimize

    if len(start) == held:
        return start, _value(likelihood, start)
    unit = 2 / math.sqrt(
        count
    )  # about a standard error, so that the first step is of the right size
    bounds = [(each.low / unit, each.high / unit) for each in parameters[held:]]
    found = minimize(
        lambda y: -_value(likelihood, np.r_[start[:held], unit * y]),
        np.clip(start[held:] / unit, *np.transpose(bounds)),
        method="L-BFGS-B",
        bounds=bounds,
        options={
            "eps": _SLOPE / unit,
            "gtol": 0.02 if held else 0.005,
            "ftol": 1e-4 / count,
            "maxfun": 300,
        },
    )
    return np.r_[start[:held], unit * found.x], -float(found.fun)


def over_all(
    likelihood: Likelihood, parameters: Sequence[Parameter], count: int, confidence: float
) -> Found:
    """For one series or pool. At each H, the other parameters are at their likeliest."""
    from scipy.special import ndtri

    hurst, z = parameters[0], float(ndtri((1 + confidence) / 2))
    x, top = maximum(likelihood, parameters, count)
    known = {float(x[0]): (x, top)}

    def at(H: float) -> float:
        if H not in known:
            near = sorted(known, key=lambda other: abs(other - H))[:2]
            share = np.clip((H - near[0]) / (near[-1] - near[0]), -2, 2) if len(near) > 1 else 0
            start = known[near[0]][0] + share * (known[near[-1]][0] - known[near[0]][0])
            known[H] = climb(likelihood, parameters, count, np.r_[H, start[1:]], held=1)
        return known[H][1]

    def reach(edge: float, drop: float) -> float:
        """An H towards this edge at which the likelihood has fallen by that much."""
        distance = 2 / math.sqrt(count)
        while distance < abs(edge - x[0]):
            if (fallen := top - at(H := x[0] + math.copysign(distance, edge - x[0]))) > drop:
                return float(H)
            distance *= min(1.15 * math.sqrt(drop / max(fallen, 1e-9)), 2.5)
        return edge

    sides = [reach(edge, 0.5) for edge in (hurst.low, hurst.high)]
    for side in sides:
        at(side)
    spread = _overdispersion([likelihood(known[side][0]) for side in sides], sides, x[0], top, z)
    low, high = (reach(edge, 0.55 * z**2 * spread) for edge in (hurst.low, hurst.high))
    heights = np.array(
        [[at(H)] for H in nodes((low, high), 7 if high - low < 0.4 else 11).tolist()]
    )
    profile = Profile.through((low, high), (heights - top) / spread, hurst.high)
    _, lower, upper, error = profile.figures(confidence)[:, 0].tolist()
    best, height = max(known.values(), key=lambda each: each[1])
    if height > top + 1e-3:  # the walk has met a higher hill
        x, _ = climb(likelihood, parameters, count, best)
    fit = likelihood(x)
    figures = min(lower, float(x[0])), max(upper, float(x[0])), error
    return Found(x, figures, math.exp(fit.log_variance[0] / 2), float(fit.coefficient[0]))


def overdispersion(change: Array, information: float) -> float:
    """How much more the tracks disagree about a change of parameters than the model expects, as if scales differ."""
    return (
        max(float(np.var(change, ddof=1)) * len(change) / max(information, 1e-9), 1.0)
        if len(change) > 1
        else 1.0
    )


def _overdispersion(fits: list[Fit], sides: list[float], H: float, top: float, z: float) -> float:
    """From the likelihoods at both sides of the maximum. It allows for its own error, by Satterthwaite's rule."""
    from scipy.special import ndtr, stdtrit

    if fits[0].by_track is None or fits[1].by_track is None or len(fits[0].by_track) < 3:
        return 1.0
    fallen = sum(top - float(each.log_likelihood[0]) for each in fits)
    curvature = 2 * fallen / sum((side - H) ** 2 for side in sides)
    change = fits[1].by_track - fits[0].by_track
    squares = (change - change.mean()) ** 2
    freedom = min(
        2 * squares.sum() ** 2 / max(len(squares) * squares.var(), 1e-300), len(squares) - 1
    )
    seen = overdispersion(
        change * stdtrit(max(freedom, 2), ndtr(z)) / z, curvature * (sides[1] - sides[0]) ** 2
    )
    # A few large tracks may agree by chance, but their size shows.
    return max(seen, fits[0].unevenness)


def _value(likelihood: Likelihood, x: Array) -> float:
    checkpoint()
    with np.errstate(all="ignore"):
        value = float(likelihood(x).log_likelihood[0])
    return value if math.isfinite(value) else -1e30
