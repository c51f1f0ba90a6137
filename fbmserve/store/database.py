"""Connections and transactions, and all that differs between SQLite and PostgreSQL in using them."""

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

_LOCK = 0x66626D7365727665  # "fbmserve"
_DOUBT = "the connection failed, and the reason could show a password. Write each @ but the one before the host as %40"


class Database:
    """A pool of connections to one store. It connects on first use."""

    def __init__(self, location: str, patience: float = 30) -> None:
        """`patience` is for how many seconds a silent process may keep PostgreSQL's locks."""
        self._place = place = parse(location)
        self.path = place if isinstance(place, Path) else None
        self._read_only = isinstance(place, Path) and _is_read_only(place)
        self.engine = (
            _sqlite(place, self._read_only)
            if isinstance(place, Path)
            else _postgres(place, patience)
        )
        clock = (
            "(julianday('now') - 2440587.5) * 86400"
            if self.path
            else "date_part('epoch', clock_timestamp())"
        )
        # The database's own clock, which all hosts agree on.
        self.now: sa.ColumnElement[float] = sa.literal_column(f"({clock})", sa.Double)

    def __str__(self) -> str:
        return str(self._place)

    def require_writable(self) -> None:
        if self._read_only:
            raise StoreError(
                f"The store at {self} is read-only, or its folder is. Run this as its owner, or restore it to a place "
                "that can be written, with `fbmserve copy`."
            )

    def read(self) -> AbstractContextManager[sa.Connection]:
        """A connection on which each statement stands alone."""
        return self.engine.connect()

    def append(self) -> AbstractContextManager[sa.Connection]:
        """A transaction for rows that no one else writes. On PostgreSQL these run side by side."""
        self.require_writable()
        return self._transaction("BEGIN IMMEDIATE" if self.path else "BEGIN")

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction that waits its turn: one runs at a time, on both databases. Keep it short."""
        with self.append() as connection:
            if not self.path:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_LOCK})")
            yield connection

    def snapshot(self) -> AbstractContextManager[sa.Connection]:
        """A transaction that sees the whole store as it was at one moment."""
        return self._transaction("BEGIN" if self.path else "BEGIN ISOLATION LEVEL REPEATABLE READ")

    def allow_pauses(self, connection: sa.Connection) -> None:
        """Exempt this transaction from the limit on silence."""
        if not self.path:
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")

    def free_bytes(self) -> int | None:
        """The room left for a SQLite store, on its disk and inside its file."""
        if not self.path:
            return None
        with self.read() as connection:
            inside = connection.exec_driver_sql(
                "SELECT * FROM pragma_freelist_count, pragma_page_size"
            ).one()
        return int(shutil.disk_usage(self.path).free + inside[0] * inside[1])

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
    """The driver's own words, without the statement and its values."""
    return " ".join(str(getattr(error, "orig", None) or error).splitlines()[0].split())


def _is_read_only(path: Path) -> bool:
    """SQLite must write the file, and create its log and the log's index unless they are there."""
    if not os.access(path, os.R_OK):
        return False
    return not (
        os.access(path, os.W_OK)
        and (os.access(path.parent, os.W_OK) or os.access(f"{path}-shm", os.W_OK))
    )


def _sqlite(path: Path, read_only: bool) -> sa.Engine:
    url = sa.URL.create("sqlite", database=str(path))
    # Without secure_delete=OFF some builds overwrite each deleted tile, which needs room in the log.
    pragmas = [
        "foreign_keys=ON",
        "synchronous=NORMAL",
        "secure_delete=OFF",
        "journal_size_limit=67108864",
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
        connect_args={"timeout": 60, "isolation_level": None},
        max_overflow=-1,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, record: Any) -> None:
        for pragma in pragmas:
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgres(location: Postgres, patience: float) -> sa.Engine:
    import psycopg

    url = location.url(
        {"connect_timeout": "5", "keepalives_idle": "30", "tcp_user_timeout": "60000"}
    )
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
            if location.doubtful:
                raise psycopg.OperationalError(_DOUBT) from None
            if isinstance(error, UnicodeError):  # from looking up a name such as a..b
                raise psycopg.OperationalError("the host's name is not valid") from None
            raise

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, record: Any) -> None:
        connection.execute(READ_COMMITTED)
        connection.execute(f"SET idle_in_transaction_session_timeout = {round(1000 * patience)}")

    @sa.event.listens_for(engine, "before_cursor_execute")
    def choose_format(
        connection: Any, cursor: Any, text: str, values: Any, context: Any, many: bool
    ) -> None:
        # As text, a tile would travel in hexadecimal, at twice its size.
        if context.execution_options.get("binary"):
            cursor.format = psycopg.pq.Format.BINARY

    return engine
