"""The public functions, which run their tasks in this process.

shared/api.py has their signatures and docstrings. They are the methods of one object, in the same way as
the functions of Python's module `random`.
"""

from fbmserve.library import replies
from fbmserve.messages import Interface, Message, Remedy
from fbmserve.refusal import FbmError
from fbmserve.shared.api import Api
from fbmserve.shared.calling import Reply, Request
from fbmserve.shared.problems import BadArgument


class Library(Api):
    """Runs each task in this process."""

    def _run(self, task_name: str, request: Request) -> Reply:
        try:
            return replies.compute(task_name, request)
        except FbmError as refusal:
            message = refusal.message.worded_for(Interface.PYTHON)
            raise FbmError(refusal.parameter, message, **refusal.details) from None

    def _error_for(self, fault: BadArgument) -> FbmError:
        remedies = [Remedy(**changes).worded() for changes in fault.remedies]
        return FbmError(fault.parameter, Message(str(fault), *remedies))


_LIBRARY = Library()

matrix = _LIBRARY.matrix
errors = _LIBRARY.errors
order = _LIBRARY.order
eigenvalues = _LIBRARY.eigenvalues
paths = _LIBRARY.paths
noise = _LIBRARY.noise
fields = _LIBRARY.fields
estimate = _LIBRARY.estimate
