"""Multifractional Brownian motion, whose Hurst exponent H(t) varies in time.

This is the process of Ayache, Cohen and Lévy Véhel. One white noise drives an fBm for every H, and
X(t) is the value at time t of the fBm with the exponent H(t). Its covariance is

    E X(s) X(t) = D(H(s), H(t)) R_H(s, t),     at H = (H(s) + H(t)) / 2,

where R_H is the covariance of fBm, and D is `fbm.coherence`. See "Processes" in
docs/mathematics.md.

H(t) starts at the request's H, is linear between the pairs of the option hurst_at, and is constant
after the last pair.

There is no formula here for the covariance of increments that avoids cancellation, so the values
are sampled directly. Very short increments are then partly rounding error, and a warning says so.
"""

from collections.abc import Container
from fractions import Fraction

import numpy as np

from fbmserve.messages import Message, Name, Remedy, Setting
from fbmserve.numerics import BAND, Array
from fbmserve.numerics.gaussian.schemes import StepCovariance
from fbmserve.numerics.matrices.operator import require_scale
from fbmserve.numerics.processes.covariances import covariance
from fbmserve.numerics.processes.definition import DRIFT, SIGMA, X0, Option, Options, Process
from fbmserve.numerics.processes.fbm import coherence
from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import FbmError

# An increment whose variance is below this share of its value's variance is spoilt by rounding.
_MIN_VARIANCE_SHARE = 1e-12
# An increment counts as a jump if its standard deviation is more than this many times that of an
# increment of fBm. The threshold is a matter of judgement, and affects only a warning.
_JUMP_RATIO = 4


def _local_hurst(H: float, options: Options, times: Array) -> Array:
    """Return H(t) at each time, where H(0) is `H`."""
    knots = np.array([(0.0, H), *options["hurst_at"]])
    return np.asarray(np.interp(times, knots[:, 0], knots[:, 1]))


def _step_covariance(H: float, options: Options, times: Array) -> StepCovariance:
    """Return the covariance of the values after time 0, as that of steps whose decay is 0.

    Each value is divided by T^H(t), where T is the last time. By self-similarity, that is the same
    as measuring time in units of T.
    """
    hursts = _local_hurst(H, options, times[1:])
    unit_times = times[1:] / times[-1]
    n = len(unit_times)

    matrix = np.zeros((n, n))
    for first in range(0, n, BAND):
        checkpoint()
        rows = slice(first, first + BAND)
        columns = slice(0, first + BAND)  # enough to cover the lower triangle
        row_hursts = hursts[rows, None]
        fbm_covariance = covariance(
            (row_hursts + hursts[columns]) / 2, unit_times[rows, None], unit_times[columns]
        )
        matrix[rows, columns] = coherence(row_hursts, hursts[columns]) * fbm_covariance

    return StepCovariance(matrix, scales=times[-1] ** hursts, decays=np.zeros(n))


def _require_valid_options(options: Options, horizon: Fraction, sent: Container[str]) -> None:
    hurst_by_time = dict(options["hurst_at"])
    if len(hurst_by_time) < len(options["hurst_at"]):
        raise FbmError(
            "hurst_at",
            Message(Name("hurst_at"), " has two values of H for one time. Give each time once."),
        )
    # The request's own H passes the same check, that T^(2H + 1) neither overflows nor underflows.
    largest_hurst = Fraction(max(hurst_by_time.values(), default=0))
    require_scale(horizon, 2 * largest_hurst + 1)


def _warnings(H: float, options: Options, times: Array) -> tuple[Message, ...]:
    """Return a warning about a jump, or failing that about rounding, or none."""
    hursts = _local_hurst(H, options, times[1:])
    warning = _jump_warning(hursts, times[1:]) or _rounding_warning(hursts, times)
    return (warning,) if warning else ()


def _rounding_warning(hursts: Array, times: Array) -> Message | None:
    """Return a warning if some increments are too short. `hursts` holds H at the end of each."""
    variance_shares = (np.diff(times) / times[1:]) ** (2 * hursts)
    count = np.count_nonzero(variance_shares < _MIN_VARIANCE_SHARE)
    if not count:
        return None
    even_times = Remedy(points=1025, times=None, start=None, given=None).worded(
        Setting(points=1025), " without ", Name("times"), ", ", Name("start"), " or ", Name("given")
    )
    return Message(
        f"{count} of the steps are too short for this H, and consist partly of rounding errors. "
        "The values have the right distribution. Use ",
        even_times,
        ".",
    )


def _jump_warning(hursts: Array, times: Array) -> Message | None:
    """Return a warning if H changes so quickly between these positive times that the path jumps.

    A change of H gives new weights to all the white noise, and not only to that of the latest step.
    It can therefore move the path by far more than an increment of fBm would.
    """
    if len(times) < 2:
        return None
    ratios = _jump_ratios(hursts, times)
    worst = int(np.nan_to_num(ratios).argmax())
    if ratios[worst] > _JUMP_RATIO:
        return Message(
            f"H changes so quickly that the path jumps: the step to t = {times[worst + 1]:.6g} has "
            f"{ratios[worst]:.3g} times the standard deviation that its H gives. Such jumps are "
            "a true property of this process. Spread the change in ",
            Name("hurst_at"),
            " over more time, or for a switch of regime join the increments of two paths of fbm.",
        )
    return None


def _jump_ratios(hursts: Array, times: Array) -> Array:
    """Return the standard deviation of each increment, divided by that of an increment of fBm.

    The fBm has the H of the start or of the end, whichever gives the larger increment. The result
    is 0 where H does not change, or where the increment is lost in rounding. It may be NaN where
    the scales overflow.
    """
    # For the increment from s to t, time is in units of t, and values are in units of t^H(t). So
    # X(t) has the variance 1, and X(s) is `scale` times the value of an fBm at the time `start`.
    H_s = hursts[:-1]
    H_t = hursts[1:]
    start = times[:-1] / times[1:]
    with np.errstate(all="ignore"):
        scale = times[1:] ** (H_s - H_t)
        cross = coherence(H_s, H_t) * covariance((H_s + H_t) / 2, start, np.ones(1))
        variance = 1 + scale**2 * start ** (2 * H_s) - 2 * scale * cross

        length = 1 - start
        fbm_variance = np.maximum(length ** (2 * H_t), scale**2 * length ** (2 * H_s))
        can_jump = (H_s != H_t) & (variance > _MIN_VARIANCE_SHARE)
        return np.sqrt(np.where(can_jump, variance / fbm_variance, 0))


_HURST_AT = Option(
    "hurst_at",
    (),
    "The values of H after time 0, as pairs time:H. H is linear between them, and constant after "
    "the last.",
    example="1:0.2",
)
PROCESS = Process(
    name="multifractional",
    options=(_HURST_AT, X0, DRIFT, SIGMA),
    steps=_step_covariance,
    require=_require_valid_options,
    warnings=_warnings,
)
