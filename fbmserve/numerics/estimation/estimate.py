"""Estimate H and the other parameters of series that share their times, or of a pool of tracks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation import doubts, likelihood, plain, search
from fbmserve.numerics.estimation.evidence import Evidence
from fbmserve.numerics.estimation.likelihood import Powers
from fbmserve.numerics.estimation.models import MODELS
from fbmserve.numerics.estimation.search import Found
from fbmserve.numerics.estimation.series import EXACT_STEPS, Assumptions, Design, Series
from fbmserve.numerics.gaussian.circulant import fft_scratch_bytes

PLAIN = Assumptions()
_NUDGE = 1e-4  # of H, for a derivative


@dataclass(frozen=True)
class SeriesEstimate:
    fields: dict[str, Any]  # those that every estimate has come first
    warnings: tuple[str, ...]
    evidence: Evidence


def footprint(tracks: Sequence[Series], assumed: Assumptions) -> int:
    """In bytes."""
    n, rows = sum(each.count for each in tracks), len(tracks[0].values)
    exact = (
        0
        if _is_long(tracks, assumed)
        else n * (40 + 8 * (assumed.season or 0) + 8 * assumed.ma_order)
    )
    floats = exact + 18 * n * rows + 14 * n + 2**10 * rows + 2**20
    return 8 * floats + fft_scratch_bytes(n, padded=False)


def work(tracks: Sequence[Series], assumed: Assumptions) -> float:
    """Roughly in microseconds."""
    n, rows = sum(each.count for each in tracks), len(tracks[0].values)
    others = bool(assumed.noise) + (assumed.model == "ou") + assumed.ar_order + assumed.ma_order
    is_alone = others or len(tracks) > 1 or assumed.model != "fbm"
    if assumed == PLAIN and tracks[0].even and not is_alone:
        return n * rows
    each = 500 if _is_long(tracks, assumed) else 500 + n * (2 + (assumed.season or 0) / 15)
    return each * (
        rows * 100 * (1 + others) if is_alone else 24 + rows * (13 if n > EXACT_STEPS else 2)
    )


def estimate(
    tracks: Sequence[Series],
    assumed: Assumptions,
    confidence: float,
    describe: Callable[[int, int], tuple[str, float]],
) -> list[SeriesEstimate]:
    """One for each row. `describe` tells where a value stood and what it was, given its row and its place."""
    design = Design.of(tracks, assumed.drift)
    (rows, n), powers, gains, guesses = (
        design.steps.shape,
        None,
        np.full(len(design.steps), -np.inf),
        None,
    )
    periodograms = likelihood.periodogram(design.steps)
    if assumed.model == "arfima" and design.even:
        periodograms = _least_leaking(periodograms, design)
    if len(tracks) == 1:
        both = Powers.of(np.vstack([periodograms, _other_periodograms(tracks[0], design.scale)]), n)
        guesses, tops = search.curve(likelihood.whittle(PLAIN, design, both))[0].maximum()
        # Whittle's likelihood also tells which kind suits the values better. Differencing has the Jacobian n.
        gains = tops[rows:] - tops[:rows] + (-1 if design.kind == "path" else 1) * math.log(n)
        if _is_long(tracks, assumed):
            powers = (
                Powers.of(periodograms, n, 256) if assumed.ar_order + assumed.ma_order else both
            )

    is_plain = assumed == PLAIN and design.even
    found = _search(design, assumed, confidence, powers, guesses, is_plain)
    hursts = np.array([each.x[0] for each in found]).round(6)
    if is_plain:
        spectra = plain.spectrum(hursts, n)
        changes = np.log(plain.spectrum(hursts + _NUDGE, n) / spectra) / _NUDGE
    estimates = []
    for row, each in enumerate(found):
        own, x = design.row(row), np.r_[hursts[row], each.x[1:]]
        known = partial(
            Evidence,
            assumed,
            own,
            [track.only([row]) for track in tracks],
            x,
            each.figures[2],
            each.deviation,
        )
        if is_plain:
            evidence = known(n, periodograms[row] / spectra[row], spectra[row], changes[row])
        else:
            evidence = known(*_spectra(own, assumed, x, periodograms[row] if powers else None))
        p_value, warnings = doubts.review(evidence, gains[row], partial(describe, row))
        estimates.append(SeriesEstimate(_fields(evidence, each, p_value), warnings, evidence))
    return estimates


def _is_long(tracks: Sequence[Series], assumed: Assumptions) -> bool:
    """Whether Whittle's likelihood serves."""
    return (
        len(tracks) == 1 and tracks[0].even and tracks[0].count > EXACT_STEPS and not assumed.season
    )


def _search(
    design: Design,
    assumed: Assumptions,
    confidence: float,
    powers: Powers | None,
    guesses: Array | None,
    is_plain: bool,
) -> list[Found]:
    (rows, n), found = design.steps.shape, []
    is_simple = guesses is not None and assumed.model == "fbm" and not assumed.noise
    if is_simple and n <= EXACT_STEPS:
        return search.over_hurst(
            plain.even(design.steps) if is_plain else likelihood.exact(assumed, design), confidence
        )
    if is_plain and powers and guesses is not None:  # those with about one H share their spectra
        by_row, near = dict[int, Found](), (50 * guesses[:rows]).round() / 50
        for guess in np.unique(near).tolist():
            alike = np.flatnonzero(near == guess).tolist()
            fit = likelihood.whittle(assumed, design, powers.rows(alike))
            by_row |= zip(alike, search.over_hurst(fit, confidence, guess), strict=True)
        return [by_row[row] for row in range(rows)]
    for row in range(rows):
        own = design.row(row)
        fit = (
            likelihood.whittle(assumed, own, powers.rows([row]))
            if powers
            else likelihood.exact(assumed, own)
        )
        if is_simple:
            found += search.over_hurst(
                fit, confidence, search.curve(fit, count=10)[0].maximum()[0][0]
            )
        else:
            found.append(search.over_all(fit, likelihood.parameters(assumed, own), n, confidence))
    return found


def _spectra(
    design: Design, assumed: Assumptions, x: Array, periodogram: Array | None
) -> tuple[int, Array, Array, Array, Array | None]:
    """The rest of the evidence. Uneven steps have no periodogram, but their innovations do."""
    white = None
    if periodogram is None:
        innovations = likelihood.exact(assumed, design)(x).innovations
        assert innovations
        white = innovations()[0]
    n = design.steps.shape[1] if white is None else len(white)
    places = np.arange(1.0, (n + 1) // 2)
    some = np.unique(
        np.r_[np.geomspace(1, len(places), 300), np.linspace(1, len(places), 300)].round()
    )
    logs = [
        np.log(likelihood.spectrum(x + shift, assumed, design, 2 * np.pi * some / n, n))
        for shift in (0, -_NUDGE * np.eye(len(x))[0])
    ]
    fitted, change = (
        np.interp(np.log(places), np.log(some), each)
        for each in (logs[0], (logs[0] - logs[1]) / _NUDGE)
    )
    ratios = periodogram / np.exp(fitted) if white is None else likelihood.periodogram(white)
    return n, ratios, np.exp(fitted), change, white


def _fields(evidence: Evidence, found: Found, p_value: float) -> dict[str, Any]:
    assumed, design, (low, high, error) = evidence.assumed, evidence.design, found.figures
    fields = {
        "n": len(design.lengths),
        "H": evidence.x[0],
        "low": np.round(low, 6),
        "high": np.round(high, 6),
    }
    fields |= {"standard_error": error, "sigma": 0, "drift": 0, "fit_p_value": p_value}
    fields |= MODELS[assumed.model].fields(
        evidence.x, assumed, design, found.deviation, found.coefficient
    )
    if assumed.noise is not None:
        fitted = (
            design.scale[0]
            * found.deviation
            * math.sqrt(likelihood.noise_ratio(found.x, assumed, design)[0])
        )
        fields["noise"] = fitted if assumed.noise == "fit" else assumed.noise
    return {
        name: float(value) if isinstance(value, np.floating) else value
        for name, value in fields.items()
    }


def _other_periodograms(series: Series, scale: Array) -> Array:
    steps = series.other_steps()
    return (
        likelihood.periodogram((steps - steps.mean(axis=1, keepdims=True)) / scale[:, None])
        + 1e-300
    )


def _least_leaking(periodograms: Array, design: Design) -> Array:
    """Where a series wanders, the jump from its end to its start adds power, unless a line is taken off."""
    steps = design.steps
    joined = likelihood.periodogram(
        steps - np.outer(steps[:, -1] - steps[:, 0], np.linspace(0, 1, steps.shape[1]))
    )
    is_less = np.log(joined + 1e-300).sum(axis=1) < np.log(periodograms + 1e-300).sum(axis=1)
    return np.where(is_less[:, None], joined, periodograms)
