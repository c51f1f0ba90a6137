"""When not to believe an estimate. Each test looks at the periodogram over the fitted spectrum."""

import math

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.series import Series

_FEW_STEPS = 100
_EDGE = 0.02
# How often each test may warn of true fBm.
_FIT_LEVEL, _LEVEL = 0.01, 0.001
# In log likelihood. The second is over the number of steps: the ends of a short series weigh more.
_OTHER_KIND_GAIN, _ENDS_GAIN = 3.0, 600.0


def fit_p_value(ratios: Array) -> float:
    """Beran's test. Its statistic is Greenwood's, whose first three moments are known and matched by a gamma law."""
    from scipy.special import gammaincc

    n = len(ratios) - 1
    mean, deviation = 2 / (n + 2), 2 / (n + 2) * math.sqrt(n / ((n + 3) * (n + 4)))
    skewness = (10 * n - 4) / ((n + 5) * (n + 6)) * math.sqrt((n + 3) * (n + 4) / n)
    z, shape = (float(ratios @ ratios / ratios.sum() ** 2) - mean) / deviation, 4 / skewness**2
    return float(gammaincc(shape, max(shape + z * math.sqrt(shape), 0)))


def wrong_kind(series: Series, gain: float) -> str | None:
    """`gain` is how much likelier the values are as the other kind."""
    if gain < _OTHER_KIND_GAIN + _ENDS_GAIN / series.count:
        return None
    if series.kind == "path":
        return "These values look like increments, which stay around one level. If they are, use kind=increments."
    return "These values look like a path, which wanders. If they are, use kind=path."


def season(series: Series, ratios: Array) -> str | None:
    """Fisher's test of the highest peak."""
    peak = int(ratios.argmax())
    if len(ratios) * (1 - ratios[peak] / ratios.sum()) ** (len(ratios) - 1) >= _LEVEL:
        return None
    if peak < 3:
        return "The series has a slow swing or a bend that fBm does not explain. Subtract that trend, and ask again."
    period = (series.ends[-1] - series.starts[0]) / (peak + 1)
    return (
        f"The series has a season with a period of about {period:.4g} units of time, or a multiple of that, "
        "which distorts H. Subtract the mean of each phase, and ask again."
    )


def noise(series: Series, ratios: Array, fitted: Array, change: Array) -> str | None:
    """A score test for white noise on the values. `change` is the derivative of log `fitted` in H."""
    from scipy.special import ndtr

    frequencies = np.arange(1, len(ratios) + 1) / series.count
    direction = (np.sin(np.pi * frequencies) ** 2 if series.kind == "path" else 1) / fitted
    # What another scale or another H could do as well is no evidence.
    direction, change = direction - direction.mean(), change - change.mean()
    direction -= change * (direction @ change) / (change @ change)
    size = float(np.linalg.norm(direction))
    if size < 1e-6:
        return None
    # A few low frequencies carry the score, so it is skewed. A cube root makes it normal (Wilson and Hilferty).
    score, skew = (
        float(direction @ ratios / ratios.mean()) / size,
        2 * float((direction * direction) @ direction) / size**3,
    )
    z = score if skew < 0.01 else 6 / skew * (np.cbrt(1 + skew * score / 2) - 1) + skew / 6
    if ndtr(-z) >= _LEVEL:
        return None
    towards, remedy = ("0", "Keep every fifth value") if series.kind == "path" else ("1/2", "Sum them in fives")
    return (
        f"The values seem to have noise on top, as from measuring or rounding, which pulls H towards {towards}. "
        f"{remedy}, and see whether H moves."
    )


def misfit(p_value: float) -> str | None:
    if p_value >= _FIT_LEVEL:
        return None
    return f"The series does not look like fBm: the test of fit gives p = {p_value:.2g}. See how with format=png."


def at_edge(series: Series, H: float) -> str | None:
    if _EDGE < H < 1 - _EDGE:
        return None
    causes = {
        ("path", False): "the values are increments (use kind=increments), or mostly noise",
        ("path", True): "the path is smooth, has been averaged or has a curved trend",
        ("increments", False): "the values have been differenced once too often",
        ("increments", True): "the values are a path (use kind=path), or have a trend",
    }
    return f"H is at the edge of its range, where fBm is seldom the right model. Often {causes[series.kind, H > 0.5]}."


def too_few(series: Series) -> str | None:
    if series.count >= _FEW_STEPS:
        return None
    return f"{series.count} steps are too few to tell H well, or to test the fit. Use at least {_FEW_STEPS}."
