"""The options of a command that computes: how they are declared, described and read.

Everything here is derived from the task's request model. Typer only collects the options as text.
The model then parses and checks them, by the same rules as over HTTP.
"""

import re
from collections import deque
from collections.abc import Container, Mapping
from typing import Annotated, Any

import typer

from fbmserve.inputs import values
from fbmserve.inputs.parameters import place
from fbmserve.inputs.request import RequestModel
from fbmserve.messages import Interface, Setting
from fbmserve.refusal import FbmError, shown
from fbmserve.tasks.task import Task

# The names of parameters with their values as typed. A name may occur several times.
Pairs = list[tuple[str, str]]

# One or two dashes and then a letter. A negative number is not an option.
_OPTION = re.compile(r"--?[^\W\d]")
# A parameter with a value, as a help text that is written for HTTP mentions it: method=exact.
_HTTP_SETTING = re.compile(r"(?P<name>\w+)=(?P<value>[\w-]+)")
# What stands for an option's value in the help, by its type in the JSON schema.
_METAVARS = {"integer": "N", "number": "X", "array": "LIST"}
_OUT_HELP = (
    "The file to write. Its suffix chooses the format. "
    "By default, a terminal gets a table and a pipe gets CSV."
)


def annotations(task: Task[Any]) -> dict[str, Any]:
    """Return the annotation that declares each of the command's parameters to typer, by its keyword.

    Beside an option for each parameter of the request, there is `out`, for the output file. The
    words that typer does not recognise arrive in `words` if the task has a positional argument,
    and otherwise in `context.args`.
    """
    declared: dict[str, Any] = {"context": typer.Context}
    if task.argument:
        declared["words"] = _argument_annotation(task.request, task.argument)
    for name in _parameter_names(task):
        declared[_keyword(name)] = _option_annotation(task, name)
    declared["out"] = Annotated[
        str | None, typer.Option("--out", "-o", metavar="FILE", help=_OUT_HELP)
    ]
    return declared


def read_pairs(task: Task[Any], words: list[str], options: Mapping[str, Any]) -> Pairs:
    """Return the request's parameters, from the values that typer passes for `annotations(task)`."""
    pairs = _read_words(task, words)
    for name in _parameter_names(task):
        given = options[_keyword(name)]
        if isinstance(given, bool):
            pairs.append((name, str(given)))
        elif given:
            pairs += [(name, text) for text in given]
    return pairs


def reword_for_shell(text: str, parameters: Container[str]) -> str:
    """Return a help text that was written for HTTP, with `name=value` spelled as `--name value`.

    This is for our own fixed texts alone. A warning or a refusal may quote the user, so it is a
    `Message`, which words itself.
    """

    def as_option(mention: re.Match[str]) -> str:
        name = mention["name"]
        if name not in parameters:
            return mention[0]
        value = True if mention["value"] == "true" else mention["value"]
        return Setting(**{name: value}).text(Interface.SHELL)

    text = text.replace(", which over HTTP needs POST", ", or - for standard input")
    return _HTTP_SETTING.sub(as_option, text)


def _parameter_names(task: Task[Any]) -> list[str]:
    """Return the names of the request's parameters, in the order of the help."""
    return sorted(task.request.model_fields, key=place)


def _keyword(name: str) -> str:
    """Return the keyword under which typer passes the option for a request's parameter.

    The prefix keeps it apart from `context`, `words` and `out`. It is in lower case because typer may convert
    names to that. No two parameters of a request differ only in case.
    """
    return f"option_{name.lower()}"


def _argument_annotation(model: type[RequestModel], name: str) -> Any:
    """Return the annotation for the positional argument.

    It is a list, because typer also puts the options that it does not recognise there.
    """
    argument = typer.Argument(metavar=name.upper(), help=_parameter_help(model, name))
    return Annotated[list[str] | None, argument]


def _option_annotation(task: Task[Any], name: str) -> Any:
    """Return the annotation for a pair of flags such as --stack/--no-stack, or a repeatable option."""
    value_type = task.request.schemas()[name]["type"]
    help_text = _parameter_help(task.request, name)
    dashed_name = name.replace("_", "-")
    if value_type == "boolean":
        flags = f"--{dashed_name}/--no-{dashed_name}"
        return Annotated[bool | None, typer.Option(flags, help=help_text)]

    spellings = [f"--{dashed_name}"]
    if len(name) == 1:
        spellings.append(f"-{name}")
    option = typer.Option(
        *spellings,
        metavar=_METAVARS.get(value_type, "TEXT"),
        help=help_text,
        hidden=name == task.argument,  # the help lists it as the positional argument
    )
    return Annotated[list[str] | None, option]


def _parameter_help(model: type[RequestModel], name: str) -> str:
    """Return a parameter's description, followed by its choices and its default."""
    schema = model.schemas()[name]
    text = reword_for_shell(schema.get("description", ""), model.model_fields)

    choices = schema.get("items", schema).get("enum", [])
    if any(choice not in text for choice in choices):
        text += f" One of {', '.join(choices)}."

    default = schema.get("default")
    if isinstance(default, list):
        default = ", ".join(default)
    if default is not None and default is not False:
        text += f" Default {default}."

    if model.model_fields[name].is_required():
        text += " Required."
    return text


def _declared_name(model: type[RequestModel], spelling: str) -> str:
    """Return the parameter that an option names in any letter case, or else the option's own name."""
    name = spelling.replace("-", "_")
    if name == "t":  # the model refuses it, since it could mean T or times
        return name
    declared_names = {declared.lower(): declared for declared in model.model_fields}
    return declared_names.get(name.lower(), name)


def _is_value_of(model: type[RequestModel], name: str, word: str) -> bool:
    """Return whether the word after an option is its value. A flag takes only a word such as true."""
    if word.startswith("--"):
        return False
    if name not in model.model_fields or model.schemas()[name]["type"] != "boolean":
        return True
    try:
        values.flag(word)
    except ValueError:
        return False
    return True


def _read_words(task: Task[Any], words: list[str]) -> Pairs:
    """Return the parameters among the words that typer did not recognise.

    These are the positional argument, and options in other spellings, such as --h or --time_column.
    The request model accepts such a name, or says which one was probably meant.
    """
    pairs: Pairs = []
    unfilled_argument = task.argument
    remaining = deque(words)
    while remaining:
        word = remaining.popleft()
        if _OPTION.match(word):
            spelling, equals_sign, value = word.lstrip("-").partition("=")
            name = _declared_name(task.request, spelling)
            if not equals_sign and remaining and _is_value_of(task.request, name, remaining[0]):
                value = remaining.popleft()
            pairs.append((name, value))
        elif unfilled_argument:
            pairs.append((unfilled_argument, word))
            unfilled_argument = None
        else:
            raise FbmError(
                None,
                f"{shown(word)} belongs to no option. An option takes one value, as in --H 0.7, "
                "or a list with commas, as in --L 16,64. A flag takes no value.",
            )
    return pairs
