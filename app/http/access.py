"""Who is calling, and what they may do."""

import ipaddress
import socket
import time

from fbmserve.app.http.problems import Problem
from fbmserve.app.runtime import threads
from fbmserve.app.runtime.flights import Flights
from fbmserve.app.runtime.service import Caller
from fbmserve.refusal import shown
from fbmserve.settings import Settings
from fbmserve.store import keys
from fbmserve.store.database import Database

_CHALLENGE = {"WWW-Authenticate": "Bearer"}
_HOW = "Send the header `Authorization: Bearer KEY`. The operator makes keys with `fbmserve keys create NAME`."


def require_admin(caller: Caller, action: str) -> None:
    if not caller.admin:
        raise Problem(
            403, f"{action} needs an admin key, from `fbmserve keys create NAME --admin`."
        )


def require_own_site(headers: dict[bytes, bytes], settings: Settings) -> None:
    """Refuse a change that a browser asks for on behalf of another site's page. Programs send neither header."""
    origin, site = (
        headers.get(name, b"").decode("latin-1") for name in (b"origin", b"sec-fetch-site")
    )
    if (
        site in ("same-origin", "none")
        or not (origin or site)
        or {origin, "*"} & set(allowed_origins(settings))
    ):
        return
    # Browsers send Sec-Fetch-Site only over TLS or to localhost, and a proxy may have replaced Host. But no other
    # site's page can add a header of its own without asking first, so our pages prove themselves with one.
    hosts = {
        headers.get(name, b"").decode("latin-1") for name in (b"host", b"x-forwarded-host")
    } - {""}
    if not site and (b"x-requested-with" in headers or origin.partition("://")[2] in hosts):
        return
    raise Problem(
        403,
        f"A page of another site ({shown(origin) or 'unnamed'}) may not send this. The operator can allow that "
        "site in FBMSERVE_CORS_ORIGINS.",
    )


def allowed_origins(settings: Settings) -> list[str]:
    return [origin.rstrip("/") for origin in settings.cors_origins.replace(",", " ").split()]


def is_loopback(host: str) -> bool:
    try:
        return all(
            ipaddress.ip_address(found[4][0]).is_loopback
            for found in socket.getaddrinfo(host, None)
        )
    except (OSError, ValueError):
        return False


class Keyring:
    """A copy of the keys that is never older than keys.FRESH_SECONDS."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._public, self._loopback = (
            database,
            settings.public,
            is_loopback(settings.host),
        )
        self._keys: dict[str, keys.Key] = {}
        self._fresh_until = 0.0
        self._flights = Flights()

    async def identify(self, authorization: str, address: str) -> Caller:
        arrived = time.monotonic()
        while arrived >= self._fresh_until:
            await self._flights.share(None, self._refresh)
        # Revoked keys count too: revoking the last one must not throw the server open.
        if self._loopback and not self._keys and not self._public:
            return Caller(f"address {address}", admin=True)
        scheme, _, secret = authorization.strip().partition(" ")
        if scheme.lower() != "bearer":
            if self._public:
                return Caller(f"address {address}", admin=False)
            raise Problem(401, f"This server needs a key. {_HOW}", _CHALLENGE)
        key = self._keys.get(keys.digest(secret.strip()))
        if key is None or key.revoked_at is not None:
            raise Problem(401, f"This key is unknown, or has been revoked. {_HOW}", _CHALLENGE)
        return Caller(f"key {key.name}", key.admin)

    async def _refresh(self) -> None:
        asked = time.monotonic()
        self._keys = {key.digest: key for key in await threads.run(keys.listing, self._database)}
        self._fresh_until = asked + keys.FRESH_SECONDS
