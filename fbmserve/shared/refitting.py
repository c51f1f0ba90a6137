"""How an estimate gets the curves of its picture after the call that made it has returned.

Computing the curves would slow down every call, although few estimates are ever drawn. So the estimates of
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
        The fields of all estimates if they are of windows, since those are drawn together.
    """

    def __init__(
        self, answer: Mapping[str, Any], refit: Callable[[], Sequence[EstimateFields]]
    ) -> None:
        """`answer` has the fields of the call's JSON. `refit` returns its estimates with their curves."""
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
            _remember(self, sum(estimate["n"] for estimate in estimates))

    def curves(self, place: int, estimate: EstimateFields) -> Mapping[str, Any]:
        """Return the curves of the estimate that has this place among the call's results."""
        if self._refitted is None:
            refit = self._refit
            if refit is None:
                raise ValueError(
                    "This estimate no longer has its data, because it was pickled or because much "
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


def _is_same_fit(first: EstimateFields, second: EstimateFields) -> bool:
    """Return whether two estimates agree, up to the rounding in which two servers may differ."""
    return all(
        math.isclose(first[name], second[name], rel_tol=1e-5) for name in ("n", "H", "sigma")
    )


class _RecentCall(NamedTuple):
    call: "weakref.ref[EstimateCall]"
    values_before: int  # the values of all earlier calls in this process
    values_after: int  # the same, together with the values of this call


_recent_calls: deque[_RecentCall] = deque()


def _remember(call: EstimateCall, value_count: int) -> None:
    """Add a call to the recent ones, and make the oldest forget their data if there is too much.

    This takes no lock, which a fork could leave locked. Threads that race can only miscount a little.
    """
    values_before = 0
    with suppress(IndexError):
        values_before = _recent_calls[-1].values_after
    values_after = values_before + max(value_count, _MIN_VALUES_PER_CALL)

    with suppress(IndexError):
        while values_after - _recent_calls[0].values_before > _MAX_REMEMBERED_VALUES:
            oldest = _recent_calls.popleft().call()
            if oldest is not None:
                oldest.forget_data()
    _recent_calls.append(_RecentCall(weakref.ref(call), values_before, values_after))
