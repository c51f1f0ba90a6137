"""What one API process shares among its requests, and what one request brings with it."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

from fbmserve.app.runtime.flights import Flights
from fbmserve.app.runtime.ledger import Ledger
from fbmserve.app.runtime.memory import Budget, Share
from fbmserve.app.runtime.metrics import Metrics
from fbmserve.app.runtime.usage import Usage
from fbmserve.caching import Cache
from fbmserve.settings import Settings
from fbmserve.store.database import Database


class Service:
    """The state of one API process."""

    def __init__(self, database: Database, settings: Settings, ledger: Ledger) -> None:
        self.database = database
        self.settings = settings
        self.ledger = ledger
        self.cache = Cache(settings.cache_bytes // ledger.rows)
        self.memory = Budget(settings.work_bytes, ledger)
        self.flights = Flights()
        self.usage = Usage(database, settings.worker_timeout)
        self.metrics = Metrics(database, ledger)
        self.stopping = False  # whether the process has been told to end

    def url(self, path: str) -> str:
        """Return a link to one of our paths, with the prefix under which a proxy serves us."""
        return self.settings.root_path + path


@dataclass(frozen=True)
class Caller:
    """Who sent a request. The name is that of a key or an address, and it owns the caller's jobs."""

    name: str
    admin: bool


class CacheKey(NamedTuple):
    """The parts of a request that decide its answer."""

    path: str
    query: bytes
    accept: bytes | None


@dataclass(frozen=True)
class Call:
    """A request that the gate has admitted, as its route sees it.

    Attributes
    ----------
    method
        The method as it was sent. In the ASGI scope, a route sees GET in place of HEAD.
    headers
        The headers, by their names in lower case.
    cache_key
        The key under which the answer may be cached. Only GET and HEAD have one.
    arrived
        When the request had arrived with its whole body, by `time.monotonic`.
    """

    service: Service
    caller: Caller
    method: str
    headers: dict[bytes, bytes]
    body: bytes
    memory: Share
    cache_key: CacheKey | None
    arrived: float = field(default_factory=time.monotonic)
