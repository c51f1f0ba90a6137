"""The disk budget: reserving room, evicting matrices, and deleting the tiles that nothing owns.

The budget counts the parts that are *owned*: those of a matrix, and those that a run is writing. A
run reserves its part's full size first, and evicts the least recently used matrices to make room.
Pinned matrices are spared, and so are those with a *hold*, which an API process renews during a
download. Eviction only deletes the catalog's entry. Its parts become *orphans*, whose tiles are
deleted later, outside the write lock.
"""

import shutil
from collections.abc import Collection

import sqlalchemy as sa

from fbmserve.numerics.matrices.spec import Spec
from fbmserve.store.catalog import Record
from fbmserve.store.database import Database, StoreError
from fbmserve.store.tables import holds, jobs, matrices, parts, tiles

# A matrix is spared for this many seconds after it is published, so that those who waited can read it.
_GRACE_SECONDS = 1
# Beside its tiles, SQLite needs room for its log, and for the record of a failure.
_HEADROOM_BYTES = 8 * 2**20
# An allowance for what SQLite's pages and indexes add to the tiles, as a fraction of their size.
_SQLITE_OVERHEAD = 1 / 8

_BEING_WRITTEN = sa.exists().where(
    jobs.c.id == parts.c.job_id, jobs.c.claim == parts.c.claim, jobs.c.state == "running"
)
_OWNED = parts.c.matrix_id.is_not(None) | _BEING_WRITTEN
_BYTES = sa.cast(sa.func.coalesce(sa.func.sum(parts.c.bytes), 0), sa.BigInteger)


class NoRoom(StoreError):
    """The matrix cannot fit, however long one waits."""


class InUse(StoreError):
    """The matrices that would have to be evicted are in use for now."""


def _format_size(size: float) -> str:
    return f"{size / 2**30:.1f} GiB" if size >= 10 * 2**30 else f"{size / 2**20:.1f} MiB"


def used(connection: sa.Connection) -> int:
    """Return the bytes that count against the budget."""
    return connection.scalar(sa.select(_BYTES).where(_OWNED)) or 0


def bytes_to_add(spec: Spec, base: Record | None) -> int:
    """Return the size of the part that extends `base`, a stored corner, to the whole matrix."""
    return spec.size - base.spec.size if base else spec.size


def disk_is_full(database: Database) -> bool:
    """Return whether a SQLite store's disk is so full that even a job's failure may go unrecorded."""
    return database.path is not None and shutil.disk_usage(database.path).free < _HEADROOM_BYTES


def require_fit(connection: sa.Connection, spec: Spec, budget: int) -> None:
    """Raise NoRoom unless the matrix fits beside the pinned ones. A budget of 0 means no limit."""
    others = sa.select(_BYTES).select_from(parts.join(matrices)).where(matrices.c.key != spec.key)
    pinned = connection.scalar(others.where(matrices.c.pinned)) or 0
    if budget and spec.stored.size + pinned > budget:
        raise NoRoom(
            f"{spec} needs {_format_size(spec.stored.size)}, but the disk budget is {_format_size(budget)} and pinned "
            f"matrices take {_format_size(pinned)} of it. Ask for a smaller L, or ask the operator to unpin some "
            "or to raise FBMSERVE_DISK_BUDGET."
        )


def to_evict(
    database: Database, connection: sa.Connection, spec: Spec, size: int, budget: int
) -> list[int]:
    """Return the ids of the matrices that must go to make room for `size` more bytes of this one.

    Raises NoRoom if there will never be enough room, and InUse if there may be later.
    """
    require_fit(connection, spec, budget)
    excess = used(connection) + size - budget
    if not budget or excess <= 0:
        return []
    matrix_bytes = sa.select(_BYTES).where(parts.c.matrix_id == matrices.c.id).scalar_subquery()
    in_grace_period = matrices.c.created_at > database.now - _GRACE_SECONDS
    candidates = (
        sa.select(matrices.c.id, matrix_bytes, in_grace_period)
        .where(~matrices.c.pinned, ~_is_held(database), matrices.c.key != spec.key)
        .order_by(matrices.c.used_at, matrices.c.id)
    )
    chosen = []
    for matrix, freed_bytes, is_new in connection.execute(candidates).all():
        if is_new:
            break  # better to wait a moment than to evict one that was used later
        chosen.append(matrix)
        excess -= freed_bytes
        if excess <= 0:
            return chosen
    raise InUse(
        "The disk budget is taken by matrices that are being downloaded or computed. "
        "Try again later, or ask the operator to raise FBMSERVE_DISK_BUDGET."
    )


def reserve(database: Database, spec: Spec, size: int, job: int, claim: int, budget: int) -> int:
    """Make room for `size` more bytes of a matrix, and return the id of the part that will hold them."""
    with database.write() as connection:
        for matrix in to_evict(database, connection, spec, size, budget):
            connection.execute(sa.delete(matrices).where(matrices.c.id == matrix))
        insert = sa.insert(parts).values(job_id=job, claim=claim, order=spec.order, bytes=size)
        part: int = connection.execute(insert.returning(parts.c.id)).scalar_one()
    delete_orphans(database)
    free = database.free_bytes()
    if free is not None and free < size + int(size * _SQLITE_OVERHEAD) + _HEADROOM_BYTES:
        raise NoRoom(
            f"The server's disk is full: {spec} needs {_format_size(size)}, and {_format_size(free)} is free. Ask the "
            "operator to free some space, or to lower FBMSERVE_DISK_BUDGET so that old matrices make room."
        )
    return part


def evict(database: Database, matrix: int) -> None:
    """Remove a matrix from the catalog. Raises InUse if it is being downloaded."""
    with database.write() as connection:
        with_hold = sa.select(matrices.c.id).where(matrices.c.id == matrix, _is_held(database))
        if connection.scalar(with_hold):
            raise InUse("This matrix is being downloaded. Try again when that has ended.")
        connection.execute(sa.delete(matrices).where(matrices.c.id == matrix))


def note_use(
    database: Database, holder: str, read: Collection[int], held: Collection[int], seconds: float
) -> None:
    """Record which matrices were just `read`, and renew the holds on those `held` for `seconds`."""
    with database.write() as connection:
        connection.execute(
            sa.update(matrices)
            .where(matrices.c.id.in_({*read, *held}))
            .values(used_at=database.now)
        )
        connection.execute(
            sa.delete(holds).where((holds.c.holder == holder) | (holds.c.expires_at < database.now))
        )
        for matrix in held:
            connection.execute(
                sa.insert(holds).values(
                    holder=holder, matrix_id=matrix, expires_at=database.now + seconds
                )
            )


def delete_orphans(database: Database) -> None:
    """Delete the tiles of evicted matrices, and of runs that ended without publishing."""
    with database.read() as connection:
        orphans = connection.scalars(sa.select(parts.c.id).where(~_OWNED)).all()
    for part in orphans:
        with database.read() as connection:
            rows = connection.scalars(
                sa.select(tiles.c.tile_row).where(tiles.c.part_id == part).distinct()
            ).all()
        for row in rows:  # a band at a time, so that other writers get their turn
            with database.append() as connection:
                connection.execute(
                    sa.delete(tiles).where(tiles.c.part_id == part, tiles.c.tile_row == row)
                )
        try:
            with database.append() as connection:
                connection.execute(sa.delete(parts).where(parts.c.id == part))
        except sa.exc.IntegrityError:
            pass  # its stale run has just written one more band, which the next round takes
    if orphans:
        database.reclaim()


def _is_held(database: Database) -> sa.Exists:
    return sa.exists().where(holds.c.matrix_id == matrices.c.id, holds.c.expires_at > database.now)
