"""The one error with which the core refuses a request.

It is made from a `Message`, which each interface words in its own way.
"""

from typing import Any

from fbmserve.messages import Changes, Message, shown

__all__ = ["FbmError", "shown"]


class FbmError(ValueError):
    """A request that has no answer. The message says why, and what to ask for instead.

    Attributes
    ----------
    parameter : str or None
        The parameter at fault, if there is one.
    remedies : tuple of dict
        The changes of arguments that end the refusal, best first. None leaves an argument out.
    details : dict
        Any figures that a program may want, such as `best_error` for a tolerance that is out of reach.

    Examples
    --------
    >>> import fbmserve
    >>> try:
    ...     fbmserve.paths(H=0.7, method="exact", L=64)
    ... except fbmserve.FbmError as error:
    ...     print(error.parameter, error.remedies[0])
    L {'L': None}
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
