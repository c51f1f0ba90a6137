"""A worker's heartbeat, and its rescue of the jobs of workers that have none."""

import time
from contextlib import suppress

import sqlalchemy as sa

from fbmserve.settings import Settings
from fbmserve.store import runs
from fbmserve.store.database import Database

# An outage silences all workers. The first one back lets the others have this many beats before it judges them.
_GRACE_BEATS = 3


class Heart:
    def __init__(self, database: Database, settings: Settings, worker: str) -> None:
        self._database, self._settings, self._worker = database, settings, worker
        self._last = time.monotonic()
        self._steady_beats = 0

    def beat(self) -> None:
        timeout = self._settings.worker_timeout
        runs.heartbeat(self._database, self._worker, timeout)
        now = time.monotonic()
        self._steady_beats = self._steady_beats + 1 if now - self._last < timeout / 2 else 1
        self._last = now
        if self._database.path or self._steady_beats > _GRACE_BEATS:  # SQLite has no other workers
            runs.rescue(self._database, self._settings.max_attempts)

    def sign_off(self) -> None:
        with suppress(sa.exc.SQLAlchemyError):
            runs.heartbeat(self._database, self._worker, -1)
