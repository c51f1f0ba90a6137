"""Unpack gzip and deflate, within a limit."""

import zlib

from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import FbmError

GZIP = b"\x1f\x8b"


def unpack(packed: bytes, room: int) -> bytes | None:
    """None as soon as the room is used up. Files that were joined with cat have several members."""
    whole, start, end = bytearray(), 0, len(packed.rstrip(b"\0"))
    try:
        while start < end:
            # zlib copies all that follows a member, so it gets little more than it has needed so far.
            member, size = zlib.decompressobj(zlib.MAX_WBITS | 32), 64
            while not member.eof:
                checkpoint()
                if not (piece := packed[start : start + size]):
                    raise zlib.error
                whole += member.decompress(piece, room + 1 - len(whole))
                if len(whole) > room:
                    return None
                start, size = start + len(piece) - len(member.unused_data), min(2 * size, 2**20)
            while start < end and not packed[start]:
                start += 1
    except zlib.error:
        raise FbmError(None, "The gzipped data is damaged or cut short.") from None
    return bytes(whole)
