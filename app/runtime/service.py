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
    def __init__(self, database: Database, settings: Settings, ledger: Ledger) -> None:
        self.database, self.settings, self.ledger = database, settings, ledger
        self.cache = Cache(settings.cache_bytes // ledger.rows)
        self.memory = Budget(settings.work_bytes, ledger)
        self.flights = Flights()
        self.usage = Usage(database, settings.worker_timeout)
        self.metrics = Metrics(database, ledger)
        self.stopping = False

    def url(self, path: str) -> str:
        """A relative link that holds behind a proxy."""
        return self.settings.root_path + path


@dataclass(frozen=True)
class Caller:
    name: str
    admin: bool


class CacheKey(NamedTuple):
    path: str
    query: bytes
    accept: bytes | None


@dataclass(frozen=True)
class Call:
    service: Service
    caller: Caller
    method: str
    headers: dict[bytes, bytes]
    body: bytes
    memory: Share
    # Under which its answer may be kept in memory. Only GET and HEAD have one.
    cache_key: CacheKey | None
    arrived: float = field(default_factory=time.monotonic)
