"""If-Match and If-None-Match, in the order of RFC 9110, section 13.2.2."""

import re

from fbmserve.app.http.problems import Problem

_TAG = re.compile(rb'(?:W/)?"[^"]*"')


def not_modified(headers: dict[bytes, bytes], method: str, etag: bytes | None = None) -> bool:
    """For a resource that exists: whether the answer is 304. Raises 412 where the request must not be carried out."""
    if (
        (wanted := headers.get(b"if-match")) is not None
        and wanted != b"*"
        and etag not in _TAG.findall(wanted)
    ):
        now = f"its ETag is {etag.decode()}" if etag else "it has no ETag"
        raise Problem(
            412,
            f"If-Match names another version of this resource: {now}. Ask again without If-Match.",
        )
    known = headers.get(b"if-none-match", b"")
    if known != b"*" and etag not in (tag.removeprefix(b"W/") for tag in _TAG.findall(known)):
        return False
    if method not in ("GET", "HEAD"):
        raise Problem(
            412, "This resource exists, so If-None-Match forbids the request. Ask again without it."
        )
    return True
