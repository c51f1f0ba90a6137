"""The jobs, whichever door asks for them. Each module has a `TASK`, and `task` says what that is."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from fbmserve.tasks.task import Task

SUMMARIES = {
    "matrix": "A matrix of the expansion",
    "errors": "Mean square errors",
    "order": "The order for a tolerance",
    "eigenvalues": "Karhunen-Loève eigenvalues",
    "paths": "Sample paths",
    "noise": "Power-law noise",
    "fields": "Surfaces and volumes",
    "estimate": "Estimate H from your data",
}


def load(name: str) -> "Task[Any]":
    """On demand, since a task's models take a while to build."""
    return cast("Task[Any]", import_module(f"{__name__}.{name}").TASK)
