"""A worker's heartbeat, and its rescue of the jobs of workers that have none.

Each beat renews the worker's row in the table `workers` for `worker_timeout` seconds. A running job
whose worker has no such row is taken for crashed.
"""

import time
from contextlib import suppress

import sqlalchemy as sa

from fbmserve.settings import Settings
from fbmserve.store import runs
from fbmserve.store.database import Database

# An outage silences all workers. The first one back gives the others this many beats to reconnect,
# before it takes their jobs.
_GRACE_BEATS = 3


class Heartbeat:
    def __init__(self, database: Database, settings: Settings, worker: str) -> None:
        self._database = database
        self._settings = settings
        self._worker = worker
        self._last_beat_at = time.monotonic()
        self._beats_since_outage = 0

    def beat(self) -> None:
        """Record that this worker is alive, and rescue the jobs of those that are not."""
        timeout = self._settings.worker_timeout
        runs.heartbeat(self._database, self._worker, timeout)

        # Beats are at most a quarter of the timeout apart, so a gap of half means that one was missed.
        now = time.monotonic()
        if now - self._last_beat_at >= timeout / 2:
            self._beats_since_outage = 0
        self._beats_since_outage += 1
        self._last_beat_at = now

        is_sole_worker = self._database.path is not None  # as it always is on SQLite
        if is_sole_worker or self._beats_since_outage > _GRACE_BEATS:
            runs.rescue(self._database, self._settings.max_attempts)

    def sign_off(self) -> None:
        """Expire this worker's row now. If the database is away, the row expires by itself."""
        with suppress(sa.exc.SQLAlchemyError):
            runs.heartbeat(self._database, self._worker, seconds=-1)
