"""The request for paths that continue a series: its estimates, with its last steps as given values."""

from typing import Any

import numpy as np

from fbmserve.formats import Format
from fbmserve.limits import Limits
from fbmserve.messages import Message, Remedy, Setting
from fbmserve.numerics import Array
from fbmserve.numerics.estimation.series import Series
from fbmserve.numerics.sampling.times import even_times
from fbmserve.refusal import FbmError
from fbmserve.tasks.estimate.request import EstimateRequest, obstacle_to_continuation

OF_LOGARITHMS = Message(
    "The continuation describes the logarithms of the values. Take the exponential of its paths."
)

# Conditioning on more steps than this would be slow, and would hardly change the paths.
_MAX_GIVEN_STEPS = 1024


def require_possible(request: EstimateRequest, format: Format) -> None:
    """Refuse a request for continuations that cannot be made, or that the format cannot hold."""
    if format.name != "json":
        advice = Message("Leave it out, or use ", Setting(format="json"))
        request.refuse("continuation", "only JSON holds it. ", advice)

    obstacle = obstacle_to_continuation(vars(request))
    if obstacle:
        subject, reason = obstacle
        advice = Remedy(continuation=None).worded("Leave one of them out.")
        message = Message("There is no continuation with ", subject, f": {reason}. ", advice)
        raise FbmError("continuation", message)


def request(series: Series, row: int, fields: dict[str, Any], limits: Limits) -> dict[str, Any]:
    """Return the parameters of paths that repeat the end of a series, and then go on half as long.

    The paths start at time 0. `fields` is the estimate for this row of the series.
    """
    # A missing increment leaves the later levels unknown, so only the steps after the last one serve.
    breaks = np.flatnonzero(series.starts[1:] != series.ends[:-1])
    unbroken_steps = series.step_count - (int(breaks[-1]) + 1 if len(breaks) else 0)
    # The given times are two thirds of all times, which have a limit of their own.
    most_steps = min(_MAX_GIVEN_STEPS, limits.max_given, limits.max_uneven_times * 2 // 3)
    given_steps = max(min(unbroken_steps, most_steps), 1)

    if series.kind == "path":
        values = series.values[row, -given_steps - 1 :]
    else:
        values = np.concatenate([[0], series.values[row, -given_steps:].cumsum()])
    times = _times(series, given_steps, new_steps=max(given_steps // 2, 1))

    parameters = {"H": fields["H"], "sigma": fields["sigma"]}
    if "rate" in fields:
        parameters |= {"rate": fields["rate"], "mean": fields["mean"], "process": "ou"}
    else:
        parameters["drift"] = fields["drift"]
    parameters |= {
        "x0": float(values[0]),
        "method": "grid",
        "output": series.kind,
        "T": float(times[-1]),
    }
    if series.is_even:
        parameters["points"] = len(times)
    else:
        parameters["times"] = times.tolist()

    given = zip(times[1 : given_steps + 1].tolist(), values[1:].tolist(), strict=True)
    parameters["given"] = [f"{time!r}:{value!r}" for time, value in given]
    return parameters


def _times(series: Series, given_steps: int, new_steps: int) -> Array:
    """Return the times from 0 of the last steps of a series, and of new steps of its mean length."""
    mean_step = float(np.mean(series.ends - series.starts))
    if series.is_even:
        # Rounding to 14 digits gives the horizon that a person would type, such as 3 for 2.9999...
        step_count = given_steps + new_steps
        return even_times(step_count + 1, float(f"{step_count * mean_step:.14g}"))

    given_times = series.ends[-given_steps:] - series.starts[-given_steps]
    new_times = given_times[-1] + mean_step * np.arange(1, new_steps + 1)
    return np.concatenate([[0], given_times, new_times])
