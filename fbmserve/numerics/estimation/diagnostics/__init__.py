"""When not to believe an estimate, and what to ask for instead.

`review` runs these tests on the `Evidence`, which holds one or more fitted series:

values         Filled gaps, rounding, and a spread that grows with the level.
outliers       Wrong values, jumps and heavy tails.
kind           Values of the other kind.
seasons        One frequency that stands out.
trends         A linear trend or a shift of the mean.
alternatives   Noise, averaging, mean reversion and short memory.
pools          Tracks that depend on each other.
long_scales    The general check, for causes that have no name.
edges          Parameters at the edge of their range.

The first seven report a `Finding` for each cause that they see. `causes` ranks those, and `advice`
turns the best one into a warning with a remedy.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fbmserve.messages import Message, Wording
from fbmserve.numerics.estimation.diagnostics import (
    advice,
    alternatives,
    causes,
    edges,
    kind,
    outliers,
    pools,
    seasons,
    trends,
    values,
)
from fbmserve.numerics.estimation.diagnostics.causes import Finding
from fbmserve.numerics.estimation.diagnostics.evidence import Evidence
from fbmserve.numerics.estimation.diagnostics.long_scales import LongScaleCheck

# The test of fit warns below this p-value.
_FIT_LEVEL = 0.005
# With fewer steps than this, the interval is wide and the tests are weak.
_FEW_STEPS = 100
# With more steps than this, an H at the upper edge is no accident.
_STEPS_FOR_TRUE_EDGE = 200

# The largest step of a design is 1. A fitted scale below this is made of rounding errors.
_SCALE_OF_ROUNDING_ERRORS = 1e-10

_NOTHING_LEFT = Message(
    "The season, the trend or the drift explains the series exactly. H was fitted to rounding "
    "errors, and means nothing."
)

_TESTS = (
    values.filled_gaps,
    pools.dependent_tracks,
    kind.wrong_kind,
    outliers.large_steps,
    values.rounding,
    seasons.peaks,
    values.needs_logarithms,
)

_SEE_THE_PICTURE = Wording(
    http="See how with format=png.",
    python="See how with the estimate's plot().",
    shell="See how with -o FILE.png.",
)


@dataclass(frozen=True)
class Verdict:
    """The p-value of one series' test of fit, and its warnings with the most important first."""

    p_value: float
    warnings: list[Message]


def review(evidence: Evidence) -> list[Verdict]:
    """Return the verdict on each row of the evidence."""
    p_values = evidence.spectral.p_values
    long_scales = LongScaleCheck(evidence.spectral)
    findings_by_row = _findings_by_row(evidence, long_scales)

    verdicts = []
    for row, row_findings in enumerate(findings_by_row):
        p_value = float(p_values[row])
        if evidence.solutions[row].scale < _SCALE_OF_ROUNDING_ERRORS:
            verdicts.append(Verdict(p_value, [_NOTHING_LEFT]))
            continue
        warnings = advice.warnings_for(evidence, row, row_findings, long_scales)
        warnings += edges.warnings_for(evidence.model, evidence.solutions[row])
        are_tracks_dependent = any(each.cause is causes.DEPENDENT_TRACKS for each in row_findings)
        if p_value < _FIT_LEVEL and not are_tracks_dependent:
            warnings.append(_poor_fit(evidence, p_value))
        if evidence.design.step_count < _FEW_STEPS:
            warnings.append(_few_steps(evidence.design.step_count))
        verdicts.append(Verdict(p_value, warnings))
    return verdicts


def _findings_by_row(evidence: Evidence, long_scales: LongScaleCheck) -> list[list[Finding]]:
    """Return the significant findings of each row, with the highest rank first."""
    fits_badly = (evidence.spectral.p_values < causes.FALSE_ALARM_RATE) | long_scales.disagrees
    if evidence.design.step_count > _STEPS_FOR_TRUE_EDGE:
        fits_badly |= evidence.hursts > 1 - edges.HURST_EDGE

    findings_by_row: list[list[Finding]] = [[] for _ in evidence.solutions]
    best_ranks = np.full(len(findings_by_row), -np.inf)

    def keep_significant(findings: Iterable[Finding]) -> None:
        for finding in findings:
            if advice.is_worth_reporting(evidence, finding):
                findings_by_row[finding.row].append(finding)
                best_ranks[finding.row] = max(best_ranks[finding.row], finding.rank)

    for test in _TESTS:
        keep_significant(test(evidence))
    keep_significant(alternatives.better_models(evidence, fits_badly))
    # These two come last, so that they can skip their slow part where they could not win.
    keep_significant(trends.trend(evidence, best_ranks))
    keep_significant(trends.shift(evidence, best_ranks))
    return [sorted(findings, key=lambda finding: -finding.rank) for findings in findings_by_row]


def _poor_fit(evidence: Evidence, p_value: float) -> Message:
    name = "fBm" if evidence.assumed.model == "fbm" else "this model"
    fault = f"The series does not look like {name}: the test of fit gives p = {p_value:.2g}. "
    return Message(fault, _SEE_THE_PICTURE)


def _few_steps(step_count: int) -> Message:
    return Message(
        f"{step_count} steps are too few to tell H well, or to test the fit. Use at least {_FEW_STEPS}."
    )
