"""Turn a table whose series are its rows, so that the rest of this package finds a series in each column."""

import numpy as np

from fbmserve.numerics import Array
from fbmserve.tables import cells
from fbmserve.tables.series import roles
from fbmserve.tables.series.columns import Column, columns_of
from fbmserve.tables.table import INDEX_PLACE, Table

# At most this many series, and this many values of each, are tested for the direction in which they run.
_MAX_TESTED = 256
# The dependence across series must exceed that along them by this much, and by this many standard errors.
_MIN_DEPENDENCE = 0.04
_SIGNIFICANT = 4.5


def with_series_in_columns(table: Table, series_in: str | None) -> Table:
    """Return the table, or its transpose if its series are its rows. `series_in` is what the user has said."""
    if table.is_plain_list:
        return table
    if series_in is None:
        is_single_row = (
            table.height == 1 and table.width > 1 and not table.names and not table.index
        )
        series_in = "rows" if is_single_row else table.series_in
    return _transpose(table) if series_in == "rows" else table


def _transpose(table: Table) -> Table:
    """Return the transpose. Labels before the rows become its names, and a header of times its index."""
    labels, body = _split_off_labels(table)
    contents = body.columns
    if isinstance(contents, list) and len({column.dtype.kind for column in contents}) > 1:
        contents = body.numbers(allow_gaps=True).T

    left_out = table.left_out
    index = None
    if body.names and all(map(cells.is_value, body.names)):
        index = Table([np.array(body.names, object)], [""], [INDEX_PLACE], decimal=table.decimal)
    elif body.names:
        left_out += ("the header",)
    return Table(
        np.asarray(contents).T,
        labels,
        places=range(1, table.height + 1),
        lines=range(1, body.width + 1),
        index=index,
        decimal=table.decimal,
        transposed_from=body,
        source=table.source,
        left_out=left_out,
        warnings=table.warnings,
        second_readings=table.second_readings,
    )


def _split_off_labels(table: Table) -> tuple[list[str], Table]:
    """Return a name for each row, or none, and the table without the leading columns that gave the names."""
    count = 0
    while count < table.width - 1 and _holds_labels(table, count):
        count += 1
    label_columns = columns_of(table.select(slice(count))) if count else []
    if not label_columns and table.index:
        label_columns = columns_of(table.index)
    parts_by_row = zip(*(column.contents for column in label_columns), strict=True)
    labels = [cells.label(" ".join(map(str, parts))) for parts in parts_by_row]
    return labels, table.select(slice(count, None))


def _holds_labels(table: Table, position: int) -> bool:
    column = Column(table.column(position))
    if column.has_text or column.has_dates:
        return True
    if not table.names:
        return False
    header_has_times = cells.is_value(table.names[-1])
    is_unnamed = not column.name and position == 0
    return (
        is_unnamed
        or roles.has_row_label_name(column)
        or (header_has_times and not cells.is_value(column.name))
    )


def seem_to_run_across(values: Array) -> bool:
    """Return whether the rows of `values`, which were taken as series, seem to be the times of other series.

    Along a series, neighbours are more alike, or less alike, than values that are far apart. Across
    independent series, it makes no difference which two are compared.
    """
    corner = values[:_MAX_TESTED, :_MAX_TESTED]
    corner = corner[:, ~np.isnan(corner).any(axis=0)]
    if corner.shape[1] < 2:
        return False
    corner = corner[corner.std(axis=1) > 0]  # paths that all start at 0 have one constant time
    if len(corner) < 2:
        return False
    centred = corner - corner.mean(axis=1, keepdims=True)
    standardised = centred / corner.std(axis=1, keepdims=True)
    margin = max(_MIN_DEPENDENCE, _SIGNIFICANT / np.sqrt(corner.size))
    return bool(_dependence(standardised.T) > 2 * _dependence(standardised) + margin)


def _dependence(rows: Array) -> float:
    """Return how much the neighbours within a row differ in distance from values half a row apart, as a log ratio."""
    lag = rows.shape[1] // 2
    near = np.abs(np.diff(rows)).mean()
    far = np.abs(rows[:, lag:] - rows[:, :-lag]).mean()
    if near == 0 or far == 0:
        return 0.0
    return float(abs(np.log(near / far)))
