"""The computations that fbmserve offers, independent of the interface that asks for them.

Each name in `SUMMARIES` is a module or package here that defines a `TASK`. The HTTP routes and the
commands are generated from those, and the Python functions run them. `task.py` defines the types.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from fbmserve.tasks.task import Task

# The name of each task, and its title in the command line's help and in OpenAPI. The titles are
# here so that the commands can be listed without importing any task.
SUMMARIES = {
    "matrix": "A matrix of the expansion",
    "errors": "Mean square errors",
    "order": "The smallest order that meets a tolerance",
    "eigenvalues": "Karhunen-Loève eigenvalues",
    "paths": "Sample paths",
    "noise": "Power-law noise",
    "fields": "Surfaces and volumes",
    "estimate": "Estimate H from your data",
}


def load(name: str) -> "Task[Any]":
    """Import the task with this name, and return it.

    Tasks are imported on demand, because building their request models would slow every start.
    """
    module = import_module(f"{__name__}.{name}")
    return cast("Task[Any]", module.TASK)
