"""One request with its response, as the gate sees them: the headers, the id and what was sent."""

import random
import re
import time

from starlette.types import Message, Receive, Scope, Send

from fbmserve.store import keys

# A caller's own X-Request-Id is used only if it is safe to write to the log.
_VALID_REQUEST_ID = re.compile(rb"[\w.-]{1,64}")
# The headers that we read and whose values are lists, which a caller may spread over several lines.
_LIST_HEADERS = {b"accept", b"if-match", b"if-none-match", b"content-encoding", b"range"}
# A query can hold thousands of times, which would swamp the log.
_MAX_LOGGED_QUERY_BYTES = 300


class Exchange:
    """Wraps a request's ASGI arguments, to add our headers to the response and to measure it.

    Attributes
    ----------
    status
        The status of the response, or 0 until the response has begun.
    sent_bytes
        The size of the response's body so far.
    """

    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self.scope = scope
        self.receive = receive
        self._send = send
        self._started = time.perf_counter()
        self.headers = _merged_headers(scope["headers"])
        self._id = _request_id(self.headers)
        self.status = 0
        self.sent_bytes = 0

    @property
    def request_id(self) -> str:
        return self._id.decode()

    @property
    def address(self) -> str:
        """The caller's IP address."""
        client = self.scope.get("client")
        return str(client[0]) if client else "unknown"

    async def send(self, message: Message) -> None:
        """Pass on an ASGI message of the response."""
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message["headers"] += [
                (b"x-request-id", self._id),
                (b"x-content-type-options", b"nosniff"),
            ]
        else:
            self.sent_bytes += len(message.get("body", b""))
        await self._send(message)

    def log_line(self) -> str:
        """Return the request's line for the access log."""
        seconds = time.perf_counter() - self._started
        scope = self.scope
        target = scope["raw_path"]
        # The query of an estimate may hold the names of columns, or even data.
        if scope["query_string"] and not scope["path"].endswith("/estimate"):
            target += b"?" + scope["query_string"][:_MAX_LOGGED_QUERY_BYTES]
        request = f"{scope['method']} {target.decode('ascii', 'replace')}"
        outcome = f"{self.status} {self.sent_bytes}B {seconds:.3f}s"
        line = f"{self.request_id} {self.address} {request} {outcome}"
        # Someone may have put a key into the address.
        return keys.PATTERN.sub("fbm_[hidden]", line)


def _merged_headers(lines: list[tuple[bytes, bytes]]) -> dict[bytes, bytes]:
    """Return the headers by name. The lines of a list are joined, and otherwise the last one wins."""
    headers = dict(lines)
    if len(headers) < len(lines):
        for name in _LIST_HEADERS & headers.keys():
            values = [value for line_name, value in lines if line_name == name]
            headers[name] = b", ".join(values)
    return headers


def _request_id(headers: dict[bytes, bytes]) -> bytes:
    callers_id = headers.get(b"x-request-id", b"")
    if _VALID_REQUEST_ID.fullmatch(callers_id):
        return callers_id
    return b"%016x" % random.getrandbits(64)
