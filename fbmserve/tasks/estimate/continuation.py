"""The request for paths that continue a series."""

from typing import Any

import numpy as np

from fbmserve.formats import Format
from fbmserve.limits import Limits
from fbmserve.numerics.estimation.series import Series
from fbmserve.numerics.sampling.times import even_times
from fbmserve.refusal import FbmError
from fbmserve.tasks.estimate.request import EstimateRequest

OF_LOGARITHMS = "The continuation is of the logarithms. Take the exponential of its paths."
_CONTINUED_STEPS = 1024


def require_possible(asked: EstimateRequest, format: Format) -> None:
    if format.name != "json":
        asked.refuse("continuation", "only JSON holds it. Leave it out, or use format=json")
    reasons = {
        "noise": (asked.noise, "a path would take the noisy values as true"),
        "exposure": (asked.exposure, "a path takes given values at instants, and these are means"),
        "season": (asked.season, "a path has no season"),
        "pool": (asked.pool, "a pool is no single series"),
        "model=arfima": (
            asked.model == "arfima",
            "noise, which samples that model, takes no given values",
        ),
    }
    for name, reason in ((name, reason) for name, (is_set, reason) in reasons.items() if is_set):
        raise FbmError(
            "continuation",
            f"There is no continuation with {name}: {reason}. Leave one of them out.",
        )


def request(series: Series, row: int, fields: dict[str, Any], limits: Limits) -> dict[str, Any]:
    """The last steps that have no missing increment among them, from time 0, and half as long again."""
    joined = series.count - int(
        np.flatnonzero(np.r_[True, series.starts[1:] != series.ends[:-1]])[-1]
    )
    known = max(
        min(joined, _CONTINUED_STEPS, limits.max_given, limits.max_uneven_times * 2 // 3), 1
    )
    more, is_path = max(known // 2, 1), series.kind == "path"
    values = (
        series.values[row, -known - 1 :]
        if is_path
        else np.r_[0, series.values[row, -known:].cumsum()]
    )
    unit = float(np.mean(series.ends - series.starts))
    if series.even:
        times = even_times(known + more + 1, float(f"{(known + more) * unit:.14g}"))
    else:
        times = np.r_[0, series.ends[-known:] - series.starts[-known]]
        times = np.r_[times, times[-1] + unit * np.arange(1, more + 1)]
    is_ou = "rate" in fields
    return {
        **{
            name: fields[name]
            for name in (("H", "sigma", "rate", "mean") if is_ou else ("H", "sigma", "drift"))
        },
        **({"process": "ou"} if is_ou else {}),
        "x0": float(values[0]),
        "method": "grid",
        "output": series.kind,
        "T": float(times[-1]),
        **({"points": len(times)} if series.even else {"times": times.tolist()}),
        "given": [
            f"{time!r}:{value!r}"
            for time, value in zip(times[1:].tolist(), values[1:].tolist(), strict=False)
        ],
    }
