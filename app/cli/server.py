"""`fbmserve serve`: the API, with a worker beside it."""

import logging
import socket
import sys
from contextlib import nullcontext, suppress
from functools import partial
from types import FrameType
from typing import Any, cast

import uvicorn

from fbmserve.app.api import create_app
from fbmserve.app.http.access import is_loopback
from fbmserve.app.http.connection import Connection
from fbmserve.app.runtime import allocator
from fbmserve.app.runtime.service import Service
from fbmserve.numerics.matrices.errors import PAPER_HURSTS, PAPER_ORDERS
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.settings import Settings, SettingsError
from fbmserve.store import catalog, jobs, keys, space
from fbmserve.store.database import Database
from fbmserve.worker.process import supervised_worker

log = logging.getLogger("fbmserve.api")


def serve(database: Database, settings: Settings) -> None:
    if not (
        is_loopback(settings.host) or settings.public or any(key.revoked_at is None for key in keys.listing(database))
    ):
        raise SettingsError(
            f"On {settings.host} others could reach this server, and it has no key. Make one with "
            "`fbmserve keys create NAME`, or pass --public to let anyone read and queue."
        )
    listener, service = _listen(settings), Service(database, settings)
    if settings.warm:
        _queue_warm_up(database, settings)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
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
        http=cast(Any, partial(Connection, settings.stall_timeout)),
        forwarded_allow_ips=settings.trusted_proxies,
        timeout_graceful_shutdown=3,
    )
    # A small request waits this long for the interpreter while a thread is busy. The default is 5 ms.
    sys.setswitchinterval(0.0005)
    allocator.tune()
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    with listener, supervised_worker(settings) if settings.worker else nullcontext():
        log.info("Serving %s at http://%s:%s%s/", database, host, settings.port, settings.root_path)
        Server(config).run([listener])


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        raise SettingsError(f"Cannot listen: {error.strerror}. Choose another --port or --host.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _queue_warm_up(database: Database, settings: Settings) -> None:
    specs = [Spec("K", H, min(max(PAPER_ORDERS), settings.max_order)) for H in PAPER_HURSTS]
    stored = catalog.lookup(database, specs)
    for spec in specs:
        if spec not in stored:
            with suppress(space.NoRoom):
                jobs.submit(database, spec, "warm-up", settings, jobs.BACKGROUND)
