"""Estimate H, sigma and the drift of series that share their times."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from fbmserve.numerics import BAND, Array
from fbmserve.numerics.estimation import doubts, likelihood
from fbmserve.numerics.estimation.profile import LEAST, MOST, Profile
from fbmserve.numerics.estimation.series import EXACT_STEPS, Series
from fbmserve.numerics.gaussian.circulant import fft_scratch

_NEAR, _NEAR_NODES = 0.08, 12
_NUDGE = 1e-4  # of H, for a derivative


@dataclass(frozen=True)
class Estimate:
    n: int  # steps
    H: float
    low: float
    high: float
    standard_error: float
    sigma: float
    drift: float
    fit_p_value: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Spectrum:
    """Of the steps, at frequencies in cycles for each unit of time."""

    frequencies: Array
    periodogram: Array
    fitted: Array


def footprint(series: Series) -> int:
    """In bytes."""
    n, rows = series.count, len(series.values)
    dense = 0 if series.even else 3 * n**2 + 16 * BAND * n
    return 8 * (dense + 14 * n * rows + 8 * n + fft_scratch(n, False) + 2**10 * rows + 2**20)


def estimate(series: Series, confidence: float) -> list[tuple[Estimate, Spectrum]]:
    n, rows, unit = series.count, len(series.values), series.unit
    starts, ends = (series.starts - series.starts[0]) / unit, (series.ends - series.starts[0]) / unit
    steps = series.steps()
    mean = steps.mean(axis=1)
    steps = steps - np.outer(mean, ends - starts)
    scale = np.abs(steps).max(axis=1)
    steps /= scale[:, None]

    # Whittle's likelihood also tells which kind suits the values better. Differencing has the Jacobian n.
    periodograms = np.vstack([likelihood.periodogram(steps), _other_periodograms(series, scale)])
    guesses, tops = Profile.of(partial(likelihood.whittle, n=n, periodograms=periodograms)).maximum()
    gains = tops[rows:] - tops[:rows] + (-1 if series.kind == "path" else 1) * math.log(n)
    if not series.even:
        profiles = [Profile.of(partial(likelihood.uneven, starts=starts, ends=ends, steps=steps))]
    elif n <= EXACT_STEPS:
        profiles = [Profile.of(likelihood.even(steps))]
    else:
        profiles = [_near(guesses[row], n, periodograms[row : row + 1]) for row in range(rows)]

    H, low, high, error, deviations, slopes = np.hstack([profile.figures(confidence) for profile in profiles])
    H, low, high = H.round(6), low.round(6), high.round(6)
    sigma, drift = scale * deviations / unit**H, (mean + scale * slopes) / unit

    figures = {"H": H, "low": low, "high": high, "standard_error": error, "sigma": sigma, "drift": drift}
    results, spectra = [], likelihood.spectrum(H, n)
    changes = np.log(likelihood.spectrum(H + _NUDGE, n) / spectra) / _NUDGE
    for row, fitted in enumerate(spectra):
        if series.even:
            ratios = in_time = periodograms[row] / fitted
        else:
            ratios, in_time = _uneven_ratios(H[row], starts, ends, steps[row])
        p_value, warnings = _review(series, H[row], gains[row], fitted, changes[row], ratios, in_time)
        own = {name: float(values[row]) for name, values in figures.items()}
        shape = fitted * scale[row] ** 2
        spectrum = Spectrum(np.arange(1, len(fitted) + 1) / (n * unit), ratios * shape, deviations[row] ** 2 * shape)
        results.append((Estimate(n, **own, fit_p_value=p_value, warnings=warnings), spectrum))
    return results


def _near(guess: float, n: int, periodograms: Array) -> Profile:
    """The curve of a long series is too sharp for the nodes that cover all H."""
    span = max(guess - _NEAR, LEAST), min(guess + _NEAR, MOST)
    return Profile.of(partial(likelihood.whittle, n=n, periodograms=periodograms), span, _NEAR_NODES)


def _other_periodograms(series: Series, scale: Array) -> Array:
    steps = series.other_steps()
    return likelihood.periodogram((steps - steps.mean(axis=1, keepdims=True)) / scale[:, None]) + 1e-300


def _uneven_ratios(H: float, starts: Array, ends: Array, steps: Array) -> tuple[Array, Array]:
    """Uneven steps have no periodogram, but their innovations do: in their order, and at their times."""
    [white], _, _ = likelihood.innovations(H, starts, ends, steps[None])
    cycles = 2 * np.pi * np.arange(1, (len(white) + 1) // 2) / ends[-1]
    sums = [np.exp(1j * np.outer(cycles[top : top + BAND], ends)) @ white for top in range(0, len(cycles), BAND)]
    return likelihood.periodogram(white), np.abs(np.concatenate(sums)) ** 2


def _review(
    series: Series, H: float, gain: float, fitted: Array, change: Array, ratios: Array, in_time: Array
) -> tuple[float, tuple[str, ...]]:
    p_value = doubts.fit_p_value(ratios)
    # The wrong kind, or a season, would set off the next test too, with the wrong cause.
    cause = (
        doubts.wrong_kind(series, gain)
        or doubts.season(series, in_time)
        or doubts.noise(series, ratios, fitted, change)
    )
    found = (cause, doubts.at_edge(series, H), doubts.misfit(p_value), doubts.too_few(series))
    return p_value, tuple(warning for warning in found if warning)
