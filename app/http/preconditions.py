"""If-Match and If-None-Match, in the order of RFC 9110, section 13.2.2."""

import re

from fbmserve.app.http.problems import Problem

_TAG = re.compile(rb'(?:W/)?"[^"]*"')


def not_modified(headers: dict[bytes, bytes], method: str, etag: bytes | None = None) -> bool:
    """Return whether the answer is 304, for a resource that exists and has this ETag, if any.

    Raises 412 if a precondition forbids the request. A route that changes something calls this
    for that alone.
    """
    if_match = headers.get(b"if-match")
    if if_match is not None and not _matches_strongly(if_match, etag):
        current = f"its ETag is {etag.decode()}" if etag else "it has no ETag"
        raise Problem(
            412,
            f"If-Match names another version of this resource: {current}. Ask again without If-Match.",
        )

    if_none_match = headers.get(b"if-none-match")
    if if_none_match is None or not _matches_weakly(if_none_match, etag):
        return False
    if method not in ("GET", "HEAD"):
        raise Problem(
            412, "This resource exists, so If-None-Match forbids the request. Ask again without it."
        )
    return True


def _matches_strongly(header: bytes, etag: bytes | None) -> bool:
    return header == b"*" or etag in _TAG.findall(header)


def _matches_weakly(header: bytes, etag: bytes | None) -> bool:
    tags = [tag.removeprefix(b"W/") for tag in _TAG.findall(header)]
    return header == b"*" or etag in tags
