"""Run one job: reserve room, compute, store, and publish in one transaction."""

import time
from typing import Any

import sqlalchemy as sa

from fbmserve.numerics import Array, CheckFailed
from fbmserve.numerics.matrices.build import build
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.settings import Settings
from fbmserve.store import catalog, room, runs, space, tiles
from fbmserve.store.database import Database
from fbmserve.store.jobs import JobRecord

_REPORT_SECONDS = 0.25


class Superseded(Exception):
    """The job was cancelled, or has gone to another worker."""


def run_job(database: Database, settings: Settings, run: JobRecord) -> None:
    """Failures that a retry would repeat end the job here. Any other is raised, and counts as a crash."""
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
    spec, started = run.spec.stored, time.monotonic()
    with database.write() as connection:
        base = catalog.find(connection, [spec.key]).get(spec.key)
        if base and base.spec.order >= spec.order:
            return _end(database, connection, run, base.spec.order)
    known = base.spec.order if base else 0
    size = spec.size - (base.spec.size if base else 0)
    part = space.reserve(database, spec, size, run.id, run.claim, settings.disk_budget)
    checksums, reported = [], time.monotonic()

    def write(first_row: int, band: Any) -> None:
        nonlocal reported
        if time.monotonic() - reported > _REPORT_SECONDS:
            reported = time.monotonic()
            if not runs.report(database, run, first_row / spec.shape[0]):
                raise Superseded
        try:
            checksums.append(tiles.write_band(database, part, spec, first_row, band, known))
        except sa.exc.IntegrityError:  # the part has been deleted, as that of a stale run
            raise Superseded from None

    summary = build(spec, write, lambda factor: _load(database, factor))

    with database.write() as connection:
        if not runs.current(connection, run):
            raise Superseded
        content, seconds = "".join(checksums), time.monotonic() - started
        reached = catalog.publish(
            database,
            connection,
            spec,
            part,
            base=base,
            summary=summary,
            content=content,
            seconds=seconds,
        )
        _end(database, connection, run, reached)


def _end(database: Database, connection: sa.Connection, run: JobRecord, reached: int) -> None:
    job = runs.current(connection, run)
    if (
        job and job.order > reached
    ):  # someone asked for a larger order while it ran, or its base was dropped
        runs.release(database, connection, run)
    else:
        runs.finish(database, connection, run)


def _load(database: Database, spec: Spec) -> tuple[Array, Array | None] | None:
    record = catalog.lookup(database, [spec]).get(spec)
    if record is None:
        return None
    try:
        return tiles.read(database, record, range(spec.order), range(spec.order)), record.errors
    except catalog.Damaged:
        catalog.discard(database, record)
        return None
