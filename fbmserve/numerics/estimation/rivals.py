"""Other assumptions that explain a series far better. Quick tests tell whether they are worth fitting."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation import likelihood, search
from fbmserve.numerics.estimation.evidence import Evidence
from fbmserve.numerics.estimation.likelihood import Powers
from fbmserve.numerics.estimation.models import MODELS
from fbmserve.numerics.estimation.series import Assumptions

MAX_ORDER = 3  # of either filter
_SUSPICIOUS = 2.9  # deviations
_FAR_BETTER = 4.4  # in log likelihood: for one more parameter, once in 300 times by chance
_MOST_POOLED = 2**15  # steps that are refitted


@dataclass(frozen=True, order=True)
class Cause:
    gain: float  # in log likelihood, if it is allowed for
    text: str


def better_model(evidence: Evidence, suspect: bool) -> Cause | None:
    if evidence.assumed == Assumptions() and not (
        evidence.is_pool or suspect or _looks_off(evidence)
    ):
        return None
    fitter, causes = Fitter(evidence), []
    for change, cause, handicap in _candidates(evidence):
        H, gain = fitter.compare(replace(evidence.assumed, **change))
        if gain > _FAR_BETTER + max(handicap - 2, 0):
            asked = "&".join(f"{name}={value}" for name, value in change.items())
            causes.append(
                Cause(
                    gain - handicap,
                    f"{cause} That fits far better, and gives H = {H:.2f}: use {asked}.",
                )
            )
    return max(causes, default=None)


def rounding(evidence: Evidence) -> Cause | None:
    """No spectrum of one series shows such small noise, but the values do."""
    design, assumed = evidence.design, evidence.assumed
    if assumed.noise is not None or "noise" in MODELS[assumed.model].lacks:
        return None
    changes = np.abs(
        np.concatenate([np.diff(each.values[0, :5000]) for each in evidence.tracks[:500]])
    )
    spread = float(np.std(design.steps) * design.scale[0])
    tick = float(changes[changes > 1e-6 * spread].min(initial=np.inf))
    if (
        not 0.15 * spread < tick < np.inf
        or np.abs(changes / tick - np.rint(changes / tick)).max() > 1e-3
    ):
        return None
    fitter, noise = Fitter(evidence), float(f"{tick / math.sqrt(12):.3g}")
    H, gain = fitter.compare(replace(assumed, noise=noise))
    if gain < -_FAR_BETTER or abs(H - fitter.x[0]) < 0.4 * evidence.standard_error:
        return None
    cause = f"The values are rounded to multiples of {tick:.6g}, which acts as noise."
    return Cause(
        gain + 2 * _FAR_BETTER, f"{cause} Allowing for that gives H = {H:.2f}: use noise={noise:g}."
    )


class Fitter:
    """By Whittle's likelihood, which is quick. A pool needs the exact one."""

    def __init__(self, evidence: Evidence) -> None:
        self.design, self.powers = evidence.design, None
        if evidence.is_pool:
            enough = (
                np.searchsorted(np.cumsum([each.count for each in evidence.tracks]), _MOST_POOLED)
                + 1
            )
            self.design = evidence.design.of(evidence.tracks[:enough], evidence.assumed.drift)
        else:
            self.powers = Powers.of((evidence.ratios * evidence.fitted)[None], evidence.n)
        self.x, self.fit = self._best(evidence.assumed, evidence.x)

    def compare(self, assumed: Assumptions) -> tuple[float, float]:
        """Its H, and its gain in log likelihood."""
        x, fit = self._best(assumed)
        gain = float(fit.log_likelihood[0] - self.fit.log_likelihood[0])
        if fit.by_track is not None and self.fit.by_track is not None and gain > 0:
            gain /= search.overdispersion(fit.by_track - self.fit.by_track, 2 * gain)
        return float(x[0]), gain

    def _best(
        self, assumed: Assumptions, start: Array | None = None
    ) -> tuple[Array, likelihood.Fit]:
        design, parameters = self.design, likelihood.parameters(assumed, self.design)
        fit = (
            likelihood.whittle(assumed, design, self.powers)
            if self.powers
            else likelihood.exact(assumed, design)
        )
        count = len(design.lengths)
        x, _ = (
            search.maximum(fit, parameters, count)
            if start is None
            else search.climb(fit, parameters, count, start)
        )
        return x, fit(x)


def _candidates(evidence: Evidence) -> Iterator[tuple[dict[str, Any], str, float]]:
    """Each with a handicap in log likelihood, so that of two that fit alike the plainer cause is named."""
    assumed, design = evidence.assumed, evidence.design
    is_path, lacks = design.kind == "path", MODELS[assumed.model].lacks
    if assumed.noise is None and "noise" not in lacks:
        yield (
            {"noise": "fit"},
            "The values seem to have noise on top, as from measuring or rounding.",
            1,
        )
    if not assumed.exposure and "exposure" not in lacks:
        yield (
            {"exposure": 1},
            "Each value seems to be a mean over its step, as from a camera or a monthly mean.",
            2 * (not is_path),
        )
    if evidence.is_pool:
        return
    if assumed.model == "fbm" and is_path and assumed.drift is None:
        yield {"model": "ou"}, "The series seems to return to a mean.", 1
    is_regular = np.mean(np.abs(design.lengths / design.tick - 1) < 0.1) > 0.8
    if assumed.model != "ou" and is_regular and not (assumed.noise or assumed.exposure):
        model = {} if assumed.model == "arfima" else {"model": "arfima"}
        if model and evidence.x[0] > 0.9:
            yield dict(model), "The series wanders more than fBm's steps can.", 3
        for name, handicap in (("ar_order", 2 + 3 * is_path), ("ma_order", 3 + 3 * is_path)):
            if (order := getattr(assumed, name) + 1) <= MAX_ORDER and not (
                model and name == "ma_order"
            ):
                yield (
                    model | {name: order},
                    "The series seems to have short memory, which is taken for long.",
                    handicap,
                )


def _looks_off(evidence: Evidence) -> bool:
    """Score tests for noise or its lack, for short memory, and for a return to the mean."""
    sines = np.sin(evidence.omega / 2) ** 2
    noise = (sines if evidence.design.kind == "path" else 1) / evidence.fitted
    returns = (-1 / (1 + sines / rate**2) for rate in (0.1, 15 / evidence.n))
    scores = [_score(evidence, direction) for direction in (noise, sines, *returns)]
    return max(abs(scores[0]), abs(scores[1]), *scores[2:]) > _SUSPICIOUS


def _score(evidence: Evidence, direction: Array) -> float:
    """In deviations, for a change of the spectrum's logarithm. What another scale or H could do is no evidence."""
    direction, change = direction - direction.mean(), evidence.change - evidence.change.mean()
    direction -= change * (direction @ change) / (change @ change)
    if (size := float(np.linalg.norm(direction))) < 1e-6:
        return 0.0
    # A few low frequencies may carry the score, so it is skewed. A cube root makes it normal (Wilson and Hilferty).
    score = float(direction @ evidence.ratios / evidence.ratios.mean()) / size
    skew = 2 * float((direction * direction) @ direction) / size**3
    return (
        score
        if abs(skew) < 0.01
        else float(6 / skew * (np.cbrt(1 + skew * score / 2) - 1) + skew / 6)
    )
