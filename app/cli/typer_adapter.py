"""All that we assume about typer beyond its manual.

`tests/doors/test_command_options.py` tests these assumptions on the installed typer, and
`tests/lowest` runs the commands on the oldest one that is allowed.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any


def declare_parameters(function: Callable[..., None], annotations: Mapping[str, Any]) -> None:
    """Make typer treat a function of `**keywords` as if it had these parameters, each None by default.

    Typer has no way to add an option at run time. It reads a command's parameters with
    `inspect.signature` and `typing.get_type_hints`, so this sets the attributes that those consult.
    """
    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in annotations.items()
    ]
    function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    function.__annotations__ = dict(annotations)
