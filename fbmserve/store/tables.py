"""The schema. A change here needs a revision in migrations/. Times are seconds since 1970."""

import sqlalchemy as sa

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)

# SQLite numbers only the rows of an INTEGER key, which there has 64 bits too.
Id = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def _numbered(name: str, *items: sa.schema.SchemaItem) -> sa.Table:
    """Define a table whose ids are never used twice."""
    return sa.Table(
        name, metadata, sa.Column("id", Id, primary_key=True), *items, sqlite_autoincrement=True
    )


matrices = _numbered(
    "matrices",
    sa.Column("key", sa.Text, nullable=False, unique=True),  # Spec.key
    sa.Column("order", sa.Integer, nullable=False),  # 0 while a damaged matrix awaits its repair
    sa.Column("version", sa.Integer, nullable=False),  # of the numerics
    sa.Column("fingerprint", sa.Text, nullable=False),  # changes whenever an entry does
    sa.Column("precision", sa.Integer, nullable=False),
    sa.Column("checked", sa.Text, nullable=False),
    sa.Column("seconds", sa.Double, nullable=False),
    sa.Column("errors", sa.LargeBinary),  # Summary.errors, as little-endian float64
    sa.Column("errors_checksum", sa.Text),
    sa.Column("pinned", sa.Boolean, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("used_at", sa.Double, nullable=False),
)

# The tiles that one run of one job wrote. Publishing sets matrix_id, and eviction clears it.
parts = _numbered(
    "parts",
    sa.Column("matrix_id", Id, sa.ForeignKey("matrices.id", ondelete="SET NULL"), index=True),
    sa.Column("job_id", Id, nullable=False),
    sa.Column("claim", sa.Integer, nullable=False),
    sa.Column("order", sa.Integer, nullable=False),  # that the matrix reaches with this part
    sa.Column("bytes", sa.BigInteger, nullable=False),
)

tiles = sa.Table(
    "tiles",
    metadata,
    sa.Column("part_id", Id, sa.ForeignKey("parts.id"), primary_key=True),
    sa.Column("tile_row", sa.Integer, primary_key=True),
    sa.Column("tile_column", sa.Integer, primary_key=True),
    sa.Column("checksum", sa.Text, nullable=False),
    sa.Column("data", sa.LargeBinary, nullable=False),  # row by row, in Spec.dtype
)

# Downloads under way, which eviction must spare.
holds = sa.Table(
    "holds",
    metadata,
    sa.Column("holder", sa.Text, primary_key=True),
    sa.Column("matrix_id", Id, primary_key=True),
    sa.Column("expires_at", sa.Double, nullable=False),
)

_ACTIVE = sa.text("state IN ('queued', 'running')")

jobs = _numbered(
    "jobs",
    sa.Column("key", sa.Text, nullable=False, index=True),
    sa.Column("order", sa.Integer, nullable=False),
    sa.Column("state", sa.Text, nullable=False, index=True),
    sa.Column("priority", sa.Integer, nullable=False),
    sa.Column("lane", sa.Text, nullable=False),
    sa.Column("caller", sa.Text, nullable=False),
    sa.Column("progress", sa.Double, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    # The number of the latest run, which alone may publish. Unlike `attempts`, it never goes down.
    sa.Column("claim", sa.Integer, nullable=False),
    sa.Column("worker", sa.Text),
    sa.Column("reason", sa.Text),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("started_at", sa.Double),
    sa.Column("finished_at", sa.Double),
    sa.Index("uq_jobs_active", "key", unique=True, sqlite_where=_ACTIVE, postgresql_where=_ACTIVE),
)

workers = sa.Table(
    "workers",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("expires_at", sa.Double, nullable=False),
)

api_keys = _numbered(
    "api_keys",
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("digest", sa.Text, nullable=False, unique=True),
    sa.Column("admin", sa.Boolean, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("revoked_at", sa.Double),
)
