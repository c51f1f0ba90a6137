"""`fbmserve serve`: the API, with a worker beside it."""

import logging
import socket
import threading
from contextlib import ExitStack, suppress
from functools import partial

from fbmserve.app import process
from fbmserve.app.http.access import is_loopback
from fbmserve.app.runtime import ledger
from fbmserve.numerics.matrices.errors import PAPER_HURSTS, PAPER_ORDERS
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.settings import Settings, SettingsError
from fbmserve.store import catalog, jobs, keys, space
from fbmserve.store.database import Database
from fbmserve.worker.process import stop_on_signals, supervised

log = logging.getLogger("fbmserve.api")


def serve(database: Database, settings: Settings) -> None:
    if not (
        is_loopback(settings.host)
        or settings.public
        or any(key.revoked_at is None for key in keys.listing(database))
    ):
        raise SettingsError(
            f"On {settings.host} others could reach this server, and it has no key. Make one with "
            "`fbmserve keys create NAME`, or pass --public to let anyone read and queue."
        )
    count, stop = settings.api_processes, threading.Event()
    listeners = _listen(settings)
    if settings.warm:
        _queue_warm_up(database, settings)

    with ExitStack() as stack:
        if settings.worker:
            stack.enter_context(supervised("The worker", "fbmserve.worker.main", settings, stop))
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        log.info("Serving %s at http://%s:%s%s/", database, host, settings.port, settings.root_path)
        if count == 1:
            process.run(database, settings, listeners[0], ledger.Ledger())
        else:
            stop_on_signals(stop)
            shared = ledger.new_file(count)
            for row, listener in enumerate(listeners):
                files = listener.fileno(), shared
                stack.enter_context(
                    supervised(
                        "An API process", process.__name__, settings, stop, [row, *files], files
                    )
                )
            stop.wait()
    process.leave()


def _listen(settings: Settings) -> list[socket.socket]:
    """One for each process, among which the system shares out the connections."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    listen = partial(
        socket.create_server, (settings.host, settings.port), family=family, backlog=2048
    )
    try:
        listeners = [listen()]
        if settings.api_processes > 1:  # the first has shown that the port is not another server's
            listeners.pop().close()
            listeners = [listen(reuse_port=True) for _ in range(settings.api_processes)]
    except OSError as error:
        raise SettingsError(
            f"Cannot listen: {error.strerror}. Choose another --port or --host."
        ) from None
    for listener in listeners:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listeners


def _queue_warm_up(database: Database, settings: Settings) -> None:
    specs = [Spec("K", H, min(max(PAPER_ORDERS), settings.max_order)) for H in PAPER_HURSTS]
    stored = catalog.lookup(database, specs)
    for spec in specs:
        if spec not in stored:
            with suppress(space.NoRoom):
                jobs.submit(database, spec, "warm-up", settings, jobs.BACKGROUND)
