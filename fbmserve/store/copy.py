"""Copy a whole store, as it was at one moment, into an empty one."""

from collections.abc import Callable

import sqlalchemy as sa

from fbmserve.store.database import Database, StoreError
from fbmserve.store.tables import holds, metadata, tiles, workers

# Workers and downloads belong to the source's running processes.
_TABLES = [table for table in metadata.sorted_tables if table not in (holds, workers)]


def copy(source: Database, target: Database, report: Callable[[int, int], None]) -> None:
    """Copy a store, which may be in use. The target gets all of it or nothing.

    Both must have the current schema. `report` is called with the number of tiles that have been
    copied, and their total.
    """
    with source.snapshot() as reader, target.write() as writer:
        source.allow_pauses(reader)
        target.allow_pauses(writer)
        if any(_has_rows(writer, table) for table in _TABLES):
            raise StoreError(
                f"The store at {target} is not empty. Copy into a new file or an empty database."
            )
        for table in _TABLES:
            _copy_rows(reader, writer, table, report)
            if "id" in table.c and not target.path:
                _advance_sequence(writer, table)
    target.engine.dispose()  # closing folds SQLite's log into the one file


def _has_rows(connection: sa.Connection, table: sa.Table) -> bool:
    return connection.execute(sa.select(*table.primary_key).limit(1)).first() is not None


def _copy_rows(
    reader: sa.Connection,
    writer: sa.Connection,
    table: sa.Table,
    report: Callable[[int, int], None],
) -> None:
    """Copy a table one row at a time, so that only its primary keys need to fit in memory."""
    select_keys = sa.select(*table.primary_key).order_by(*table.primary_key)
    primary_keys = reader.execute(select_keys).mappings().all()

    has_key = [column == sa.bindparam(column.name) for column in table.primary_key]
    select_row = sa.select(table).where(*has_key).execution_options(binary=True)
    for count, primary_key in enumerate(primary_keys, 1):
        row = reader.execute(select_row, dict(primary_key)).mappings().one()
        writer.execute(table.insert(), dict(row))
        if table is tiles:
            report(count, len(primary_keys))


def _advance_sequence(connection: sa.Connection, table: sa.Table) -> None:
    """Make PostgreSQL number the table's new rows after those that were copied."""
    last_id = connection.scalar(sa.select(sa.func.max(table.c.id)))
    if last_id is not None:
        sequence = sa.func.pg_get_serial_sequence(table.name, "id")
        connection.execute(sa.select(sa.func.setval(sequence, last_id)))
