"""Unpack gzip and deflate, within a limit."""

import zlib

from fbmserve.refusal import FbmError

GZIP = b"\x1f\x8b"
_MAX_MEMBERS = 10_000


def unpack(packed: bytes, room: int) -> bytes | None:
    """None as soon as the room is used up. Files that were joined with cat have several members."""
    pieces = []
    try:
        for _ in range(_MAX_MEMBERS):
            member = zlib.decompressobj(zlib.MAX_WBITS | 32)
            pieces.append(member.decompress(packed, room + 1))
            if (room := room - len(pieces[-1])) < 0:
                return None
            if not member.eof:
                break
            if not (packed := member.unused_data.lstrip(b"\0")):
                return b"".join(pieces)
    except zlib.error:
        pass
    raise FbmError(None, "The gzipped data is damaged or cut short.")
