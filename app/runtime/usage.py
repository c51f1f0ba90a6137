"""Tell the store which matrices are read and which are being sent, in batches, for the sake of eviction."""

import asyncio
import secrets
import time
from collections import Counter
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress

import sqlalchemy as sa

from fbmserve.app.runtime import threads
from fbmserve.store import space
from fbmserve.store.database import Database

_FLUSH_SECONDS = 0.25


class Usage:
    def __init__(self, database: Database, lease: float) -> None:
        """A hold outlives a killed API by `lease` seconds."""
        self._database, self._lease, self._holder = database, lease, secrets.token_hex(8)
        self._read: set[int] = set()
        self._held: Counter[int] = Counter()
        self._flushed = 0.0
        self._lock = asyncio.Lock()

    def note(self, matrices: Collection[int]) -> None:
        self._read.update(matrices)

    @asynccontextmanager
    async def holding(self, matrices: Collection[int]) -> AsyncIterator[None]:
        self._held += Counter(matrices)
        try:
            if matrices:
                await self.flush()
            yield
        finally:
            self._held -= Counter(matrices)
            self.note(matrices)

    async def keep_flushing(self) -> None:
        while True:
            await asyncio.sleep(_FLUSH_SECONDS)
            if self._read or (self._held and time.monotonic() - self._flushed > self._lease / 4):
                await self.flush()

    async def flush(self) -> None:
        async with self._lock:
            read, self._read, self._flushed = self._read, set(), time.monotonic()
            # What is stored can still be served while the disk is too full for this.
            with suppress(sa.exc.SQLAlchemyError):
                await threads.run(
                    space.note_use,
                    self._database,
                    self._holder,
                    read,
                    list(self._held),
                    self._lease,
                )
