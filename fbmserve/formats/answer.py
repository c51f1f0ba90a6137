"""What a task returns, in the one form that every format can write.

An `Answer` has three parts. Its `Values` are an array that is computed only as it is read. Its
`Presentation` says how that array is named, described, tabulated and drawn. Its `Delivery` tells an
interface what reading the values will cost.
"""

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fbmserve.messages import Message, Name, Remedy, join
from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import FbmError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Consecutive blocks of rows. Each has two axes, or more if the values have. Unless the delivery
# says otherwise, a block is valid only until the next one is read.
Blocks = Iterator[Any]
# Returns the blocks for the rows from a start up to a stop.
ReadRows = Callable[[int, int], Blocks]
Piece = bytes | memoryview
# The width and the height of a picture.
Inches = tuple[float, float]
# Draws on an empty figure.
Draw = Callable[["Figure"], None]

FLOAT64 = "<f8"
# The longest text of a float64, such as -1.2345678901234567e-308.
FLOAT_CHARACTERS = 24
# Matplotlib holds several copies of each point of a line, and an SVG holds its text.
BYTES_PER_DRAWN_POINT = 64
# The values in a block of a transpose. They take 4 MiB.
_BLOCK_VALUES = 2**19


@dataclass(frozen=True)
class Values:
    """An array that is computed on demand, so that it need never be held whole.

    Attributes
    ----------
    shape : tuple of int
    rows : callable
        Reads any range along the first axis.
    dtype : str
        The type to which the values are rounded in binary formats and in Python.
    text_width : int
        The most characters that a value takes in a text format.
    chunks : callable, optional
        Like `rows`, for rows that are too long to hold. It yields each row in several parts.
    columns : callable, optional
        Reads the transpose, where there is a quicker way than through all rows.
    fill : callable, optional
        Writes all rows into an array, where that is quicker than copying the blocks.
    """

    shape: tuple[int, ...]
    rows: ReadRows
    dtype: str = FLOAT64
    text_width: int = FLOAT_CHARACTERS
    chunks: ReadRows | None = None
    columns: Callable[[], Blocks] | None = None
    fill: Callable[[Any], None] | None = None

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        """The size in a binary format."""
        return self.count * np.dtype(self.dtype).itemsize

    def blocks(self) -> Blocks:
        """Return all rows, before any rounding."""
        return self.rows(0, self.shape[0])

    def rounded_parts(self, start: int, stop: int) -> Blocks:
        """Return the values of these rows in order, rounded to `dtype`, in parts of any shape."""
        read = self.chunks or self.rows
        return map(self.rounded, read(start, stop))

    def rounded(self, block: Any) -> Any:
        if self.dtype == FLOAT64:
            return block
        try:
            with np.errstate(over="raise"):
                return block.astype(self.dtype)
        except FloatingPointError:
            advice = Remedy(dtype=None).worded("Leave ", Name("dtype"), " out.")
            raise FbmError(
                "dtype", Message("The values are too large for float32. ", advice)
            ) from None

    def array(self) -> Any:
        """Return all values in a new array."""
        if self.fill:
            whole = np.empty(self.shape)
            self.fill(whole)
            return whole

        flat = np.empty(0)
        done = 0
        for part in self.rounded_parts(0, self.shape[0]):
            if done == 0:  # only now is the type known, since the values may be decimal strings
                flat = np.empty(self.count, part.dtype)
            flat[done : done + part.size].reshape(part.shape)[...] = part
            done += part.size
        return flat.reshape(self.shape)

    def transposed(self) -> Blocks:
        """Return a row for each place on the last axis. Along it run all other axes, in order."""
        if self.columns:
            return self.columns()
        width = self.shape[-1] if len(self.shape) > 1 else 1
        blocks = (block.reshape(-1, width) for block in self.blocks())
        return _transpose(blocks, self.count // width, width)


@dataclass(frozen=True)
class Picture:
    """How an answer is drawn, in two stages. formats/pictures.py says why there are two.

    Attributes
    ----------
    prepare : callable
        Reads the values, and reduces them to what a picture of this size can show. It returns the second
        stage, which draws that on a figure, and which must be quick.
    memory_bytes : callable
        Returns the memory that both stages take at this size, beside that of any figure.
    """

    prepare: Callable[["Answer", Inches], Draw]
    memory_bytes: Callable[[Inches], int]

    @classmethod
    def of_fields(cls, draw: Callable[["Answer", "Figure"], None], point_count: int) -> "Picture":
        """Return the picture of an answer whose fields are small enough to be drawn as they are."""
        return cls(
            lambda answer, inches: partial(draw, answer),
            lambda inches: BYTES_PER_DRAWN_POINT * point_count,
        )


@dataclass(frozen=True)
class Presentation:
    """All that goes with the values when they are written or shown.

    Attributes
    ----------
    stem : str
        The name of a download, without its suffix.
    fields : mapping
        What JSON and MAT-files hold beside the values.
    times : callable, optional
        Returns one more field. It may be long, so it is made only for the formats that hold it.
    in_fields : bool
        Whether the fields already hold the values, so that JSON needs no `data`.
    notes : mapping
        What an interface reports beside a format that has no fields, for example in headers.
    warnings : tuple of Message
        All that may mislead in the answer. A command prints each of them.
    headline : Message, optional
        What stands for the warnings where there is room for only one, if not all of them joined.
    variable : str
        The array's name in a MAT-file.
    table : callable, optional
        Returns the lines of a CSV file, if they are not just the rows.
    picture : Picture, optional
        How the answer is drawn, if it can be.
    """

    stem: str
    fields: Mapping[str, Any]
    times: Callable[[], Any] | None = None
    in_fields: bool = False
    notes: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[Message, ...] = ()
    headline: Message | None = None
    variable: str = "data"
    table: Callable[["Answer"], Blocks] | None = None
    picture: Picture | None = None

    def reported_warning(self) -> Message | None:
        """Return the one message that the headers and Python's `FbmWarning` report, if any."""
        if self.headline is not None:
            return self.headline
        if len(self.warnings) > 1:
            return join(" ", self.warnings)
        return self.warnings[0] if self.warnings else None

    def all_fields(self) -> Mapping[str, Any]:
        """Return the fields, with the times if there are any."""
        if self.times:
            return {**self.fields, "times": self.times()}
        return self.fields


def warning_fields(warnings: Sequence[Message]) -> dict[str, Any]:
    """Return the fields `warnings` and `remedies`, which are the same in every interface."""
    if not warnings:
        return {"warnings": (), "remedies": ()}
    return {"warnings": tuple(map(str, warnings)), "remedies": Message(*warnings).remedies}


@dataclass(frozen=True)
class Delivery:
    """What an interface must know before it reads the values."""

    memory_bytes: int = 0  # that reading them takes
    # Whether they take less time than handing the work to a thread would.
    is_instant: bool = False
    # Whether they take long for their size, and must keep off the threads that all requests share.
    is_slow: bool = False
    # Whether a block stays valid after the next is read, so that sending it needs no copy.
    blocks_stay_valid: bool = False


@dataclass(frozen=True)
class Repeat:
    """Answers the same request again for another seed or another first path.

    A loop that asks for one small path at a time would otherwise spend most of its time on reading
    and checking the request.
    """

    answer: Callable[[int | None, int | None], "Answer"]  # for the seed and first, if they are sent
    array: Callable[[int, int], Any]  # returns just the values, for the seed and first
    nbytes: int  # the memory that it keeps alive


@dataclass(frozen=True)
class Answer:
    """A task's result.

    Two answers have the same `identity` only if they are equal, and it is None if asking again
    would give another answer. The last bits of one that `is_sampled` also depend on the machine.
    """

    values: Values
    presentation: Presentation
    identity: str | None
    is_sampled: bool = False
    delivery: Delivery = Delivery()
    repeat: Repeat | None = None


def with_checkpoints(answer: Answer) -> Answer:
    """Return the same answer, whose values report progress and can be cancelled as they are read."""
    values = answer.values
    stage = "Sampling" if answer.is_sampled else "Writing"

    def read_with_checkpoints(read: ReadRows, start: int, stop: int) -> Blocks:
        values_read = 0
        for block in read(start, stop):
            checkpoint(stage, values_read / values.count)
            values_read += block.size
            yield block

    rows = partial(read_with_checkpoints, values.rows)
    chunks = partial(read_with_checkpoints, values.chunks) if values.chunks else None
    return replace(answer, values=replace(values, rows=rows, chunks=chunks))


def _transpose(blocks: Blocks, height: int, width: int) -> Blocks:
    """Yield the transpose of a float64 matrix, in blocks of rows.

    The first column needs every row. So each block is transposed into a temporary file, and a block
    of the result is then gathered from one part of each.
    """
    float_bytes = np.dtype(FLOAT64).itemsize
    with tempfile.SpooledTemporaryFile(float_bytes * _BLOCK_VALUES) as spool:
        block_heights = []
        for block in blocks:
            block_heights.append(len(block))
            spool.write(block.T.tobytes())

        step = max(_BLOCK_VALUES // height, 1)
        for first_column in range(0, width, step):
            out = np.empty((min(step, width - first_column), height))
            top = 0
            for rows in block_heights:
                spool.seek(float_bytes * (top * width + first_column * rows))
                part = np.frombuffer(spool.read(float_bytes * len(out) * rows))
                out[:, top : top + rows] = part.reshape(-1, rows)
                top += rows
            yield out
