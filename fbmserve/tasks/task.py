"""The contract between a task and the interface (HTTP, command line or Python) that runs it.

A `Task` pairs a request model with a function `run`. An interface validates its input with the
model, calls `run`, and writes the resulting `Answer` in some format. It also passes a `Host`,
through which the task gets memory, matrices and threads without knowing where it is running.

`run` is a coroutine only so that a server can wait for memory and matrices without occupying a
thread. It must await nothing but its host: the in-process host never suspends it.

Users read the docstring of `run` in `--help` and in OpenAPI, and OpenAPI may also show that of a
request model. Notes for developers therefore go in comments in both places. A line break would show
in the help too, so a long docstring of `run` is continued with a backslash.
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
from fbmserve.messages import Setting
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.spec import Spec

ResultT = TypeVar("ResultT")

FORMAT_HELP = "The format of the answer."


class Matrix(Protocol):
    """Read access to a matrix that has been computed and has passed its checks.

    Its order may be larger than requested. The requested matrix is then its top left corner.

    Attributes
    ----------
    fingerprint
        Identifies the entries: matrices with equal fingerprints have equal entries.
    copy
        Identifies this stored copy, and changes when the matrix is computed again. It belongs in
        the cache key of any object that goes on reading from the matrix.
    resident_bytes
        The bytes of memory that a reference to this object keeps alive.
    """

    fingerprint: str
    copy: Hashable
    resident_bytes: int

    @property
    def errors(self) -> Array:
        """The mean square errors at T = 1. `Spec.select_error` picks the one for a request."""

    def read(self, rows: range, columns: range) -> Array:
        """Return the entries in these rows and columns. The caller must not modify them."""

    def bands(self, rows: range, columns: range, transposed: bool = False) -> Iterator[Any]:
        """Yield the entries in these rows and columns, or their transpose, in bands of rows.

        The caller may modify a band, but the next band may overwrite it.
        """


class Host(Protocol):
    """The resources that an interface provides to a task, for one request.

    Attributes
    ----------
    limits
        How much the request may ask for.
    cache
        A memory cache that all requests share.
    work_bytes
        The memory budget for all requests in progress together.
    """

    limits: Limits
    cache: Cache
    work_bytes: int

    async def reserve(self, purpose: str, size: int) -> None:
        """Reserve `size` bytes. A task must do so before it allocates them.

        A later reservation for the same `purpose` replaces this one.
        """

    async def matrices(self, specs: Iterable[Spec]) -> dict[Spec, Matrix]:
        """Return the matrix for each spec, after computing any that are missing."""

    async def compute(
        self, work: Callable[[], ResultT], key: Hashable = None, slow: bool = False
    ) -> ResultT:
        """Return `work()`. A server calls it in a thread, so that its event loop is not blocked.

        Concurrent requests with the same `key` may share one call. Set `slow` if the work takes
        long for the memory that it has reserved, from which a server otherwise judges its length.
        """


# The base of every task's request model.
class TaskRequest(RequestModel):
    format: Annotated[str, one_of(FORMATS)] | None = Field(None, description=FORMAT_HELP)

    # The names of the formats that an interface may choose from when `format` is left out.
    formats: ClassVar[tuple[str, ...]] = tuple(FORMATS)

    def rendering(self, format: str) -> Rendering:
        """Return the named format, together with this request's options for it."""
        return Rendering(FORMATS[format])


class PlottableRequest(TaskRequest):
    """For a task whose answer can be drawn."""

    size: Inches = where_it_applies(
        (8.0, 5.0),
        "The width and height of a picture, in inches. A PNG has 200 pixels per inch.",
        written="8x5",
    )

    def rendering(self, format: str) -> Rendering:
        """Return the named format with `size`, which only a picture format accepts."""
        if FORMATS[format].kind != "picture":
            self.refuse("size", "it is for pictures. Leave it out, or use ", Setting(format="png"))
        return Rendering(FORMATS[format], self.size)


RequestT = TypeVar("RequestT", bound=TaskRequest)


@dataclass(frozen=True)
class Task(Generic[RequestT]):
    """One computation that every interface offers.

    Attributes
    ----------
    request
        The model that declares and validates the parameters.
    run
        Computes the answer to a request. It gets the format in which the answer will be written,
        so that it can refuse an unsuitable one early. Its docstring is the task's help text.
    argument
        The parameter, if any, that is positional on the command line, as K in `fbmserve matrix K`.
    """

    request: type[RequestT]
    run: Callable[[RequestT, Host, Format], Coroutine[Any, Any, Answer]]
    argument: str | None = None
