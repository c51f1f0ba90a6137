"""Read the names and values of parameters from a query or a body.

A body may be a JSON object, a form, multipart, or just a file. The body or any file in it may be
compressed. People often send the wrong Content-Type, and curl does so by default, so the content
decides how a body is read.

Numbers stay text here, and so stay exact. Files stay bytes.
"""

import json
import re
from collections.abc import Collection
from typing import Any
from urllib.parse import parse_qsl

from python_multipart.multipart import parse_options_header

from fbmserve.app.http import multipart
from fbmserve.app.http.problems import Problem
from fbmserve.refusal import FbmError, shown
from fbmserve.tables.allowance import claim, text_footprint
from fbmserve.tables.readers import documents
from fbmserve.tables.readers.packing import GZIP, unpack

Pairs = list[tuple[str, Any]]

# This bounds the time that parsing takes. A list may be sent as one parameter for each item.
_MAX_FIELDS = 10_000
# The first parameter's name is looked for within this many bytes, which allows for white space.
_SNIFFED_BYTES = 4096
# A form has its first "=" within this many characters, since no parameter has a longer name.
_MAX_NAME_LENGTH = 40
# Text in UTF-16 or UTF-32, and many binary files, have a zero among this many first bytes.
_SIGNATURE_BYTES = 4

# How compressed data starts: as a zlib stream, as a part of a multipart body, and in a form.
_ZLIB = b"x"
_GZIP_IN_PART = b"\r\n\r\n" + GZIP
_GZIP_IN_FORM = b"%1F%8B"

_JSON_HINT = 'Send a JSON object, such as {"H": 0.7, "L": 64}.'
_FILE_HINT = "To send a file, name its parameter, as with curl -F H=0.7 -F times=@times.csv."


def too_large(limit: int, what: str = "The body") -> Problem:
    """Return the refusal of a body that has more than `limit` bytes."""
    return Problem(
        413,
        f"{what} is over the limit of {limit} bytes. Send fewer values, or send them as npy, where each takes 8 bytes.",
    )


def form_pairs(encoded: bytes) -> Pairs:
    """Return the parameters of a query or a URL-encoded form."""
    # Latin-1 maps each byte to one character, so the bytes of a file survive the parsing.
    text = encoded.decode("latin-1").strip(" \t\r\n")
    try:
        latin_pairs = parse_qsl(
            text, keep_blank_values=True, max_num_fields=_MAX_FIELDS, encoding="latin-1"
        )
    except ValueError:
        detail = f"There are over {_MAX_FIELDS} parameters. Send long lists in a JSON body."
        raise Problem(422, detail) from None

    pairs: Pairs = []
    for latin_name, latin_value in latin_pairs:
        name = latin_name.encode("latin-1").decode(errors="replace")
        pairs.append((name, _text_or_bytes(latin_value.encode("latin-1"))))
    return pairs


def may_be_packed(body: bytes, headers: dict[bytes, bytes]) -> bool:
    """Return whether the body, or a file in it, may be compressed."""
    return (
        b"content-encoding" in headers
        or body.startswith(GZIP)
        or _GZIP_IN_PART in body
        or _GZIP_IN_FORM in body
    )


def unpacked(body: bytes, headers: dict[bytes, bytes], limit: int) -> bytes:
    """Return the body, decompressed to at most `limit` bytes if it is compressed."""
    coding = headers.get(b"content-encoding", b"").decode("latin-1").strip().lower()
    if coding in ("br", "zstd", "compress"):
        detail = f"The body is packed with {coding}. Pack it with gzip, or not at all."
        raise Problem(415, detail, {"Accept-Encoding": "gzip, deflate"})
    # Plain text may start as zlib does, so that needs the header too.
    if body.startswith(GZIP) or (coding == "deflate" and body.startswith(_ZLIB)):
        return _decompress(body, limit, limit)
    return body


def body_pairs(
    body: bytes, headers: dict[bytes, bytes], limit: int, bare: str | None, names: Collection[str]
) -> Pairs:
    """Return the parameters in a body that `unpacked` has returned.

    Parameters
    ----------
    limit
        The most bytes that the body may have once the files in it are decompressed.
    bare
        The parameter whose file may be sent as the whole body, if the route has one.
    names
        The route's parameters. A body that starts with none of them is taken for that file.
    """
    media_type, options = parse_options_header(headers.get(b"content-type"))
    boundary = options.get(b"boundary")
    if media_type == b"multipart/form-data" and boundary is not None and boundary in body:
        pairs = _multipart_pairs(body, boundary)
    elif bare and not _starts_with_parameter(body, names):
        _refuse_flattened_file(body, media_type, bare)
        return [(bare, body)]
    else:
        pairs = _json_or_form_pairs(body)
    return _decompress_files(pairs, limit - len(body), limit)


def _starts_with_parameter(body: bytes, names: Collection[str]) -> bool:
    """Return whether the body is an empty JSON object, or starts with one of these parameters."""
    start = body[:_SNIFFED_BYTES].decode(json.detect_encoding(body), errors="replace")
    any_name = "|".join(names)
    empty_object = r"\{\s*\}"
    json_member = rf'\{{\s*"(?:{any_name})"\s*:'
    form_field = rf"(?:{any_name})="
    pattern = rf"\s*(?:{empty_object}|{json_member}|{form_field})"
    return re.match(pattern, start, re.IGNORECASE) is not None


def _refuse_flattened_file(body: bytes, media_type: bytes, parameter: str) -> None:
    """Raise FbmError for a file that `curl -d` has run into one line, and so joined its numbers."""
    has_lines_or_json = re.search(rb"[\r\n\[{]", body)
    if media_type == b"application/x-www-form-urlencoded" and not has_lines_or_json:
        raise FbmError(
            parameter,
            "The body is one line, as when curl -d drops the line breaks of a file. Send it with "
            f"-F {parameter}=@FILE or --data-binary @FILE, or a list as {parameter}=1,2,3.",
        )


def _decompress_files(pairs: Pairs, spare_bytes: int, limit: int) -> Pairs:
    """Decompress the gzipped values, which together may grow by `spare_bytes`."""
    plain_pairs: Pairs = []
    for name, value in pairs:
        content = value
        if isinstance(value, bytes) and value.startswith(GZIP):
            content = _decompress(value, len(value) + spare_bytes, limit)
            spare_bytes -= len(content) - len(value)
        plain_pairs.append((name, content))
    return plain_pairs


def _decompress(compressed: bytes, max_bytes: int, limit: int) -> bytes:
    """Return at most `max_bytes` of content. A refusal quotes `limit`, which is the whole body's."""
    try:
        content = unpack(compressed, max_bytes)
    except FbmError as damage:
        detail = f"{damage} With curl, send it with --data-binary, not with -d."
        raise Problem(422, detail) from None
    if content is None:
        raise too_large(limit, "Unpacked, the body")
    return content


def _text_or_bytes(value: bytes) -> str | bytes:
    """Decode a value from UTF-8. One that is not such text stays bytes, since it may be a file."""
    if len(value) >= _SIGNATURE_BYTES and b"\0" in value[:_SIGNATURE_BYTES]:
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value


def _multipart_pairs(body: bytes, boundary: bytes) -> Pairs:
    pairs: Pairs = []
    for part in multipart.split(body, boundary, _MAX_FIELDS):
        disposition = part.disposition()
        name = disposition.get(b"name", b"").decode(errors="replace")
        content = bytes(part.content)
        is_file = b"filename" in disposition
        pairs.append((name, content if is_file else _text_or_bytes(content)))
    return pairs


def _json_or_form_pairs(body: bytes) -> Pairs:
    claim(text_footprint(body))
    try:
        text = body.decode(json.detect_encoding(body)).strip()
    except UnicodeDecodeError:
        detail = f"The body is not text in UTF-8 or UTF-16. {_JSON_HINT} {_FILE_HINT}"
        raise Problem(422, detail) from None
    is_form = not text or (text[0].isalpha() and "=" in text[:_MAX_NAME_LENGTH])
    if is_form:
        return form_pairs(text.encode(errors="replace"))
    return _json_pairs(text)


def _json_pairs(text: str) -> Pairs:
    try:
        document = documents.loads(text, object_pairs_hook=_object_without_conflicts)
    except json.JSONDecodeError as error:
        position = f"line {error.lineno}, column {error.colno}"
        detail = f"The body is not valid JSON: {error.msg} at {position}. {_JSON_HINT}"
        if not text.startswith("{"):
            detail += f" {_FILE_HINT}"
        raise Problem(422, detail) from None
    except RecursionError:
        raise Problem(422, f"The body is nested too deeply. {_JSON_HINT}") from None
    if not isinstance(document, dict):
        raise Problem(422, f"The body is JSON, but not an object. {_JSON_HINT}")
    return list(document.items())


def _object_without_conflicts(pairs: Pairs) -> dict[str, Any]:
    """Build a JSON object, and refuse a name that it has twice with different values."""
    members: dict[str, Any] = {}
    for name, value in pairs:
        first_value = members.setdefault(name, value)
        # NaN is unequal even to itself, so identity is tested first.
        if first_value is not value and first_value != value:
            detail = f"The body has {shown(name)} twice, with different values. Give it once."
            raise FbmError(shown(name), detail)
    return members
