"""Steps that are too large to be Gaussian: single wrong values, a jump, or heavy tails.

A wrong value among increments makes one large step. In a path it makes two of opposite sign, unless
it is the first or the last value. A single large step within a path is a jump of its level.
"""

import math
from collections.abc import Iterator

import numpy as np

from fbmserve.messages import Message, Name
from fbmserve.numerics import Array
from fbmserve.numerics.estimation.diagnostics import causes
from fbmserve.numerics.estimation.diagnostics.causes import Finding
from fbmserve.numerics.estimation.diagnostics.evidence import Evidence, rows_where
from fbmserve.numerics.estimation.series import Design

# For the robust standard deviation, steps are capped at this many times their median size, which is
# 3.4 standard deviations. That median is taken from at most this many steps.
_CAP_IN_MEDIANS = 5
_MAX_STEPS_FOR_MEDIAN = 10_000
# In a pool, each step is measured against the other steps of its track, together with this many
# steps of the pool's average size. Its scale then has about this many degrees of freedom.
_PRIOR_STEPS = 8
_FREEDOM_IN_POOL = 15
# A step is undone by a neighbour that goes back by at least this share of it.
_UNDOING_SHARE = 0.5
# More large steps than this are heavy tails. In a path, though, a step that is undone at once can
# only be a wrong value, and up to the second number of those are named.
_MAX_LARGE_STEPS = 4
_MAX_WRONG_VALUES = 12
# With scales, large steps matter only if they add this share to the spectrum there.
_NOTICEABLE_SHARE = 0.1


def large_steps(evidence: Evidence) -> Iterator[Finding]:
    """Yield a finding for each row whose largest step is beyond what chance allows."""
    from scipy.special import stdtrit

    steps = _standardised_steps(evidence)
    if steps is None:
        return
    n = steps.shape[1]
    sizes = np.abs(steps)
    sample = sizes[:, :: n // _MAX_STEPS_FOR_MEDIAN + 1]
    middle = sample.shape[1] // 2
    medians = np.partition(sample, middle, axis=1)[:, middle, None]
    capped = np.minimum(sizes, np.where(medians > 0, _CAP_IN_MEDIANS * medians, np.inf))
    standard_deviations = np.sqrt(np.vecdot(capped, capped) / n)

    # Dependent steps tell less about their scale, so only half of them count as degrees of freedom.
    freedom = min(n / 2, _FREEDOM_IN_POOL) if evidence.design.is_pool else n / 2
    limit = -stdtrit(freedom, causes.FALSE_ALARM_RATE / (2 * n))
    for row in rows_where(sizes.max(axis=1) > limit * standard_deviations):
        large = sizes[row, sizes[row] > limit * standard_deviations[row]]
        if not evidence.assumed.scales or _disturb_the_scales(evidence, row, large):
            yield _finding(evidence, row, steps[row] / standard_deviations[row], limit)


def _disturb_the_scales(evidence: Evidence, row: int, large: Array) -> bool:
    """Return whether large steps add a noticeable share to the spectrum within the fitted scales."""
    spectral = evidence.spectral
    lowest_power = (
        spectral.fitted[row, spectral.in_scales].min() * evidence.solutions[row].scale ** 2
    )
    return bool(large @ large / spectral.n > _NOTICEABLE_SHARE * lowest_power)


def _standardised_steps(evidence: Evidence) -> Array | None:
    """Return (rows, n) steps that should all have the same variance, or None if there are none."""
    design = evidence.design
    assumed = evidence.assumed
    # A long series has no innovations, and its steps themselves must do unless they have a season.
    has_innovations = evidence.innovations is not None
    if assumed.season or (assumed.model != "fbm" and has_innovations):
        # These models explain a part of each step, so only what they leave can be judged.
        if evidence.innovations is None or design.is_pool:
            return None
        [innovations] = evidence.innovations
        missing = design.step_count - len(innovations)
        # A filter takes its first steps as given. With gaps it skips others, which cannot be placed.
        if missing > 0 and not design.is_even:
            return None
        return np.pad(innovations, (missing, 0))[None]
    if design.is_even:
        return design.steps

    noise_variance = evidence.model.noise_ratios(evidence.spectral.points)[0]
    if design.kind == "path":  # a step has the noise of two values
        noise_variance *= 2
    steps = design.steps[0] / np.sqrt(design.lengths ** (2 * evidence.hursts[0]) + noise_variance)
    if design.is_pool:  # whose tracks may differ in scale
        tracks = design.track_numbers
        other_squares = np.bincount(tracks, steps**2)[tracks] - steps**2
        other_count = np.bincount(tracks)[tracks] - 1
        prior_squares = _PRIOR_STEPS * np.mean(steps**2)
        steps = steps / np.sqrt((other_squares + prior_squares) / (other_count + _PRIOR_STEPS))
    return np.asarray(steps[None])


def _finding(evidence: Evidence, row: int, steps: Array, limit: float) -> Finding:
    """Return the finding for steps in standard deviations, of which some exceed the limit."""
    design = evidence.design
    n = len(steps)
    large = np.flatnonzero(np.abs(steps) > limit)
    large = large[np.argsort(-np.abs(steps[large]))]
    # The gain is that of giving each large step a mean of its own, less log n for choosing it.
    remaining_share = max(1 - float(steps[large] @ steps[large] / (steps @ steps)), 1e-9)
    gain = -n / 2 * math.log(remaining_share) - len(large) * math.log(n)

    # Each wrong value accounts for at most two large steps, so more need not be looked at.
    blamed = [_wrong_value(design, steps, step) for step in large[: 2 * _MAX_WRONG_VALUES + 1]]
    wrong_values = list(dict.fromkeys(position for position in blamed if position is not None))
    worst_position = _end_of(design, int(large[0])) if blamed[0] is None else blamed[0]
    worst_place = evidence.place(row, worst_position).description
    size = f"{abs(steps[large[0]]):.0f} standard deviations"

    are_all_explained = None not in blamed and len(wrong_values) <= _MAX_WRONG_VALUES
    if len(large) > _MAX_LARGE_STEPS and not (design.kind == "path" and are_all_explained):
        description = Message(
            f"{len(large)} steps are far out, up to {size} at {worst_place}. If their values are "
            "wrong, leave them out with ",
            Name("missing"),
            " or ",
            Name("omit"),
            ". If they are right, the interval is too narrow.",
        )
        return Finding(row, causes.HEAVY_TAILS, gain, description)
    if blamed[0] is None:
        jump = f"The level jumps by {size} at {worst_place}. Estimate the two sides separately."
        return Finding(row, causes.JUMP, gain, jump)

    changes = {"omit": [evidence.place(row, position).cell for position in wrong_values]}
    if len(wrong_values) == 1:
        one_value = f"The value at {worst_place} is {size} off."
        return Finding(row, causes.OUTLIER, gain, one_value, changes, "If it is wrong")
    several = f"{len(wrong_values)} values are far off, by up to {size} at {worst_place}."
    return Finding(row, causes.OUTLIER, gain, several, changes, "If they are wrong")


def _wrong_value(design: Design, steps: Array, step: int) -> int | None:
    """Return the position of the value that explains a large step, or None if it is a jump."""
    end = _end_of(design, step)
    if design.kind != "path":
        return end

    starts_track = np.isinf(design.gaps[step])
    ends_track = step == len(steps) - 1 or np.isinf(design.gaps[step + 1])
    undone_before = 0.0 if starts_track else -steps[step - 1] / steps[step]
    undone_after = 0.0 if ends_track else -steps[step + 1] / steps[step]
    if max(undone_before, undone_after) > _UNDOING_SHARE:
        return end if undone_after > undone_before else end - 1
    if starts_track:
        return end - 1
    return end if ends_track else None


def _end_of(design: Design, step: int) -> int:
    """Return the position of the value with which a step ends."""
    if design.kind != "path":
        return int(step)
    # Each track of a path has one value more than it has steps.
    return int(step + design.track_numbers[step] + 1)
