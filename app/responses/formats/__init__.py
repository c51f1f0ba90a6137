"""The registry of formats."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from app.responses.answer import Answer
from app.responses.formats import binary, pictures, text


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
TEXT_FORMATS = tuple(name for name, format in FORMATS.items() if format.kind == "text")
