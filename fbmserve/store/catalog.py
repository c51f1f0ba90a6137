"""The catalog of stored matrices: finding, publishing, pinning and discarding them.

A matrix consists of *parts*, each of which holds the tiles that one run wrote. The first part is a
corner, and each later one extends it to a larger order. Publishing attaches a part to its matrix,
and readers see only attached parts. A matrix is *visible* unless it awaits a repair, or was
computed by an older version of the numerics.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
import xxhash

from fbmserve import numerics
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.build import Summary
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.store.database import Database, StoreError
from fbmserve.store.tables import matrices, parts, tiles

_VISIBLE = (matrices.c.order > 0) & (matrices.c.version >= numerics.VERSION)


@dataclass(frozen=True)
class Record:
    """A published matrix, as it was when it was looked up."""

    id: int
    spec: Spec  # at the stored order
    fingerprint: str
    parts: tuple[int, ...]  # their ids, from the corner outwards
    packed_errors: bytes | None
    errors_checksum: str | None

    @property
    def errors(self) -> Array | None:
        """The matrix's `Summary.errors`. Raises Damaged if they fail their checksum."""
        if self.packed_errors is None and self.errors_checksum is None:
            return None
        if checksum(self.spec.key, "errors", self.packed_errors or b"") != self.errors_checksum:
            raise Damaged(self, "its errors fail their checksum")
        return np.frombuffer(self.packed_errors or b"", "<f8")


class Damaged(StoreError):
    """Part of a matrix is corrupt, or has gone since it was looked up."""

    def __init__(self, record: Record, fault: str) -> None:
        super().__init__(f"{record.spec}: {fault}")
        self.record = record


def checksum(key: str, place: object, data: bytes | memoryview) -> str:
    """Return a checksum that also covers the place, so that sound data in the wrong place fails."""
    return xxhash.xxh3_64_hexdigest(data, xxhash.xxh3_64_intdigest(f"{key} {place}".encode()))


def find(connection: sa.Connection, keys: Iterable[str] | None = None) -> dict[str, Record]:
    """Return the visible matrices with these keys, or all of them, by key."""
    query = (
        sa.select(matrices, parts.c.id.label("part"))
        .join(parts)
        .where(_VISIBLE)
        .order_by(matrices.c.id, parts.c.order)
    )
    if keys is not None:
        query = query.where(matrices.c.key.in_(set(keys)))
    rows_by_key: dict[str, list[sa.Row[Any]]] = {}
    for row in connection.execute(query):
        rows_by_key.setdefault(row.key, []).append(row)
    return {key: _record(rows) for key, rows in rows_by_key.items()}


def find_one(connection: sa.Connection, key: str) -> Record | None:
    """Return the visible matrix with this key, whatever its order."""
    return find(connection, [key]).get(key)


def covering(connection: sa.Connection, specs: Iterable[Spec]) -> dict[Spec, Record]:
    """Return the records of those specs that are stored at their order or above."""
    specs = list(specs)
    records_by_key = find(connection, [spec.key for spec in specs])
    covered = {}
    for spec in specs:
        record = records_by_key.get(spec.key)
        if record and record.spec.order >= spec.order:
            covered[spec] = record
    return covered


def lookup(database: Database, specs: Iterable[Spec]) -> dict[Spec, Record]:
    """Return what `covering` does, for a caller that has no connection."""
    with database.read() as connection:
        return covering(connection, specs)


def publish(
    database: Database,
    connection: sa.Connection,
    spec: Spec,
    part: int,
    *,
    base: Record | None,
    summary: Summary,
    content: str,
    seconds: float,
) -> int:
    """Attach a part that was built on `base`, if it still adds to the matrix.

    `content` is the joined checksums of the part's tiles, and `seconds` is the time that it took.
    Returns the order at which the matrix is now stored.
    """
    current = find_one(connection, spec.key)
    stored_order = current.spec.order if current else 0
    is_overtaken = stored_order >= spec.order
    has_lost_base = base is not None and stored_order < base.spec.order
    if is_overtaken or has_lost_base:
        return stored_order
    if current:
        _trim(connection, part, spec, current.spec)

    errors = None if summary.errors is None else summary.errors.astype("<f8").tobytes()
    # Correctly rounded entries follow from the key. Others depend on the BLAS that made them.
    identity = f"{numerics.VERSION} {'' if spec.method == 'explicit' else content}"
    values = {
        "order": spec.order,
        "version": numerics.VERSION,
        "fingerprint": checksum(spec.key, identity, b""),
        "precision": summary.precision,
        "checked": summary.check,
        "seconds": seconds,
        "errors": errors,
        "errors_checksum": errors and checksum(spec.key, "errors", errors),
        "created_at": database.now,
        "used_at": database.now,
    }
    update = sa.update(matrices).where(matrices.c.key == spec.key).values(values)
    matrix = connection.scalar(update.returning(matrices.c.id))
    if matrix is None:
        insert = sa.insert(matrices).values(key=spec.key, pinned=False, **values)
        matrix = connection.scalar(insert.returning(matrices.c.id))

    if current is None:
        # Any parts that the entry still has are from an older version of the numerics.
        connection.execute(
            sa.update(parts).where(parts.c.matrix_id == matrix).values(matrix_id=None)
        )
    connection.execute(sa.update(parts).where(parts.c.id == part).values(matrix_id=matrix))
    return spec.order


def discard(database: Database, record: Record) -> bool:
    """Hide a damaged matrix, and return True, unless it has been replaced already.

    Its entry stays in the table, so that the repaired matrix keeps its pin.
    """
    with database.write() as connection:
        attached = parts.c.matrix_id == record.id
        first_part = sa.select(parts.c.id).where(attached, parts.c.id == record.parts[0])
        if not connection.scalar(first_part):
            return False
        connection.execute(sa.update(parts).where(attached).values(matrix_id=None))
        connection.execute(sa.update(matrices).where(matrices.c.id == record.id).values(order=0))
        return True


def pin(database: Database, matrix: int, pinned: bool) -> None:
    """Set whether the matrix is exempt from eviction."""
    with database.write() as connection:
        connection.execute(sa.update(matrices).where(matrices.c.id == matrix).values(pinned=pinned))


def listing(
    database: Database, limit: int = 1, offset: int = 0, matrix: int | None = None
) -> tuple[list[sa.Row[Any]], int]:
    """Return a page of the catalog, or the entry whose id is `matrix`, and the total count."""
    chosen = _VISIBLE if matrix is None else _VISIBLE & (matrices.c.id == matrix)
    columns = [column for column in matrices.c if not column.name.startswith("errors")]
    page = sa.select(*columns).where(chosen).order_by(matrices.c.id).limit(limit).offset(offset)
    with database.read() as connection:
        entries = list(connection.execute(page))
        total = connection.execute(sa.select(sa.func.count()).where(chosen)).scalar_one()
    return entries, total


def _trim(connection: sa.Connection, part: int, spec: Spec, corner: Spec) -> None:
    """Drop what a part shares with the stored corner. The corner's own tiles stay, since they may have readers."""
    edge = corner.order // spec.tile
    connection.execute(
        sa.delete(tiles).where(
            tiles.c.part_id == part, tiles.c.tile_row < edge, tiles.c.tile_column < edge
        )
    )
    connection.execute(
        sa.update(parts).where(parts.c.id == part).values(bytes=spec.size - corner.size)
    )


def _record(rows: list[sa.Row[Any]]) -> Record:
    """Return the record of a matrix, given a row for each of its parts."""
    entry = rows[0]
    return Record(
        id=entry.id,
        spec=Spec.from_key(entry.key, entry.order),
        fingerprint=entry.fingerprint,
        parts=tuple(row.part for row in rows),
        packed_errors=entry.errors,
        errors_checksum=entry.errors_checksum,
    )
