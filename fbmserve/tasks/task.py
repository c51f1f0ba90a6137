"""What a task is, and what it asks of the door that runs it.

A task waits for nothing itself. It is a coroutine only so that a server can let it wait for memory and matrices without
a thread. In process, no await ever suspends it.
"""

from collections.abc import Callable, Coroutine, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Generic, Protocol, TypeVar

from pydantic import Field

from fbmserve.caching import Cache
from fbmserve.formats import FORMATS, Format, Rendering
from fbmserve.formats.answer import Answer
from fbmserve.inputs.parameters import Inches, one_of, where_it_applies
from fbmserve.inputs.request import RequestModel
from fbmserve.limits import Limits
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.spec import Spec

T = TypeVar("T")
FORMAT_HELP = "The format of the answer."


class Matrix(Protocol):
    """A checked matrix, at the order that was asked for or above."""

    fingerprint: str  # equal for equal entries
    copy: Hashable  # another once it has been computed anew
    resident: int  # bytes that it keeps in memory

    @property
    def errors(self) -> Array: ...

    def read(self, rows: range, columns: range) -> Array:
        """A window, not to be written to."""

    def bands(self, rows: range, columns: range, transposed: bool = False) -> Iterator[Any]:
        """A window or its transpose, in bands of rows. Each is the caller's, until it asks for the next."""


class Host(Protocol):
    limits: Limits
    cache: Cache
    work_bytes: int  # for all work in flight

    async def reserve(self, purpose: str, size: int) -> None:
        """Set the bytes that the task needs for one purpose, before it allocates them."""

    async def matrices(self, specs: Iterable[Spec]) -> dict[Spec, Matrix]: ...

    async def compute(self, work: Callable[[], T], key: Hashable = None, slow: bool = False) -> T:
        """For what takes a while. Requests with one `key` may share it. It is `slow` if long for its memory."""


class TaskRequest(RequestModel):
    format: Annotated[str, one_of(FORMATS)] | None = Field(None, description=FORMAT_HELP)

    formats: ClassVar[tuple[str, ...]] = tuple(FORMATS)

    def rendering(self, format: str) -> Rendering:
        return Rendering(FORMATS[format])


class Pictured(TaskRequest):
    """For a task whose answer can be drawn."""

    size: Inches = where_it_applies(
        (8.0, 5.0),
        "A picture's width and height in inches. A PNG has 200 pixels to the inch.",
        written="8x5",
    )

    def rendering(self, format: str) -> Rendering:
        if FORMATS[format].kind != "picture":
            self.refuse("size", "it is for pictures. Leave it out, or use format=png")
        return Rendering(FORMATS[format], self.size)


R = TypeVar("R", bound=TaskRequest)


@dataclass(frozen=True)
class Task(Generic[R]):
    request: type[R]
    run: Callable[
        [R, Host, Format], Coroutine[Any, Any, Answer]
    ]  # whose docstring is the help at each door
    argument: str | None = None  # the parameter that needs no name on the command line
