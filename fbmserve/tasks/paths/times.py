"""The times of a request for paths, and whether its method can take them."""

import math
from fractions import Fraction

import numpy as np

from fbmserve.inputs.parameters import OUT_OF_RANGE
from fbmserve.limits import Limits
from fbmserve.numerics import Array
from fbmserve.numerics.gaussian.stationary import SHORT
from fbmserve.numerics.processes import PROCESSES
from fbmserve.numerics.processes.definition import Pairs
from fbmserve.numerics.sampling.times import ROUNDING, even_times, window
from fbmserve.refusal import FbmError
from fbmserve.tasks.paths.methods import EXACT, METHODS
from fbmserve.tasks.paths.request import PathsRequest

_MIN_UNIT_TIME = 1e-100  # so that no variance underflows


def require_span(asked: PathsRequest, limits: Limits) -> None:
    if asked.T <= 0 and (not METHODS[asked.method].reach or PROCESSES[asked.process].pins):
        raise asked.not_allowed("T", f"{float(asked.T):g}", OUT_OF_RANGE, limits)
    if asked.has("times"):
        for name in ("points", "start"):
            asked.refuse(name, "times takes its place. Leave one of them out")
    elif asked.start >= asked.T:
        fault = f"The points run from start to T, but start is {float(asked.start):g} and T is {float(asked.T):g}."
        raise FbmError("start", f"{fault} Use a smaller start, or a larger T.")


def start(asked: PathsRequest) -> Fraction | None:
    """That of a window of points. None for a list of times, and for the grid from 0 of the other methods."""
    return (
        asked.start
        if asked.start or (METHODS[asked.method].reach and not asked.has("times"))
        else None
    )


def is_sequential(asked: PathsRequest) -> bool:
    is_coupled = len(set(asked.H)) > 1 and any(
        abs(entry) for entry in _off_diagonal(asked.correlation)
    )
    return METHODS[asked.method].sequential and PROCESSES[asked.process].is_fbm and not is_coupled


def _off_diagonal(entries: list[float]) -> list[float]:
    side = math.isqrt(len(entries))
    return [entry for place, entry in enumerate(entries) if side == 1 or place % (side + 1)]


def is_streamed(asked: PathsRequest) -> bool:
    """Whether its paths can be of any length, since nothing depends on later times."""
    has_more = asked.times or asked.start or asked.given or PROCESSES[asked.process].pins
    is_single = (asked.dimensions or 1) == len(asked.H) == 1 and not asked.correlation
    return asked.points > SHORT + 1 and is_sequential(asked) and is_single and not has_more


def require_few(asked: PathsRequest, limits: Limits) -> None:
    if asked.has("times") and not asked.times:
        raise FbmError(
            "times", "times must be at least one number from 0 to T. Add one, or leave times out."
        )
    most = asked.most("times", {"method": asked.method}, limits)
    if not asked.times and asked.points > most and not is_streamed(asked):
        raise FbmError(
            "points",
            f"{asked.points} times are over the limit of {most} for {METHODS[asked.method].title}. "
            f"Use fewer, or method={EXACT.name}, which takes up to {getattr(limits, EXACT.most_times)} points, and "
            f"{limits.longest_path} for one coordinate of process=fbm without start or given.",
        )


def requested(asked: PathsRequest, limits: Limits) -> Array | int:
    if is_streamed(asked):
        return asked.points
    if asked.has("times"):
        return _in_range(asked, "times", np.array(asked.times), limits)
    if (first := start(asked)) is None:
        return even_times(asked.points, float(asked.T))
    _in_range(asked, "start", np.array([float(first)]), limits)
    _in_range(asked, "T", np.array([float(asked.T)]), limits)
    return _in_range(
        asked, "points", window(first, asked.T, asked.points), limits, str(asked.points)
    )


def given(asked: PathsRequest, dimensions: int, limits: Limits) -> list[Pairs]:
    """For each coordinate."""
    if not asked.given:
        return [()] * dimensions
    if not (method := METHODS[asked.method]).most_given:
        raise FbmError(
            "given",
            f"{method.title} takes no given values. Leave them out, or use method={EXACT.name}.",
        )
    if len(asked.given) > (most := getattr(limits, method.most_given)):
        fault = f"{len(asked.given)} given values are over the limit of {most} for {method.title}."
        raise FbmError(
            "given",
            f"{fault} Give fewer, or use method={EXACT.name}, which takes {limits.max_given}.",
        )
    written = [":".join(f"{number:g}" for number in row) for row in asked.given]
    for text in (text for text in written if text.count(":") not in (1, dimensions)):
        fault = f"given={text} has {text.count(':')} values for {dimensions} coordinate{'s' * (dimensions > 1)}."
        remedy = "Give a time with one value, or one for each coordinate. In a file, those are the columns."
        raise FbmError("given", f"{fault} {remedy}")
    times = _in_range(
        asked, "given", np.array([row[0] for row in asked.given]), limits, written
    ).tolist()
    columns = (
        [row[1 + place % (len(row) - 1)] for row in asked.given] for place in range(dimensions)
    )
    return [tuple(zip(times, values, strict=True)) for values in columns]


def _in_range(
    asked: PathsRequest, name: str, times: Array, limits: Limits, written: list[str] | str = ""
) -> Array:
    """`written` is what the caller sent for each time, or for all."""
    sizes, end, reach = np.abs(times), float(asked.T), METHODS[asked.method].reach
    if reach:
        wrong = (sizes > reach[1]) | ((sizes > 0) & (sizes < reach[0]))
    else:
        wrong = ~((times >= 0) & (times <= end * (1 + ROUNDING))) | (
            (times > 0) & (times < _MIN_UNIT_TIME * end)
        )
    for place in np.flatnonzero(wrong)[:1]:
        time = times[place]
        if reach:
            least, most = (f"2^{math.log2(size):g}" for size in reach)
            reason = f"method={asked.method} takes 0 and times from {least} to {most} in size, not {time:g}"
        elif 0 < time <= end:
            reason = f"a time below {_MIN_UNIT_TIME:g} of T cannot be told from 0"
        else:
            reason = f"the time {time:g} lies outside [0, T], and T is {end:g}"
        text = written[place] if isinstance(written, list) else written or f"{time:.15g}"
        raise asked.not_allowed(name, text, reason, limits)
    return times if reach else np.minimum(times, end)
