"""Uvicorn's HTTP connection, for what the application cannot see: heads, upgrades, and callers who stall or leave.

Uvicorn has no public hooks for these, so this extends its undocumented `HttpToolsProtocol`.
pyproject.toml bounds its version, and tests/service/test_dependencies.py checks what is assumed of it.
"""

import asyncio
import fcntl
import secrets
import sys
import termios
from contextlib import suppress
from http import HTTPStatus
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from fbmserve.app.http.problems import RETRY_SOON, Problem
from fbmserve.numerics.progress import Watch
from fbmserve.settings import Settings

# httptools counts the bytes of an address in 16 bits.
_MAX_ADDRESS = 2**16 - 1
_MAX_HEAD = 2**17
_LINGER_SECONDS = 2
_FIRST_LOOK_SECONDS = 0.1
_LOOKS = 4  # at a stalled reader, within one timeout

_LONG_HEAD = Problem(
    431,
    f"The address and the headers are over {_MAX_HEAD} bytes long. Send fewer or shorter headers.",
)
_LONG_ADDRESS = Problem(
    414,
    f"The address is over {_MAX_ADDRESS} bytes long. Send the same parameters to /v1/paths by POST, as JSON "
    "or as files (curl -F times=@times.csv). Elsewhere, ask for fewer values at a time.",
)


class Connection(HttpToolsProtocol):
    def __init__(self, settings: Settings, most: int, **arguments: Any) -> None:
        """`most` is the number of connections that this process takes."""
        super().__init__(**arguments)
        self._stall_timeout, self._head_timeout, self._most = (
            settings.stall_timeout,
            settings.head_timeout,
            most,
        )
        self._watch: asyncio.TimerHandle | None = None
        self._deadline: asyncio.TimerHandle | None = None  # of a head
        self._refused = False
        self._unparsed = 0  # bytes since the last that were of use
        self._requests: list[Watch] = []

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > self._most:
            detail = "The server has as many connections as it takes. Ask again, as `curl -f --retry 20` does."
            self._refuse(Problem(503, detail, RETRY_SOON), 0.2)
        else:
            self._await_head()

    def _await_head(self) -> None:
        def late() -> None:
            self._refuse(
                Problem(
                    408,
                    f"No whole request has come within {self._head_timeout:g} s. Send it again.",
                ),
                0,
            )

        self._deadline = self._deadline or self.loop.call_later(self._head_timeout, late)

    def _stop_awaiting(self) -> None:
        if self._deadline:
            self._deadline.cancel()
        self._deadline, self._unparsed = None, 0

    def pause_writing(self) -> None:
        super().pause_writing()
        self._watch = self.loop.call_later(_FIRST_LOOK_SECONDS, self._look, None, 0)

    def resume_writing(self) -> None:
        super().resume_writing()
        self._stop_watching()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        for request in self._requests:
            request.stopped = True
        self._stop_awaiting()
        self._stop_watching()

    def _look(self, before: int | None, idle_looks: int) -> None:
        """Drop a reader who has taken nothing for the whole timeout."""
        unsent = self.transport.get_write_buffer_size()
        # With what the system holds, which it asks us to refill only megabytes later.
        with suppress(OSError):
            queued = fcntl.ioctl(
                self.transport.get_extra_info("socket").fileno(), termios.TIOCOUTQ, bytes(4)
            )
            unsent += int.from_bytes(queued, sys.byteorder)
        idle_looks = idle_looks + 1 if unsent == before else 0
        if idle_looks == _LOOKS:
            self.transport.abort()
        else:
            self._watch = self.loop.call_later(
                self._stall_timeout / _LOOKS, self._look, unsent, idle_looks
            )

    def _stop_watching(self) -> None:
        if self._watch:
            self._watch.cancel()

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self._unparsed += len(data)
        while data and not self._refused:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserError:
                return self.send_400_response("Invalid HTTP request received.")
            except httptools.HttpParserUpgrade as upgrade:
                data = (
                    self._without_upgrade() + data[upgrade.args[0] :]
                    if self._offers_upgrade()
                    else b""
                )
        if self._unparsed > _MAX_HEAD:
            self._refuse(_LONG_HEAD)
        elif not self.cycle or self.cycle.response_complete:
            self._await_head()

    def _offers_upgrade(self) -> bool:
        """As Java's client and `curl --http2` do. The parser takes what follows for another protocol, body and all."""
        return bool(self.parser.should_upgrade()) and any(
            name == b"upgrade" for name, _ in self.headers
        )

    def _without_upgrade(self) -> bytes:
        """The same head, for a new parser."""
        line = b"%s %s HTTP/%s" % (
            self.parser.get_method(),
            self.url,
            self.parser.get_http_version().encode(),
        )
        self.parser = httptools.HttpRequestParser(self)
        return b"\r\n".join(
            [line, *(b"%s: %s" % pair for pair in self.headers if pair[0] != b"upgrade"), b"\r\n"]
        )

    def on_headers_complete(self) -> None:
        if (
            self._unparsed > _MAX_HEAD
            and len(self.url) + sum(len(a) + len(b) + 4 for a, b in self.headers) > _MAX_HEAD
        ):
            self._refuse(_LONG_HEAD)
            raise ValueError("the head is too long")  # the parser stops
        if not self._offers_upgrade():
            self._stop_awaiting()
            self._requests = [
                *(each for each in self._requests if not each.stopped),
                Watch(yields_gil=True),
            ]
            self.scope["state"]["watch"] = self._requests[-1]
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._unparsed = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        if not self._offers_upgrade():
            super().on_message_complete()
            if not self.pipeline:  # or a caller who leaves after a large body would not be noticed
                self.flow.resume_reading()

    def on_url(self, url: bytes) -> None:
        super().on_url(url)
        if len(self.url) > _MAX_ADDRESS:
            self._refuse(_LONG_ADDRESS)
            raise ValueError("the address is too long")  # the parser stops

    def send_400_response(self, msg: str) -> None:
        if not self._refused:
            super().send_400_response(msg)

    def _refuse(self, problem: Problem, linger: float = _LINGER_SECONDS) -> None:
        if self._refused or self.transport.is_closing():
            return
        self._refused, request_id = True, secrets.token_hex(8)
        if not self.cycle or self.cycle.response_complete:
            response = problem.response(request_id)
            headers = [
                *response.raw_headers,
                (b"connection", b"close"),
                (b"x-request-id", request_id.encode()),
            ]
            head = b"".join(b"%s: %s\r\n" % header for header in headers)
            status = HTTPStatus(problem.status)
            status_line = b"HTTP/1.1 %d %s\r\n" % (status, status.phrase.encode())
            self.transport.write(status_line + head + b"\r\n" + response.body)
        # Closing while the rest is on its way would reset the connection, and lose the answer.
        self.loop.call_later(
            linger,
            self.transport.abort
            if self.transport.get_write_buffer_size()
            else self.transport.close,
        )
