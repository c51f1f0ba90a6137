"""One HTTP connection, with the rules for what the application cannot see.

- A request's *head*, which is its request line and its headers, has a deadline and a size limit.
- The number of connections has a limit.
- A caller who stops reading is dropped.
- A caller who leaves stops the `Watch` of each of its requests.
- An offer to upgrade the protocol is declined, and the request is served all the same.

A refusal that comes before a whole head never reaches the gate, so it is written here.

Uvicorn has no public hooks for these, so this extends its undocumented `HttpToolsProtocol`.
pyproject.toml bounds its version, and tests/server/test_dependencies.py checks what is assumed of it.
"""

import asyncio
import secrets
from email.utils import formatdate
from http import HTTPStatus
from typing import Any

import httptools
from starlette.responses import PlainTextResponse, Response
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

from fbmserve.app.http.problems import RETRY_SOON, Problem
from fbmserve.app.http.stalls import StallTimer
from fbmserve.numerics.progress import Watch
from fbmserve.settings import Settings

# httptools counts the bytes of an address in 16 bits.
_MAX_ADDRESS_BYTES = 2**16 - 1
# This leaves as much room for the headers as for the longest address.
_MAX_HEAD_BYTES = 2**17
_HEADER_PUNCTUATION_BYTES = len(b": \r\n")

# Closing a socket while data still arrives resets the connection, and the caller may lose the
# answer. So after a refusal the connection lingers, and discards what it receives.
_LINGER_SECONDS = 2
# A connection over the limit must give its file descriptor back soon. It gets a moment to send its
# method, since the refusal of a HEAD has no body, and then a moment to linger.
_SURPLUS_WAIT_SECONDS = 0.5
_SURPLUS_LINGER_SECONDS = 0.2

_LONG_HEAD = Problem(
    431,
    f"The address and the headers are over {_MAX_HEAD_BYTES} bytes long. Send fewer or shorter headers.",
)
_LONG_ADDRESS = Problem(
    414,
    f"The address is over {_MAX_ADDRESS_BYTES} bytes long. Send the same parameters to /v1/paths by POST, as JSON "
    "or as files (curl -F times=@times.csv). Elsewhere, ask for fewer values at a time.",
)
_TOO_MANY_CONNECTIONS = Problem(
    503,
    "The server has as many connections as it takes. Ask again, as `curl -f --retry 20` does.",
    RETRY_SOON,
)


class _StopParsing(Exception):
    """Raised in a callback of the parser after a refusal. The parser has no other way to stop."""


class RequestHandle:
    """What the gate needs to know and do about one request, beyond what ASGI offers.

    The gate takes it from `scope["state"]["handle"]`.
    """

    def __init__(self, cycle: RequestResponseCycle) -> None:
        self._cycle = cycle
        self.watch = Watch(yields_gil=True)

    @property
    def is_uploading(self) -> bool:
        """Whether the caller is still connected, and has more of the body to send."""
        return self._cycle.more_body and not self._cycle.disconnected

    @property
    def is_answered(self) -> bool:
        """Whether the whole response has been written."""
        return self._cycle.response_complete

    def break_off(self) -> None:
        """Stop the request's work and close its connection, so that the response stays unfinished."""
        self.watch.stopped = True
        # Uvicorn logs an unfinished response as an error, unless the caller has gone.
        self._cycle.disconnected = True
        self._cycle.message_event.set()  # this wakes a call of `receive`
        self._cycle.transport.close()


class Connection(HttpToolsProtocol):
    """Uvicorn's protocol with our limits. Each public method overrides one of uvicorn's.

    `max_connections` is the limit for this process. Uvicorn's `cycle` is the latest request whose
    head has arrived.
    """

    def __init__(self, settings: Settings, max_connections: int, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._settings = settings
        self._max_connections = max_connections
        self._head_timer: asyncio.TimerHandle | None = None
        self._stall_timer: StallTimer | None = None
        self._is_refused = False
        self._is_surplus = False  # whether this connection is over the limit
        # The method of the request that is being received, once that is known.
        self._method: bytes | None = None
        # The bytes received since the last whole head or piece of a body.
        self._pending_bytes = 0
        # There is more than one only if the caller pipelines its requests.
        self._requests: list[RequestHandle] = []

    # Events of the transport

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > self._max_connections:
            self._is_surplus = True
            self._head_timer = self.loop.call_later(_SURPLUS_WAIT_SECONDS, self._refuse_surplus)
        else:
            self._start_head_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        for request in self._requests:
            request.break_off()
        self._cancel_head_timer()
        self._cancel_stall_timer()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._stall_timer = StallTimer(self.loop, self.transport, self._settings.stall_timeout)

    def resume_writing(self) -> None:
        super().resume_writing()
        self._cancel_stall_timer()

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self._pending_bytes += len(data)
        while data and not self._is_refused:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserError:
                self.send_400_response("Invalid HTTP request received.")
                return
            except httptools.HttpParserUpgrade as upgrade:
                if not self._offers_upgrade():  # as with CONNECT
                    break
                end_of_head = upgrade.args[0]
                data = self._head_without_upgrade() + data[end_of_head:]
                self.parser = httptools.HttpRequestParser(self)

        if self._pending_bytes > _MAX_HEAD_BYTES:
            self._refuse(_LONG_HEAD)
        elif self._is_between_requests():
            self._start_head_timer()

    # Events of the parser

    def on_url(self, url: bytes) -> None:
        super().on_url(url)
        self._method = self.parser.get_method()
        if self._is_surplus:
            self._refuse_surplus()
            raise _StopParsing
        if len(self.url) > _MAX_ADDRESS_BYTES:
            self._refuse(_LONG_ADDRESS)
            raise _StopParsing

    def on_headers_complete(self) -> None:
        # The first test is cheap, but it also counts any body that came together with the head.
        if self._pending_bytes > _MAX_HEAD_BYTES and self._head_bytes() > _MAX_HEAD_BYTES:
            self._refuse(_LONG_HEAD)
            raise _StopParsing
        if self._offers_upgrade():
            return  # `data_received` parses this head again, without the offer
        self._cancel_head_timer()
        self._pending_bytes = 0

        # This creates the cycle and its task, which starts only after this method has returned.
        super().on_headers_complete()
        handle = RequestHandle(self.cycle)
        self.scope["state"]["handle"] = handle
        self._requests = [request for request in self._requests if not request.is_answered]
        self._requests.append(handle)

    def on_body(self, body: bytes) -> None:
        self._pending_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        if self._offers_upgrade():
            return
        self._method = None
        super().on_message_complete()
        if not self.pipeline:
            # Uvicorn pauses reading after a large body, and would not notice a caller who leaves.
            self.flow.resume_reading()

    def send_400_response(self, msg: str) -> None:
        if not self._is_refused:
            self._write_last_response(PlainTextResponse(msg, 400))
            self.transport.close()

    # The head

    def _is_between_requests(self) -> bool:
        return not self.cycle or self.cycle.response_complete

    def _head_bytes(self) -> int:
        size = len(self.url)
        for name, value in self.headers:
            size += len(name) + len(value) + _HEADER_PUNCTUATION_BYTES
        return size

    def _offers_upgrade(self) -> bool:
        """Return whether the head offers another protocol, as Java's client and `curl --http2` do.

        The parser takes all that follows such a head for the other protocol, even the body.
        """
        if not self.parser.should_upgrade():
            return False
        return any(name == b"upgrade" for name, _ in self.headers)

    def _head_without_upgrade(self) -> bytes:
        """Return the head that was just parsed, less its Upgrade header."""
        version = self.parser.get_http_version().encode()
        request_line = b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)
        headers = [(name, value) for name, value in self.headers if name != b"upgrade"]
        return _encode_head(request_line, headers)

    # Timers

    def _start_head_timer(self) -> None:
        """Start the deadline for a head, unless it is running. More bytes do not extend it."""
        if self._head_timer is None:
            timeout = self._settings.head_timeout
            self._head_timer = self.loop.call_later(timeout, self._refuse_late_head)

    def _cancel_head_timer(self) -> None:
        if self._head_timer:
            self._head_timer.cancel()
            self._head_timer = None

    def _cancel_stall_timer(self) -> None:
        if self._stall_timer:
            self._stall_timer.cancel()
            self._stall_timer = None

    # Refusals

    def _refuse_surplus(self) -> None:
        self._refuse(_TOO_MANY_CONNECTIONS, _SURPLUS_LINGER_SECONDS)

    def _refuse_late_head(self) -> None:
        timeout = self._settings.head_timeout
        detail = f"No whole request has come within {timeout:g} s. Send it again."
        self._refuse(Problem(408, detail), linger_seconds=0)

    def _refuse(self, problem: Problem, linger_seconds: float = _LINGER_SECONDS) -> None:
        """Send a problem, unless an earlier request is still being answered, and then close."""
        if self._is_refused or self.transport.is_closing():
            return
        self._is_refused = True
        if self._is_between_requests():
            request_id = secrets.token_hex(8)
            response = problem.response(request_id)
            response.headers["x-request-id"] = request_id
            self._write_last_response(response)

        # `close` waits until the buffer is sent, which a caller who does not read could prevent.
        if self.transport.get_write_buffer_size():
            self.loop.call_later(linger_seconds, self.transport.abort)
        else:
            self.loop.call_later(linger_seconds, self.transport.close)

    def _write_last_response(self, response: Response) -> None:
        status = HTTPStatus(response.status_code)
        status_line = b"HTTP/1.1 %d %s" % (status, status.phrase.encode())
        response.headers["connection"] = "close"
        response.headers["date"] = formatdate(usegmt=True)
        body = b"" if self._method == b"HEAD" else response.body
        self.transport.write(_encode_head(status_line, response.raw_headers) + body)


def _encode_head(first_line: bytes, headers: list[tuple[bytes, bytes]]) -> bytes:
    header_lines = [b"%s: %s" % header for header in headers]
    return b"\r\n".join([first_line, *header_lines]) + b"\r\n\r\n"
