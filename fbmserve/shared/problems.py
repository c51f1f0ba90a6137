"""The warning and the error that the library and the client share, and how a message quotes a user's text."""

from typing import Any

# The parameters to change, with None for one to leave out. This is an item of the field `remedies`.
Changes = dict[str, Any]


class FbmWarning(UserWarning):
    """A warning that an answer may mislead. Its message says why, and what to ask for instead.

    To turn these warnings into errors, call ``warnings.simplefilter("error", FbmWarning)``.

    Attributes
    ----------
    remedies : tuple of dict
        The changes of arguments that end the warning, best first. None leaves an argument out.

    Examples
    --------
    >>> import warnings
    >>> import fbmserve
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     too_smooth = fbmserve.paths(H=0.1, L=16)
    >>> caught[0].message.remedies[0]["method"]
    'exact'
    """

    # A traceback shows the public name: fbmserve.FbmWarning, or fbmserve_client.FbmWarning.
    __module__ = __name__.partition(".")[0]

    def __init__(self, *args: object, remedies: tuple[Changes, ...] = ()) -> None:
        super().__init__(*args)
        self.remedies = remedies


class BadArgument(Exception):
    """A value that cannot be put into a request.

    Users never see this class. The library and the client each turn it into their own `FbmError`.
    """

    def __init__(self, parameter: str, message: str, remedies: tuple[Changes, ...] = ()) -> None:
        super().__init__(message)
        self.parameter = parameter
        self.remedies = remedies


def shown(text: object, most: int = 40) -> str:
    """Return a caller's text, short and printable enough to quote back."""
    printable = "".join(c if c.isprintable() else "?" for c in str(text)[: most + 1])
    return printable if len(printable) <= most else f"{printable[: most - 3]}..."
