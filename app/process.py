"""One process of the API, which runs the application under uvicorn.

With one API process, `serve` calls `run` itself. With several, it starts this module as a program
for each, and passes two inherited file descriptors and the process's row of the ledger. The ledger is a table
of counters in shared memory, with a row for each process: see runtime/ledger.py.

A process that is told to stop does so in stages:

1. It accepts no more connections. Streamed downloads are broken off, and requests that wait for a
   matrix get 503 with their job.
2. After a moment in which short requests can finish, it cancels all others. The gate answers those
   with 503, or breaks off a response that has begun.
3. It drops the connections that are left, whose callers are slow to read or to upload.

It never waits for a thread that computes.
"""

import asyncio
import logging
import math
import os
import resource
import socket
import sys
from functools import partial
from types import FrameType
from typing import Any, NoReturn, cast

import uvicorn

from fbmserve import logs
from fbmserve.app.api import create_app
from fbmserve.app.http.connection import Connection
from fbmserve.app.runtime import allocator
from fbmserve.app.runtime.ledger import Ledger
from fbmserve.app.runtime.service import Service
from fbmserve.settings import Settings
from fbmserve.store.database import Database
from fbmserve.worker.process import attach

# The file descriptors that are set aside for the database, libraries and the log.
_OTHER_FILES = 128
# A connection has its socket, and may have a temporary file.
_FILES_PER_CONNECTION = 2
# A small request waits this long for the GIL while a thread is busy. Python's default is 0.005.
_SWITCH_INTERVAL_SECONDS = 0.0005
# The times of the stages of stopping, from its start.
_CANCEL_AFTER_SECONDS = 0.5
_DISCONNECT_AFTER_SECONDS = 2.5
# If a request has survived both stages, uvicorn logs an error and stops anyway. This must come
# before `serve` kills the process, which it does after 5 s.
_GIVE_UP_AFTER_SECONDS = 4


class _Server(uvicorn.Server):
    """Uvicorn's server, with our way of stopping.

    Uvicorn does not document these methods, nor `server_state`. See the note in http/connection.py.
    """

    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    def handle_exit(self, sig: int = 0, frame: FrameType | None = None) -> None:
        # Uvicorn's own handler would raise the signal again, before the worker has been stopped.
        self._service.stopping = True
        self.should_exit = True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        loop = asyncio.get_running_loop()
        loop.call_later(_CANCEL_AFTER_SECONDS, self._cancel_requests)
        loop.call_later(_DISCONNECT_AFTER_SECONDS, self._drop_connections)
        await super().shutdown(sockets)

    def _cancel_requests(self) -> None:
        for task in self.server_state.tasks:
            task.cancel()

    def _drop_connections(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()


def run(database: Database, settings: Settings, listener: socket.socket, ledger: Ledger) -> None:
    """Serve until SIGINT or SIGTERM. One of several processes also stops when its parent does."""
    service = Service(database, settings, ledger)
    max_connections = _make_room_for(math.ceil(settings.max_connections / ledger.rows))
    config = uvicorn.Config(
        create_app(service),
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        http=cast(Any, partial(Connection, settings, max_connections)),
        forwarded_allow_ips=settings.trusted_proxies,
        timeout_graceful_shutdown=_GIVE_UP_AFTER_SECONDS,
    )
    sys.setswitchinterval(_SWITCH_INTERVAL_SECONDS)
    allocator.tune()
    server = _Server(config, service)
    if ledger.rows > 1:
        attach(settings, server.handle_exit)  # so that this process stops when its parent does
    server.run([listener])


def leave() -> NoReturn:
    """End this process at once. An orderly exit would wait for threads that are still computing."""
    logging.shutdown()
    os._exit(0)


def _make_room_for(connections: int) -> int:
    """Raise the limit on open files for this many connections, and return how many it allows."""
    soft_limit, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft_limit == resource.RLIM_INFINITY:
        return connections
    files = _FILES_PER_CONNECTION * connections + _OTHER_FILES
    if hard_limit != resource.RLIM_INFINITY:
        files = min(files, hard_limit)
    files = max(files, soft_limit)
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, hard_limit))

    # Few connections ever need their second file, so under a low limit each is counted as one. Under a very
    # low limit, the connections still get half of it.
    files_for_connections = max(files - _OTHER_FILES, files // 2)
    return min(connections, files_for_connections)


def _run_as_child(row: int, listener_descriptor: int, ledger_descriptor: int) -> None:
    settings = Settings()
    logs.configure(settings.log_level)
    database = Database(settings.database, settings.worker_timeout)
    listener = socket.socket(fileno=listener_descriptor)
    ledger = Ledger(settings.api_processes, row, ledger_descriptor)
    run(database, settings, listener, ledger)
    leave()


if __name__ == "__main__":
    _run_as_child(*map(int, sys.argv[1:]))
