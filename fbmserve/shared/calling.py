"""How a call of a public function becomes a request, and how its reply gets back to the function.

api.py declares the functions. This module has the machinery that all of them use.
"""

import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray

from .arguments import Parameters, Value, choose_seed
from .problems import BadArgument, FbmWarning

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# The values of a task's parameters, by name. It holds only those that the caller gave.
Request = dict[str, Value]

_PARAMETERS_BY_TASK: dict[str, Parameters] = {}


def output_of(request: Request) -> str | None:
    """Return the `output` that a request for samples asks for, which it may write in any letter case."""
    output = request.get("output")
    return output.strip().lower() if isinstance(output, str) else None


class Reply(NamedTuple):
    """A task's answer, in the same form whether it was computed in process or by a server.

    Attributes
    ----------
    fields
        The fields of its JSON. For a sample, the client has only those that the server sends as headers.
    data
        The values of a matrix or a sample.
    warning
        The warning to issue, if there is one.
    """

    fields: Mapping[str, Any]
    data: NDArray[Any] | None = None
    warning: FbmWarning | None = None


def task(function: FunctionT) -> FunctionT:
    """Declare a method of `Api` as the public function for the task of the same name.

    The source of such a method shows the real defaults, such as `L=1024`, to readers and to editors. But a
    request must hold only what the caller gave: `L` is refused with `method="exact"`, even if it is 1024.
    So this replaces every default by None, which stands for "not given".

    `help` and `inspect` still show the real defaults. They show no annotations, whose expanded text would
    fill a page. The docstring states the types.
    """
    signature = inspect.signature(function)
    _PARAMETERS_BY_TASK[function.__name__] = Parameters(signature)

    function.__defaults__ = (None,) * len(function.__defaults__ or ())
    function.__kwdefaults__ = dict.fromkeys(function.__kwdefaults__ or {})

    bare_parameters = [
        parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()
    ]
    vars(function)["__signature__"] = inspect.Signature(bare_parameters)
    return function


class Caller(ABC):
    """Runs tasks. The library runs them in process, and the client has a server run them."""

    @abstractmethod
    def _run(self, task_name: str, request: Request) -> Reply:
        """Run a task. Raise the package's own `FbmError` if there is no answer."""

    @abstractmethod
    def _error_for(self, fault: BadArgument) -> Exception:
        """Return the package's own `FbmError` for an argument that cannot be converted."""

    def _request(self, task_name: str, local_variables: Mapping[str, Any]) -> Request:
        """Return the request for a call. A public function passes its `locals()`, as its first step.

        At that moment they are just `self` and the parameters. Those that the caller left out are None,
        because of `task`. Any further keyword arguments are in the dict `options`.
        """
        arguments = {**local_variables, **local_variables.get("options", {})}
        given = {
            name: value
            for name, value in arguments.items()
            if value is not None and name not in ("self", "options")
        }
        try:
            is_sampling = "seed" in local_variables
            if is_sampling:
                choose_seed(given)
            return _PARAMETERS_BY_TASK[task_name].convert(given)
        except BadArgument as fault:
            raise self._error_for(fault) from None

    def _reply(self, task_name: str, request: Request) -> Reply:
        """Run a task, and issue any warning at the user's own line that called the public function."""
        reply = self._run(task_name, request)
        if reply.warning is not None:
            warnings.warn(reply.warning, stacklevel=3)
        return reply
