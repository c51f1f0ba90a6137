"""The error that every reader raises for input that it cannot read.

A reader does not know which parameter its input was sent as. It raises `unreadable(...)`, which names no
parameter, and the caller adds the name with `blame_parameter`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fbmserve.messages import Message, Name, Part, join
from fbmserve.refusal import FbmError


def unreadable(*fault: Part) -> FbmError:
    """Return an error that completes the sentence "data cannot be read: ...".

    The parts of `fault` should say what was found, where it was found, and what to do about it.
    """
    return FbmError(None, Message(*fault))


@contextmanager
def blame_parameter(parameter: str, advice: Callable[[], Part] = str) -> Iterator[None]:
    """Name `parameter` as the cause of any `unreadable` error that the block raises.

    The text that `advice` returns is added to the end of the message. Errors that already name a parameter
    pass through unchanged.
    """
    try:
        yield
    except FbmError as error:
        if error.parameter is not None:
            raise
        message = Message(Name(parameter), " cannot be read: ", error.message)
        raise with_sentences(FbmError(parameter, message), advice()) from None


def with_sentences(error: FbmError, *sentences: Part) -> FbmError:
    """Return the same error with these sentences at its end. Empty strings are skipped."""
    message = join(" ", filter(None, [error.message, *sentences]))
    return FbmError(error.parameter, message, **error.details)
