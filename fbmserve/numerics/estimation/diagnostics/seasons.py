"""A season, or a slow swing: one frequency has far more power than the fitted spectrum allows."""

import math
from collections.abc import Iterator

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation import spectra
from fbmserve.numerics.estimation.diagnostics import causes
from fbmserve.numerics.estimation.diagnostics.causes import Finding
from fbmserve.numerics.estimation.diagnostics.evidence import Evidence, rows_where
from fbmserve.numerics.estimation.series import MAX_SEASON, Design

# A season must repeat at least this often. A slower peak is a swing.
_MIN_CYCLES = 3
# Uneven innovations are put on a grid that has this many slots for each of them.
_SLOTS_PER_STEP = 8
# The peak may be any of this many harmonics of the season. Its true frequency may lie this far
# from the Fourier frequency, in cycles for the whole series.
_HARMONICS = 12
_FREQUENCY_OFFSETS = np.linspace(-0.7, 0.7, 15)
# Each phase of a season must raise twice the log likelihood by this much. Chance gives 1.
_PENALTY_PER_PHASE = 3


def peaks(evidence: Evidence) -> Iterator[Finding]:
    """Yield a finding for each row whose highest ratio fails Fisher's (1929) test."""
    if evidence.design.is_pool:
        return
    in_scales = evidence.spectral.in_scales
    ratios = _ratios_at_true_times(evidence)[:, in_scales]
    m = ratios.shape[1]
    tiny = np.finfo(float).tiny

    # The gain is minus the logarithm of the p-value, which is about m (1 - share)^(m - 1).
    shares = ratios.max(axis=1) / (ratios.sum(axis=1) + tiny)
    gains = -(m - 1) * np.log(np.maximum(1 - shares, tiny)) - math.log(m)
    for row in rows_where(gains > -math.log(causes.FALSE_ALARM_RATE)):
        cycles = in_scales.start + int(ratios[row].argmax()) + 1
        yield _finding(evidence, row, cycles, float(gains[row]))


def _ratios_at_true_times(evidence: Evidence) -> Array:
    """Return the ratios. Gaps would smear a peak, so uneven innovations keep their own times."""
    design = evidence.design
    ratios = evidence.spectral.ratios
    if design.is_even or evidence.spectral.n != design.step_count:
        return ratios
    assert evidence.innovations is not None
    slot_count = _SLOTS_PER_STEP * design.step_count
    slots = np.rint(design.ends / design.longest_track * slot_count).astype(int) % slot_count
    on_grid = np.bincount(slots, evidence.innovations[0], slot_count).astype(float)
    return spectra.periodogram(on_grid)[None, : ratios.shape[1]]


def _finding(evidence: Evidence, row: int, cycles: int, gain: float) -> Finding:
    """Return the finding for a peak that completes this many cycles within the series."""
    if cycles < _MIN_CYCLES:
        return Finding(row, causes.SLOW_SWING, gain, causes.SLOW_SWING_DESCRIPTION)

    design = evidence.design.row(row)
    period = _best_period(design, cycles, evidence.assumed.season)
    duration = design.longest_track / cycles if period is None else period * design.usual_step
    description = f"The series has a season with a period of about {duration * design.time_unit:.4g} units of time."
    if period is not None:
        # A new season must not replace the present one, or the advice could go back and forth.
        season = math.lcm(period, evidence.assumed.season or 1)
        if season <= min(MAX_SEASON, design.step_count // _MIN_CYCLES):
            return Finding(row, causes.SEASON, gain, description, {"season": season})
    return Finding(row, causes.CYCLE, gain, f"{description} Subtract it, and ask again.")


def _best_period(design: Design, cycles: int, present_season: int | None) -> int | None:
    """Return the whole number of steps whose phases best explain a peak, or None if none does."""
    steps = design.steps[0] / np.sqrt(design.lengths)
    positions = design.in_usual_steps(design.ends)
    duration = int(positions[-1])

    def merit(period: int) -> float:
        """Return twice the gain from a mean for each phase, less the penalty for those means."""
        phases = positions % period
        counts = np.maximum(np.bincount(phases), 1)
        explained = np.sum(np.bincount(phases, steps) ** 2 / counts)
        remaining_share = max(1 - explained / (steps @ steps), 1e-9)
        return -len(steps) * math.log(remaining_share) - _PENALTY_PER_PHASE * period

    periods_of_peak = duration / (cycles + _FREQUENCY_OFFSETS)
    multiples = np.outer(np.arange(1, _HARMONICS + 1), periods_of_peak)
    merits = {
        period: merit(period)
        for period in np.unique(np.rint(multiples).astype(int)).tolist()
        if 2 <= period <= min(duration // _MIN_CYCLES, MAX_SEASON)
        and (present_season or 1) % period != 0
    }
    best: int | None = max(merits, key=lambda period: merits[period], default=None)
    return best if best is not None and merits[best] >= 0 else None
