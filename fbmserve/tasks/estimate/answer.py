"""Present estimates as an `Answer`: as fields for JSON, as a table, and as a picture."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

from fbmserve.formats import text
from fbmserve.formats.answer import Answer, Picture, warning_fields
from fbmserve.formats.records import table_answer
from fbmserve.messages import Message, Wording, join
from fbmserve.shared import summary
from fbmserve.shared.pictures import estimates as estimate_pictures
from fbmserve.shared.pictures.canvas import WholeFigure
from fbmserve.tasks.estimate.preparation import Prepared
from fbmserve.tasks.estimate.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Binary formats hold only numbers. A group's label is left out even if it is a number.
_TEXT_COLUMNS = ("column", "warnings", "group")
# A picture of windows shows H and both ends of its interval. Any other picture has only a few series.
_POINTS_PER_WINDOW = 3


def estimates_answer(prepared: Prepared, results: Sequence[Result]) -> Answer:
    """Return the answer to a request, which has at least one result."""
    request = prepared.request
    series_set = prepared.series_set
    time_unit = series_set.axis.unit if series_set.axis else None
    estimates = [_json_fields(result) for result in results]
    fields = {
        "kind": request.kind,
        "confidence": request.confidence,
        "time_column": series_set.time_column,
        "time_unit": time_unit,
        "reading": prepared.reading(),
        "estimates": estimates,
    }

    rows = [_table_row(result) for result in results]
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    numbers = [{name: row[name] for name in row if name not in _TEXT_COLUMNS} for row in rows]
    answer = table_answer("estimates", fields, numbers)
    presentation = replace(
        answer.presentation,
        table=lambda answer: (text.cells([line]) for line in lines),
        picture=Picture.of_fields(partial(_draw, results), _POINTS_PER_WINDOW * len(results)),
        warnings=_all_warnings(results, estimates),
        headline=_headline(results, estimates),
    )
    # An answer without an identity gets no ETag, and is never cached.
    return replace(answer, presentation=presentation, identity=None)


def _json_fields(result: Result) -> dict[str, Any]:
    fields = {"column": result.column, **result.fields, **warning_fields(result.warnings)}
    if result.continuation:
        fields["continuation"] = result.continuation
    if result.curves:
        fields["curves"] = result.curves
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


def _draw(results: Sequence[Result], answer: Answer, figure: "Figure") -> None:
    fields = answer.presentation.fields
    canvas = WholeFigure(figure)
    estimates = fields["estimates"]
    if "start" not in estimates[0]:
        estimate_pictures.draw_fits(canvas, estimates, fields["confidence"], fields["time_unit"])
        return

    pairs_by_series = groupby(zip(results, estimates, strict=True), key=lambda pair: pair[0].member)
    windows = [[estimate for _, estimate in pairs] for _, pairs in pairs_by_series]
    estimate_pictures.draw_windows(canvas, windows, fields["confidence"], fields["time_unit"])


def _all_warnings(
    results: Sequence[Result], estimates: Sequence[dict[str, Any]]
) -> tuple[Message, ...]:
    """Return every warning. If there are several results, each names its column, group and window."""
    if len(results) == 1:
        return results[0].warnings
    return tuple(
        Message(f"{summary.subject(estimate)}: ", warning)
        for result, estimate in zip(results, estimates, strict=True)
        for warning in result.warnings
    )


def _headline(results: Sequence[Result], estimates: Sequence[dict[str, Any]]) -> Message | None:
    """Return the warnings of the first result that has any, for a header or an `FbmWarning`."""
    warned = [number for number, result in enumerate(results) if result.warnings]
    if not warned:
        return None
    warnings = join(" ", results[warned[0]].warnings)
    if len(results) == 1:
        return warnings

    by_name = summary.warning_introduction(estimates)
    # A column's name may be any text, so a header names the result by its number among the estimates.
    count = f"Of {len(results)} series, {len(warned)} have warnings."
    by_number = f"{count} Those of estimate {warned[0]}: "
    return Message(Wording(http=by_number, python=by_name, shell=by_name), warnings)
