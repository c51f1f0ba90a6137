"""Tell the store which matrices are in use, so that eviction spares them.

The store evicts the least recently used matrices first. A write for each request would be slow, so
reads are collected here and flushed in batches.

A matrix that is being streamed must not be evicted at all. For that, the process takes a *hold* on
it. A hold is a lease, which the flushes renew, so the holds of a killed process expire.
"""

import asyncio
import logging
import secrets
import time
from collections import Counter
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress

import sqlalchemy as sa

from fbmserve.app.runtime import threads
from fbmserve.store import space
from fbmserve.store.database import Database

log = logging.getLogger("fbmserve.api")

# The store learns of a read, or of the end of a hold, within about this time.
_FLUSH_SECONDS = 0.25
# A lease is renewed several times before it would expire, so that one late flush does no harm.
_RENEWALS_PER_LEASE = 4
# An error that persists should not flood the log.
_PAUSE_AFTER_ERROR_SECONDS = 1


class Usage:
    """The reads and the holds of this process, by the ids of the matrices."""

    def __init__(self, database: Database, lease_seconds: float) -> None:
        self._database = database
        self._lease_seconds = lease_seconds
        self._holder = secrets.token_hex(8)
        self._unflushed_reads: set[int] = set()
        self._holds: Counter[int] = Counter()
        self._last_flush = 0.0
        self._flush_lock = asyncio.Lock()

    def note(self, matrices: Collection[int]) -> None:
        """Record that these matrices were read."""
        self._unflushed_reads.update(matrices)

    @asynccontextmanager
    async def holding(self, matrices: Collection[int]) -> AsyncIterator[None]:
        """Protect these matrices from eviction until the block ends."""
        self._holds += Counter(matrices)
        try:
            if matrices:
                await self.flush()
            yield
        finally:
            self._holds -= Counter(matrices)
            self.note(matrices)

    async def keep_flushing(self) -> None:
        """Flush whenever there is something to tell the store, until this task is cancelled."""
        while True:
            await asyncio.sleep(_FLUSH_SECONDS)
            try:
                if self._unflushed_reads or self._is_renewal_due():
                    await self.flush()
            except Exception:
                # If this task ended, holds would expire and matrices in use would be evicted.
                log.exception("The use of matrices could not be recorded")
                await asyncio.sleep(_PAUSE_AFTER_ERROR_SECONDS)

    async def flush(self) -> None:
        """Write the new reads and the current holds to the store."""
        async with self._flush_lock:
            reads = self._unflushed_reads
            self._unflushed_reads = set()
            self._last_flush = time.monotonic()
            # Stored matrices can still be served while the disk is too full for this write.
            with suppress(sa.exc.SQLAlchemyError):
                await threads.run(
                    space.note_use,
                    self._database,
                    self._holder,
                    reads,
                    list(self._holds),
                    self._lease_seconds,
                )

    def _is_renewal_due(self) -> bool:
        if not self._holds:
            return False
        return time.monotonic() - self._last_flush > self._lease_seconds / _RENEWALS_PER_LEASE
