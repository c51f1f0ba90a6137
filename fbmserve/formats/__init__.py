"""The table of formats, in which a task's `Answer` is written: JSON, text, binary or a picture."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

from fbmserve.formats import binary, pictures, text
from fbmserve.formats.answer import Answer, Piece, Values
from fbmserve.limits import MIB

# These constants bound the memory that writing an answer takes.
# A transpose holds a few copies of one block of values, and whole rows and columns with their labels.
_TRANSPOSE_BYTES_PER_VALUE = 32
_TRANSPOSE_MAX_BLOCK_BYTES = 18 * MIB
_TRANSPOSE_BYTES_PER_ROW = 56
_TRANSPOSE_BYTES_PER_COLUMN = 24
# A streamed answer has several pieces of about 1 MiB on their way at once.
_STREAMING_BYTES = 8 * MIB


@dataclass(frozen=True)
class Format:
    """One format. Unless it is a picture, it has either `write` or `header`.

    Attributes
    ----------
    name : str
        The value of the parameter `format`, which is also the suffix of a file.
    media_type : str
    kind : {"text", "binary", "picture"}
    write : callable, optional
        Yields the bytes of an answer.
    header : callable, optional
        Returns the bytes that precede the raw values. The length of such a format is known
        beforehand, and any range of its bytes can be written on its own.
    """

    name: str
    media_type: str
    kind: Literal["text", "binary", "picture"]
    write: Callable[[Answer], Iterator[bytes]] | None = None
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
# These formats may write the values column by column.
_TRANSPOSING_FORMATS = ("csv", "tsv", "mat")


@dataclass(frozen=True)
class Rendering:
    """A format with its options, as one request has chosen them."""

    format: Format
    inches: tuple[float, float] = (8, 5)  # the width and the height of a picture

    def pieces(self, answer: Answer, span: tuple[int, int] | None = None) -> Iterator[Piece]:
        """Return the bytes of an answer, in pieces.

        If the format has a `header`, then `span` may select the bytes from a start up to a stop.
        """
        if self.format.kind == "picture":
            return pictures.picture(self.format.name, answer, self.inches)
        if self.format.write:
            return self.format.write(answer)
        assert self.format.header
        header = self.format.header(answer)
        start, stop = span or (0, len(header) + answer.values.nbytes)
        return binary.raw(answer, header, start, stop)

    def length(self, answer: Answer) -> int | None:
        """Return the number of bytes in an answer, or None if only writing it would tell."""
        if self.format.header is None:
            return None
        return len(self.format.header(answer)) + answer.values.nbytes

    def footprint(self, answer: Answer, whole: int | None = None) -> int:
        """Return the bytes of memory that writing an answer takes.

        `whole` is the size of the output if its pieces will be joined, and None if they are streamed.
        """
        values = answer.values
        if self.format.kind == "picture":
            return pictures.memory_bytes(answer, self.inches)

        # While pieces are joined, both they and the result are in memory.
        output_bytes = _STREAMING_BYTES if whole is None else 2 * whole
        if self.format.name == "mat" and whole is None:
            output_bytes += _STREAMING_BYTES  # its pieces are copies, in the order of columns
        if self.format.name in _TRANSPOSING_FORMATS and not values.columns:
            return output_bytes + _transpose_bytes(values)
        return output_bytes


def _transpose_bytes(values: Values) -> int:
    """Return the memory that it takes to read the values by columns, if they come by rows."""
    columns = values.shape[-1]
    rows = values.count // columns
    block_bytes = min(_TRANSPOSE_BYTES_PER_VALUE * values.count, _TRANSPOSE_MAX_BLOCK_BYTES)
    return block_bytes + _TRANSPOSE_BYTES_PER_ROW * rows + _TRANSPOSE_BYTES_PER_COLUMN * columns
