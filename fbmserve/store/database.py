"""Connections and transactions, and all that differs between SQLite and PostgreSQL in using them.

There are four ways to use a `Database`. `read` has no transaction, and `snapshot` reads one
consistent state. `append` writes rows that nobody else writes, such as tiles. `write` is for
everything else. Only one `write` runs at a time, so the code inside it need not consider races.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Final

import sqlalchemy as sa

from fbmserve.store.errors import StoreError as StoreError
from fbmserve.store.location import Postgres, parse

# For each PostgreSQL session. At a stricter level, a transaction that has waited for its turn would not see what
# the one before it wrote. It is no option of the connection, since poolers refuse those.
READ_COMMITTED: Final = "SET default_transaction_isolation = 'read committed'"

# The id of PostgreSQL's advisory lock for `Database.write`. It is "fbmserve" in ASCII.
_WRITE_LOCK = 0x66626D7365727665

# The time in seconds since 1970, which began on Julian day 2440587.5.
_SQLITE_CLOCK = "(julianday('now') - 2440587.5) * 86400"
_POSTGRES_CLOCK = "date_part('epoch', clock_timestamp())"

# A writer waits this long for its turn, which is far longer than any of our transactions takes.
_SQLITE_BUSY_SECONDS = 60
# A large transaction makes the write-ahead log grow. SQLite then cuts it back to this size.
_SQLITE_LOG_BYTES = 64 * 2**20

# Without these, a server that vanishes from the network would hold up its callers for many minutes.
_POSTGRES_TIMEOUTS = {
    "connect_timeout": "5",  # seconds
    "keepalives_idle": "30",  # seconds
    "tcp_user_timeout": "60000",  # milliseconds
}
_REASON_WITHHELD = (
    "the connection failed, and the reason could show a password. "
    "Write each @ but the one before the host as %40"
)


class Database:
    """A pool of connections to one store. It connects on first use."""

    def __init__(self, location: str, idle_timeout: float = 30) -> None:
        """PostgreSQL ends a transaction that is idle for `idle_timeout` seconds, to free its locks."""
        self._location = parse(location)
        # The file of a SQLite store, or None on PostgreSQL.
        self.path: Path | None
        if isinstance(self._location, Path):
            self.path = self._location
            self._read_only = _is_read_only(self.path)
            self.engine = _sqlite_engine(self.path, self._read_only)
            clock = _SQLITE_CLOCK
        else:
            self.path = None
            self._read_only = False
            self.engine = _postgres_engine(self._location, idle_timeout)
            clock = _POSTGRES_CLOCK
        # The database's own clock, which all hosts agree on.
        self.now: sa.ColumnElement[float] = sa.literal_column(f"({clock})", sa.Double)

    def __str__(self) -> str:
        return str(self._location)

    def require_writable(self) -> None:
        if self._read_only:
            raise StoreError(
                f"The store at {self} is read-only, or its folder is. Run this as its owner, or restore it to a place "
                "that can be written, with `fbmserve copy`."
            )

    def read(self) -> AbstractContextManager[sa.Connection]:
        """Return a connection on which each statement stands alone."""
        return self.engine.connect()

    def append(self) -> AbstractContextManager[sa.Connection]:
        """Begin a transaction for rows that no one else writes. On PostgreSQL these run side by side."""
        self.require_writable()
        return self._transaction("BEGIN IMMEDIATE" if self.path else "BEGIN")

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """Begin a transaction that waits its turn: one runs at a time, on both databases. Keep it short."""
        with self.append() as connection:
            if not self.path:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITE_LOCK})")
            yield connection

    def snapshot(self) -> AbstractContextManager[sa.Connection]:
        """Begin a transaction that sees the whole store as it was at one moment."""
        return self._transaction("BEGIN" if self.path else "BEGIN ISOLATION LEVEL REPEATABLE READ")

    def allow_pauses(self, connection: sa.Connection) -> None:
        """Exempt this transaction from the idle timeout."""
        if not self.path:
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")

    def free_bytes(self) -> int | None:
        """Return the room left for a SQLite store, on its disk and inside its file. It is None on PostgreSQL."""
        if not self.path:
            return None
        with self.read() as connection:
            free_pages, page_bytes = connection.exec_driver_sql(
                "SELECT * FROM pragma_freelist_count, pragma_page_size"
            ).one()
        return int(shutil.disk_usage(self.path).free + free_pages * page_bytes)

    def reclaim(self) -> None:
        """Make the space of deleted tiles ready for new ones. SQLite does that by itself."""
        if not self.path:
            with self.read() as connection:
                connection.exec_driver_sql("VACUUM (SKIP_LOCKED, TRUNCATE false) tiles")

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[sa.Connection]:
        # The drivers are in autocommit mode, so the BEGIN is ours. Their commit and rollback still work.
        with self.engine.begin() as connection:
            connection.exec_driver_sql(begin)
            yield connection


def cause(error: sa.exc.SQLAlchemyError) -> str:
    """Return the first line of the driver's own message, without the statement and its values."""
    driver_error = getattr(error, "orig", None) or error
    first_line = str(driver_error).partition("\n")[0]
    return " ".join(first_line.split())


def _is_read_only(path: Path) -> bool:
    """Return whether SQLite can read this file, but cannot write to it."""
    if not os.access(path, os.R_OK):
        return False
    # To write, SQLite must also create its log and the log's index, unless they are there.
    can_write_log = os.access(path.parent, os.W_OK) or os.access(f"{path}-shm", os.W_OK)
    return not (os.access(path, os.W_OK) and can_write_log)


def _sqlite_engine(path: Path, read_only: bool) -> sa.Engine:
    url = sa.URL.create("sqlite", database=str(path))
    # Without secure_delete=OFF some builds overwrite each deleted tile, which needs room in the log.
    pragmas = [
        "foreign_keys=ON",
        "synchronous=NORMAL",
        "secure_delete=OFF",
        f"journal_size_limit={_SQLITE_LOG_BYTES}",
    ]
    if read_only and not Path(f"{path}-shm").exists():
        # With no index of the log, no process has the store open. So read it without locks and without making one.
        url = url.set(database=path.as_uri(), query={"uri": "true", "mode": "ro"})
        if Path(f"{path}-wal").exists():  # `immutable` would miss what is in the log
            url = url.update_query_dict({"vfs": "unix-none"})
            pragmas.insert(0, "locking_mode=EXCLUSIVE")
        else:
            url = url.update_query_dict({"immutable": "1"})
    engine = sa.create_engine(
        url,
        connect_args={"timeout": _SQLITE_BUSY_SECONDS, "isolation_level": None},
        max_overflow=-1,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, record: Any) -> None:
        for pragma in pragmas:
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgres_engine(location: Postgres, idle_timeout: float) -> sa.Engine:
    import psycopg

    url = location.url(defaults=_POSTGRES_TIMEOUTS)
    engine = sa.create_engine(
        # In a SQL_ASCII database's own encoding, the driver would give bytes for text.
        url.update_query_dict({"client_encoding": "utf8"}),
        connect_args={"autocommit": True},
        pool_pre_ping=True,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "do_connect")
    def connect(dialect: Any, record: Any, arguments: Any, options: Any) -> Any:
        try:
            return psycopg.connect(*arguments, **options)
        except (psycopg.Error, UnicodeError) as error:
            if location.host_may_be_secret:
                raise psycopg.OperationalError(_REASON_WITHHELD) from None
            if isinstance(error, UnicodeError):  # from looking up a name such as a..b
                raise psycopg.OperationalError("the host's name is not valid") from None
            raise

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, record: Any) -> None:
        connection.execute(READ_COMMITTED)
        milliseconds = round(1000 * idle_timeout)
        connection.execute(f"SET idle_in_transaction_session_timeout = {milliseconds}")

    @sa.event.listens_for(engine, "before_cursor_execute")
    def choose_format(
        connection: Any, cursor: Any, text: str, values: Any, context: Any, many: bool
    ) -> None:
        # As text, a tile would travel in hexadecimal, at twice its size.
        if context.execution_options.get("binary"):
            cursor.format = psycopg.pq.Format.BINARY

    return engine
