"""How a run ended for its process, and what an error of the store means for it."""

import sqlite3
from dataclasses import dataclass

import sqlalchemy as sa

from fbmserve.store.database import cause

# PostgreSQL's classes for a broken connection and for a server that stops or starts, and "too many connections".
_AWAY = ("08", "57P", "53300")
_DISK_FULL = "53100"


@dataclass(frozen=True)
class Outcome:
    fault: str | None = None
    # The store was away, which says nothing against the job.
    outage: bool = False


def of_store_error(error: sa.exc.SQLAlchemyError) -> Outcome:
    original = getattr(error, "orig", None)
    if isinstance(original, sqlite3.Error):
        code = getattr(original, "sqlite_errorcode", 0) & 0xFF  # the rest is detail
        full = code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
        away = code == sqlite3.SQLITE_BUSY
    else:
        state = getattr(original, "sqlstate", None)
        full = state == _DISK_FULL
        # An attempt to connect that fails has no state.
        unreachable = (
            state.startswith(_AWAY) if state else isinstance(error, sa.exc.OperationalError)
        )
        away = unreachable or getattr(error, "connection_invalidated", False)
    if full:
        return Outcome(
            f"The store could not be written, which may mean that its disk is full: {cause(error)}."
        )
    if away:
        return Outcome(f"The database was not available: {cause(error).rstrip('.')}.", outage=True)
    return Outcome(f"The store gave an error: {cause(error)}.")
