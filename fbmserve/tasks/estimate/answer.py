"""Estimates as an answer: its fields, table, notes and picture."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from fbmserve.formats import fits, text
from fbmserve.formats.answer import Answer, warning_fields
from fbmserve.formats.records import table_answer
from fbmserve.messages import Message, join
from fbmserve.numerics.estimation.evidence import Evidence
from fbmserve.refusal import shown

MAX_PICTURED = 6


@dataclass(frozen=True)
class Result:
    member: tuple[int, int]
    column: str | int
    fields: dict[str, Any]
    warnings: tuple[Message, ...]
    evidence: Evidence | None  # for a picture
    continuation: dict[str, Any] | None


def estimates_answer(fields: dict[str, Any], results: Sequence[Result]) -> Answer:
    rows = [
        {"column": each.column, **each.fields, **warning_fields(each.warnings)}
        | ({"continuation": each.continuation} if each.continuation else {})
        for each in results
    ]
    cells = [_cells(each) for each in results]
    figures = [
        {name: x for name, x in row.items() if name not in ("column", "warnings", "group")}
        for row in cells
    ]
    answer = table_answer("estimates", {**fields, "estimates": rows}, figures)
    presentation = replace(
        answer.presentation,
        table=lambda answer: (
            text.cells([line]) for line in [list(cells[0]), *(list(row.values()) for row in cells)]
        ),
        draw=lambda answer, figure: _draw(
            figure, results, fields["confidence"], fields["time_unit"]
        ),
        headline=_headline(results),
        warnings=tuple(
            Message(f"Column {shown(each.column)}: " * (len(results) > 1), text)
            for each in results
            for text in each.warnings
        ),
    )
    return replace(answer, presentation=presentation, identity=None)


def _cells(result: Result) -> dict[str, Any]:
    """The columns that every estimate has come first."""
    row: dict[str, Any] = {"column": result.column}
    for name, value in result.fields.items():
        row |= (
            {f"{name}_{k}": x for k, x in enumerate(value, 1)}
            if isinstance(value, tuple)
            else {name: value}
        )
        if name == "fit_p_value":
            row["warnings"] = " ".join(map(str, result.warnings))
    return row


def _headline(results: Sequence[Result]) -> Message | None:
    """A column's name may be any text, so a note has its place among the estimates."""
    warned = [place for place, each in enumerate(results) if each.warnings]
    if not warned:
        return None
    whose = (
        f"Of {len(results)} series, {len(warned)} have warnings. Those of estimate {warned[0]}: "
        * (len(results) > 1)
    )
    return Message(whose, join(" ", results[warned[0]].warnings))


def _draw(figure: Any, results: Sequence[Result], confidence: float, unit: str | None) -> None:
    def title(result: Result) -> str:
        name = result.column if isinstance(result.column, str) else f"column {result.column}"
        name += f", group {result.fields['group']}" if "group" in result.fields else ""
        return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", name)[:30]

    if "start" in results[0].fields:
        runs = [list(run) for _, run in groupby(results, lambda each: each.member)]
        bands = [
            np.array(
                [
                    [each.fields[name] for each in run]
                    for name in ("start", "end", "H", "low", "high")
                ]
            )
            for run in runs
        ]
        return fits.over_time(figure, confidence, unit, [title(run[0]) for run in runs], bands)
    panels = []
    for each in results:
        assert each.evidence
        figures = "H = {H:.3f}, {0:g}% from {low:.3f} to {high:.3f}".format(
            100 * confidence, **each.fields
        )
        panels.append(
            (f"{title(each)}: {figures}", each.evidence.spectrum(), each.evidence.displacements())
        )
    fits.spectra_and_displacements(figure, (unit or "")[:-1] or "unit of time", panels)
