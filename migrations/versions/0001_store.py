"""Create the store."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

Id = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def required(**columns: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in columns.items()]


def optional(**columns: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name, kind in columns.items()]


def create(name: str, key: list[str], *items: Any) -> None:
    primary = sa.PrimaryKeyConstraint(*key, name=f"pk_{name}")
    op.create_table(name, *items, primary, sqlite_autoincrement=key == ["id"])


def upgrade() -> None:
    create(
        "matrices",
        ["id"],
        *required(id=Id, key=sa.Text, order=sa.Integer, version=sa.Integer, fingerprint=sa.Text),
        *required(precision=sa.Integer, checked=sa.Text, seconds=sa.Double, pinned=sa.Boolean),
        *required(created_at=sa.Double, used_at=sa.Double),
        *optional(errors_checksum=sa.Text, errors=sa.LargeBinary),
        sa.UniqueConstraint("key", name="uq_matrices_key"),
    )
    create(
        "parts",
        ["id"],
        *required(id=Id, job_id=Id, claim=sa.Integer, order=sa.Integer, bytes=sa.BigInteger),
        *optional(matrix_id=Id),
        sa.ForeignKeyConstraint(
            ["matrix_id"], ["matrices.id"], "fk_parts_matrix_id", ondelete="SET NULL"
        ),
    )
    op.create_index("ix_parts_matrix_id", "parts", ["matrix_id"])
    create(
        "tiles",
        ["part_id", "tile_row", "tile_column"],
        *required(
            part_id=Id,
            tile_row=sa.Integer,
            tile_column=sa.Integer,
            checksum=sa.Text,
            data=sa.LargeBinary,
        ),
        sa.ForeignKeyConstraint(["part_id"], ["parts.id"], "fk_tiles_part_id"),
    )
    create(
        "holds",
        ["holder", "matrix_id"],
        *required(holder=sa.Text, matrix_id=Id, expires_at=sa.Double),
    )
    create(
        "jobs",
        ["id"],
        *required(
            id=Id, key=sa.Text, order=sa.Integer, state=sa.Text, priority=sa.Integer, lane=sa.Text
        ),
        *required(
            caller=sa.Text,
            progress=sa.Double,
            attempts=sa.Integer,
            claim=sa.Integer,
            created_at=sa.Double,
        ),
        *optional(worker=sa.Text, reason=sa.Text, started_at=sa.Double, finished_at=sa.Double),
    )
    op.create_index("ix_jobs_key", "jobs", ["key"])
    op.create_index("ix_jobs_state", "jobs", ["state"])
    active = sa.text("state IN ('queued', 'running')")
    op.create_index(
        "uq_jobs_active", "jobs", ["key"], unique=True, sqlite_where=active, postgresql_where=active
    )
    create("workers", ["name"], *required(name=sa.Text, expires_at=sa.Double))
    create(
        "api_keys",
        ["id"],
        *required(id=Id, name=sa.Text, digest=sa.Text, admin=sa.Boolean, created_at=sa.Double),
        *optional(revoked_at=sa.Double),
        sa.UniqueConstraint("digest", name="uq_api_keys_digest"),
    )

    if op.get_bind().dialect.name == "postgresql":
        from procrastinate.schema import SchemaManager

        # Floats do not compress, and trying would take longer than computing them.
        op.execute("ALTER TABLE tiles ALTER COLUMN data SET STORAGE EXTERNAL")
        # The schema of the pinned Procrastinate, 3.10. Without parameters, the driver leaves its % alone.
        op.get_bind().exec_driver_sql(
            SchemaManager.get_schema(), execution_options={"no_parameters": True}
        )
