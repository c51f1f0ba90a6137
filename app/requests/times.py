"""The times of a request for paths, and whether its method can take them."""

from fractions import Fraction

import numpy as np

from app.requests.fields import OUT_OF_RANGE
from app.requests.models.paths import PathsRequest
from app.responses.problems import invalid
from fbmserve.numerics import Array
from fbmserve.numerics.paths import grid, levels, multiscale
from fbmserve.numerics.paths.batch import Batch
from fbmserve.numerics.paths.equation import Pairs
from fbmserve.numerics.paths.model import ROUNDING, even_times, window
from fbmserve.numerics.paths.processes import GRID, MULTISCALE
from fbmserve.settings import Limits

# A path is computed whole, so its normals are bounded: by this many for each of max_points.
_MAX_NORMALS_PER_POINT = 8
_MIN_UNIT_TIME = 1e-100  # so that no variance underflows
_MAX_TIMES_BY_GIVEN = 2**24  # multiscale holds the covariance of each time with each given one


def require_span(asked: PathsRequest, limits: Limits) -> None:
    if asked.T <= 0 and (asked.method != MULTISCALE or asked.process == "bridge"):
        raise asked.not_allowed("T", f"{float(asked.T):g}", OUT_OF_RANGE, limits)
    if asked.has("times"):
        for name in ("points", "start"):
            asked.refuse(name, "times takes its place. Leave one of them out")
    elif asked.start >= asked.T:
        fault = f"The points run from start to T, but start is {float(asked.start):g} and T is {float(asked.T):g}."
        raise invalid("start", f"{fault} Use a smaller start, or a larger T.")


def start(asked: PathsRequest) -> Fraction | None:
    """That of a window of points. None for a list of times, and for the grid from 0 of the other methods."""
    return asked.start if asked.start or (asked.method == MULTISCALE and not asked.has("times")) else None


def require_few(asked: PathsRequest, limits: Limits) -> int:
    """Returns how many times there are."""
    if asked.has("times"):
        if not asked.times:
            raise invalid("times", "times must be at least one number from 0 to T. Add one, or leave times out.")
        return len(asked.times)
    if asked.points > (most := asked.most("times", {"method": asked.method}, limits)):
        whose = "method=multiscale" if asked.method == MULTISCALE else "a polynomial"
        raise invalid(
            "points",
            f"{asked.points} times are over the limit of {most} for {whose}. "
            f"Use fewer, or method=grid, which takes up to {limits.max_points} points.",
        )
    return asked.points


def requested(asked: PathsRequest, limits: Limits) -> Array:
    if asked.has("times"):
        return _in_range(asked, "times", np.array(asked.times), limits)
    if (first := start(asked)) is None:
        return even_times(asked.points, float(asked.T))
    _in_range(asked, "start", np.array([float(first)]), limits)
    _in_range(asked, "T", np.array([float(asked.T)]), limits)
    return _in_range(asked, "points", window(first, asked.T, asked.points), limits, str(asked.points))


def given(asked: PathsRequest, limits: Limits) -> Pairs:
    if not asked.given:
        return ()
    if asked.method not in (GRID, MULTISCALE) and len(asked.given) > (most := limits.max_polynomial_given):
        fault = f"{len(asked.given)} given values are over the limit of {most} for a polynomial."
        raise invalid("given", f"{fault} Give fewer, or use method=grid, which takes {limits.max_given}.")
    written = [f"{time:g}:{value:g}" for time, value in asked.given]
    times = _in_range(asked, "given", np.array([time for time, _ in asked.given]), limits, written)
    return tuple(zip(times.tolist(), (value for _, value in asked.given), strict=True))


def _in_range(asked: PathsRequest, name: str, times: Array, limits: Limits, written: list[str] | str = "") -> Array:
    """`written` is what the caller sent for each time, or for all."""
    sizes, end, anywhere = np.abs(times), float(asked.T), asked.method == MULTISCALE
    if anywhere:
        wrong = (sizes > levels.LARGEST) | ((sizes > 0) & (sizes < levels.SMALLEST))
    else:
        wrong = ~((times >= 0) & (times <= end * (1 + ROUNDING))) | ((times > 0) & (times < _MIN_UNIT_TIME * end))
    for place in np.flatnonzero(wrong)[:1]:
        time = times[place]
        if anywhere:
            reason = f"method=multiscale takes 0 and times from 2^-60 to 2^60 in size, not {time:g}"
        elif 0 < time <= end:
            reason = f"a time below {_MIN_UNIT_TIME:g} of T cannot be told from 0"
        else:
            reason = f"the time {time:g} lies outside [0, T], and T is {end:g}"
        text = written[place] if isinstance(written, list) else written or f"{time:.15g}"
        raise asked.not_allowed(name, text, reason, limits)
    return times if anywhere else np.minimum(times, end)


def require_multiscale_work(asked: PathsRequest, times: int, dimensions: int, limits: Limits) -> None:
    if times * len(asked.given) > _MAX_TIMES_BY_GIVEN:
        raise invalid(
            "given",
            f"With {len(asked.given)} given values, method=multiscale takes at most "
            f"{_MAX_TIMES_BY_GIVEN // len(asked.given)} times. Ask for fewer at a time: the path stays the same.",
        )
    each, most = dimensions * (times + len(asked.given) + multiscale.SHARED), limits.max_multiscale_values
    if asked.paths * each > most:
        fewer = f"at most {most // each} paths at a time, and go on with first" if each <= most else "fewer times"
        raise invalid(
            "paths" if each <= most else "times" if asked.times else "points",
            f"{asked.paths} paths of {dimensions * times} values are over the limit of {most} for method=multiscale, "
            f"where each coordinate counts {multiscale.SHARED} more, and its given values. Ask for {fewer}.",
        )


def grid_fault(batch: Batch, nodes: grid.Nodes, limits: Limits) -> str | None:
    """Why method=grid cannot take these times, if it cannot."""
    model, law = batch.model, batch.model.definition.law
    these = f"{'With those of given, these' if model.given else 'These'} {nodes.steps} times"
    copies = len(batch.models) if batch.is_coupled else len(batch.distinct)
    if nodes.even and law.even:
        # Different H each hold their own spectrum, and correlated ones one for each pair.
        most = limits.max_points // (copies**2 if batch.is_coupled else copies)
        most = min(most, limits.max_points * _MAX_NORMALS_PER_POINT // (len(batch.models) * law.even_normals))
        fault = f"{these} are too many: this process, with these coordinates, takes at most {most} steps. Use fewer."
        return fault if nodes.steps > most else None
    if nodes.steps <= (most := limits.max_uneven_times // copies):
        return None
    if not law.even:
        return f"{these} are too many: process={model.process} takes at most {most} after 0. Use fewer."
    even = "a start that is a whole number of steps" if model.start else "points"
    other = " Or use method=multiscale, which takes any times." if model.offers(MULTISCALE) else ""
    return (
        f"{these} are not evenly spaced from 0, and method=grid takes at most {most} such times. Use fewer, "
        f"or use {even}, with any given values at those points.{other}"
    )
