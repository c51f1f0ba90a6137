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

# A key is 192 random bits, so its hash needs no salt, and need not be slow.
_SECRET_BYTES = 24
_MAX_NAME_CHARACTERS = 100


@dataclass(frozen=True)
class Key:
    id: int
    name: str
    digest: str
    admin: bool
    created_at: float
    revoked_at: float | None


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def listing(database: Database) -> list[Key]:
    """Return all keys, including the revoked ones."""
    with database.read() as connection:
        rows = connection.execute(sa.select(api_keys).order_by(api_keys.c.id))
        return [Key(**row) for row in rows.mappings()]


def create(database: Database, name: str, admin: bool) -> str:
    """Create a key and return its secret, which cannot be recovered later."""
    name = name.strip()
    if not (0 < len(name) <= _MAX_NAME_CHARACTERS and name.isprintable()):
        raise StoreError(
            f"A key's name must be 1 to {_MAX_NAME_CHARACTERS} printable characters, "
            "such as a person's or a service's."
        )
    secret = f"fbm_{secrets.token_hex(_SECRET_BYTES)}"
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
        update = sa.update(api_keys).where(_valid(name)).values(revoked_at=database.now)
        if connection.execute(update).rowcount == 0:
            raise StoreError(
                f"No valid key is named {name!r}. `fbmserve keys list` shows the names."
            )
    time.sleep(FRESH_SECONDS)


def _valid(name: str) -> sa.ColumnElement[bool]:
    return (api_keys.c.name == name.strip()) & api_keys.c.revoked_at.is_(None)
