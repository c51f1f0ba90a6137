"""A task's `Answer` as JSON, text, npy, a MAT-file or a picture. This is the table of formats."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from fbmserve.formats import binary, pictures, text
from fbmserve.formats.answer import Answer, Piece


@dataclass(frozen=True)
class Format:
    name: str
    media_type: str
    kind: str  # text, binary or picture
    write: Callable[[Answer], Iterator[bytes]] | None = None  # unless it is a picture
    # In place of `write`, for a header followed by raw rows. Such a format has a length, and ranges.
    header: Callable[[Answer], bytes] | None = None


FORMATS = {
    format.name: format
    for format in (
        Format("json", "application/json", "text", text.json),
        Format("npy", "application/x-npy", "binary", header=binary.npy_header),
        Format("csv", "text/csv", "text", partial(text.delimited, b",")),
        Format("tsv", "text/tab-separated-values", "text", partial(text.delimited, b"\t")),
        Format("mat", "application/x-matlab-data", "binary", binary.mat),
        Format("bin", "application/octet-stream", "binary", header=lambda answer: b""),
        Format("png", "image/png", "picture"),
        Format("svg", "image/svg+xml", "picture"),
    )
}
TEXT_FORMATS = tuple(name for name, format in FORMATS.items() if format.kind == "text")


@dataclass(frozen=True)
class Rendering:
    format: Format
    inches: tuple[float, float] = (8, 5)  # of a picture

    def pieces(self, answer: Answer, span: tuple[int, int] | None = None) -> Iterator[Piece]:
        """The bytes of an answer, or a span of those in a format that has a header."""
        if self.format.kind == "picture":
            return pictures.picture(self.format.name, answer, self.inches)
        if self.format.write:
            return self.format.write(answer)
        header = self.format.header(answer) if self.format.header else b""
        return binary.raw(answer, header, *(span or (0, len(header) + answer.values.nbytes)))

    def length(self, answer: Answer) -> int | None:
        """In bytes, if that is known beforehand."""
        return (
            len(self.format.header(answer)) + answer.values.nbytes if self.format.header else None
        )

    def footprint(self, answer: Answer, whole: int | None = None) -> int:
        """The bytes that it takes to write an answer, whole if it has that size, and else in pieces."""
        lines, width = answer.values.count // answer.values.shape[-1], answer.values.shape[-1]
        if self.format.kind == "picture":
            return 2**20 * (48 + 2 * round(self.inches[0] * self.inches[1])) + 128 * width
        transposing = 0
        if self.format.name in ("csv", "tsv", "mat") and not answer.values.columns:
            transposing = min(32 * answer.values.count, 18 * 2**20) + 56 * lines + 24 * width
        return transposing + (8 * 2**20 if whole is None else 2 * whole)
