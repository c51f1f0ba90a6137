"""Unpack gzip and deflate, without ever holding more than a stated number of bytes."""

import zlib

from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import FbmError

# The first bytes of a gzipped file.
GZIP = b"\x1f\x8b"

# This flag makes zlib accept both a gzip header and a zlib header.
_EITHER_HEADER = zlib.MAX_WBITS | 32
# When a member ends, zlib copies the input that follows it. A file of many tiny members would take quadratic
# time if zlib were given all of it at once. So the chunks start small, and double up to a limit.
_FIRST_CHUNK_BYTES = 64
_MAX_CHUNK_BYTES = 2**20


def unpack(packed: bytes, max_bytes: int) -> bytes | None:
    """Return the unpacked content, or None as soon as it is longer than `max_bytes`.

    Files that were joined with `cat` have several members, which may be padded with zeros.
    """
    content = bytearray()
    position = 0
    end = len(packed.rstrip(b"\0"))
    try:
        while position < end:
            position = _unpack_member(packed, position, content, max_bytes)
            if len(content) > max_bytes:
                return None
            while position < end and packed[position] == 0:
                position += 1
    except zlib.error:
        raise FbmError(None, "The gzipped data is damaged or cut short.") from None
    return bytes(content)


def _unpack_member(packed: bytes, position: int, content: bytearray, max_bytes: int) -> int:
    """Append the member that starts at `position` to `content`, and return the position after it.

    It stops early once `content` is longer than `max_bytes`.
    """
    decompressor = zlib.decompressobj(_EITHER_HEADER)
    chunk_bytes = _FIRST_CHUNK_BYTES
    while not decompressor.eof and len(content) <= max_bytes:
        checkpoint()
        chunk = packed[position : position + chunk_bytes]
        if not chunk:
            raise zlib.error("The member is cut short.")
        content += decompressor.decompress(chunk, max_bytes + 1 - len(content))
        position += len(chunk) - len(decompressor.unused_data)
        chunk_bytes = min(2 * chunk_bytes, _MAX_CHUNK_BYTES)
    return position
