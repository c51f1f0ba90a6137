"""Present estimates as an `Answer`: as fields for JSON, as a table, and as a picture."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fbmserve.formats import text
from fbmserve.formats.answer import Answer, warning_fields
from fbmserve.formats.records import table_answer
from fbmserve.messages import Message, join
from fbmserve.refusal import shown
from fbmserve.tasks.estimate import picture
from fbmserve.tasks.estimate.preparation import Prepared
from fbmserve.tasks.estimate.results import Result

# Binary formats hold only numbers. A group's label is left out even if it is a number.
_TEXT_COLUMNS = ("column", "warnings", "group")


def estimates_answer(prepared: Prepared, results: Sequence[Result]) -> Answer:
    """Return the answer to a request, which has at least one result."""
    request = prepared.request
    series_set = prepared.series_set
    time_unit = series_set.axis.unit if series_set.axis else None
    fields = {
        "kind": request.kind,
        "confidence": request.confidence,
        "time_column": series_set.time_column,
        "time_unit": time_unit,
        "reading": prepared.reading(),
        "estimates": [_json_fields(result) for result in results],
    }

    rows = [_table_row(result) for result in results]
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    numbers = [{name: row[name] for name in row if name not in _TEXT_COLUMNS} for row in rows]
    answer = table_answer("estimates", fields, numbers)
    presentation = replace(
        answer.presentation,
        table=lambda answer: (text.cells([line]) for line in lines),
        draw=lambda answer, figure: picture.draw(figure, results, request, time_unit),
        warnings=_all_warnings(results),
        headline=_headline(results),
    )
    # An answer without an identity gets no ETag, and is never cached.
    return replace(answer, presentation=presentation, identity=None)


def _json_fields(result: Result) -> dict[str, Any]:
    fields = {"column": result.column, **result.fields, **warning_fields(result.warnings)}
    if result.continuation:
        fields["continuation"] = result.continuation
    return fields


def _table_row(result: Result) -> dict[str, Any]:
    """Return the cells of one result by their headings. A list such as `ar` becomes ar_1, ar_2, ..."""
    row: dict[str, Any] = {"column": result.column}
    for name, value in result.fields.items():
        if isinstance(value, tuple):
            row |= {f"{name}_{number}": item for number, item in enumerate(value, start=1)}
        else:
            row[name] = value
        # The warnings are the last of the columns that every estimate has.
        if name == "fit_p_value":
            row["warnings"] = " ".join(map(str, result.warnings))
    return row


def _all_warnings(results: Sequence[Result]) -> tuple[Message, ...]:
    """Return every warning. If there are several results, each says which column it is about."""
    if len(results) == 1:
        return results[0].warnings
    return tuple(
        Message(f"Column {shown(result.column)}: ", warning)
        for result in results
        for warning in result.warnings
    )


def _headline(results: Sequence[Result]) -> Message | None:
    """Return the warnings of the first result that has any, for a header.

    A column's name may be any text, so the result is named by its number among the estimates.
    """
    warned = [number for number, result in enumerate(results) if result.warnings]
    if not warned:
        return None
    warnings = join(" ", results[warned[0]].warnings)
    if len(results) == 1:
        return warnings
    summary = f"Of {len(results)} series, {len(warned)} have warnings."
    return Message(f"{summary} Those of estimate {warned[0]}: ", warnings)
