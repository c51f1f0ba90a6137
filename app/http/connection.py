"""Uvicorn's HTTP connection, for what the application cannot see: upgrades, long addresses and stalled readers."""

import asyncio
import fcntl
import secrets
import sys
import termios
from contextlib import suppress
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from fbmserve.app.http.problems import Problem

# httptools counts the bytes of an address in 16 bits.
_MAX_ADDRESS = 2**16 - 1
_LINGER_SECONDS = 2
_FIRST_LOOK_SECONDS = 0.1
_LOOKS = 4  # at a stalled reader, within one timeout


class Connection(HttpToolsProtocol):
    def __init__(self, stall_timeout: float, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._stall_timeout, self._refused = stall_timeout, False
        self._watch: asyncio.TimerHandle | None = None

    def pause_writing(self) -> None:
        super().pause_writing()
        self._watch = self.loop.call_later(_FIRST_LOOK_SECONDS, self._look, None, 0)

    def resume_writing(self) -> None:
        super().resume_writing()
        self._stop_watching()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._stop_watching()

    def _look(self, before: int | None, idle_looks: int) -> None:
        """Drop a reader who has taken nothing for the whole timeout."""
        unsent = self.transport.get_write_buffer_size()
        # With what the system holds, which it asks us to refill only megabytes later.
        with suppress(OSError):
            queued = fcntl.ioctl(self.transport.get_extra_info("socket").fileno(), termios.TIOCOUTQ, bytes(4))
            unsent += int.from_bytes(queued, sys.byteorder)
        idle_looks = idle_looks + 1 if unsent == before else 0
        if idle_looks == _LOOKS:
            self.transport.abort()
        else:
            self._watch = self.loop.call_later(self._stall_timeout / _LOOKS, self._look, unsent, idle_looks)

    def _stop_watching(self) -> None:
        if self._watch:
            self._watch.cancel()

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while data and not self._refused:
            try:
                return self.parser.feed_data(data)
            except httptools.HttpParserError:
                return self.send_400_response("Invalid HTTP request received.")
            except httptools.HttpParserUpgrade as upgrade:
                data = self._without_upgrade() + data[upgrade.args[0] :] if self._offers_upgrade() else b""

    def _offers_upgrade(self) -> bool:
        """As Java's client and `curl --http2` do. The parser takes what follows for another protocol, body and all."""
        return bool(self.parser.should_upgrade()) and any(name == b"upgrade" for name, _ in self.headers)

    def _without_upgrade(self) -> bytes:
        """The same head, for a new parser."""
        line = b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        self.parser = httptools.HttpRequestParser(self)
        return b"\r\n".join([line, *(b"%s: %s" % pair for pair in self.headers if pair[0] != b"upgrade"), b"\r\n"])

    def on_headers_complete(self) -> None:
        if not self._offers_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self._offers_upgrade():
            super().on_message_complete()

    def on_url(self, url: bytes) -> None:
        super().on_url(url)
        if len(self.url) > _MAX_ADDRESS:
            raise ValueError("the address is too long")  # the parser stops, and uvicorn calls the method below

    def send_400_response(self, msg: str) -> None:
        if len(getattr(self, "url", b"")) <= _MAX_ADDRESS:
            return super().send_400_response(msg)
        detail = (
            f"The address is over {_MAX_ADDRESS} bytes long. Send the same parameters to /v1/paths by POST, as JSON "
            "or as files (curl -F times=@times.csv). Elsewhere, ask for fewer values at a time."
        )
        request_id = secrets.token_hex(8)
        response = Problem(414, detail, {"Connection": "close", "X-Request-Id": request_id}).response(request_id)
        head = b"".join(b"%s: %s\r\n" % header for header in response.raw_headers)
        self.transport.write(b"HTTP/1.1 414 URI Too Long\r\n" + head + b"\r\n" + response.body)
        # Closing while the rest is on its way would reset the connection, and lose the answer.
        self._refused = True
        self.loop.call_later(_LINGER_SECONDS, self.transport.close)
