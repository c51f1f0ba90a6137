"""The error that the client raises."""

from collections.abc import Mapping
from typing import Any

from fbmserve_client.shared.problems import Changes


class FbmError(Exception):
    """A request that has no answer. The message says why, and what to do instead.

    Attributes
    ----------
    status : int or None
        The HTTP status. It is None if the server was not reached, or if the client itself refused.
    problem : dict
        The server's problem document, which may hold more details.
    parameter : str or None
        The parameter at fault, if there is one.
    remedies : tuple of dict
        The changes of arguments that end the refusal, best first. None leaves an argument out. An older
        server sends no remedies.
    """

    __module__ = "fbmserve_client"

    def __init__(
        self, message: str, status: int | None = None, problem: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(message)
        self.status = status
        self.problem = problem or {}
        self.parameter: str | None = self.problem.get("parameter")
        self.remedies: tuple[Changes, ...] = tuple(self.problem.get("remedies", ()))


# Programs may catch each of these by its built-in class, as well as by FbmError.


class ArgumentError(FbmError, ValueError):
    """An argument that the client cannot send."""


class MissingFileError(FbmError, FileNotFoundError):
    """A file that was given as an argument, and that does not exist."""


class UnreadableFileError(FbmError, OSError):
    """A file that was given as an argument, and that cannot be read for another reason."""
