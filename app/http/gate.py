"""The ASGI middleware that every request passes on its way in and out.

1. The request gets an id, and an empty share of the memory budget.
2. It is *admitted*: its path is normalised, its key is checked, and its body is received.
3. It is answered from the memory cache if possible, and otherwise by its route. If a stored matrix
   proves to be damaged, a repair is queued and the route runs again.
4. Any error becomes a problem document, and so does the cancellation by a server that is stopping.
   If the response has already begun, its connection is broken off instead.
5. It is counted in the metrics and written to the log. Its share is released once all of its
   threads have stopped.

A cached answer passes nothing but this module, so whatever is added here slows the fastest requests.
"""

import asyncio
import logging
import traceback

import sqlalchemy as sa
from starlette.types import ASGIApp, Receive, Scope, Send

from fbmserve.app.http import problems, repeats, upload
from fbmserve.app.http.access import Keyring
from fbmserve.app.http.connection import RequestHandle
from fbmserve.app.http.exchange import Exchange
from fbmserve.app.http.origins import require_own_site
from fbmserve.app.http.problems import Problem
from fbmserve.app.http.route import DEFAULT_WAIT
from fbmserve.app.runtime import threads
from fbmserve.app.runtime.memory import Share
from fbmserve.app.runtime.service import CacheKey, Call, Caller, Service
from fbmserve.numerics.matrices.families import FAMILIES
from fbmserve.numerics.progress import WATCH, Stopped
from fbmserve.store import catalog, verify
from fbmserve.store.database import cause

log = logging.getLogger("fbmserve.api")

# The name of a matrix may be typed in lower case.
_MATRIX_ROUTES = {f"/v1/matrices/{name.lower()}": f"/v1/matrices/{name}" for name in FAMILIES}
# A request may meet several damaged matrices. On a failing disk, it must still come to an end.
_MAX_ATTEMPTS = 3
# The status in the log and the metrics for a caller who left before the answer, as in nginx.
_CALLER_LEFT = 499
# The caller of the routes outside /v1, which need no key.
_NOBODY = Caller("nobody", admin=False)
_STOPPING = Problem(
    503,
    "The server is stopping. Ask again when it is back, as `curl -f --retry 20` does.",
    problems.RETRY_SOON | {"Connection": "close"},
)


class Gate:
    """The middleware around `app`, which holds the routes."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self.app = app
        self.service = service
        self._keyring = Keyring(service.database, service.settings)
        self._default_wait = min(DEFAULT_WAIT, service.settings.max_wait)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return

        exchange = Exchange(scope, receive, send)
        # The handle refers to the scope, so leaving it there would make a reference cycle.
        handle: RequestHandle = scope["state"].pop("handle")
        WATCH.set(handle.watch)
        memory = Share(self.service.memory, self._default_wait, handle.watch)
        try:
            await self._serve(exchange, memory)
        except asyncio.CancelledError as cancellation:
            if not self.service.stopping:
                raise
            handle.watch.stopped = True
            _free_locals(cancellation)
            if not exchange.status:
                await _turn_away(exchange, handle)
        finally:
            handle.watch.stopped = True
            if not handle.is_answered:
                handle.break_off()
            memory.release()
            self._record(exchange)

    async def _serve(self, exchange: Exchange, memory: Share) -> None:
        """Send the answer to a request, or the problem that prevents it."""
        try:
            call = await self._admit(exchange, memory)
            await self._answer(call, exchange)
        except Stopped as stop:
            _free_locals(stop)
            exchange.status = exchange.status or _CALLER_LEFT
        except Exception as error:
            problem = self._problem_for(error, exchange.request_id)
            _free_locals(error)
            if not exchange.status:
                response = problem.response(exchange.request_id)
                await response(exchange.scope, exchange.receive, exchange.send)

    async def _admit(self, exchange: Exchange, memory: Share) -> Call:
        """Check who is calling and receive the body, or raise a Problem."""
        settings = self.service.settings
        scope = exchange.scope
        headers = exchange.headers
        method = scope["method"]

        path = _route_path(scope["path"], settings.root_path)
        scope["path"] = settings.root_path + path
        scope["root_path"] = settings.root_path
        if not path.startswith("/v1"):
            return Call(self.service, _NOBODY, method, headers, b"", memory, cache_key=None)

        authorization = headers.get(b"authorization", b"").decode("latin-1")
        caller = await self._keyring.identify(authorization, exchange.address)
        cache_key = None
        if method in ("GET", "HEAD"):
            cache_key = CacheKey(path, scope["query_string"], headers.get(b"accept"))
        else:
            require_own_site(headers, settings)

        body = b""
        if b"content-length" in headers or b"transfer-encoding" in headers:
            body = await upload.receive_body(headers, exchange.receive, memory, settings)
        if body and method != "POST":
            raise Problem(422, f"The body of a {method} would be ignored. Use the query, or POST.")
        return Call(self.service, caller, method, headers, body, memory, cache_key)

    async def _answer(self, call: Call, exchange: Exchange) -> None:
        """Send the answer, and start again if a matrix proves damaged before anything is sent."""
        for attempt in range(1, _MAX_ATTEMPTS + 1):
            try:
                await self._dispatch(call, exchange)
                return
            except catalog.Damaged as damage:
                await self._queue_repair(damage)
                if exchange.status or attempt == _MAX_ATTEMPTS:
                    detail = f"The stored matrix could not be read ({damage}). It is being repaired: ask again."
                    raise Problem(503, detail, problems.RETRY_SOON) from damage

    async def _dispatch(self, call: Call, exchange: Exchange) -> None:
        """Send the cached answer if there is one, and otherwise run the route."""
        service = self.service
        # Uvicorn's own scope lives as long as the connection, and would keep the body in memory.
        scope = {**exchange.scope, "fbmserve": call}
        cached = service.cache.get(call.cache_key) or repeats.recall(service.cache, call.cache_key)
        if cached:
            service.ledger["memory"] += 1
            service.usage.note(cached.matrices)
            await cached(scope, exchange.receive, exchange.send)
            return

        if call.method == "HEAD":  # the route for GET serves it, and uvicorn drops the body
            scope["method"] = "GET"
        await self.app(scope, exchange.receive, exchange.send)

    async def _queue_repair(self, damage: catalog.Damaged) -> None:
        service = self.service
        if await threads.run(verify.repair, service.database, damage.record, service.settings):
            log.error("Damage in the store, which will be recomputed: %s", damage)
            service.ledger["damaged"] += 1

    def _problem_for(self, error: Exception, request_id: str) -> Problem:
        """Return what the caller should see of an error, and log what the operator should see."""
        if isinstance(error, sa.exc.SQLAlchemyError):
            log.warning("Request %s could not use the database: %s", request_id, cause(error))
        problem = problems.from_exception(error, self.service)
        if problem is None:
            log.error("Request %s failed", request_id, exc_info=error)
            return Problem(500, "The server has a bug. Give the operator this request_id.")
        return problem

    def _record(self, exchange: Exchange) -> None:
        """Add a request that has ended to the metrics and the log."""
        ledger = self.service.ledger
        ledger[exchange.status] += 1
        ledger["sent_bytes"] += exchange.sent_bytes
        ledger["cache_bytes"] = self.service.cache.size
        if log.isEnabledFor(logging.INFO):
            log.info(exchange.log_line())


async def _turn_away(exchange: Exchange, handle: RequestHandle) -> None:
    """Tell the caller that the server is stopping."""
    response = _STOPPING.response(exchange.request_id)
    status = response.status_code
    await exchange.send(
        {"type": "http.response.start", "status": status, "headers": response.raw_headers}
    )
    await exchange.send({"type": "http.response.body", "body": response.body, "more_body": True})
    # The caller now has the whole answer, but may not read it before its upload has ended. Closing
    # would reset the connection, so the rest of the upload is first received and discarded.
    while handle.is_uploading:
        await exchange.receive()
    await exchange.send({"type": "http.response.body"})


def _route_path(path: str, prefix: str) -> str:
    """Return a path as the routes spell it, without the proxy's prefix."""
    # A redirect would not do for a trailing slash, since curl would save it as the answer.
    path = path.rstrip("/")
    # The proxy may or may not have removed its prefix.
    if path == prefix or path.startswith(f"{prefix}/"):
        path = path.removeprefix(prefix)
    return _MATRIX_ROUTES.get(path, path) or "/"


def _free_locals(error: BaseException) -> None:
    """Free the arrays in the frames that an error has ended.

    They must go before the share is released, and not at some later garbage collection.
    """
    traceback.clear_frames(error.__traceback__)
