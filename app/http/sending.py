"""Send an answer, whole or as a stream, as the request's method, preconditions and range ask for it."""

import asyncio
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus

from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send

from fbmserve.app.http.answer_headers import Headers
from fbmserve.app.http.preconditions import not_modified
from fbmserve.app.http.problems import Problem
from fbmserve.app.runtime import threads
from fbmserve.app.runtime.service import Call, Service
from fbmserve.formats.answer import Piece
from fbmserve.limits import MIB

# The system's buffers take a body of this size at once, so a slow reader cannot keep it in our memory.
BRIEF_BYTES = MIB // 2
# A thread writes about this much of a stream before it is sent.
_BATCH_BYTES = MIB
# More pieces than this are joined, since sending each would cost more than copying it.
_MAX_SEPARATE_PIECES = 16
_RANGE = re.compile(rb"bytes=(\d{0,20})-(\d{0,20})", re.IGNORECASE)
_END_OF_BODY = {"type": "http.response.body"}


@dataclass(eq=False)
class Download(Response):
    """One answer in one format. It holds no state of a request, so the cache can send it again.

    Attributes
    ----------
    base_headers
        The headers that are the same for every request.
    matrices
        The ids of the stored matrices that must not be evicted while it is streamed.
    length
        The number of its bytes, or None if that shows only as it is written.
    takes_ranges
        Whether a request may ask for a part of it.
    content
        The whole body, or a function that writes the bytes from a start up to a stop.
    """

    service: Service
    base_headers: Headers
    etag: bytes | None
    matrices: tuple[int, ...]
    length: int | None
    takes_ranges: bool
    content: bytes | Callable[[int, int], Iterator[Piece]]
    background = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        call: Call = scope["fbmserve"]
        opening, start, stop = self._opening(call)
        if opening["status"] == HTTPStatus.NOT_MODIFIED or call.method == "HEAD":
            await send(opening)
            await send(_END_OF_BODY)
        elif not isinstance(self.content, bytes):
            async with self.service.usage.holding(self.matrices):
                await self._stream(self.content(start, stop), opening, receive, send)
        elif len(self.content) <= BRIEF_BYTES:
            await send(opening)
            await send({"type": "http.response.body", "body": self.content[start:stop]})
        else:
            # The cache may let go of the body while a slow reader keeps it alive.
            call.memory.keep_only(len(self.content))
            await call.memory.hold("body", len(self.content), lasting=True)
            await send(opening)
            await send(_part_of_body(memoryview(self.content)[start:stop]))
            # This waits until the system has taken the rest, and only then is the share released.
            await send(_END_OF_BODY)

    def _opening(self, call: Call) -> tuple[Message, int, int]:
        """Return the message with the status and the headers, and the start and stop of the bytes to send."""
        headers = list(self.base_headers)
        if self.etag:
            headers.append((b"etag", self.etag))
        status = 200
        start = 0
        stop = self.length or 0

        if not_modified(call.headers, call.method, self.etag):
            status = 304
            headers = [(name, value) for name, value in headers if not name.startswith(b"content-")]
        elif self.length is not None:
            wants_part = self.takes_ranges and call.method == "GET" and b"range" in call.headers
            span = self._requested_span(call.headers, self.length) if wants_part else None
            if span:
                status = 206
                start, stop = span
                headers.append(
                    (b"content-range", b"bytes %d-%d/%d" % (start, stop - 1, self.length))
                )
            headers.append((b"content-length", b"%d" % (stop - start)))
        return {"type": "http.response.start", "status": status, "headers": headers}, start, stop

    def _requested_span(self, headers: dict[bytes, bytes], length: int) -> tuple[int, int] | None:
        """Return the start and stop of the one range that is asked for.

        As RFC 9110 allows, any other Range header gives None, and so gets the whole body.
        """
        match = _RANGE.fullmatch(headers[b"range"].strip())
        is_same_answer = headers.get(b"if-range", self.etag) == self.etag
        if not match or not any(match.groups()) or not is_same_answer:
            return None

        first, last = match.groups()
        if not first:  # bytes=-N asks for the last N bytes
            start = max(length - int(last), 0)
            stop = length
        elif not last:
            start = int(first)
            stop = length
        elif int(last) >= int(first):
            start = int(first)
            stop = min(int(last) + 1, length)
        else:
            return None

        if start >= length:
            detail = (
                f"The range starts past the end of the {length} bytes. "
                "If you were resuming, the file is complete."
            )
            raise Problem(416, detail, {"Content-Range": f"bytes */{length}"})
        return start, stop

    async def _stream(
        self, pieces: Iterator[Piece], opening: Message, receive: Receive, send: Send
    ) -> None:
        """Write and send the pieces in turn.

        Whatever goes wrong, the body is left unfinished. The server then breaks the connection, so that the
        caller cannot take a part for the whole.
        """
        write_batch = partial(threads.run, _next_batch, pieces, pool=threads.BULK)
        # This comes first, since a failure can be answered properly only until the headers are sent.
        batch = await write_batch()
        await send(opening)
        departure = asyncio.ensure_future(_wait_for_disconnect(receive))
        try:
            while batch:
                if departure.done() or self.service.stopping:
                    return
                for piece in batch:
                    await send(_part_of_body(piece))
                batch = await write_batch()
            await send(_END_OF_BODY)
        finally:
            departure.cancel()


def _part_of_body(piece: Piece) -> Message:
    return {"type": "http.response.body", "body": piece, "more_body": True}


def _next_batch(pieces: Iterator[Piece]) -> list[Piece]:
    """Return the next pieces up to about `_BATCH_BYTES`. The list is empty once there are none."""
    batch = []
    size = 0
    for piece in pieces:
        batch.append(piece)
        size += len(piece)
        if size >= _BATCH_BYTES:
            break
    return [b"".join(batch)] if len(batch) > _MAX_SEPARATE_PIECES else batch


async def _wait_for_disconnect(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
