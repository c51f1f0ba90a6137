"""The times and the given values of a request for paths, and whether its method can take them.

Times are requested in one of two ways: as a list in `times`, or as a number of evenly spaced
`points` from `start` to T. Points that do not begin at 0 are called a window.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fbmserve.inputs.parameters import OUT_OF_RANGE
from fbmserve.limits import Limits
from fbmserve.messages import Message, Name, Part, Remedy, Setting
from fbmserve.numerics import Array
from fbmserve.numerics.processes import PROCESSES
from fbmserve.numerics.processes.definition import Pairs
from fbmserve.numerics.sampling import exact
from fbmserve.numerics.sampling.times import ROUNDING, even_times, steps_before, window
from fbmserve.refusal import FbmError
from fbmserve.tasks.paths import remedies
from fbmserve.tasks.paths.methods import EXACT, METHODS
from fbmserve.tasks.paths.request import PathsRequest

# The least time above 0, as a share of T. The variance of a smaller one could underflow.
_MIN_SHARE_OF_HORIZON = 1e-100


@dataclass(frozen=True)
class Size:
    """What is known of a request's times before they are made."""

    is_streamed: bool
    resident_times: int  # at most this many will be in memory


def checked_size(request: PathsRequest, limits: Limits) -> Size:
    """Refuse times that are contradictory or too many, without making them."""
    _require_span(request, limits)
    if request.has("times") and not request.times:
        leave_out = Remedy(times=None).worded("leave ", Name("times"), " out")
        message = Message(
            Name("times"), " must be at least one number from 0 to T. Add one, or ", leave_out, "."
        )
        raise FbmError("times", message)

    is_single = len(request.H) == 1 and not request.correlation
    coordinates = (request.dimensions or 1) if is_single else 2  # any number above 1 will do
    has_conditions = request.given or PROCESSES[request.process].fixed_values
    is_plain_grid = not (request.times or request.start or has_conditions)
    if exact.can_stream(request.points, is_sequential(request), coordinates, is_plain_grid):
        return Size(is_streamed=True, resident_times=0)

    _require_few_points(request, limits)
    # A long window may be sampled as the end of a grid from 0. The sequential recipe never does so,
    # but correlated coordinates with different H fall back to the recipe of method=grid.
    earlier_steps = 0
    if not is_sequential(request) or request.correlation:
        earlier_steps = steps_before(request.start, request.T, request.points)
    resident_times = max(len(request.times), request.points + earlier_steps)
    return Size(is_streamed=False, resident_times=resident_times)


def _require_span(request: PathsRequest, limits: Limits) -> None:
    # Only a method that takes negative times may end at one, and then not for a bridge.
    takes_any_end = (
        METHODS[request.method].time_range and not PROCESSES[request.process].fixed_values
    )
    if request.T <= 0 and not takes_any_end:
        raise request.not_allowed("T", f"{float(request.T):g}", OUT_OF_RANGE, limits)
    if request.has("times"):
        for name in ("points", "start"):
            request.refuse_beside(name, "times")
    elif request.start >= request.T:
        raise FbmError(
            "start",
            f"The points run from start to T, but start is {float(request.start):g} and T is "
            f"{float(request.T):g}. Use a smaller start, or a larger T.",
        )


def _require_few_points(request: PathsRequest, limits: Limits) -> None:
    """Refuse more points than the method can hold. A list of times was limited as it was read."""
    method = METHODS[request.method]
    most = getattr(limits, method.most_times)
    if request.times or request.points <= most:
        return
    fault = Message(f"{request.points} times are over the limit of {most} for ", method.title, ".")
    streamed = Message(
        f"{limits.longest_path} for one coordinate of ",
        Setting(process="fbm"),
        " without ",
        Name("start"),
        " or ",
        Name("given"),
    )
    if method is EXACT:
        advice = Message("Use fewer. The limit is ", streamed)
    else:
        advice = Message(
            "Use fewer, or ",
            remedies.choose(request, method=EXACT.name),
            f", which takes up to {getattr(limits, EXACT.most_times)} points, and ",
            streamed,
        )
    raise FbmError("points", Message(fault, " ", advice, "."))


def is_sequential(request: PathsRequest) -> bool:
    """Return whether the method gives this process one normal for each time, in their order."""
    return METHODS[request.method].is_sequential and PROCESSES[request.process].is_fbm


def window_start(request: PathsRequest) -> Fraction | None:
    """Return the start of a window, or None if the times are not one.

    For a method that has one path for all times, points from 0 count as a window too, so that a
    time is the same float in all of its requests.
    """
    has_one_path = METHODS[request.method].time_range is not None
    if request.start or (has_one_path and not request.has("times")):
        return request.start
    return None


def requested(request: PathsRequest, limits: Limits) -> Array:
    """Return the requested times, in the caller's order."""
    if request.has("times"):
        return _in_range(request, "times", np.array(request.times), limits)
    start = window_start(request)
    if start is None:
        return even_times(request.points, float(request.T))
    _in_range(request, "start", np.array([float(start)]), limits)
    _in_range(request, "T", np.array([float(request.T)]), limits)
    times = window(start, request.T, request.points)
    return _in_range(request, "points", times, limits, str(request.points))


def given(request: PathsRequest, coordinates: int, limits: Limits) -> list[Pairs]:
    """Return the given pairs of a time and a value, for each coordinate.

    Each row of the parameter is a time, and then one value for all coordinates or one for each.
    """
    rows = request.given
    if not rows:
        return [()] * coordinates
    _require_few_given(request, limits)

    as_written = [":".join(f"{number:g}" for number in row) for row in rows]
    for row, text in zip(rows, as_written, strict=True):
        if len(row) - 1 not in (1, coordinates):
            raise FbmError(
                "given",
                Message(
                    Setting(given=text),
                    f" has {len(row) - 1} values for {count_of_coordinates(coordinates)}. "
                    "Give each time with one value, or one for each coordinate. In a file, those are the "
                    "columns.",
                ),
            )

    times = np.array([row[0] for row in rows])
    checked_times = _in_range(request, "given", times, limits, as_written).tolist()
    pairs = []
    for coordinate in range(coordinates):
        values = [row[1] if len(row) == 2 else row[1 + coordinate] for row in rows]
        pairs.append(tuple(zip(checked_times, values, strict=True)))
    return pairs


def _require_few_given(request: PathsRequest, limits: Limits) -> None:
    method = METHODS[request.method]
    exact_method = remedies.choose(request, method=EXACT.name)
    if not method.most_given:
        raise FbmError(
            "given",
            Message(
                method.title,
                " takes no given values. ",
                Remedy(given=None).worded("Leave them out"),
                ", or use ",
                exact_method,
                ".",
            ),
        )
    most = getattr(limits, method.most_given)
    if len(request.given) > most:
        raise FbmError(
            "given",
            Message(
                f"{len(request.given)} given values are over the limit of {most} for ",
                method.title,
                ". Give fewer, or use ",
                exact_method,
                f", which takes {limits.max_given}.",
            ),
        )


def count_of_coordinates(count: int) -> str:
    """Return "1 coordinate" or "3 coordinates", for a message."""
    return "1 coordinate" if count == 1 else f"{count} coordinates"


def _in_range(
    request: PathsRequest, name: str, times: Array, limits: Limits, as_written: list[str] | str = ""
) -> Array:
    """Return the times if the method takes them all, and otherwise refuse the first wrong one.

    `name` is the parameter that they came from. `as_written` is what the caller sent for it: a text
    for each time, or one for all. A time that passes T only by rounding is returned as T.
    """
    time_range = METHODS[request.method].time_range
    T = float(request.T)
    if time_range:
        sizes = np.abs(times)
        is_wrong = (sizes > time_range[1]) | ((sizes > 0) & (sizes < time_range[0]))
    else:
        is_inside = (times >= 0) & (times <= T * (1 + ROUNDING))
        is_wrong = ~is_inside | ((times > 0) & (times < _MIN_SHARE_OF_HORIZON * T))

    if is_wrong.any():
        place = int(is_wrong.argmax())
        text = as_written[place] if isinstance(as_written, list) else as_written
        reason = _why_wrong(request, times[place])
        raise request.not_allowed(name, text or f"{times[place]:.15g}", reason, limits)
    return times if time_range else np.minimum(times, T)


def _why_wrong(request: PathsRequest, time: float) -> Part:
    time_range = METHODS[request.method].time_range
    T = float(request.T)
    if time_range:
        least, most = (f"2^{math.log2(size):g}" for size in time_range)
        accepted = f"0 and times from {least} to {most} in size"
        return Message(Setting(method=request.method), f" takes {accepted}, not {time:g}")
    if 0 < time <= T:
        return f"a time below {_MIN_SHARE_OF_HORIZON:g} of T cannot be told from 0"
    return f"the time {time:g} lies outside [0, T], and T is {T:g}"
