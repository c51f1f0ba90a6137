"""Faults for a worker's own process, which a test switches on by creating files.

Tests install this module as `sitecustomize.py`, and it looks for those files in its own folder.
"""

import resource
import sqlite3
import sys
from pathlib import Path

FOLDER = Path(__file__).parent


def fires_once(name):
    try:
        (FOLDER / name).unlink()
    except FileNotFoundError:
        return False
    return True


def before_statement(connection, cursor, statement, *_):
    if (FOLDER / "every-statement-raises").exists():
        raise RuntimeError("a surprise")
    if statement.startswith("UPDATE jobs") and "started_at=" in statement:
        connection.info["has_claimed"] = True


def before_commit(connection):
    if not connection.info.pop("has_claimed", False):
        return
    if fires_once("files-run-out-at-the-claim"):
        _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (3, hard_limit))
    if fires_once("the-claim-commits-and-raises"):
        connection.connection.commit()
        raise sqlite3.OperationalError("the answer to COMMIT was lost")


if "fbmserve.worker.main" in sys.orig_argv:
    import sqlalchemy as sa

    sa.event.listen(sa.Engine, "before_cursor_execute", before_statement)
    sa.event.listen(sa.Engine, "commit", before_commit)
