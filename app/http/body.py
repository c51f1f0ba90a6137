"""Names and values, from a query or from a body: JSON, a form or multipart, gzipped or not."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from fbmserve.app.http.problems import Problem
from fbmserve.refusal import FbmError, shown
from fbmserve.tables.readers import documents
from fbmserve.tables.readers.packing import GZIP, unpack

Pairs = list[tuple[str, Any]]

_MAX_FIELDS = 10_000
_PACKED_PART = b"\r\n\r\n" + GZIP
_EXAMPLE = 'Send a JSON object, such as {"H": 0.7, "L": 64}.'
_FILES = "To send a file, name its parameter, as with curl -F H=0.7 -F times=@times.csv."


def too_large(limit: int, what: str = "The body") -> Problem:
    return Problem(
        413,
        f"{what} is over the limit of {limit} bytes. Send fewer values, or send them as npy, where each takes 8 bytes.",
    )


def form_pairs(encoded: bytes) -> Pairs:
    """A value that is not UTF-8 stays bytes, since it may be a file."""
    text = encoded.decode("latin-1").strip(" \t\r\n")
    try:
        pairs = parse_qsl(
            text, keep_blank_values=True, max_num_fields=_MAX_FIELDS, encoding="latin-1"
        )
    except ValueError:
        raise Problem(
            422, f"There are over {_MAX_FIELDS} parameters. Send long lists in a JSON body."
        ) from None
    return [
        (name.encode("latin-1").decode(errors="replace"), _text(value.encode("latin-1")))
        for name, value in pairs
    ]


def unpacked(body: bytes, headers: dict[bytes, bytes], limit: int) -> bytes:
    """What the body is counts, and not what its headers call it."""
    coding = headers.get(b"content-encoding", b"").decode("latin-1").strip().lower()
    if coding in ("br", "zstd", "compress"):
        detail = f"The body is packed with {coding}. Pack it with gzip, or not at all."
        raise Problem(415, detail, {"Accept-Encoding": "gzip, deflate"})
    packed = body.startswith(GZIP) or (coding == "deflate" and body.startswith(b"x"))
    return _unpack(body, limit, limit) if packed else body


def may_be_packed(body: bytes, headers: dict[bytes, bytes]) -> bool:
    return (
        b"content-encoding" in headers
        or body.startswith(GZIP)
        or _PACKED_PART in body
        or b"%1F%8B" in body
    )


def body_pairs(
    body: bytes, headers: dict[bytes, bytes], limit: int, bare: str | None, names: Collection[str]
) -> Pairs:
    """From an unpacked body. Numbers stay text, and so stay exact. One without any of the names is the file `bare`."""
    kind, options = parse_options_header(headers.get(b"content-type"))
    multipart = kind == b"multipart/form-data" and options.get(b"boundary", b"\0") in body
    if bare and not multipart and not _names_any(body, names):
        if kind == b"application/x-www-form-urlencoded" and not re.search(rb"[\r\n\[{]", body):
            fault = "The body is one line, as when curl -d drops the line breaks of a file."
            raise FbmError(
                bare,
                f"{fault} Send it with -F {bare}=@FILE or --data-binary @FILE, or a list as {bare}=1,2,3.",
            )
        return [(bare, body)]
    pairs = _parts(body, options[b"boundary"]) if multipart else _document(body)

    room = limit - len(body)
    for place, (name, value) in enumerate(pairs):
        if isinstance(value, bytes) and value.startswith(GZIP):
            pairs[place] = name, _unpack(value, room + len(value), limit)
            room += len(value) - len(pairs[place][1])
    return pairs


def _names_any(body: bytes, names: Collection[str]) -> bool:
    """Whether this is a form or a JSON object of parameters."""
    start = body[:4096].decode(json.detect_encoding(body), errors="replace")
    return bool(
        re.match(
            rf'\s*(?:\{{\s*(?:\}}|"(?:{"|".join(names)})"\s*:)|(?:{"|".join(names)})=)',
            start,
            re.IGNORECASE,
        )
    )


def _unpack(packed: bytes, room: int, limit: int) -> bytes:
    try:
        content = unpack(packed, room)
    except FbmError as damage:
        raise Problem(
            422, f"{damage} With curl, send it with --data-binary, not with -d."
        ) from None
    if content is None:
        raise too_large(limit, "Unpacked, the body")
    return content


def _text(value: bytes) -> str | bytes:
    try:
        return value if b"\0" in value[:4] and len(value) > 3 else value.decode()
    except UnicodeDecodeError:
        return value


def _document(body: bytes) -> Pairs:
    try:
        text = body.decode(json.detect_encoding(body)).strip()
    except UnicodeDecodeError:
        raise Problem(
            422, f"The body is not text in UTF-8 or UTF-16. {_EXAMPLE} {_FILES}"
        ) from None
    if not text or (text[0].isalpha() and "=" in text[:40]):
        return form_pairs(text.encode(errors="replace"))
    try:
        document = documents.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        fault = (
            f"The body is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}."
        )
        raise Problem(
            422, f"{fault} {_EXAMPLE}" + ("" if text[0] == "{" else f" {_FILES}")
        ) from None
    except RecursionError:
        raise Problem(422, f"The body is nested too deeply. {_EXAMPLE}") from None
    if not isinstance(document, dict):
        raise Problem(422, f"The body is JSON, but not an object. {_EXAMPLE}")
    return list(document.items())


def _object(pairs: Pairs) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if members.setdefault(name, value) is not value and members[name] != value:
            raise FbmError(
                shown(name),
                f"The body has {shown(name)} twice, with different values. Give it once.",
            )
    return members


@dataclass
class _Parts:
    """What the multipart parser has found so far. Nothing of it goes to disk."""

    heads: list[bytearray] = field(default_factory=list)
    contents: list[bytearray] = field(default_factory=list)
    complete: bool = False

    def begin(self) -> None:
        if len(self.heads) == _MAX_FIELDS:
            raise Problem(
                422, f"There are over {_MAX_FIELDS} parameters. Send long lists as files."
            )
        self.heads.append(bytearray())
        self.contents.append(bytearray())

    def end(self) -> None:
        self.complete = True


def _parts(body: bytes, boundary: bytes) -> Pairs:
    """The content of a file stays bytes."""
    parts = _Parts()
    try:
        MultipartParser(
            boundary,
            {
                "on_part_begin": parts.begin,
                "on_header_value": lambda data, start, end: parts.heads[-1].extend(data[start:end]),
                "on_header_end": lambda: parts.heads[-1].extend(b"\n"),
                "on_part_data": lambda data, start, end: parts.contents[-1].extend(data[start:end]),
                "on_end": parts.end,
            },
        ).write(body)
    except FormParserError:
        parts.complete = False
    if not parts.complete:
        raise Problem(
            422,
            "The multipart body is malformed or cut short. Let your tool build it, as curl -F does.",
        )
    pairs: Pairs = []
    for head, content in zip(parts.heads, parts.contents, strict=True):
        options = dict(map(parse_options_header, bytes(head).splitlines())).get(b"form-data", {})
        value = bytes(content) if b"filename" in options else _text(bytes(content))
        pairs.append((options.get(b"name", b"").decode(errors="replace"), value))
    return pairs
