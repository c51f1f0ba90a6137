"""All that we assume about typer beyond its manual.

Typer has no documented way to add an option at run time, nor to list the options of a command.
`tests/interfaces/test_command_options.py` tests both assumptions on the installed typer, and
`tests/oldest_dependencies` runs the commands on the oldest one that is allowed.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import typer
from typer.main import get_command


@dataclass(frozen=True)
class Syntax:
    """What may follow a command's name.

    Attributes
    ----------
    flags
        Every spelling of the options that take no value, such as --stack and --no-stack.
    valued_options
        Every spelling of the options that take a value, such as --out and -o.
    subcommands
        The syntax of each subcommand, by its name.
    """

    flags: frozenset[str]
    valued_options: frozenset[str]
    subcommands: Mapping[str, "Syntax"]

    @property
    def options(self) -> frozenset[str]:
        return self.flags | self.valued_options


def declare_parameters(function: Callable[..., None], annotations: Mapping[str, Any]) -> None:
    """Make typer treat a function of `**keywords` as if it had these parameters, each None by default.

    Typer reads a command's parameters with `inspect.signature` and `typing.get_type_hints`, so this
    sets the attributes that those consult.
    """
    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in annotations.items()
    ]
    function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    function.__annotations__ = dict(annotations)


def read_syntax(cli: typer.Typer) -> Syntax:
    """Return the options and subcommands that typer has derived for an application."""
    return _syntax_of(get_command(cli))


def _syntax_of(command: Any) -> Syntax:
    """Return the syntax of a command of click's, or of the copy of click that newer typers contain."""
    flags = {"--help"}
    valued_options = set()
    for parameter in command.params:
        if parameter.param_type_name != "option":
            continue
        if parameter.is_flag:
            flags.update(parameter.opts, parameter.secondary_opts)
        else:
            valued_options.update(parameter.opts)

    subcommands = getattr(command, "commands", {})
    return Syntax(
        frozenset(flags),
        frozenset(valued_options),
        {name: _syntax_of(subcommand) for name, subcommand in subcommands.items()},
    )
