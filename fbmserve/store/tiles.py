"""Write a matrix as checksummed tiles, and read any window of it back.

A tile is a square of `Spec.tile` entries a side, or less at the matrix's edges. A *band* is a row of
tiles. Every read verifies the checksum of each tile that it touches.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sqlalchemy as sa

from fbmserve.numerics.matrices.spec import Spec
from fbmserve.store.catalog import Damaged, Record, checksum
from fbmserve.store.database import Database
from fbmserve.store.tables import tiles

# This many tiles hold 2 MiB of floats, which bounds the memory that one query takes.
_TILES_PER_QUERY = 4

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
    database: Database, part: int, spec: Spec, first_row: int, band: Any, base_order: int
) -> str:
    """Store a band's tiles, except those in the corner of `base_order`. Returns their checksums, joined."""
    side = spec.tile
    tile_row = first_row // side
    first_column = base_order if first_row < base_order else 0
    checksums = []
    with database.append() as connection:
        for left in range(first_column, band.shape[1], side):
            tile_column = left // side
            data = band[:, left : left + side].astype(spec.dtype, copy=False).tobytes()
            tile_checksum = checksum(spec.key, (tile_row, tile_column), data)
            values = {
                "part_id": part,
                "tile_row": tile_row,
                "tile_column": tile_column,
                "checksum": tile_checksum,
                "data": data,
            }
            connection.execute(tiles.insert(), values)
            checksums.append(tile_checksum)
    return "".join(checksums)


def read(database: Database, record: Record, rows: range, columns: range, out: Any = None) -> Any:
    """Return a window of a matrix, in `out` if that is given. Raises Damaged if a tile is corrupt or missing."""
    side = record.spec.tile
    window = np.empty((len(rows), len(columns)), record.spec.dtype) if out is None else out
    tile_columns = _tile_indices(columns, side)
    for tile_row in _tile_indices(rows, side):
        into_rows, from_rows = _overlap(rows, tile_row * side, side)
        for start in range(0, len(tile_columns), _TILES_PER_QUERY):
            batch = tile_columns[start : start + _TILES_PER_QUERY]
            for tile_column, tile in _fetch(database, record, tile_row, batch).items():
                into_columns, from_columns = _overlap(columns, tile_column * side, side)
                window[into_rows, into_columns] = tile[from_rows, from_columns]
    return window


def bands(
    database: Database, record: Record, rows: range, columns: range, transposed: bool = False
) -> Iterator[Any]:
    """Yield a window, or its transpose, in bands of rows. Each band overwrites the last.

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


def _fetch(database: Database, record: Record, row: int, columns: range) -> dict[int, Any]:
    """Return neighbouring tiles of one band as arrays, by column. The indices count tiles, not entries."""
    spec = record.spec
    place = {"row": row, "left": columns.start, "right": columns.stop - 1}
    with database.read() as connection:
        result = connection.execute(_FETCH, {"parts": record.parts, **place})
        tiles_by_column = {tile.tile_column: tile for tile in result}

    height = min(spec.tile, spec.shape[0] - row * spec.tile)
    arrays = {}
    for column in columns:
        tile = tiles_by_column.get(column)
        if tile is None:
            raise Damaged(record, f"tile ({row}, {column}) is missing")
        # SQLite lets a damaged column hold a value of any type.
        is_bytes = isinstance(tile.data, bytes)
        if not is_bytes or checksum(spec.key, (row, column), tile.data) != tile.checksum:
            raise Damaged(record, f"tile ({row}, {column}) fails its checksum")
        arrays[column] = np.frombuffer(tile.data, spec.dtype).reshape(height, -1)
    return arrays


def _tile_indices(span: range, side: int) -> range:
    """Return the indices of the tiles that a span of rows or of columns touches."""
    return range(span.start // side, (span.stop - 1) // side + 1)


def _overlap(span: range, edge: int, side: int) -> tuple[slice, slice]:
    """Return what a span shares with the tile that starts at `edge`, as a slice of each of them."""
    start = max(span.start, edge)
    stop = min(span.stop, edge + side)
    return slice(start - span.start, stop - span.start), slice(start - edge, stop - edge)
