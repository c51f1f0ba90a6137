"""Turn a task's `Answer` into a response: reserve the memory for writing it, and give it an ETag.

A small answer is written whole, and is cached if the same request would give it again. Any other is written
in pieces while it is sent. sending.py does the sending, and answer_headers.py words the headers.
"""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import xxhash

from fbmserve.app.http.answer_headers import headers_for
from fbmserve.app.http.preconditions import not_modified
from fbmserve.app.http.sending import BRIEF_BYTES, Download
from fbmserve.app.runtime import threads
from fbmserve.app.runtime.host import arithmetic
from fbmserve.app.runtime.service import Call
from fbmserve.formats import FORMATS, Format, Rendering
from fbmserve.formats.answer import Answer, Piece, Presentation, Values
from fbmserve.limits import MIB
from fbmserve.numerics import SAMPLING_VERSION

# An answer is written whole up to the first size if it can be cached, and otherwise up to the second.
_MAX_CACHED_BYTES = 32 * MIB
_MAX_UNCACHED_BYTES = MIB


async def download(
    call: Call, answer: Answer, rendering: Rendering, matrices: tuple[int, ...]
) -> Download:
    """Return the response for an answer. `matrices` are the ids of the stored matrices that it reads."""
    format = rendering.format
    is_picture = format.kind == "picture"
    is_repeatable = answer.identity is not None and call.cache_key is not None
    size = _size_bound(answer.values, format)
    is_whole = is_picture or size <= (_MAX_CACHED_BYTES if is_repeatable else _MAX_UNCACHED_BYTES)
    # The rounding of a sample and the pixels of a picture depend on the versions of libraries. So only the bytes
    # themselves tell whether two such answers are the same.
    is_tagged_by_content = is_whole and (answer.is_sampled or is_picture)

    etag = None
    if is_repeatable:
        etag = await _etag(answer, rendering, is_tagged_by_content)
    length = rendering.length(answer)
    # Without an ETag, a resumed download could splice two different samples.
    takes_ranges = bool(etag and length)

    def write(start: int, stop: int) -> Iterator[Piece]:
        return rendering.pieces(answer, (start, stop))

    headers = headers_for(answer, format, is_repeatable, takes_ranges)
    response = Download(call.service, headers, etag, matrices, length, takes_ranges, write)

    caller_has_it = not is_tagged_by_content and not_modified(call.headers, call.method, etag)
    if caller_has_it or (call.method == "HEAD" and not is_whole):
        return response

    await _reserve(call, answer, rendering, size, is_whole)
    if is_whole:
        # Without an ETag no other request has this answer, and a new object is a key that none shares.
        body = await _whole_body(call, answer, rendering, flight_key=etag or object())
        response.content = body
        response.length = len(body)
        if etag and is_tagged_by_content:
            response.etag = _tag(body)
        if etag:
            call.service.cache.put(call.cache_key, response, len(body) + len(repr(call.cache_key)))
    return response


def _size_bound(values: Values, format: Format) -> int:
    """Return roughly the most bytes that these values take in a format."""
    if format.kind == "text":
        return values.count * values.text_width
    return values.nbytes


async def _reserve(
    call: Call, answer: Answer, rendering: Rendering, size: int, is_whole: bool
) -> None:
    """Reserve the memory for computing the values, and then that for writing them."""
    delivery = answer.delivery
    # Slow work always takes a share, however small. That sends it to the threads for long work.
    await call.memory.hold("rows", max(delivery.memory_bytes, 1), lasting=delivery.is_slow)

    writing_bytes = rendering.footprint(answer, size if is_whole else None)
    await call.memory.hold("writing", writing_bytes, lasting=size > BRIEF_BYTES)


async def _whole_body(
    call: Call, answer: Answer, rendering: Rendering, flight_key: object
) -> bytes:
    """Return all bytes of an answer. Concurrent requests with the same `flight_key` write them only once."""

    def write() -> bytes:
        return b"".join(rendering.pieces(answer))

    # These two formats load large libraries, and take time whatever the size of the answer.
    is_slow_format = rendering.format.kind == "picture" or rendering.format.name == "mat"
    if answer.delivery.is_instant and not is_slow_format:
        return write()
    start = partial(threads.run, write, pool=threads.pool_for(call.memory))
    return await call.service.flights.share(flight_key, start)


async def _etag(answer: Answer, rendering: Rendering, is_tagged_by_content: bool) -> bytes:
    """Return a hash of all that decides an answer's bytes.

    If `is_tagged_by_content`, this only identifies the request, and a hash of the bytes will replace it.
    """
    format = rendering.format
    made_by: tuple[object, ...] = ()
    if not is_tagged_by_content:
        # The first calls of these two load libraries, which the event loop must not wait for.
        if format.name == "mat":
            await threads.run(_format_fingerprint, format.name)
        if answer.is_sampled and not arithmetic.cache_info().currsize:
            await threads.run(arithmetic)
        sampled_by = (arithmetic(), SAMPLING_VERSION) if answer.is_sampled else False
        made_by = (_format_fingerprint(format.name), sampled_by)

    # The fields of the JSON count too, except in npy and bin, which hold only the values. The `identity` of a
    # sample includes its fields already.
    holds_only_values = format.header is not None
    fields = None if holds_only_values or answer.is_sampled else answer.presentation.fields
    identity = (answer.identity, fields, rendering.inches, format.name, made_by)
    return _tag(repr(identity).encode())


def _tag(content: bytes) -> bytes:
    return b'"%s"' % xxhash.xxh3_128_hexdigest(content).encode()


@cache
def _format_fingerprint(format_name: str) -> bytes:
    """Return a small example in this format.

    An ETag then changes when the format's bytes do, and not with each new version of a library or of ours.
    """
    values = np.array([[0.1, -2.0, 1e-7, 1e-5, 1e15, 1e16, 1.5e300]])
    example = Answer(
        Values(values.shape, lambda start, stop: iter([values])),
        Presentation("", {"H": 1e-7, "L": 1, "method": "explicit"}),
        identity=None,
    )
    return b"".join(Rendering(FORMATS[format_name]).pieces(example))
