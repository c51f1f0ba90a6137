"""Keys to the API. Only their hashes are stored."""

import hashlib
import re
import secrets
import time
from dataclasses import dataclass

import sqlalchemy as sa

from fbmserve.store.database import Database, StoreError
from fbmserve.store.tables import api_keys

PATTERN = re.compile(r"fbm_[0-9a-f]{8,}")

# A server trusts its copy of the keys for this long. Changes wait it out, so they hold once they return.
FRESH_SECONDS = 0.5


@dataclass(frozen=True)
class Key:
    id: int
    name: str
    digest: str
    admin: bool
    created_at: float
    revoked_at: float | None


def digest(secret: str) -> str:
    # A key is 192 random bits, so it needs neither salt nor a slow hash.
    return hashlib.sha256(secret.encode()).hexdigest()


def listing(database: Database) -> list[Key]:
    """All keys, the revoked ones too."""
    with database.read() as connection:
        return [
            Key(**row)
            for row in connection.execute(sa.select(api_keys).order_by(api_keys.c.id)).mappings()
        ]


def create(database: Database, name: str, admin: bool) -> str:
    """Returns the secret, which cannot be recovered later."""
    name = name.strip()
    if not (0 < len(name) <= 100 and name.isprintable()):
        raise StoreError(
            "A key's name must be 1 to 100 printable characters, such as a person's or a service's."
        )
    secret = f"fbm_{secrets.token_hex(24)}"
    with database.write() as connection:
        if connection.scalar(sa.select(api_keys.c.id).where(_valid(name))):
            raise StoreError(
                f"A key named {name!r} exists. Revoke it first, or choose another name."
            )
        values = {
            "name": name,
            "digest": digest(secret),
            "admin": admin,
            "created_at": database.now,
        }
        connection.execute(sa.insert(api_keys).values(values))
    time.sleep(FRESH_SECONDS)
    return secret


def revoke(database: Database, name: str) -> None:
    with database.write() as connection:
        if not connection.execute(
            sa.update(api_keys).where(_valid(name)).values(revoked_at=database.now)
        ).rowcount:
            raise StoreError(
                f"No valid key is named {name!r}. `fbmserve keys list` shows the names."
            )
    time.sleep(FRESH_SECONDS)


def _valid(name: str) -> sa.ColumnElement[bool]:
    return (api_keys.c.name == name.strip()) & api_keys.c.revoked_at.is_(None)
