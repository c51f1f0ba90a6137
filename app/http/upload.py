"""Receive a request's body, within the limits on its size, its memory and its pauses."""

import asyncio

from starlette.types import Message, Receive

from fbmserve.app.http.body import too_large
from fbmserve.app.http.problems import Problem
from fbmserve.app.runtime.memory import Share
from fbmserve.settings import Settings

# A body up to this size reserves no memory, so that a small POST never waits for the budget.
_SMALL_BODY_BYTES = 2**17
# While the pieces are joined, the body is in memory twice.
_BODY_COPIES = 2


async def receive_body(
    headers: dict[bytes, bytes], receive: Receive, memory: Share, settings: Settings
) -> bytes:
    """Return the whole body as it was sent. One that is too large is refused as soon as that shows."""
    declared_bytes = int(headers.get(b"content-length", 0))  # a chunked body declares no size
    received_bytes = 0
    pieces: list[bytes] = []
    has_more = True
    while has_more:
        expected_bytes = max(received_bytes, declared_bytes)
        if expected_bytes > settings.max_body_bytes:
            raise too_large(settings.max_body_bytes)
        if expected_bytes > _SMALL_BODY_BYTES:
            await memory.hold("input", _BODY_COPIES * expected_bytes, lasting=True)

        message = await _next_message(receive, settings.stall_timeout)
        piece = message.get("body", b"")
        pieces.append(piece)
        received_bytes += len(piece)
        has_more = message.get("more_body", False)

    if received_bytes > settings.max_body_bytes:
        raise too_large(settings.max_body_bytes)
    return b"".join(pieces)


async def _next_message(receive: Receive, stall_timeout: float) -> Message:
    """Return the next piece of the body, or raise a Problem if the caller has stalled or left."""
    try:
        async with asyncio.timeout(stall_timeout):
            message = await receive()
    except TimeoutError:
        detail = f"Nothing of the body has come for {stall_timeout:g} s. Send it again."
        raise Problem(408, detail, {"Connection": "close"}) from None
    if message["type"] == "http.disconnect":
        raise Problem(400, "The connection closed before the body had arrived. Send it again.")
    return message
