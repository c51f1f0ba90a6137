"""The error that every reader raises for input that it cannot read.

A reader does not know which parameter its input was sent as. It raises `unreadable(...)`, which names no
parameter, and the caller adds the name with `blame_parameter`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fbmserve.refusal import FbmError


def unreadable(fault: str) -> FbmError:
    """Return an error that completes the sentence "data cannot be read: ...".

    `fault` should say what was found, where it was found, and what to do about it.
    """
    return FbmError(None, fault)


@contextmanager
def blame_parameter(parameter: str, advice: Callable[[], str] = str) -> Iterator[None]:
    """Name `parameter` as the cause of any `unreadable` error that the block raises.

    The text that `advice` returns is added to the end of the message. Errors that already name a parameter
    pass through unchanged.
    """
    try:
        yield
    except FbmError as error:
        if error.parameter is not None:
            raise
        message = f"{parameter} cannot be read: {error} {advice()}".rstrip()
        raise FbmError(parameter, message) from None
