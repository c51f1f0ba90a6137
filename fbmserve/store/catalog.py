"""Which matrices are stored: finding, publishing, pinning and dropping them."""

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
    """Covers the place too, so that sound data in the wrong place fails."""
    return xxhash.xxh3_64_hexdigest(data, xxhash.xxh3_64_intdigest(f"{key} {place}".encode()))


def find(connection: sa.Connection, keys: Iterable[str] | None = None) -> dict[str, Record]:
    """The visible matrices with these keys, or all of them."""
    query = (
        sa.select(matrices, parts.c.id.label("part"))
        .join(parts)
        .where(_VISIBLE, sa.true() if keys is None else matrices.c.key.in_(set(keys)))
        .order_by(matrices.c.id, parts.c.order)
    )
    groups: dict[str, list[sa.Row[Any]]] = {}
    for row in connection.execute(query):
        groups.setdefault(row.key, []).append(row)
    return {key: _record(rows) for key, rows in groups.items()}


def covering(connection: sa.Connection, specs: Iterable[Spec]) -> dict[Spec, Record]:
    """The records of those specs that are stored at their order or above."""
    specs = list(specs)
    found = find(connection, (spec.key for spec in specs))
    return {s: found[s.key] for s in specs if s.key in found and found[s.key].spec.order >= s.order}


def lookup(database: Database, specs: Iterable[Spec]) -> dict[Spec, Record]:
    """Like `covering`, outside any transaction."""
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
    """Make visible a part that was built on `base`, if it still adds to the matrix. Returns the order now stored."""
    now = find(connection, [spec.key]).get(spec.key)
    stored = now.spec.order if now else 0
    if stored >= spec.order or (
        base and stored < base.spec.order
    ):  # overtaken, or its base was dropped
        return stored
    if now:
        _trim(connection, part, spec, now.spec)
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
    insert = sa.insert(matrices).values(key=spec.key, pinned=False, **values)
    matrix = connection.scalar(update.returning(matrices.c.id)) or connection.scalar(
        insert.returning(matrices.c.id)
    )
    if now is None:
        connection.execute(
            sa.update(parts).where(parts.c.matrix_id == matrix).values(matrix_id=None)
        )
    connection.execute(sa.update(parts).where(parts.c.id == part).values(matrix_id=matrix))
    return spec.order


def discard(database: Database, record: Record) -> bool:
    """Hide a damaged matrix, unless it has been replaced already. Its pin stays for its repair."""
    with database.write() as connection:
        attached = parts.c.matrix_id == record.id
        if not connection.scalar(
            sa.select(parts.c.id).where(attached, parts.c.id == record.parts[0])
        ):
            return False
        connection.execute(sa.update(parts).where(attached).values(matrix_id=None))
        connection.execute(sa.update(matrices).where(matrices.c.id == record.id).values(order=0))
        return True


def pin(database: Database, matrix: int, pinned: bool) -> None:
    with database.write() as connection:
        connection.execute(sa.update(matrices).where(matrices.c.id == matrix).values(pinned=pinned))


def listing(
    database: Database, limit: int = 1, offset: int = 0, matrix: int | None = None
) -> tuple[list[sa.Row[Any]], int]:
    """A page of the catalog, or the one entry with that id, and the number of entries in all."""
    chosen = _VISIBLE if matrix is None else _VISIBLE & (matrices.c.id == matrix)
    columns = [column for column in matrices.c if not column.name.startswith("errors")]
    with database.read() as connection:
        page = sa.select(*columns).where(chosen).order_by(matrices.c.id).limit(limit).offset(offset)
        return list(connection.execute(page)), connection.scalar(
            sa.select(sa.func.count()).where(chosen)
        ) or 0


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
    row = rows[0]
    layout = tuple(row.part for row in rows)
    return Record(
        row.id,
        Spec.from_key(row.key, row.order),
        row.fingerprint,
        layout,
        row.errors,
        row.errors_checksum,
    )
