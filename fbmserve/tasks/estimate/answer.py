"""Estimates as an answer: its fields, table, notes and picture, and the requests that continue the series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fbmserve.formats import pictures, text
from fbmserve.formats.answer import Answer
from fbmserve.formats.records import table_answer
from fbmserve.limits import Limits
from fbmserve.numerics.estimation.estimate import Estimate, Spectrum
from fbmserve.numerics.estimation.series import Series
from fbmserve.numerics.sampling.times import even_times
from fbmserve.refusal import shown

MAX_PICTURED = 6
_CONTINUED_STEPS = 1024


@dataclass(frozen=True)
class Result:
    column: str | int
    group: str | int | None
    estimate: Estimate
    spectrum: Spectrum | None  # for a picture
    continuation: dict[str, Any] | None


def estimates_answer(fields: dict[str, Any], results: Sequence[Result]) -> Answer:
    figures = [{name: x for name, x in vars(each.estimate).items() if name != "warnings"} for each in results]
    rows = [
        {
            "column": each.column,
            **({} if each.group is None else {"group": each.group}),
            **vars(each.estimate),
            **({"continuation": each.continuation} if each.continuation else {}),
        }
        for each in results
    ]
    lines: list[list[Any]] = [["column", *figures[0], "warnings", *["group"] * (results[0].group is not None)]]
    lines += [
        [each.column, *row.values(), " ".join(each.estimate.warnings), *[each.group] * (each.group is not None)]
        for each, row in zip(results, figures, strict=True)
    ]
    return replace(
        table_answer("estimates", {**fields, "estimates": rows}, figures),
        identity=None,
        table=lambda answer: (text.cells([line]) for line in lines),
        draw=lambda answer, figure: _draw(figure, results, fields["confidence"], fields["time_unit"]),
        notes=_notes(results),
        warnings=tuple(
            f"Column {shown(each.column)}: " * (len(results) > 1) + text
            for each in results
            for text in each.estimate.warnings
        ),
    )


def _notes(results: Sequence[Result]) -> dict[str, str]:
    """A column's name may be any text, so a note has its place among the estimates."""
    warned = [place for place, each in enumerate(results) if each.estimate.warnings]
    if not warned:
        return {}
    whose = f"Of {len(results)} series, {len(warned)} have warnings. Those of estimate {warned[0]}: " * (
        len(results) > 1
    )
    return {"warning": whose + " ".join(results[warned[0]].estimate.warnings)}


def _draw(figure: Any, results: Sequence[Result], confidence: float, unit: str | None) -> None:
    panels = []
    for each in results:
        assert each.spectrum
        name = each.column if isinstance(each.column, str) else f"column {each.column}"
        name, found = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", name)[:30], each.estimate
        title = f"{name}: H = {found.H:.3f}, {100 * confidence:g}% from {found.low:.3f} to {found.high:.3f}"
        panels.append((title, each.spectrum.frequencies, each.spectrum.periodogram, each.spectrum.fitted))
    pictures.spectra(figure, f"cycles per {(unit or '')[:-1] or 'unit of time'}", panels)


def continuation(series: Series, row: int, estimate: Estimate, limits: Limits) -> dict[str, Any]:
    """The last steps that have no missing increment among them, from time 0, and half as long again."""
    joined = series.count - int(np.flatnonzero(np.r_[True, series.starts[1:] != series.ends[:-1]])[-1])
    known = max(min(joined, _CONTINUED_STEPS, limits.max_given, limits.max_uneven_times * 2 // 3), 1)
    more, is_path = max(known // 2, 1), series.kind == "path"
    values = series.values[row, -known - 1 :] if is_path else np.r_[0, series.values[row, -known:].cumsum()]
    if series.even:
        times = even_times(known + more + 1, float(f"{(known + more) * series.unit:.14g}"))
    else:
        times = np.r_[0, series.ends[-known:] - series.starts[-known]]
        times = np.r_[times, times[-1] + series.unit * np.arange(1, more + 1)]
    return {
        "H": estimate.H,
        "sigma": estimate.sigma,
        "drift": estimate.drift,
        "x0": float(values[0]),
        "method": "grid",
        "output": series.kind,
        "T": float(times[-1]),
        **({"points": len(times)} if series.even else {"times": times.tolist()}),
        "given": [f"{time!r}:{value!r}" for time, value in zip(times[1:].tolist(), values[1:].tolist(), strict=False)],
    }
