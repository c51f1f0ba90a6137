"""When not to believe an estimate. Of the causes that a series shows, the one that explains most comes first."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation import likelihood, plain, rivals
from fbmserve.numerics.estimation.evidence import Evidence
from fbmserve.numerics.estimation.profile import LEAST, MOST, NODES, Profile, nodes
from fbmserve.numerics.estimation.rivals import Cause
from fbmserve.numerics.estimation.series import EXACT_STEPS, Assumptions

_FEW_STEPS = 100
_EDGE = 0.02
# How often each test may warn of true fBm.
_FIT_LEVEL, _LEVEL = 0.01, 0.001
# In log likelihood. The second is over the number of steps: the ends of a short series weigh more.
_OTHER_KIND_GAIN, _ENDS_GAIN = 3.0, 600.0
_LOG_GAIN, _SHIFT_GAIN = 5.0, 9.5

Describe = Callable[[int], tuple[str, float]]  # where the value at a place stood, and what it was


def review(
    evidence: Evidence, kind_gain: float, describe: Describe
) -> tuple[float, tuple[str, ...]]:
    """The p-value of the fit, and the warnings. `kind_gain` is how much likelier the values are as the other kind."""
    ratios, count = evidence.ratios, len(evidence.design.lengths)
    if period := evidence.assumed.season:  # whose means have taken the power at its harmonics
        harmonics = np.rint(np.arange(1, period // 2 + 1) * evidence.n / period).astype(int) - 1
        ratios = np.delete(ratios, harmonics[(harmonics >= 0) & (harmonics < len(ratios))])
    p_value = fit_p_value(ratios) if len(ratios) > 1 and ratios.any() else 1.0
    found = [
        _wrong_kind(evidence, kind_gain),
        _outlier(evidence, describe),
        rivals.rounding(evidence),
    ]
    if not evidence.is_pool:
        found += [_season(evidence), _logarithms(evidence), _shift(evidence, describe)]
    rival = (
        rivals.better_model(
            evidence, p_value < _LEVEL or (evidence.x[0] > 1 - _EDGE and count > 2 * _FEW_STEPS)
        )
        if len(ratios) > 8
        else None
    )
    # One cause sets off the tests for others too.
    causes = [max(filter(None, [*found, rival]), default=None)]
    if causes[0] is found[0] and rival and rival.gain > kind_gain:
        causes.append(rival)
    warnings = [cause.text for cause in causes if cause] + _at_edge(evidence)
    if p_value < _FIT_LEVEL:
        law = "fBm" if evidence.assumed.model == "fbm" else "this model"
        fault = f"The series does not look like {law}: the test of fit gives p = {p_value:.2g}."
        other = ", or use model=arfima" * (evidence.assumed == Assumptions() and not causes[0])
        warnings.append(f"{fault} See how with format=png{other}.")
    if count < _FEW_STEPS:
        warnings.append(
            f"{count} steps are too few to tell H well, or to test the fit. Use at least {_FEW_STEPS}."
        )
    return p_value, tuple(warnings)


def fit_p_value(ratios: Array) -> float:
    """Beran's test. Its statistic is Greenwood's, whose first three moments are known and matched by a gamma law."""
    from scipy.special import gammaincc

    n = len(ratios) - 1
    mean, deviation = 2 / (n + 2), 2 / (n + 2) * math.sqrt(n / ((n + 3) * (n + 4)))
    skewness = (10 * n - 4) / ((n + 5) * (n + 6)) * math.sqrt((n + 3) * (n + 4) / n)
    z, shape = (float(ratios @ ratios / ratios.sum() ** 2) - mean) / deviation, 4 / skewness**2
    return float(gammaincc(shape, max(shape + z * math.sqrt(shape), 0)))


def _wrong_kind(evidence: Evidence, gain: float) -> Cause | None:
    """Other models can mimic the other kind, so it has a lead over them."""
    if (
        gain < _OTHER_KIND_GAIN + _ENDS_GAIN / evidence.n
        or evidence.assumed.model != "fbm"
        or evidence.assumed.noise
    ):
        return None
    if evidence.design.kind == "path":
        return Cause(
            1.1 * gain + 4,
            "These values look like increments, which stay around one level. If they are, use kind=increments.",
        )
    return Cause(
        1.1 * gain + 4, "These values look like a path, which wanders. If they are, use kind=path."
    )


def _season(evidence: Evidence) -> Cause | None:
    """Fisher's test of the highest peak, at the steps' own times."""
    design, powers, white = evidence.design, evidence.ratios, evidence.innovations
    if white is not None and not design.even and len(white) == len(design.ends):
        slots = 8 * len(white)
        spread = np.bincount(
            np.rint(design.ends / design.ends[-1] * slots).astype(int) % slots, white, slots
        )
        powers = likelihood.periodogram(spread.astype(float))[: len(powers)]
    peak = int(powers.argmax())
    gain = -(len(powers) - 1) * math.log(
        max(1 - powers[peak] / max(powers.sum(), 1e-300), 1e-300)
    ) - math.log(len(powers))
    if gain <= -math.log(_LEVEL):
        return None
    if peak < 3:
        return Cause(
            gain,
            "The series has a slow swing or a bend that the model lacks. Subtract that trend, and ask again.",
        )
    steps, places = design.steps[0] / np.sqrt(design.lengths), design.places(design.ends)

    def merit(period: int) -> float:
        counts, sums = np.bincount(places % period), np.bincount(places % period, steps)
        return float(
            -len(steps)
            * math.log(max(1 - sums**2 @ (1 / np.maximum(counts, 1)) / (steps @ steps), 1e-9))
            - 3 * period
        )

    # The peak may be a harmonic, and lies only near the true frequency.
    lengths = np.outer(range(1, 13), places[-1] / (peak + np.linspace(0.3, 1.7, 15)))
    periods = {
        period
        for period in np.rint(lengths).astype(int).ravel().tolist()
        if 2 <= period <= places[-1] // 3
    }
    period = max(periods - {evidence.assumed.season}, key=merit, default=0)
    if not period or merit(period) < 0:
        cycle = design.unit * design.ends[-1] / (peak + 1)
        return Cause(
            2 * gain,
            f"The series has a season with a period of about {cycle:.4g} units of time. Subtract it, and ask again.",
        )
    cycle = period * design.tick * design.unit
    return Cause(
        3 * gain,
        f"The series has a season with a period of about {cycle:.4g} units of time. Use season={period}.",
    )


def _outlier(evidence: Evidence, describe: Describe) -> Cause | None:
    from scipy.special import stdtrit

    design, assumed = evidence.design, evidence.assumed
    if assumed.season or assumed.model != "fbm":
        if evidence.innovations is None or evidence.is_pool:
            return None
        steps = np.pad(evidence.innovations, (len(design.lengths) - len(evidence.innovations), 0))
    else:
        noise = likelihood.noise_ratio(evidence.x, assumed, design)[0] * (
            1 + (design.kind == "path")
        )
        steps = design.steps[0] / np.sqrt(design.lengths ** (2 * evidence.x[0]) + noise)
    if evidence.is_pool:  # whose tracks may differ in scale
        track = np.isinf(design.gaps).cumsum() - 1
        others = (np.bincount(track, steps**2)[track] - steps**2) + 8 * np.mean(steps**2)
        steps = steps / np.sqrt(others / (np.bincount(track)[track] + 7))
    sizes, n = np.abs(steps), len(steps)
    usual = math.sqrt(
        np.mean(np.minimum(sizes, 5 * np.median(sizes[:: n // 9999 + 1]) or np.inf) ** 2)
    )
    worst, limit = (
        int(sizes.argmax()),
        -stdtrit(min(n, 30 if evidence.is_pool else n) / 2, _LEVEL / (2 * n)) * usual,
    )
    if sizes[worst] <= limit:
        return None
    far = np.flatnonzero(sizes > limit)
    gain = -n / 2 * math.log(max(1 - sizes[far] @ sizes[far] / (steps @ steps), 1e-9)) - len(
        far
    ) * math.log(n)
    first, last = (
        np.isinf(design.gaps[worst]),
        worst == n - 1 or np.isinf(design.gaps[(worst + 1) % n]),
    )
    undone = [0 <= k < n and -steps[k] / steps[worst] > 0.5 for k in (worst - 1, worst + 1)]
    place = worst
    if design.kind == "path":  # each track has a value more than it has steps
        place += int(np.isinf(design.gaps[: worst + 1]).sum()) - (
            not undone[1] and (undone[0] or bool(first))
        )
    (where, value), size = describe(place), sizes[worst] / usual
    if len(far) > 4:
        cause = f"{len(far)} steps are far out, up to {size:.0f} deviations at {where}."
        return Cause(
            gain,
            f"{cause} If those are wrong, name them with missing. If not, the interval is too narrow.",
        )
    if design.kind == "path" and not (first or last or any(undone)):
        return Cause(
            gain,
            f"The level jumps by {size:.0f} deviations at {where}. Estimate the parts on either side apart.",
        )
    cause = f"The value at {where} is {size:.0f} deviations off."
    return Cause(1.5 * gain, f"{cause} If it is wrong, missing={value!r} leaves it out.")


def _logarithms(evidence: Evidence) -> Cause | None:
    """Whether they are likelier, with the same spectrum. Over a narrow range they would change little."""
    [series], design = evidence.tracks, evidence.design
    if not series.values.min() > 0 or series.values.max() < 2 * series.values.min():
        return None
    logs, squares = replace(series, values=np.log(series.values)), []
    for steps in (series.steps()[0], logs.steps()[0]):
        steps = (steps - design.lengths * steps.mean()) / design.lengths ** min(evidence.x[0], 1)
        powers = likelihood.periodogram(steps)
        squares.append(powers @ (1 / np.resize(evidence.fitted, len(powers))) + 1e-300)
    levels = (
        logs.values[0] if design.kind != "path" else (logs.values[0, 1:] + logs.values[0, :-1]) / 2
    )
    if (gain := len(levels) / 2 * math.log(squares[0] / squares[1]) - levels.sum()) < _LOG_GAIN:
        return None
    return Cause(
        1.5 * gain, "The series varies more where it is higher, as a price does. Use transform=log."
    )


def _shift(evidence: Evidence, describe: Describe) -> Cause | None:
    """Of the steps' mean, at the time where that is likeliest."""
    design, n, omega = evidence.design, evidence.n, evidence.omega
    if evidence.assumed != Assumptions() or not design.even or n < 50:
        return None
    # A shift up to the time t has the transform (1 - z^t) / (1 - z). FFTs give its score and its variance for all t.
    image, ramp = np.fft.rfft(design.steps[0])[1 : len(omega) + 1], 1 / (1 - np.exp(-1j * omega))
    scores, variances = (
        np.fft.irfft(np.r_[0, each / evidence.fitted], n)
        for each in (image * ramp.conj(), np.abs(ramp) ** 2)
    )
    margin = n // 30 + 2
    squares = (
        (scores[0] - scores[margin:-margin]) ** 2 / (variances[0] - variances[margin:-margin]) / 2
    )
    if squares.max() < 11 * evidence.ratios.mean():
        return None

    # That takes the series for a ring, so the exact likelihood decides. Sums of fBm's steps are such steps again.
    place, size = margin + int(squares.argmax()), 1 if n <= EXACT_STEPS else n // 1000
    steps, shift = (
        each[: n - n % size].reshape(-1, size).mean(axis=1)
        for each in (design.steps[0], np.arange(n) < place)
    )
    fit, hursts = plain.even(np.array([steps, shift, steps + shift])), nodes((LEAST, MOST), NODES)

    def likelihoods(H: float) -> tuple[float, float]:
        """Without the shift, and with it."""
        own, its, both = np.exp((found := fit(np.array([H]))).log_variance)
        gain = (
            -(len(steps) - 1)
            / 2
            * math.log(max(1 - (both - own - its) ** 2 / (4 * own * its), 1e-12))
        )
        return found.log_likelihood[0], found.log_likelihood[0] + gain

    if np.diff(likelihoods(hursts[np.abs(hursts - evidence.x[0]).argmin()])) < 0.68 * _SHIFT_GAIN:
        return None
    (_, H), tops = Profile.through(
        (LEAST, MOST), np.array(list(map(likelihoods, hursts)))
    ).maximum()
    if (gain := tops[1] - tops[0]) < _SHIFT_GAIN:
        return None
    what = "drift changes" if design.kind == "path" else "level shifts"
    cause = f"The {what} near {describe(place)[0]}, which is taken for long memory. Without that, H = {H:.2f}."
    return Cause(
        gain - 2,
        f"{cause} Estimate the parts on either side apart, or see them with window={max(n // 5, 8)}.",
    )


def _at_edge(evidence: Evidence) -> list[str]:
    H, model = evidence.x[0], evidence.assumed.model
    if _EDGE < H < likelihood.parameters(evidence.assumed, evidence.design)[0].high + 0.001 - _EDGE:
        return []
    causes = {
        ("path", False): "the values are increments (use kind=increments), or mostly noise",
        ("path", True): "the path is smooth, has been averaged or has a curved trend",
        ("increments", False): "the values have been differenced once too often",
        ("increments", True): "the values are a path (use kind=path), or have a trend",
    }
    law = "fBm" if model == "fbm" else f"model={model}"
    cause = causes[evidence.design.kind, bool(H > 0.5)]
    return [f"H is at the edge of its range, where {law} is seldom the right model. Often {cause}."]
