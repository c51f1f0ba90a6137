"""The one error with which the core refuses a request, and the warning with which it doubts an answer.

A message writes a parameter as name=value, and each door respells that for its users.
"""

from typing import Any


class FbmError(ValueError):
    """The request has no answer. The message says why, and what to ask for instead.

    `parameter` is the one at fault. `details` has any figures that a program may want, such as `best_error`.
    """

    __module__ = "fbmserve"

    def __init__(self, parameter: str | None, message: str, /, **details: Any) -> None:
        super().__init__(parameter, message)
        self.parameter = parameter
        self.details = details

    def __str__(self) -> str:
        return str(self.args[1])


class FbmWarning(UserWarning):
    """The answer may mislead. The message says why, and what to ask for instead."""

    __module__ = "fbmserve"


def shown(text: object, most: int = 40) -> str:
    """A caller's text, short and printable enough to quote back."""
    printable = "".join(c if c.isprintable() else "?" for c in str(text)[: most + 1])
    return printable if len(printable) <= most else f"{printable[: most - 3]}..."
