"""The one error with which the core refuses a request, and the warning with which it doubts an answer.

Both are made from a `Message`, which each interface words in its own way.
"""

from typing import Any

from fbmserve.messages import Changes, Message, shown

__all__ = ["FbmError", "FbmWarning", "shown"]


class FbmError(ValueError):
    """The request has no answer. The message says why, and what to ask for instead.

    `parameter` is the one at fault. `remedies` lists changes that end the refusal, best first: each is a dict
    of parameters, with None for one to leave out. `details` has any figures that a program may want, such as
    `best_error`.
    """

    __module__ = "fbmserve"

    def __init__(self, parameter: str | None, message: Message | str, /, **details: Any) -> None:
        super().__init__(parameter, str(message))
        self.parameter = parameter
        self.message = message if isinstance(message, Message) else Message(str(message))
        self.details = details

    def __str__(self) -> str:
        return str(self.args[1])

    @property
    def remedies(self) -> tuple[Changes, ...]:
        return self.message.remedies


class FbmWarning(UserWarning):
    """The answer may mislead. The message says why, and what to ask for instead.

    `remedies` lists changes that end the warning, as those of `FbmError` do.
    """

    __module__ = "fbmserve"

    def __init__(self, *args: object, remedies: tuple[Changes, ...] = ()) -> None:
        super().__init__(*args)
        self.remedies = remedies
