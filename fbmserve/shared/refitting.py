"""How an estimate gets the curves of its picture after the call that made it has returned.

The curves are the periodogram and the mean square displacement, each with its fit. Computing them
would slow down every call, although few estimates are ever drawn. So the estimates of
a call remember its request, and the first `plot` sends that again with `curves=true`.

A remembered request keeps its data alive. A loop that simulates, estimates and collects the results would
then fill the memory, so only the most recent calls keep their data.
"""

import math
import weakref
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from .arguments import Upload, Value
from .summary import EstimateFields

# The most recent calls keep at most this many values, which take 128 MiB. The latest always keeps its own.
_MAX_REMEMBERED_VALUES = 2**24
# A call counts as at least this many values, for the memory of the request itself.
_MIN_VALUES_PER_CALL = 2**9

_ADVICE = "Call estimate again with curves=True, and draw its result."


class EstimateCall:
    """What the estimates of one call have in common.

    Attributes
    ----------
    confidence
        The confidence level of their intervals.
    time_unit
        The unit of their times, if the data had dates or durations.
    windows
        If the call had `window`, the fields of all its estimates. Their picture shows H over time, so it
        needs the neighbouring windows, and no curves.
    """

    def __init__(
        self, answer: Mapping[str, Any], data: Value, refit: Callable[[], Sequence[EstimateFields]]
    ) -> None:
        """Take the fields of the call's JSON, its data, and a function that repeats it with curves."""
        self.confidence: float = answer["confidence"]
        self.time_unit: str | None = answer.get("time_unit")
        self.windows: Sequence[EstimateFields] = ()
        self._refit: Callable[[], Sequence[EstimateFields]] | None = None
        self._refitted: Sequence[EstimateFields] | None = None

        estimates = answer["estimates"]
        if "start" in estimates[0]:
            self.windows = estimates
        elif "curves" not in estimates[0]:
            self._refit = refit
            step_count = sum(estimate["n"] for estimate in estimates)
            _remember(self, max(step_count, _cell_count(data)))

    def curves(self, place: int, estimate: EstimateFields) -> Mapping[str, Any]:
        """Return the curves of the estimate that has this place among the call's results."""
        if self._refitted is None:
            refit = self._refit
            if refit is None:
                raise ValueError(
                    "This estimate no longer has its data, because it was pickled or copied, or because much "
                    f"other data has been estimated since. {_ADVICE}"
                )
            self._refitted = refit()
            self.forget_data()

        if place >= len(self._refitted) or not _is_same_fit(self._refitted[place], estimate):
            raise ValueError(f"The data has changed since this estimate was made. {_ADVICE}")
        curves: Mapping[str, Any] = self._refitted[place]["curves"]
        return curves

    def forget_data(self) -> None:
        self._refit = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the data out of a pickle, and with it any client and its key."""
        return vars(self) | {"_refit": None, "_refitted": None}


def _cell_count(data: Value) -> int:
    """Return the size of an array or a data frame, which may have far more than was estimated."""
    source = data.source if isinstance(data, Upload) else data
    return math.prod(getattr(source, "shape", ()))


def _is_same_fit(first: EstimateFields, second: EstimateFields) -> bool:
    """Return whether two estimates agree, up to the rounding in which two servers may differ."""
    return all(
        math.isclose(first[name], second[name], rel_tol=1e-5) for name in ("n", "H", "sigma")
    )


class _RecentCall(NamedTuple):
    """A call, with its span in a running count of all values that this process has estimated."""

    call: "weakref.ref[EstimateCall]"
    span: range


_recent_calls: deque[_RecentCall] = deque()


def _remember(call: EstimateCall, value_count: int) -> None:
    """Add a call to the recent ones, and make the oldest forget their data if there is too much.

    This takes no lock, which a fork could leave locked. Threads that race can only miscount a little.
    """
    with suppress(IndexError):  # only a race with another thread can empty the queue under us
        start = _recent_calls[-1].span.stop if _recent_calls else 0
        span = range(start, start + max(value_count, _MIN_VALUES_PER_CALL))
        while _recent_calls and span.stop - _recent_calls[0].span.start > _MAX_REMEMBERED_VALUES:
            oldest = _recent_calls.popleft().call()
            if oldest is not None:
                oldest.forget_data()
        _recent_calls.append(_RecentCall(weakref.ref(call), span))
