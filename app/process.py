"""One process of the API. `serve` is one itself, or starts several."""

import logging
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

_OTHER_FILES = 128


def run(database: Database, settings: Settings, listener: socket.socket, ledger: Ledger) -> None:
    """Until SIGINT or SIGTERM, or until a parent closes our input."""
    service = Service(database, settings, ledger)

    # Uvicorn does not document these two methods. See the note in http/connection.py.
    class Server(uvicorn.Server):
        def handle_exit(self, sig: int = 0, frame: FrameType | None = None) -> None:
            # Waiting requests answer 503 at once. Uvicorn's own handler would raise the signal again,
            # before the worker has been stopped.
            self.should_exit = service.stopping = True

        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            service.memory.turn_away()
            await super().shutdown(sockets)

    config = uvicorn.Config(
        create_app(service),
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        http=cast(
            Any,
            partial(Connection, settings, _room_for(-(-settings.max_connections // ledger.rows))),
        ),
        forwarded_allow_ips=settings.trusted_proxies,
        timeout_graceful_shutdown=3,
    )
    # A small request waits this long for the interpreter while a thread is busy. The default is 5 ms.
    sys.setswitchinterval(0.0005)
    allocator.tune()
    server = Server(config)
    if ledger.rows > 1:
        attach(settings, server.handle_exit)
    server.run([listener])


def leave() -> NoReturn:
    """An orderly exit would wait for threads that are in the middle of a block, or compiling."""
    logging.shutdown()
    os._exit(0)


def _room_for(connections: int) -> int:
    """As many as the system's limit on open files allows, once that is raised."""
    soft, hard = (
        sys.maxsize if each < 0 else each for each in resource.getrlimit(resource.RLIMIT_NOFILE)
    )
    files = max(soft, min(2 * connections + _OTHER_FILES, hard))
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (files, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    )
    return min(connections, max(files - _OTHER_FILES, files // 2))


def _attached(row: int, listener: int, ledger: int) -> None:
    settings = Settings()
    logs.configure(settings.log_level)
    database = Database(settings.database, settings.worker_timeout)
    run(
        database,
        settings,
        socket.socket(fileno=listener),
        Ledger(settings.api_processes, row, ledger),
    )
    leave()


if __name__ == "__main__":
    _attached(*map(int, sys.argv[1:]))
