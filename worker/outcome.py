"""How a run ended, and what an error of the database or of the worker means for it."""

import sqlite3
from dataclasses import dataclass

import sqlalchemy as sa

from fbmserve.store.database import cause

# PostgreSQL's SQLSTATE codes, or their prefixes. The first three stand for a broken connection, a
# server that is stopping or starting, and too many connections.
_POSTGRES_UNAVAILABLE = ("08", "57P", "53300")
_POSTGRES_DISK_FULL = "53100"

# A full disk gives any of these, depending on which of SQLite's files could not grow.
_SQLITE_DISK_FULL = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
# The low byte of an extended result code is its primary code.
_SQLITE_PRIMARY_CODE_MASK = 0xFF


@dataclass(frozen=True)
class Outcome:
    """The end of a run.

    Attributes
    ----------
    fault
        What went wrong, in a sentence for the job's `reason`. It is None if the child has recorded
        the end of the job itself, or if the run was interrupted on purpose.
    excused
        Whether the fault lies with the surroundings and not with the job, as in an outage.
    """

    fault: str | None = None
    excused: bool = False


def of_store_error(error: sa.exc.SQLAlchemyError) -> Outcome:
    """Return the outcome of a run that this error has ended."""
    if _is_disk_full(error):
        return Outcome(
            f"The store could not be written, which may mean that its disk is full: {cause(error)}."
        )
    if _is_outage(error):
        return Outcome(f"The database was not available: {cause(error).rstrip('.')}.", excused=True)
    return Outcome(f"The store gave an error: {cause(error)}.")


def of_worker_error(error: Exception) -> Outcome:
    """Return the outcome of a run whose child the worker could not start or watch."""
    if isinstance(error, OSError):
        # The system has refused a process, a pipe or memory, which it may grant a moment later.
        return Outcome(f"The worker could not run it: {error.strerror or error}.", excused=True)
    return Outcome(f"The worker had an unexpected error: {error!r}.")


def _is_disk_full(error: sa.exc.SQLAlchemyError) -> bool:
    driver_error = getattr(error, "orig", None)
    if isinstance(driver_error, sqlite3.Error):
        return _primary_code(driver_error) in _SQLITE_DISK_FULL
    return getattr(driver_error, "sqlstate", None) == _POSTGRES_DISK_FULL


def _is_outage(error: sa.exc.SQLAlchemyError) -> bool:
    driver_error = getattr(error, "orig", None)
    if isinstance(driver_error, sqlite3.Error):
        return _primary_code(driver_error) == sqlite3.SQLITE_BUSY
    if getattr(error, "connection_invalidated", False):
        return True
    sqlstate: str | None = getattr(driver_error, "sqlstate", None)
    if sqlstate:
        return sqlstate.startswith(_POSTGRES_UNAVAILABLE)
    # A failed attempt to connect has no SQLSTATE.
    return isinstance(error, sa.exc.OperationalError)


def _primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & _SQLITE_PRIMARY_CODE_MASK
