"""Send an answer: whole from memory if it is small, else as a stream; with preconditions, HEAD and Range."""

import asyncio
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import xxhash
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from fbmserve.app.http.preconditions import not_modified
from fbmserve.app.http.problems import Problem
from fbmserve.app.runtime import threads
from fbmserve.app.runtime.host import arithmetic
from fbmserve.app.runtime.service import Call, Service
from fbmserve.formats import FORMATS, Format, Rendering
from fbmserve.formats.answer import Answer, Piece, Presentation, Values
from fbmserve.messages import Message
from fbmserve.numerics import SAMPLING_VERSION, Array
from fbmserve.refusal import shown

# An answer up to this size is rendered whole and kept in memory. Others are sent in pieces.
_WHOLE_BYTES = 32 * 2**20
_PIECE_BYTES = 2**20
# An answer up to this size is sent at once, whatever the memory budget says.
_BRIEF_BYTES = 2**19
# By default nginx refuses an answer whose headers pass 4 KiB, and a warning may need most of that.
_MAX_READING_BYTES = 600
_MAX_REMEDIES_BYTES = 400
_RANGE = re.compile(rb"bytes=(\d{0,20})-(\d{0,20})", re.IGNORECASE)


@dataclass(eq=False)
class Download(Response):
    """One answer in one format. It holds no state of a request, so the cache can send it again."""

    service: Service
    base_headers: list[tuple[bytes, bytes]]
    etag: bytes | None
    matrices: tuple[int, ...]
    length: int | None
    ranged: bool
    # The whole body, or a function of the first and the last byte wanted.
    content: bytes | Callable[[int, int], Iterator[Piece]]
    background = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        call: Call = scope["fbmserve"]
        request, headers, status = (
            call.headers,
            self.base_headers + ([(b"etag", self.etag)] if self.etag else []),
            200,
        )
        if not_modified(request, call.method, self.etag):
            status, headers = 304, [pair for pair in headers if not pair[0].startswith(b"content-")]
        start, stop = 0, self.length or 0
        if status == 200 and self.length is not None:
            wants_part = self.ranged and call.method == "GET" and b"range" in request
            if wants_part and (span := self._span(request, self.length)):
                status, (start, stop) = 206, span
                headers.append(
                    (b"content-range", b"bytes %d-%d/%d" % (start, stop - 1, self.length))
                )
            headers.append((b"content-length", b"%d" % (stop - start)))
        opening = {"type": "http.response.start", "status": status, "headers": headers}

        if status == 304 or call.method == "HEAD":
            await send(opening)
            await send({"type": "http.response.body"})
        elif isinstance(self.content, bytes) and len(self.content) <= _BRIEF_BYTES:
            await send(opening)
            await send({"type": "http.response.body", "body": self.content[start:stop]})
        elif isinstance(self.content, bytes):
            # The cache may let go of the body while a slow reader keeps it alive.
            call.memory.keep_only(len(self.content))
            await call.memory.hold("body", len(self.content), lasting=True)
            await send(opening)
            await send(
                {
                    "type": "http.response.body",
                    "body": memoryview(self.content)[start:stop],
                    "more_body": True,
                }
            )
            await send(
                {"type": "http.response.body"}
            )  # this waits until the system has taken the rest
        else:
            async with self.service.usage.holding(self.matrices):
                await self._stream(self.content(start, stop), opening, receive, send)

    async def _stream(
        self, pieces: Iterator[Piece], opening: dict[str, object], receive: Receive, send: Send
    ) -> None:
        """Whatever goes wrong, the body is left unfinished, so that the server breaks the connection."""
        take = partial(threads.run, _gather, pieces, pool=threads.BULK)
        taken = await take()  # until the headers are out, a failure can still be answered properly
        await send(opening)
        left = asyncio.ensure_future(_disconnect(receive))
        try:
            while taken:
                if left.done() or self.service.stopping:
                    return
                for piece in taken:
                    await send({"type": "http.response.body", "body": piece, "more_body": True})
                taken = await take()
            await send({"type": "http.response.body"})
        finally:
            left.cancel()

    def _span(self, request: dict[bytes, bytes], length: int) -> tuple[int, int] | None:
        """The one range asked for. As RFC 9110 allows, anything else gets the whole body."""
        match = _RANGE.fullmatch(request[b"range"].strip())
        if not match or not any(match.groups()) or request.get(b"if-range", self.etag) != self.etag:
            return None
        first, last = match.groups()
        if first and last and int(last) < int(first):
            return None
        start = int(first) if first else max(length - int(last), 0)
        if start >= length:
            detail = f"The range starts past the end of the {length} bytes. If you were resuming, the file is complete."
            raise Problem(416, detail, {"Content-Range": f"bytes */{length}"})
        return start, min(int(last) + 1, length) if first and last else length


async def download(
    call: Call, answer: Answer, rendering: Rendering, matrices: tuple[int, ...]
) -> Download:
    service, format = call.service, rendering.format
    size = (
        answer.values.count * answer.values.text_width
        if format.kind == "text"
        else answer.values.nbytes
    )
    repeatable = answer.identity and call.cache_key
    small = format.kind == "picture" or size <= (_WHOLE_BYTES if repeatable else _PIECE_BYTES)
    # Where libraries decide the last bits, only the bytes themselves tell whether they are the same.
    by_content = small and (answer.is_sampled or format.kind == "picture")
    if format.name == "mat":  # its first use loads SciPy
        await threads.run(_habits, format.name)
    if answer.is_sampled and not by_content and not arithmetic.cache_info().currsize:
        await threads.run(
            arithmetic
        )  # its first call loads libraries, which the event loop must not wait for
    made_by = (
        (_habits(format.name), answer.is_sampled and (arithmetic(), SAMPLING_VERSION))
        if not by_content
        else ()
    )
    fields = (
        None if format.header or answer.is_sampled else answer.presentation.fields
    )  # a sample's identity has them
    identity = (answer.identity, fields, rendering.inches, format.name, made_by)
    etag = _tag(repr(identity).encode()) if repeatable else None

    length = rendering.length(answer)

    def render(start: int = 0, stop: int = length or 0) -> Iterator[Piece]:
        return rendering.pieces(answer, (start, stop))

    # Without a seed, a resumed download would splice two different sets of paths.
    ranged = bool(etag and length)
    headers = _headers(answer, format, bool(etag), ranged)
    response = Download(service, headers, etag, matrices, length, ranged, render)

    if (not by_content and not_modified(call.headers, call.method, etag)) or (
        call.method == "HEAD" and not small
    ):
        return response
    await call.memory.hold(
        "rows",
        answer.delivery.memory_bytes + answer.delivery.is_slow * 8 * answer.values.count,
        lasting=answer.delivery.is_slow,
    )
    if answer.delivery.is_slow and format.kind == "picture":  # one thread draws for everyone
        blocks: list[Array] = await threads.run(list, answer.values.blocks(), pool=threads.BULK)
        values = replace(answer.values, rows=lambda start, stop: iter(blocks))
        answer = replace(answer, values=values)
    await call.memory.hold(
        "writing", rendering.footprint(answer, size if small else None), lasting=size > _BRIEF_BYTES
    )
    if small:
        if answer.delivery.is_instant and format.kind != "picture" and format.name != "mat":
            body = b"".join(render())
        else:
            pool = threads.DRAWING if format.kind == "picture" else threads.pool_for(call.memory)
            body = await service.flights.share(
                etag or response, partial(threads.run, lambda: b"".join(render()), pool=pool)
            )
        response.content = body
        response.length = len(body)
        if etag:
            response.etag = _tag(body) if by_content else etag
            service.cache.put(call.cache_key, response, len(body) + len(repr(call.cache_key)))
    return response


def _tag(content: bytes) -> bytes:
    return b'"%s"' % xxhash.xxh3_128_hexdigest(content).encode()


@cache
def _habits(format: str) -> bytes:
    """How a format writes a sample. A tag changes with that, and not with the version of a library or of ours."""
    values = np.array([[0.1, -2.0, 1e-7, 1e-5, 1e15, 1e16, 1.5e300]])
    sample = Answer(
        Values(values.shape, lambda start, stop: iter([values])),
        Presentation("", {"H": 1e-7, "L": 1, "method": "explicit"}),
        identity=None,
    )
    return b"".join(Rendering(FORMATS[format]).pieces(sample))


def _headers(
    answer: Answer, format: Format, repeatable: bool, ranged: bool
) -> list[tuple[bytes, bytes]]:
    stem = re.sub(r"[^\w.-]", "_", answer.presentation.stem)[:150]
    shown_in_place = format.name == "json" or format.kind == "picture"
    headers = {
        "content-type": format.media_type,
        "content-disposition": f'{"inline" if shown_in_place else "attachment"}; filename="{stem}.{format.name}"',
        "cache-control": "no-cache" if repeatable else "no-store",
        "vary": "Accept",
        "accept-ranges": "bytes" if ranged else "none",
        "fbm-shape": ",".join(map(str, answer.values.shape)),
    }
    for name, text in answer.presentation.notes.items():
        headers[f"fbm-{name}"] = _as_ascii(text)
    warning = answer.presentation.reported_warning()
    if warning is not None:
        headers |= _warning_headers(warning)
    if "reading" in answer.presentation.fields:
        # The reading quotes the caller's own names. `shown` also removes any line break in them.
        reading = _as_ascii(answer.presentation.fields["reading"])
        headers["fbm-reading"] = shown(reading, _MAX_READING_BYTES)
    return [(name.encode(), value.encode()) for name, value in headers.items()]


def _warning_headers(warning: Message) -> dict[str, str]:
    """Return Fbm-Warning, and Fbm-Remedies with as many of the best remedies as fit."""
    headers = {"fbm-warning": _as_ascii(str(warning))}
    remedies = warning.remedies
    for count in range(len(remedies), 0, -1):
        text = json.dumps(remedies[:count], separators=(",", ":"))  # which is ASCII
        if len(text) <= _MAX_REMEDIES_BYTES:
            headers["fbm-remedies"] = text
            break
    return headers


def _as_ascii(text: str) -> str:
    """Return the text with Python's escapes for the characters that a header cannot hold."""
    return text.encode("ascii", "backslashreplace").decode()


def _gather(pieces: Iterator[Piece]) -> list[Piece]:
    """The next megabyte or so. Empty at the end."""
    taken, size = [], 0
    while size < _PIECE_BYTES and (piece := next(pieces, None)) is not None:
        taken.append(piece)
        size += len(piece)
    # A write for each of many small pieces would cost more than copying them.
    return [b"".join(taken)] if len(taken) > 16 else taken


async def _disconnect(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
