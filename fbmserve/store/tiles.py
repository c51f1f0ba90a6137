"""Write a matrix as checksummed tiles, and read any window of it back."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sqlalchemy as sa

from fbmserve.numerics.matrices.spec import Spec
from fbmserve.store.catalog import Damaged, Record, checksum
from fbmserve.store.database import Database
from fbmserve.store.tables import tiles

# Tiles fetched by one statement: 2 MiB of floats.
_BATCH = 4

_FETCH = (
    sa.select(tiles.c.tile_column, tiles.c.checksum, tiles.c.data)
    .where(
        tiles.c.part_id.in_(sa.bindparam("parts", expanding=True)),
        tiles.c.tile_row == sa.bindparam("row"),
        tiles.c.tile_column.between(sa.bindparam("left"), sa.bindparam("right")),
    )
    .execution_options(binary=True)
)


def write_band(
    database: Database, part: int, spec: Spec, first_row: int, band: Any, known: int
) -> str:
    """Store a band's tiles, except those within the order `known`. Returns their checksums, joined."""
    side, sums = spec.tile, []
    with database.append() as connection:
        for left in range(known if first_row < known else 0, band.shape[1], side):
            data = band[:, left : left + side].astype(spec.dtype, copy=False).tobytes()
            row, column = first_row // side, left // side
            sums.append(checksum(spec.key, (row, column), data))
            values = {
                "part_id": part,
                "tile_row": row,
                "tile_column": column,
                "checksum": sums[-1],
                "data": data,
            }
            connection.execute(tiles.insert(), values)
    return "".join(sums)


def read(database: Database, record: Record, rows: range, columns: range, out: Any = None) -> Any:
    """A window, from only the tiles that it touches. Raises Damaged if one is corrupt or missing."""
    spec, side = record.spec, record.spec.tile
    window = np.empty((len(rows), len(columns)), spec.dtype) if out is None else out
    down, across = (
        range(span.start // side, (span.stop - 1) // side + 1) for span in (rows, columns)
    )
    for row in down:
        for first in across[::_BATCH]:
            batch = range(first, min(first + _BATCH, across.stop))
            for column, tile in zip(batch, _fetch(database, record, row, batch), strict=True):
                into_rows, from_rows = _overlap(rows, row * side, side)
                into_columns, from_columns = _overlap(columns, column * side, side)
                window[into_rows, into_columns] = tile[from_rows, from_columns]
    return window


def bands(
    database: Database, record: Record, rows: range, columns: range, transposed: bool = False
) -> Iterator[Any]:
    """A window in bands of rows, or its transpose in the same way. Each band overwrites the last.

    No connection is held between bands, so a slow reader keeps nothing open.
    """
    along, other = (columns, rows) if transposed else (rows, columns)
    buffer = np.empty((min(record.spec.tile, len(along)), len(other)), record.spec.dtype)
    for span in record.spec.bands(along):
        band = buffer[: len(span)]
        if transposed:
            read(database, record, rows, span, band.T)
        else:
            read(database, record, span, columns, band)
        yield band


def _fetch(database: Database, record: Record, row: int, columns: range) -> list[Any]:
    spec = record.spec
    place = {"row": row, "left": columns.start, "right": columns.stop - 1}
    with database.read() as connection:
        result = connection.execute(_FETCH, {"parts": record.parts, **place})
        found = {tile.tile_column: tile for tile in result}
    height, arrays = min(spec.tile, spec.shape[0] - row * spec.tile), []
    for column in columns:
        tile = found.get(column)
        if tile is None:
            raise Damaged(record, f"tile ({row}, {column}) is missing")
        if (
            not isinstance(tile.data, bytes)
            or checksum(spec.key, (row, column), tile.data) != tile.checksum
        ):
            raise Damaged(record, f"tile ({row}, {column}) fails its checksum")
        arrays.append(np.frombuffer(tile.data, spec.dtype).reshape(height, -1))
    return arrays


def _overlap(span: range, edge: int, side: int) -> tuple[slice, slice]:
    """What a span shares with the tile that starts at `edge`, in the indices of each."""
    start, stop = max(span.start, edge), min(span.stop, edge + side)
    return slice(start - span.start, stop - span.start), slice(start - edge, stop - edge)
