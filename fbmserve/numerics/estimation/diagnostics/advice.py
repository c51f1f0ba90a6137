"""Choose the warning that explains a series best, and the remedy that goes with it.

A warning that quotes an H has tried its remedy: the series was fitted as the changed request would
fit it. Remedies that change the values themselves, such as `omit`, quote no H.

Advice does not go in a circle, because almost every remedy moves one way: it adds a parameter, a
term or a value to omit, or it narrows the scales. `omit` also removes `scales`, but its gaps keep
those from being advised again. `kind.py` explains why the kind does not go back and forth.
"""

from collections.abc import Sequence

from fbmserve.messages import Changes, Message, Name, Part, Remedy, Setting
from fbmserve.numerics import Array
from fbmserve.numerics.estimation import cost, fitting
from fbmserve.numerics.estimation.diagnostics import causes, edges
from fbmserve.numerics.estimation.diagnostics.causes import Finding
from fbmserve.numerics.estimation.diagnostics.evidence import Evidence
from fbmserve.numerics.estimation.diagnostics.long_scales import LongScaleCheck
from fbmserve.numerics.estimation.diagnostics.spectral_fit import SpectralFit
from fbmserve.numerics.estimation.series import Scales

_DISAGREEMENT = (
    "The long scales of the series give another H than its short scales. Smoothing, a filter or a "
    "slow instrument would do that."
)
_REVERTING_OR_SMOOTHED = Message(
    "The path is smoother at short scales than at long ones. Either it returns to a mean, or it has "
    "been smoothed. Both fit about equally well, but they give very different values of H. If it "
    "returns to a mean, use ",
    Setting(model="ou"),
    ". If it was smoothed, use ",
    Name("scales"),
    " to fit only the periods that are several times as long as the smoothing.",
)
_ADVICE_FOR_UNEVEN = (
    " Its long scales can be fitted alone if you send a part of it that has no gaps."
)


def warnings_for(
    evidence: Evidence, row: int, findings: Sequence[Finding], long_scales: LongScaleCheck
) -> list[Message]:
    """Return the warnings about the cause of one row's faults. `findings` has the best first.

    The best finding decides, unless the long scales disagree and it does not explain why.
    """
    disagrees = long_scales.disagrees[row] and not evidence.design.is_pool
    if not disagrees or (findings and _explains_disagreement(findings[0])):
        return _named_warnings(evidence, findings)
    return _general_warnings(evidence, row, findings, long_scales)


def _explains_disagreement(finding: Finding) -> bool:
    """Return whether allowing for a cause should end the disagreement of the long scales."""
    # An ar term only approximates smoothing, while `scales` avoids it.
    if finding.cause is causes.SMOOTHED_PATH:
        return False
    # A fault in the values, such as an outlier, must be mended before the spectrum can be judged.
    if finding.refitted is None:
        return True
    # Some model always fits better than a wrong one, so it must also fit well.
    return _is_adequate(finding.refitted())


def _general_warnings(
    evidence: Evidence, row: int, findings: Sequence[Finding], long_scales: LongScaleCheck
) -> list[Message]:
    """Return the warnings for a row whose long scales disagree for no known reason."""
    if long_scales.is_slow_swing(row):
        return [Message(causes.SLOW_SWING_DESCRIPTION)]
    if not evidence.design.is_even:  # which rules out `scales`
        return [*_named_warnings(evidence, findings), Message(_DISAGREEMENT, _ADVICE_FOR_UNEVEN)]

    warning, is_credible = _scales_warning(evidence, row, long_scales.proposal(row))
    # If the long scales are no fBm either, the best finding is at least a step in the right direction.
    if findings and not is_credible:
        return _named_warnings(evidence, findings)
    return [warning]


def _may_be_reverting_or_smoothed(findings: Sequence[Finding]) -> bool:
    """Return whether mean reversion ranks first, but has no clear lead over smoothing."""
    gains = {finding.cause: finding.gain for finding in findings}
    if findings[0].cause is not causes.MEAN_REVERSION or causes.SMOOTHED_PATH not in gains:
        return False
    return gains[causes.MEAN_REVERSION] - gains[causes.SMOOTHED_PATH] < causes.CLEAR_LEAD


def _named_warnings(evidence: Evidence, findings: Sequence[Finding]) -> list[Message]:
    """Return the warning for the best of the findings, if there are any."""
    if not findings:
        return []
    if _may_be_reverting_or_smoothed(findings):
        return [_REVERTING_OR_SMOOTHED]
    best, *others = findings
    warnings = [_warning(evidence, best)]
    # The other kind wins a close contest, but a model that fits still better deserves a mention.
    # For ARFIMA that would be a term which merely undoes the wrong kind.
    if best.cause is causes.WRONG_KIND and evidence.assumed.model != "arfima":
        better_models = [other for other in others if other.refitted and other.gain > best.gain]
        warnings += [_warning(evidence, other) for other in better_models[:1]]
    return warnings


def is_worth_reporting(evidence: Evidence, finding: Finding) -> bool:
    """Return whether a finding is significant, and the request can take its changes if it has any."""
    if not finding.is_significant:
        return False
    # What is wrong with the values is worth saying even if they cannot be omitted.
    if not finding.changes or "omit" in finding.changes:
        return True
    return evidence.remedy(finding.row, finding.changes) is not None


def _is_adequate(fit: SpectralFit) -> bool:
    """Return whether the fit of one series passes the general checks."""
    if fit.p_values[0] < causes.FALSE_ALARM_RATE or edges.warnings_at(fit.model, fit.points[0]):
        return False
    return not LongScaleCheck(fit).disagrees[0]


def _warning(evidence: Evidence, finding: Finding) -> Message:
    """Return the warning for a finding, with its remedy if it has one."""
    remedy = evidence.remedy(finding.row, finding.changes) if finding.changes else None
    if remedy is None:
        return Message(finding.description)
    if finding.condition:
        return Message(finding.description, f" {finding.condition}, use ", remedy, ".")
    point = _try_out(evidence, finding.row, finding.changes)
    return _with_promise(finding.description, "Allowing for that gives", point, remedy)


def _scales_warning(evidence: Evidence, row: int, scales: Scales) -> tuple[Message, bool]:
    """Return the warning that proposes these scales, and whether their fit is clear of all edges."""
    changes = {"scales": scales}
    remedy = evidence.remedy(row, changes)
    point = _try_out(evidence, row, changes)
    assert remedy is not None
    assert point is not None  # Whittle's likelihood is quick at any length
    is_credible = not edges.warnings_at(evidence.changed_model(row, changes), point)
    lead = f"The periods of {scales.shortest} steps and more give"
    return _with_promise(_DISAGREEMENT, lead, point, remedy), is_credible


def _try_out(evidence: Evidence, row: int, changes: Changes) -> Array | None:
    """Return the point that one row gets with other assumptions, or None if that takes too long."""
    model = evidence.changed_model(row, changes)
    tracks = [track.select([row]) for track in evidence.tracks]
    is_exact = not fitting.route_for(model).uses_whittle
    if is_exact and cost.microseconds(tracks, model.assumed) > evidence.source.trial_microseconds:
        return None
    return fitting.best_point(model, evidence.confidence)


def _with_promise(description: Part, lead: str, point: Array | None, remedy: Remedy) -> Message:
    if point is None:
        return Message(description, " Use ", remedy, ".")
    return Message(description, f" {lead} H = {point[0]:.2f}: use ", remedy, ".")
