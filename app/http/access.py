"""Find out who is calling, and whether they are an admin.

A caller is known by their key, or else by their address. The table under "Keys" in
docs/operation.md says who may do what.
"""

import ipaddress
import socket
import time

from fbmserve.app.http.problems import Problem
from fbmserve.app.runtime import threads
from fbmserve.app.runtime.flights import Flights
from fbmserve.app.runtime.service import Caller
from fbmserve.settings import Settings
from fbmserve.store import keys
from fbmserve.store.database import Database

_CHALLENGE = {"WWW-Authenticate": "Bearer"}
_KEY_HINT = (
    "Send the header `Authorization: Bearer KEY`. "
    "The operator makes keys with `fbmserve keys create NAME`."
)


def require_admin(caller: Caller, action: str) -> None:
    """Raise 403 unless the caller is an admin. `action` is the subject of the message."""
    if not caller.admin:
        raise Problem(
            403, f"{action} needs an admin key, from `fbmserve keys create NAME --admin`."
        )


def is_loopback(host: str) -> bool:
    """Return whether all addresses of a host name can be reached only from this machine."""
    try:
        addresses = [socket_address[0] for *_, socket_address in socket.getaddrinfo(host, None)]
        return all(ipaddress.ip_address(address).is_loopback for address in addresses)
    except (OSError, ValueError):
        return False


class Keyring:
    """A cached copy of the store's keys, which is never older than `keys.FRESH_SECONDS`."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._is_public = settings.public
        self._is_loopback = is_loopback(settings.host)
        self._keys: dict[str, keys.Key] = {}  # by digest
        self._fresh_until = 0.0
        self._flights = Flights()

    async def identify(self, authorization: str, address: str) -> Caller:
        """Return the caller who sent this Authorization header from this address, or raise 401."""
        arrived = time.monotonic()
        # A refresh that was already under way may have begun too long ago for this request.
        while arrived >= self._fresh_until:
            await self._flights.share(None, self._refresh)

        # Revoked keys count too: revoking the last one must not throw the server open.
        if self._is_loopback and not self._keys and not self._is_public:
            return Caller(f"address {address}", admin=True)
        scheme, _, secret = authorization.strip().partition(" ")
        if scheme.lower() != "bearer":
            if self._is_public:
                return Caller(f"address {address}", admin=False)
            raise Problem(401, f"This server needs a key. {_KEY_HINT}", _CHALLENGE)
        key = self._keys.get(keys.digest(secret.strip()))
        if key is None or key.revoked_at is not None:
            raise Problem(401, f"This key is unknown, or has been revoked. {_KEY_HINT}", _CHALLENGE)
        return Caller(f"key {key.name}", key.admin)

    async def _refresh(self) -> None:
        started = time.monotonic()
        all_keys = await threads.run(keys.listing, self._database)
        self._keys = {key.digest: key for key in all_keys}
        self._fresh_until = started + keys.FRESH_SECONDS
