"""The registry of formats, and the choice of one for a request."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from app import parameters, values
from app.formats import binary, pictures, text
from app.formats.answer import Answer
from app.query import Parameter
from app.service import Call
from fbmserve.settings import Limits


@dataclass(frozen=True)
class Format:
    name: str
    media_type: str
    kind: str  # text, binary or picture
    library: str  # whose version decides the bytes
    write: Callable[[Answer], Iterator[bytes]] | None = None
    # In place of `write`, for a header followed by raw rows. Such a format has a length, and ranges.
    header: Callable[[Answer], bytes] | None = None


FORMATS = {
    format.name: format
    for format in (
        Format("json", "application/json", "text", "orjson", text.json),
        Format("npy", "application/x-npy", "binary", "numpy", header=binary.npy_header),
        Format("csv", "text/csv", "text", "orjson", partial(text.delimited, b",")),
        Format("tsv", "text/tab-separated-values", "text", "orjson", partial(text.delimited, b"\t")),
        Format("mat", "application/x-matlab-data", "binary", "scipy", binary.mat),
        Format("bin", "application/octet-stream", "binary", "numpy", header=lambda answer: b""),
        Format("png", "image/png", "picture", "matplotlib", partial(pictures.picture, "png")),
        Format("svg", "image/svg+xml", "picture", "matplotlib", partial(pictures.picture, "svg")),
    )
}
TEXT_FORMATS = [name for name, format in FORMATS.items() if format.kind == "text"]


def parameter(names: Iterable[str]) -> Parameter[str]:
    return parameters.choice("format", "The format. Default: what Accept asks for, else json.", names)


def _inches(written: str, limits: Limits) -> tuple[float, float]:
    sides = [values.real(side) for side in written.lower().split("x", 2)]
    if len(sides) != 2 or not all(3 <= side <= 16 for side in sides):
        raise ValueError("it is not two lengths in range")
    return sides[0], sides[1]


FORMAT = parameter(FORMATS)
SIZE = Parameter(
    "size",
    "A picture's width and height in inches. Default 8x5. A PNG has 200 pixels to the inch.",
    {"type": "string"},
    "8x5",
    lambda limits: "a width and a height from 3 to 16 inches",
    _inches,
)


def choose(call: Call, offered: Parameter[str] = FORMAT) -> Format:
    """`format`, else the best match for the Accept header, else JSON."""
    query, accept = call.query, call.headers.get(b"accept", b"").decode("latin-1").lower()
    chosen = FORMATS[query.get(offered, None) or _accepted(accept, offered.schema["enum"])]
    if chosen.kind != "picture":
        query.refuse(SIZE, "it is for pictures. Leave it out, or use format=png")
    query.get(SIZE, None)
    return chosen


def _accepted(accept: str, names: list[str]) -> str:
    if "text/html" in accept:  # a browser's address bar, which may list image types too
        return "json"
    by_type, best, best_weight = {FORMATS[name].media_type: name for name in names}, "json", 0.0
    for item in accept.split(","):
        media_type, _, options = item.partition(";")
        weight = float(match[1]) if (match := re.search(r"q=([01](?:\.\d*)?)", options)) else 1.0
        if media_type.strip() in by_type and weight > best_weight:
            best, best_weight = by_type[media_type.strip()], weight
    return best
