"""Compute the matrix of one run, and publish it. This code runs in the child process.

The run reserves room for a new part, and writes the tiles into it band by band. If a corner of the
matrix is stored already, that corner is the *base*, and its tiles are not written again. Nobody is
served from the part until the checks have passed. One transaction then attaches it to its matrix
and ends the job, provided that the run still owns the job.
"""

import time
from functools import partial
from typing import Any

import sqlalchemy as sa

from fbmserve.numerics import Array, CheckFailed
from fbmserve.numerics.matrices.build import build
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.settings import Settings
from fbmserve.store import catalog, room, runs, space, tiles
from fbmserve.store.database import Database
from fbmserve.store.jobs import JobRecord

# The least time between two reports of progress, each of which takes the store's write lock.
_REPORT_SECONDS = 0.25


class Superseded(Exception):
    """The job was cancelled, or has gone to another worker."""


def run_job(database: Database, settings: Settings, run: JobRecord) -> None:
    """Compute and publish the run's matrix.

    A failure that a retry would only repeat ends the job here. Any other is raised.
    """
    try:
        _compute(database, settings, run)
    except Superseded:
        pass
    except CheckFailed as error:
        runs.fail(database, run, f"The result failed its check, so nothing was published: {error}.")
    except space.InUse:
        room.wait(database, run)
    except space.NoRoom as error:
        runs.fail(database, run, str(error))


def _compute(database: Database, settings: Settings, run: JobRecord) -> None:
    started = time.monotonic()
    spec = run.spec.stored
    with database.write() as connection:
        base = catalog.find_one(connection, spec.key)
        if base and base.spec.order >= spec.order:
            _finish_or_requeue(database, connection, run, base.spec.order)
            return

    size = space.bytes_to_add(spec, base)
    part = space.reserve(database, spec, size, run.id, run.claim, settings.disk_budget)
    writer = _PartWriter(database, run, part, base_order=base.spec.order if base else 0)
    summary = build(spec, writer.write_band, partial(_load_stored, database))

    with database.write() as connection:
        if not runs.current(connection, run):
            raise Superseded
        stored_order = catalog.publish(
            database,
            connection,
            spec,
            part,
            base=base,
            summary=summary,
            content="".join(writer.checksums),
            seconds=time.monotonic() - started,
        )
        _finish_or_requeue(database, connection, run, stored_order)


class _PartWriter:
    """Writes the bands of a matrix into a part, and reports the run's progress as it goes."""

    def __init__(self, database: Database, run: JobRecord, part: int, base_order: int) -> None:
        self._database = database
        self._run = run
        self._spec = run.spec.stored
        self._part = part
        self._base_order = base_order
        self._reported_at = time.monotonic()
        self.checksums: list[str] = []

    def write_band(self, first_row: int, band: Any) -> None:
        """Store one band. Raises Superseded if the run no longer owns its job."""
        if time.monotonic() - self._reported_at > _REPORT_SECONDS:
            self._reported_at = time.monotonic()
            progress = first_row / self._spec.shape[0]
            if not runs.report(self._database, self._run, progress):
                raise Superseded
        try:
            checksums = tiles.write_band(
                self._database, self._part, self._spec, first_row, band, self._base_order
            )
        except sa.exc.IntegrityError:
            # Housekeeping has deleted the part, which it does only when the run is stale.
            raise Superseded from None
        self.checksums.append(checksums)


def _finish_or_requeue(
    database: Database, connection: sa.Connection, run: JobRecord, stored_order: int
) -> None:
    """Mark the job as done if the stored matrix is large enough for it, or else queue it again.

    The matrix falls short if someone raised the job's order during the run, or evicted its base.
    """
    job = runs.current(connection, run)
    if job and job.order > stored_order:
        runs.release(database, connection, run)
    else:
        runs.finish(database, connection, run)


def _load_stored(database: Database, spec: Spec) -> tuple[Array, Array | None] | None:
    """Return the entries and errors of a matrix that `build` needs, or None if it must compute them."""
    record = catalog.lookup(database, [spec]).get(spec)
    if record is None:
        return None
    try:
        entries = tiles.read(database, record, range(spec.order), range(spec.order))
        return entries, record.errors
    except catalog.Damaged:
        catalog.discard(database, record)
        return None
