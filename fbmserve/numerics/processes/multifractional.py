"""The exact law of multifractional Brownian motion, whose H varies in time."""

from collections.abc import Container
from fractions import Fraction

import numpy as np

from fbmserve.numerics import BAND, Array
from fbmserve.numerics.gaussian.schemes import StepCovariance
from fbmserve.numerics.matrices.operator import require_scale
from fbmserve.numerics.processes.covariances import covariance
from fbmserve.numerics.processes.definition import DRIFT, SIGMA, X0, Option, Options, Process
from fbmserve.numerics.processes.fbm import coherence
from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import FbmError

# A step whose variance is below this share of its value's is mostly rounding, since values are sampled directly.
_RESOLUTION = 1e-12
_JUMP = 4  # deviations


def local_hurst(H: float, options: Options, times: Array) -> Array:
    knots = np.array([(0.0, H), *options["hurst_at"]])
    return np.asarray(np.interp(times, knots[:, 0], knots[:, 1]))


def steps(H: float, options: Options, times: Array) -> StepCovariance:
    """Its steps have no form of their own, so each value is one step, and the last is forgotten at once."""
    local, unit = local_hurst(H, options, times[1:]), times[1:] / times[-1]
    matrix = np.zeros((len(unit), len(unit)))
    for first in range(0, len(unit), BAND):
        checkpoint()
        rows, columns = (slice(first, first + BAND), None), slice(first + BAND)
        R = covariance((local[rows] + local[columns]) / 2, unit[rows], unit[columns])
        matrix[rows[0], columns] = coherence(local[rows], local[columns]) * R
    return StepCovariance(matrix, times[-1] ** local, np.zeros(len(unit)))


def _require(options: Options, horizon: Fraction, sent: Container[str]) -> None:
    later = dict(options["hurst_at"])
    if len(later) < len(options["hurst_at"]):
        raise FbmError(
            "hurst_at", "hurst_at has two values of H for one time. Give each time once."
        )
    require_scale(horizon, 2 * Fraction(max(later.values(), default=0)) + 1)


def _warnings(H: float, options: Options, times: Array) -> tuple[str, ...]:
    local = local_hurst(H, options, times[1:])
    if jump := _jump(local, times[1:]):
        return (jump,)
    if not (count := np.count_nonzero((np.diff(times) / times[1:]) ** (2 * local) < _RESOLUTION)):
        return ()
    fault = f"{count} of the steps are too short for this H, and are partly rounding. The values have the right law."
    return (f"{fault} Use points=1025 without times or given.",)


def _jump(local: Array, times: Array) -> str | None:
    """A change of H rescales the whole past, and so moves the path by far more than a step may."""
    if len(times) < 2:
        return None
    # In units of the later time of each step.
    before, after, ratio = local[:-1], local[1:], times[:-1] / times[1:]
    with np.errstate(all="ignore"):
        scale = times[1:] ** (before - after)
        cross = coherence(before, after) * covariance((before + after) / 2, ratio, np.ones(1))
        variance = 1 + scale**2 * ratio ** (2 * before) - 2 * scale * cross
        usual = np.maximum((1 - ratio) ** (2 * after), scale**2 * (1 - ratio) ** (2 * before))
        sizes = np.sqrt(np.where((before != after) & (variance > _RESOLUTION), variance / usual, 0))
    if not sizes[worst := int(np.nan_to_num(sizes).argmax())] > _JUMP:
        return None
    return (
        f"H changes so quickly that the path jumps: the step to t = {times[worst + 1]:.6g} has {sizes[worst]:.3g} "
        "times the deviation that its H gives. That is the law of this process. Spread the change in hurst_at over "
        "more time, or for a switch of regime join the increments of two paths of fbm."
    )


_HURST_AT = Option(
    "hurst_at",
    (),
    "Later values of H, as pairs time:H. H is linear between them, and then constant.",
    example="1:0.2",
)
PROCESS = Process(
    "multifractional", (_HURST_AT, X0, DRIFT, SIGMA), steps, require=_require, warnings=_warnings
)
