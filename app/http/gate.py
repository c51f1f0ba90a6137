"""What every request passes on its way in and out: its id, its key, its body's limit, the memory cache,
the repair of damage, problem documents, metrics and the log."""

import asyncio
import logging
import random
import re
import time
import traceback

import sqlalchemy as sa
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fbmserve.app.http import problems, repeats
from fbmserve.app.http.access import Keyring, require_own_site
from fbmserve.app.http.body import too_large
from fbmserve.app.http.problems import Problem
from fbmserve.app.http.route import DEFAULT_WAIT
from fbmserve.app.runtime import threads
from fbmserve.app.runtime.memory import Share
from fbmserve.app.runtime.service import CacheKey, Call, Caller, Service
from fbmserve.numerics.matrices.families import FAMILIES
from fbmserve.numerics.progress import WATCH, Stopped
from fbmserve.store import catalog, keys, verify
from fbmserve.store.database import cause

log = logging.getLogger("fbmserve.api")

_REQUEST_ID = re.compile(rb"[\w.-]{1,64}")
_LISTS = {b"accept", b"if-match", b"if-none-match", b"content-encoding", b"range"}
_MATRIX_ROUTES = {f"/v1/matrices/{name.lower()}": f"/v1/matrices/{name}" for name in FAMILIES}
_BRIEF_BODY = 2**17
_TRIES = 3
_LEFT = 499  # in the log and the metrics, for a caller who left before the answer, as nginx has it
_NOBODY = Caller("nobody", admin=False)


class Gate:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self.app, self.service = app, service
        self.keyring = Keyring(service.database, service.settings)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        started, headers, status, sent = time.perf_counter(), _headers(scope), 0, 0
        offered = headers.get(b"x-request-id", b"")
        request_id = (
            offered if _REQUEST_ID.fullmatch(offered) else b"%016x" % random.getrandbits(64)
        )

        async def watched_send(message: Message) -> None:
            nonlocal status, sent
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] += [
                    (b"x-request-id", request_id),
                    (b"x-content-type-options", b"nosniff"),
                ]
            else:
                sent += len(message.get("body", b""))
            await send(message)

        WATCH.set(watch := scope["state"]["watch"])
        memory = Share(self.service.memory, min(DEFAULT_WAIT, self.service.settings.max_wait))
        try:
            call = await self._admit(scope, headers, receive, memory)
            for tries_left in reversed(range(_TRIES)):
                try:
                    await self._dispatch(call, scope, receive, watched_send)
                    break
                except catalog.Damaged as damage:
                    repaired = await threads.run(self._repair, damage)
                    self.service.ledger["damaged"] += repaired
                    if status or not tries_left:
                        detail = f"The stored matrix could not be read ({damage}). It is being repaired: ask again."
                        raise Problem(503, detail, problems.RETRY_SOON) from damage
        except Stopped as stop:
            traceback.clear_frames(stop.__traceback__)
            status = status or _LEFT
        except asyncio.CancelledError:
            if not self.service.stopping:
                raise
        except Exception as error:
            problem = problems.from_exception(error, self.service)
            if isinstance(error, sa.exc.SQLAlchemyError):
                log.warning(
                    "Request %s could not use the database: %s", request_id.decode(), cause(error)
                )
            if problem is None:
                log.exception("Request %s failed", request_id.decode())
                problem = Problem(500, "The server has a bug. Give the operator this request_id.")
            traceback.clear_frames(
                error.__traceback__
            )  # their arrays must go with the share, not with a later sweep
            # Once a response has begun, returning without its end makes the server break the connection.
            if not status:
                await problem.response(request_id.decode())(scope, receive, watched_send)
        finally:
            watch.stopped = True
            memory.release()
            self._account(scope, request_id, status, sent, time.perf_counter() - started)

    async def _admit(
        self, scope: Scope, headers: dict[bytes, bytes], receive: Receive, memory: Share
    ) -> Call:
        # A proxy may strip its prefix or not. A trailing slash is dropped, since curl would save a redirect.
        prefix, path = self.service.settings.root_path, scope["path"].rstrip("/") + "/"
        path = (path.removeprefix(prefix) if path.startswith(f"{prefix}/") else path)[:-1] or "/"
        path = _MATRIX_ROUTES.get(path, path)
        scope["path"], scope["root_path"] = prefix + path, prefix

        caller, cache_key, body = _NOBODY, None, b""
        if path.startswith("/v1"):
            authorization = headers.get(b"authorization", b"").decode("latin-1")
            caller = await self.keyring.identify(authorization, _address(scope))
            if scope["method"] in ("GET", "HEAD"):
                cache_key = CacheKey(path, scope["query_string"], headers.get(b"accept"))
            if scope["method"] not in ("GET", "HEAD"):
                require_own_site(headers, self.service.settings)
            if b"content-length" in headers or b"transfer-encoding" in headers:
                body = await self._body(headers, receive, memory)
            if body and scope["method"] != "POST":
                raise Problem(
                    422,
                    f"The body of a {scope['method']} would be ignored. Use the query, or POST.",
                )
        return Call(self.service, caller, scope["method"], headers, body, memory, cache_key)

    async def _dispatch(self, call: Call, scope: Scope, receive: Receive, send: Send) -> None:
        # In a copy, since the server keeps its scope for as long as the connection.
        scope = {**scope, "fbmserve": call}
        if kept := self.service.cache.get(call.cache_key) or repeats.recall(
            self.service.cache, call.cache_key
        ):
            self.service.ledger["memory"] += 1
            self.service.usage.note(kept.matrices)
            await kept(scope, receive, send)
        else:
            # A route for GET serves HEAD too, and the server drops the body.
            await self.app(
                scope | {"method": "GET"} if call.method == "HEAD" else scope, receive, send
            )

    async def _body(self, headers: dict[bytes, bytes], receive: Receive, memory: Share) -> bytes:
        settings, pieces, size = self.service.settings, list[bytes](), 0
        declared, more = int(headers.get(b"content-length", 0)), True
        while more:
            if max(size, declared) > settings.max_body_bytes:
                raise too_large(settings.max_body_bytes)
            if (expected := max(size, declared)) > _BRIEF_BODY:
                await memory.hold("input", 2 * expected, lasting=True)
            try:
                async with asyncio.timeout(settings.stall_timeout):
                    message = await receive()
            except TimeoutError:
                detail = (
                    f"Nothing of the body has come for {settings.stall_timeout:g} s. Send it again."
                )
                raise Problem(408, detail, {"Connection": "close"}) from None
            if message["type"] == "http.disconnect":
                raise Problem(
                    400, "The connection closed before the body had arrived. Send it again."
                )
            pieces.append(message.get("body", b""))
            size, more = size + len(pieces[-1]), message.get("more_body", False)
        if size > settings.max_body_bytes:
            raise too_large(settings.max_body_bytes)
        return b"".join(pieces)

    def _repair(self, damage: catalog.Damaged) -> bool:
        service = self.service
        if repaired := verify.repair(service.database, damage.record, service.settings):
            log.error("Damage in the store, which will be recomputed: %s", damage)
        return bool(repaired)

    def _account(
        self, scope: Scope, request_id: bytes, status: int, sent: int, seconds: float
    ) -> None:
        ledger = self.service.ledger
        ledger[status] += 1
        ledger["sent_bytes"] += sent
        ledger["cache_bytes"] = self.service.cache.size
        if log.isEnabledFor(logging.INFO):
            # The query of an estimate may hold the names of columns, or even data.
            query = b"" if scope["path"].endswith("/estimate") else scope["query_string"][:300]
            target = (scope["raw_path"] + b"?" + query).decode("ascii", "replace").rstrip("?")
            line = f"{request_id.decode()} {_address(scope)} {scope['method']} {target} {status} {sent}B {seconds:.3f}s"
            log.info(
                keys.PATTERN.sub("fbm_[hidden]", line)
            )  # in case someone puts a key in the address


def _headers(scope: Scope) -> dict[bytes, bytes]:
    """Several lines of a header that is a list count as one."""
    headers = dict(scope["headers"])
    if len(headers) < len(scope["headers"]):
        for name in _LISTS & headers.keys():
            headers[name] = b", ".join(value for other, value in scope["headers"] if other == name)
    return headers


def _address(scope: Scope) -> str:
    return str((scope.get("client") or ["unknown"])[0])
