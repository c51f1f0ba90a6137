"""The memory and the time that an estimate will take, so that a server can plan for it or refuse it.

The figures were measured, and rounded up. `python -m benchmarks reservations` checks the memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from fbmserve.numerics import FLOAT_BYTES
from fbmserve.numerics.estimation import fitting
from fbmserve.numerics.estimation.fitting import Route, Search
from fbmserve.numerics.estimation.series import Assumptions, Series
from fbmserve.numerics.gaussian.circulant import fft_scratch_bytes

# Memory, in floats. Each value has copies in its design, its periodogram and its diagnostics.
_FLOATS_PER_VALUE = 18
# Each step has its times and its frequency.
_FLOATS_PER_STEP = 4
# The general algorithm adds the band of the covariance, and more copies of each regressor than the even one.
_FLOATS_PER_GENERAL_STEP = 40
_FLOATS_PER_GENERAL_REGRESSOR_VALUE = 8
_FLOATS_PER_EVEN_REGRESSOR_VALUE = 4
# The diagnostics try out a season by the exact likelihood, unless the series is so long that this is slow.
_FLOATS_PER_TRIAL_STEP = 16
_MAX_STEPS_WITH_TRIAL = 2**19
# Each series has its likelihood curve, and each fit has tables of modes.
_FLOATS_PER_SERIES = 2**13
_FIXED_FLOATS = 2**20


@dataclass(frozen=True)
class _EvaluationTime:
    """The microseconds of one evaluation of a likelihood on a slow core.

    Each phase of a season is a regressor, and adds `per_step_and_phase` to the time of each step.
    """

    fixed: float
    per_step: float = 0.0
    per_step_and_phase: float = 0.0


_EVEN_EVALUATION = _EvaluationTime(fixed=30, per_step=0.06, per_step_and_phase=0.015)
_GENERAL_EVALUATION = _EvaluationTime(fixed=500, per_step=2.0, per_step_and_phase=0.07)
_WHITTLE_EVALUATION = _EvaluationTime(fixed=30)
# A search makes about this many evaluations. A joint one makes them for each parameter.
_EVALUATIONS_FOR_SHORT_SERIES = 24
_EVALUATIONS_FOR_LONG_SERIES = 36
_EVALUATIONS_PER_PARAMETER = 100
# Where series share their factors, each adds this share of the time of the first.
_SHARE_OF_FURTHER_SERIES = 0.1
# The diagnostics of one series take a fixed time, and a time for each step.
_DIAGNOSTICS = (200, 0.5)


def memory_bytes(tracks: Sequence[Series], assumed: Assumptions) -> int:
    """Return a bound on the memory that estimating these tracks adds."""
    n = sum(track.step_count for track in tracks)
    rows = len(tracks[0].values)
    floats = (
        _FIXED_FLOATS + _FLOATS_PER_STEP * n + rows * (_FLOATS_PER_VALUE * n + _FLOATS_PER_SERIES)
    )

    regressors = (assumed.season or 0) + assumed.ma_order + int(assumed.trend)
    if _route(tracks, assumed).uses_whittle:
        if n <= _MAX_STEPS_WITH_TRIAL:
            floats += _FLOATS_PER_TRIAL_STEP * n
    elif _uses_even_algorithm(tracks, assumed):
        floats += n * (_FLOATS_PER_TRIAL_STEP + _FLOATS_PER_EVEN_REGRESSOR_VALUE * regressors)
    else:
        floats += n * (_FLOATS_PER_GENERAL_STEP + _FLOATS_PER_GENERAL_REGRESSOR_VALUE * regressors)
    return FLOAT_BYTES * floats + fft_scratch_bytes(n, padded=False)


def microseconds(tracks: Sequence[Series], assumed: Assumptions) -> float:
    """Return roughly how long estimating these tracks takes on a slow core."""
    n = sum(track.step_count for track in tracks)
    rows = len(tracks[0].values)
    route = _route(tracks, assumed)

    if route.uses_whittle:
        evaluation = _WHITTLE_EVALUATION
    elif _uses_even_algorithm(tracks, assumed):
        evaluation = _EVEN_EVALUATION
    else:
        evaluation = _GENERAL_EVALUATION
    time_per_step = evaluation.per_step + (assumed.season or 0) * evaluation.per_step_and_phase
    evaluation_time = evaluation.fixed + n * time_per_step

    if route.search is Search.ALL_PARAMETERS:
        parameters = 1 + bool(assumed.noise) + (assumed.model == "ou")
        parameters += assumed.ar_order + assumed.ma_order
        evaluations = float(rows * _EVALUATIONS_PER_PARAMETER * parameters)
    elif route.search is Search.WHOLE_RANGE:
        evaluations = _EVALUATIONS_FOR_SHORT_SERIES * (1 + _SHARE_OF_FURTHER_SERIES * (rows - 1))
    else:
        evaluations = rows * _EVALUATIONS_FOR_LONG_SERIES

    fixed_diagnostics, diagnostics_per_step = _DIAGNOSTICS
    return evaluations * evaluation_time + rows * (fixed_diagnostics + n * diagnostics_per_step)


def _uses_even_algorithm(tracks: Sequence[Series], assumed: Assumptions) -> bool:
    """Return whether an exact likelihood would be that for even series, and not the general one."""
    return len(tracks) == 1 and tracks[0].is_even and assumed.ma_order == 0


def _route(tracks: Sequence[Series], assumed: Assumptions) -> Route:
    is_pool = len(tracks) > 1
    step_count = sum(track.step_count for track in tracks)
    return fitting.choose_route(assumed, step_count, tracks[0].is_even and not is_pool, is_pool)
