"""What a task found, in the one form that every format can write."""

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fbmserve.refusal import FbmError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Blocks of rows, with two dimensions or, if the answer has them, more.
# Each is valid only until the next is asked for.
Blocks = Iterator[Any]
Piece = bytes | memoryview

# Values in a block that is made here.
_BLOCK_VALUES = 2**19


@dataclass(frozen=True)
class Repeat:
    """Answers the same request with other numbers. A loop would else spend more on preparing than on sampling."""

    answer: Callable[
        [int | None, int | None, float | None], "Answer | None"
    ]  # given the seed, first and a lone time
    array: Callable[[int, int], Any]  # just the values, given the seed and first
    any_time: bool  # whether it takes that time
    size: int  # bytes that it holds


@dataclass(frozen=True)
class Answer:
    """An array that is produced on demand, and the fields that go with it."""

    stem: str  # of its file's name
    fields: Mapping[str, Any]
    shape: tuple[int, ...]
    rows: Callable[[int, int], Blocks]  # from start to stop
    # Equal only for equal answers. None if asking again would give another.
    identity: str | None
    sampled: bool = False  # whether its last bits depend on the machine's arithmetic too
    notes: Mapping[str, str] = field(
        default_factory=dict
    )  # what a door tells beside a format that has no fields
    warnings: tuple[str, ...] = ()
    repeat: Repeat | None = None
    dtype: str = "<f8"  # in binary formats and in Python
    times: Callable[[], Any] | None = None  # a field that is made only for the formats that hold it
    stretches: Callable[[int, int], Blocks] | None = (
        None  # in place of `rows`, where those are too long to hold
    )
    fill: Callable[[Any], None] | None = None  # a quicker way for all rows into an array
    variable: str = "data"  # the array's name in MATLAB
    in_fields: bool = (
        False  # whether the fields hold the values already, so that JSON needs no `data`
    )
    text_width: int = 24  # of a value
    columns: Callable[[], Blocks] | None = None  # the transpose, where there is a quick way to it
    table: Callable[["Answer"], Blocks] | None = (
        None  # the lines of a CSV file, if they are not the bare rows
    )
    draw: Callable[["Answer", "Figure"], None] | None = None
    inches: tuple[float, float] = (8, 5)
    lasting: bool = False  # whether its blocks stay valid after all, and need no copy to be sent
    instant: bool = False  # whether its rows take less time than handing them to a thread
    slow: bool = (
        False  # whether they take long for their size, and must keep off the threads that all share
    )
    memory: int = 0  # bytes that it takes to produce its rows

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def size(self) -> int:
        """In bytes."""
        return self.count * int(self.dtype[2:])

    def all_fields(self) -> Mapping[str, Any]:
        return {**self.fields, "times": self.times()} if self.times else self.fields

    def values(self, start: int, stop: int) -> Blocks:
        """Those of some rows, in order and in blocks of any shape."""
        return map(self.rounded, (self.stretches or self.rows)(start, stop))

    def rounded(self, block: Any) -> Any:
        if self.dtype == "<f8":
            return block
        try:
            with np.errstate(over="raise"):
                return block.astype(self.dtype)
        except FloatingPointError:
            raise FbmError(
                "dtype", "The values are too large for float32. Leave dtype out."
            ) from None

    def blocks(self) -> Blocks:
        return self.rows(0, self.shape[0])

    def array(self) -> Any:
        """All rows, in an array of the caller's own."""
        if self.fill:
            self.fill(whole := np.empty(self.shape))
            return whole
        whole, done = np.empty(0), 0
        for block in self.values(0, self.shape[0]):
            whole = whole if done else np.empty(self.count, block.dtype)
            whole[done : done + block.size].reshape(block.shape)[...] = block
            done += block.size
        return whole.reshape(self.shape)

    def transposed(self) -> Blocks:
        """A row for each place on the last axis. Along it run all other axes, in their order."""
        if self.columns:
            return self.columns()
        width = self.count // self.shape[0] if len(self.shape) < 3 else self.shape[-1]
        return _transpose(
            (block.reshape(-1, width) for block in self.blocks()), self.count // width, width
        )


def _transpose(blocks: Blocks, height: int, width: int) -> Blocks:
    """Through a temporary file, since the first column needs every row."""
    with tempfile.SpooledTemporaryFile(8 * _BLOCK_VALUES) as spool:
        heights = []
        for block in blocks:
            heights.append(len(block))
            spool.write(block.T.tobytes())
        step = max(_BLOCK_VALUES // height, 1)
        for first in range(0, width, step):
            out, top = np.empty((min(step, width - first), height)), 0
            for rows in heights:
                spool.seek(8 * (top * width + first * rows))
                out[:, top : top + rows] = np.frombuffer(spool.read(8 * len(out) * rows)).reshape(
                    -1, rows
                )
                top += rows
            yield out
