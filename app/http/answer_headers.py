"""The headers of a task's answer, which hold what a format without fields cannot."""

import json
import re

from fbmserve.formats import Format
from fbmserve.formats.answer import Answer
from fbmserve.messages import Message, shown

Headers = list[tuple[bytes, bytes]]

_MAX_FILE_NAME_LENGTH = 150
# By default nginx refuses an answer whose headers pass 4 KiB, and a warning may need most of that.
_MAX_READING_BYTES = 600
_MAX_REMEDIES_BYTES = 400


def headers_for(answer: Answer, format: Format, is_repeatable: bool, takes_ranges: bool) -> Headers:
    """Return all headers but the ETag and those that depend on the requested range."""
    presentation = answer.presentation
    stem = re.sub(r"[^\w.-]", "_", presentation.stem)[:_MAX_FILE_NAME_LENGTH]
    is_shown_by_browsers = format.name == "json" or format.kind == "picture"
    disposition = "inline" if is_shown_by_browsers else "attachment"
    headers = {
        "content-type": format.media_type,
        "content-disposition": f'{disposition}; filename="{stem}.{format.name}"',
        "cache-control": "no-cache" if is_repeatable else "no-store",
        "vary": "Accept",
        "accept-ranges": "bytes" if takes_ranges else "none",
        "fbm-shape": ",".join(map(str, answer.values.shape)),
    }
    for name, text in presentation.notes.items():
        headers[f"fbm-{name}"] = _as_ascii(text)

    warning = presentation.reported_warning()
    if warning is not None:
        headers |= _warning_headers(warning)
    if "reading" in presentation.fields:
        # The reading quotes the caller's own names. `shown` also removes any line break in them.
        reading = _as_ascii(presentation.fields["reading"])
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
