"""Run a task in this process for a public function, and gather its values in one array."""

from contextvars import Context
from typing import Any

from numpy.typing import NDArray

from fbmserve import tasks
from fbmserve.formats import Rendering
from fbmserve.formats.answer import FLOAT_CHARACTERS, Answer
from fbmserve.library import running, uploads
from fbmserve.library.blas import ONE_THREAD
from fbmserve.library.host import CACHE, LocalHost
from fbmserve.messages import Interface, Message, Remedy
from fbmserve.refusal import FbmError
from fbmserve.shared.calling import Reply, Request
from fbmserve.shared.problems import FbmWarning

# The times of a sample are 8 bytes each, and the caller gets a copy of them.
_BYTES_PER_TIME = 16
# An entry with `digits` is held as bytes (1 for each character), as a string (4) and as a Decimal (under 1).
_BYTES_PER_DIGIT = 6
_BYTES_PER_DECIMAL = 128  # the object itself, apart from its digits
# Any `seed` or `first` below this is valid, so a repeated request need not check it again.
_COUNT_LIMIT = 2**63


def compute(task_name: str, request: Request) -> Reply:
    """Return the reply to a request. Raises FbmError, in the wording of HTTP."""
    if "format" in request:
        advice = Remedy(format=None).worded("Leave it out: a function returns arrays.")
        raise FbmError("format", Message("format is for the command line and HTTP. ", advice))
    # A request for samples always has one of these two, since a missing seed has been picked by now.
    if "seed" in request or "normals" in request:
        return _sample(task_name, request)
    answer, data = _run(task_name, request, "json")
    return Reply(answer.presentation.fields, data, _warning(answer))


def _sample(task_name: str, request: Request) -> Reply:
    """Return paths, noise or fields.

    A loop often asks for one small sample at a time, and changes only `seed` or `first`. Checking such a
    request takes longer than sampling it, so the first answer is cached. Its `repeat` then gives the values
    for any other seed. Only answers that take a few microseconds and little memory have a `repeat`.
    """
    key = _repeat_key(task_name, request)
    seed = _as_count(request.get("seed"))
    first = _as_count(request.get("first", "0"))
    cached: Answer | None = CACHE.get(key) if key else None
    if cached and cached.repeat and seed is not None and first is not None:
        with ONE_THREAD:
            # Progress and cancellation travel in a context variable, and this is too brief to need them.
            data = Context().run(cached.repeat.array, seed, first)
        return _sample_reply(cached, cached.values.rounded(data), seed)

    # A binary format is the one that allows `dtype`.
    answer, data = _run(task_name, request, "npy")
    if key and answer.repeat:
        CACHE.put(key, answer, answer.repeat.nbytes)
    return _sample_reply(answer, data, answer.presentation.fields["seed"])


def _repeat_key(task_name: str, request: Request) -> tuple[Any, ...] | None:
    """Return a key for all of a request but `seed` and `first`, or None if it holds lists or tables."""
    settings = [setting for setting in request.items() if setting[0] not in ("seed", "first")]
    if not all(isinstance(value, str) for _, value in settings):
        return None
    return ("repeat", task_name, *settings)


def _as_count(text: object) -> int | None:
    """Return the number that plain digits spell. Return None for a value that the task must check."""
    if not isinstance(text, str) or not text.isascii() or not text.isdigit():
        return None
    if len(text) > len(str(_COUNT_LIMIT)) or int(text) >= _COUNT_LIMIT:
        return None
    return int(text)


def _sample_reply(answer: Answer, data: NDArray[Any], seed: int | None) -> Reply:
    """Return the reply for a seed. The caller may modify its times and remedies, so they are copies."""
    presentation = answer.presentation
    fields = {**presentation.fields, "seed": seed, "title": presentation.notes["title"]}
    if presentation.times:
        fields["times"] = presentation.times().copy()
    if presentation.warnings:
        fields["remedies"] = Message(*presentation.warnings).remedies
    return Reply(fields, data, _warning(answer))


def _warning(answer: Answer) -> FbmWarning | None:
    message = answer.presentation.reported_warning()
    if message is None:
        return None
    return FbmWarning(message.text(Interface.PYTHON), remedies=message.remedies)


def _run(task_name: str, request: Request, format: str) -> tuple[Answer, NDArray[Any]]:
    return running.run(tasks.load(task_name), uploads.opened(request), format, _gather_values)


def _gather_values(
    answer: Answer, rendering: Rendering, host: LocalHost
) -> tuple[Answer, NDArray[Any]]:
    """Return the answer with all its values, unless they would not fit the free memory."""
    values = answer.values
    needed_bytes = values.nbytes
    has_digits = values.text_width != FLOAT_CHARACTERS
    if has_digits:
        needed_bytes = values.count * (_BYTES_PER_DIGIT * values.text_width + _BYTES_PER_DECIMAL)
    if answer.presentation.times:
        needed_bytes += _BYTES_PER_TIME * values.shape[-1]
    host.require("values", needed_bytes)
    return answer, values.array()
