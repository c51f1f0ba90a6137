"""Connections and transactions, and all that differs between SQLite and PostgreSQL in using them."""

import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

_LOCK = 0x66626D7365727665  # "fbmserve"


class StoreError(Exception):
    """The store cannot do what was asked. The message says why, and what to do."""


class Database:
    """A pool of connections to one store. It connects on first use."""

    def __init__(self, location: str, patience: float = 30) -> None:
        """`patience` is for how many seconds a silent process may keep PostgreSQL's locks."""
        self.url = _url(location)
        self.path = Path(self.url.database or "") if self.url.get_backend_name() == "sqlite" else None
        self.engine = _sqlite(self.url) if self.path else _postgres(self.url, patience)
        clock = "(julianday('now') - 2440587.5) * 86400" if self.path else "date_part('epoch', clock_timestamp())"
        # The database's own clock, which all hosts agree on.
        self.now: sa.ColumnElement[float] = sa.literal_column(f"({clock})", sa.Double)

    def __str__(self) -> str:
        return str(self.path or self.url.set("postgresql", query={}).render_as_string(hide_password=True))

    def read(self) -> AbstractContextManager[sa.Connection]:
        """A connection on which each statement stands alone."""
        return self.engine.connect()

    def append(self) -> AbstractContextManager[sa.Connection]:
        """A transaction for rows that no one else writes. On PostgreSQL these run side by side."""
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
            inside = connection.exec_driver_sql("SELECT * FROM pragma_freelist_count, pragma_page_size").one()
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


def _url(location: str) -> sa.URL:
    location = location.strip()
    try:
        url = sa.make_url(location) if "://" in location else sa.URL.create("sqlite", database=location)
    except (sa.exc.ArgumentError, ValueError):
        raise StoreError("The database URL is malformed. Write postgresql://USER:PASSWORD@HOST/NAME.") from None
    backend = url.drivername.partition("+")[0]
    if backend in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite":
        raise StoreError(f"{backend} is not supported. Use a SQLite file's path, or a postgresql:// URL.")
    if url.database in (None, "", ":memory:"):
        raise StoreError("The store must be a file, since the API and the worker share it. Give a path.")
    return sa.URL.create("sqlite", database=str(Path(str(url.database)).expanduser().resolve()))


def _sqlite(url: sa.URL) -> sa.Engine:
    engine = sa.create_engine(
        url, connect_args={"timeout": 60, "isolation_level": None}, max_overflow=-1, hide_parameters=True
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, record: Any) -> None:
        # Without secure_delete=OFF some builds overwrite each deleted tile, which needs room in the log.
        for pragma in (
            "foreign_keys=ON",
            "synchronous=NORMAL",
            "secure_delete=OFF",
            "journal_size_limit=67108864",
        ):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgres(url: sa.URL, patience: float) -> sa.Engine:
    try:
        import psycopg
    except ImportError:
        raise StoreError(
            "PostgreSQL needs the `postgres` extra. In fbmserve's checkout, run: pip install '.[postgres]'"
        ) from None
    defaults = {"connect_timeout": "5", "keepalives_idle": "30", "tcp_user_timeout": "60000"}
    engine = sa.create_engine(
        url.set(query={**defaults, **url.query}),
        connect_args={"autocommit": True},
        pool_pre_ping=True,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, record: Any) -> None:
        connection.execute(f"SET idle_in_transaction_session_timeout = {round(1000 * patience)}")

    @sa.event.listens_for(engine, "before_cursor_execute")
    def choose_format(connection: Any, cursor: Any, text: str, values: Any, context: Any, many: bool) -> None:
        # As text, a tile would travel in hexadecimal, at twice its size.
        if context.execution_options.get("binary"):
            cursor.format = psycopg.pq.Format.BINARY

    return engine
