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
_IDENTIFYING_TABLES = {"alembic_version", "matrices", "parts", "tiles"}
# A tile spans many pages, so large ones make it faster to read and write.
_SQLITE_PAGE_BYTES = 32768


def migrate(database: Database) -> bool:
    """Create or upgrade the store, and return whether this call created it.

    Any number of processes may call this at once.
    """
    try:
        with _file_lock(database):
            if revision(database) == head():
                return False
            return _upgrade(database)
    except (OSError, sa.exc.SQLAlchemyError) as error:
        raise _cannot_open(database, error) from error


def _upgrade(database: Database) -> bool:
    """Apply the missing revisions, and return whether the store had none before."""
    if database.path:
        with database.read() as connection:
            connection.exec_driver_sql(f"PRAGMA page_size={_SQLITE_PAGE_BYTES}")
            connection.exec_driver_sql("PRAGMA journal_mode=WAL")
    with database.write() as connection:
        database.allow_pauses(connection)
        is_new = _revision(database, connection) is None
        command.upgrade(_config(connection), "head")
    return is_new


def require_current(database: Database) -> None:
    """Raise StoreError unless the store exists and has the current schema. This changes nothing."""
    try:
        # Connecting to a missing SQLite file would create it.
        is_missing = database.path is not None and not database.path.exists()
        stored_revision = None if is_missing else revision(database)
    except (OSError, sa.exc.SQLAlchemyError) as error:
        raise _cannot_open(database, error) from error
    if stored_revision is None:
        raise StoreError(f"There is no store at {database}. Check the path or the URL.")
    if stored_revision != head():
        raise StoreError(
            f"The store at {database} has an older schema. Run `fbmserve migrate` first."
        )


def revision(database: Database) -> str | None:
    with database.snapshot() as connection:
        return _revision(database, connection)


def _revision(database: Database, connection: sa.Connection) -> str | None:
    """Return the store's revision, or None if it has none. Refuses a foreign or a newer database."""
    names = set(sa.inspect(connection).get_table_names())
    if not names >= _IDENTIFYING_TABLES:
        foreign = names
        if not database.path:
            # A PostgreSQL database may be shared with tables whose names we do not need.
            foreign = names & {*metadata.tables, *_IDENTIFYING_TABLES, "procrastinate_jobs"}
        if foreign:
            raise StoreError(
                f"{database} holds another program's tables, such as {min(foreign)}. It was left untouched. "
                f"Choose a new {'file' if database.path else 'database'} for the store."
            )
        return None
    stored_revision = MigrationContext.configure(connection).get_current_revision()
    if stored_revision and stored_revision not in _known_revisions():
        raise StoreError(
            f"The store at {database} has schema {stored_revision}, newer than this fbmserve knows ({head()}). "
            "It was left untouched. Upgrade fbmserve, or choose another database."
        )
    return stored_revision


def head() -> str:
    """Return the revision that this release needs."""
    return str(_scripts().get_current_head())


def _known_revisions() -> set[str]:
    return {script.revision for script in _scripts().walk_revisions()}


def _scripts() -> ScriptDirectory:
    return ScriptDirectory(_MIGRATIONS)


def _config(connection: sa.Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    return config


def _file_lock(database: Database) -> AbstractContextManager[object]:
    """Return a lock for migrating a SQLite store, since the switch to WAL does not wait its turn."""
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
