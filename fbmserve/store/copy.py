"""Copy a whole store, as it was at one moment, into an empty one."""

from collections.abc import Callable

import sqlalchemy as sa

from fbmserve.store.database import Database, StoreError
from fbmserve.store.tables import holds, metadata, tiles, workers

# Workers and downloads belong to the source's running processes.
_TABLES = [table for table in metadata.sorted_tables if table not in (holds, workers)]


def copy(source: Database, target: Database, report: Callable[[int, int], None]) -> None:
    """Both have the current schema, and the source may be in use. The target gets all or nothing.

    `report` takes the tiles done, and those in all.
    """
    with source.snapshot() as reader, target.write() as writer:
        source.allow_pauses(reader)
        target.allow_pauses(writer)
        if any(writer.execute(sa.select(*table.primary_key).limit(1)).first() for table in _TABLES):
            raise StoreError(
                f"The store at {target} is not empty. Copy into a new file or an empty database."
            )
        for table in _TABLES:
            # Keys first and then a row at a time, so that memory does not grow with the store.
            places = (
                reader.execute(sa.select(*table.primary_key).order_by(*table.primary_key))
                .mappings()
                .all()
            )
            select = sa.select(table).where(
                *(column == sa.bindparam(column.name) for column in table.primary_key)
            )
            for done, place in enumerate(places, 1):
                row = (
                    reader.execute(select.execution_options(binary=True), dict(place))
                    .mappings()
                    .one()
                )
                writer.execute(table.insert(), dict(row))
                if table is tiles:
                    report(done, len(places))
            if places and "id" in table.c and not target.path:
                sequence = sa.func.pg_get_serial_sequence(table.name, "id")
                writer.execute(sa.select(sa.func.setval(sequence, places[-1]["id"])))
    target.engine.dispose()  # closing folds SQLite's log into the one file
