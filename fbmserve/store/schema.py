"""Bring a store to the current schema, and refuse one that this release does not understand."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from filelock import FileLock

from fbmserve.store.database import Database, StoreError, cause
from fbmserve.store.tables import metadata

_MIGRATIONS = Path(__file__).parents[1] / "migrations"
# Every revision has these tables. Alembic's alone proves nothing: other programs have it too, even with a 0001 in it.
_MARKS = {"alembic_version", "matrices", "parts", "tiles"}


def migrate(database: Database) -> bool:
    """Create or upgrade the store, and tell whether this call created it. Any number of processes may call at once."""
    created = False
    try:
        with _file_lock(database):
            if revision(database) != head():
                if database.path:
                    with database.read() as connection:
                        connection.exec_driver_sql("PRAGMA page_size=32768")
                        connection.exec_driver_sql("PRAGMA journal_mode=WAL")
                with database.write() as connection:
                    database.allow_pauses(connection)
                    created = _revision(database, connection) is None
                    command.upgrade(_config(connection), "head")
    except (OSError, sa.exc.SQLAlchemyError) as error:
        raise _cannot_open(database, error) from error
    return created


def require_current(database: Database) -> None:
    """For commands that only read: they neither create a store nor upgrade one."""
    try:
        found = revision(database) if not database.path or database.path.exists() else None
    except (OSError, sa.exc.SQLAlchemyError) as error:
        raise _cannot_open(database, error) from error
    if found is None:
        raise StoreError(f"There is no store at {database}. Check the path or the URL.")
    if found != head():
        raise StoreError(
            f"The store at {database} has an older schema. Run `fbmserve migrate` first."
        )


def revision(database: Database) -> str | None:
    with database.snapshot() as connection:
        return _revision(database, connection)


def _revision(database: Database, connection: sa.Connection) -> str | None:
    names = set(sa.inspect(connection).get_table_names())
    if not names >= _MARKS:
        # A PostgreSQL database may be shared with tables whose names we do not need.
        if (
            foreign := names
            if database.path
            else names & {*metadata.tables, *_MARKS, "procrastinate_jobs"}
        ):
            raise StoreError(
                f"{database} holds another program's tables, such as {min(foreign)}. It was left untouched. "
                f"Choose a new {'file' if database.path else 'database'} for the store."
            )
        return None
    found = MigrationContext.configure(connection).get_current_revision()
    if found and found not in {script.revision for script in _scripts().walk_revisions()}:
        raise StoreError(
            f"The store at {database} has schema {found}, newer than this fbmserve knows ({head()}). "
            "It was left untouched. Upgrade fbmserve, or choose another database."
        )
    return found


def head() -> str:
    return str(_scripts().get_current_head())


def _scripts() -> ScriptDirectory:
    return ScriptDirectory(_MIGRATIONS)


def _config(connection: sa.Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    return config


def _file_lock(database: Database) -> AbstractContextManager[object]:
    """SQLite does not wait for its own lock when it switches to WAL."""
    if not database.path:
        return nullcontext()
    if database.path.is_dir():
        raise StoreError(
            f"{database} is a folder. Name a file in it, such as {database.path / 'store.db'}."
        )
    database.require_writable()
    database.path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(f"{database.path}.migrate.lock")


def _cannot_open(database: Database, error: Exception) -> StoreError:
    reason = cause(error) if isinstance(error, sa.exc.SQLAlchemyError) else error
    return StoreError(
        f"Cannot open the store at {database}: {reason}. Check --database or FBMSERVE_DATABASE."
    )
