"""`fbmserve serve`: open the port, and run the API processes and a worker."""

import logging
import socket
import threading
from contextlib import ExitStack, suppress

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

# The connections that may wait to be accepted. This is also uvicorn's default.
_LISTEN_BACKLOG = 2048


def serve(database: Database, settings: Settings) -> None:
    """Serve the API until SIGINT or SIGTERM, and then end this process.

    A single API process runs in this one. Several run as its children, as the worker does.
    """
    _refuse_unprotected_address(database, settings)
    listeners = _open_listeners(settings)
    if settings.warm:
        _queue_warm_up(database, settings)

    stop = threading.Event()
    with ExitStack() as children:
        if settings.worker:
            children.enter_context(supervised("The worker", "fbmserve.worker.main", settings, stop))
        log.info("Serving %s at %s", database, _url(settings))
        if settings.api_processes == 1:
            process.run(database, settings, listeners[0], ledger.Ledger())
        else:
            stop_on_signals(stop)
            _start_api_processes(children, listeners, settings, stop)
            stop.wait()
    process.leave()


def _refuse_unprotected_address(database: Database, settings: Settings) -> None:
    """Raise SettingsError if other machines could use the server without anyone having chosen that."""
    if is_loopback(settings.host) or settings.public:
        return
    if any(key.revoked_at is None for key in keys.listing(database)):
        return
    raise SettingsError(
        f"Other machines could reach this server on {settings.host}, and it has no key. Create one "
        "with `fbmserve keys create NAME`, or pass --public to let anyone read results and queue jobs."
    )


def _open_listeners(settings: Settings) -> list[socket.socket]:
    """Return a listening socket for each API process. The system shares the connections among them."""
    try:
        exclusive_listener = _listen(settings, reuse_port=False)
        if settings.api_processes == 1:
            return [exclusive_listener]
        # That socket has shown that the port is free. With `reuse_port` alone, this server could
        # silently share the port with another one.
        exclusive_listener.close()
        return [_listen(settings, reuse_port=True) for _ in range(settings.api_processes)]
    except OSError as error:
        raise SettingsError(
            f"Cannot listen: {error.strerror}. Choose another --port or --host."
        ) from None


def _listen(settings: Settings, *, reuse_port: bool) -> socket.socket:
    family = socket.AF_INET6 if _is_ipv6(settings.host) else socket.AF_INET
    address = (settings.host, settings.port)
    listener = socket.create_server(
        address, family=family, backlog=_LISTEN_BACKLOG, reuse_port=reuse_port
    )
    # Connections inherit this option, which sends a short answer without delay.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _start_api_processes(
    children: ExitStack, listeners: list[socket.socket], settings: Settings, stop: threading.Event
) -> None:
    """Keep an API process running on each listener, until `children` is closed or `stop` is set."""
    # The processes share their memory budget and their metrics in this file, a row for each.
    ledger_file = ledger.new_file(len(listeners))
    for row, listener in enumerate(listeners):
        inherited_files = (listener.fileno(), ledger_file)
        arguments = (row, *inherited_files)
        children.enter_context(
            supervised(
                "An API process", process.__name__, settings, stop, arguments, inherited_files
            )
        )


def _queue_warm_up(database: Database, settings: Settings) -> None:
    """Queue background jobs for the matrices K of the paper's tables that are not yet stored."""
    order = min(max(PAPER_ORDERS), settings.max_order)
    specs = [Spec("K", hurst, order) for hurst in PAPER_HURSTS]
    stored = catalog.lookup(database, specs)
    for spec in specs:
        if spec not in stored:
            with suppress(space.NoRoom):
                jobs.submit(database, spec, "warm-up", settings, jobs.BACKGROUND)


def _url(settings: Settings) -> str:
    host = f"[{settings.host}]" if _is_ipv6(settings.host) else settings.host
    return f"http://{host}:{settings.port}{settings.root_path}/"


def _is_ipv6(host: str) -> bool:
    return ":" in host
