"""A task as a command. Its options and their help come from its request model."""

import inspect
import re
import sys
from collections.abc import Callable, Container, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from fbmserve import tasks
from fbmserve.app.cli import output
from fbmserve.app.runtime import allocator
from fbmserve.formats import Rendering
from fbmserve.formats.answer import Answer
from fbmserve.inputs.parameters import place
from fbmserve.inputs.request import RequestModel
from fbmserve.library import running, uploads
from fbmserve.library.host import LocalHost
from fbmserve.messages import Interface, Message, Name, Setting
from fbmserve.refusal import FbmError, shown
from fbmserve.tasks.task import Task

_TYPED = re.compile(r"[-+\d.,;:eE/\s\[\]]+")
_SETTING = re.compile(r"(?P<name>\w+)=(?P<value>[\w-]+)")
_OUT_HELP = "A file to write, whose suffix chooses the format. Left out, a terminal gets a table and a pipe gets CSV."


def command(name: str) -> Callable[..., None]:
    task = tasks.load(name)
    names = sorted(task.request.model_fields, key=place)

    def run(words: list[str] | None, out: str | None, **options: Any) -> None:
        pairs = list(_loose(task, words or []))
        for parameter, values in zip(names, options.values(), strict=True):
            pairs += [
                (parameter, str(value))
                for value in ([values] if isinstance(values, bool) else values or [])
            ]
        try:
            _run(
                task,
                pairs,
                None if out in (None, "-") else Path(out or "").expanduser(),
                piped=out == "-",
            )
        except FbmError as refusal:
            sys.exit(f"fbmserve: {refusal.message.text(Interface.SHELL)}")

    help = task.argument and _help(task.request, task.argument)
    declared: dict[str, Any] = {
        "words": Annotated[
            list[str] | None,
            typer.Argument(
                metavar=(task.argument or "").upper() or " ", help=help, hidden=not help
            ),
        ],
        # Numbered, since typer would not tell L from l.
        **{f"option{number}": _option(task, each) for number, each in enumerate(names)},
        "out": Annotated[str | None, typer.Option("--out", "-o", metavar="FILE", help=_OUT_HELP)],
    }
    kind = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        inspect.Parameter(each, kind, default=None, annotation=type)
        for each, type in declared.items()
    ]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = declared
    run.__doc__ = f"{tasks.SUMMARIES[name]}.\n\n{_shell_help(task.run.__doc__ or '', names)}"
    return run


def _option(task: Task[Any], name: str) -> Any:
    schema, flag = task.request.schemas()[name], f"--{name.replace('_', '-')}"
    help = _help(task.request, name)
    if schema["type"] == "boolean":
        return Annotated[bool | None, typer.Option(f"{flag}/--no-{flag[2:]}", help=help)]
    flags = [flag, f"-{name}"] if len(name) == 1 else [flag]
    metavar = {"integer": "N", "number": "X", "array": "LIST"}.get(schema["type"], "TEXT")
    return Annotated[
        list[str] | None,
        typer.Option(*flags, metavar=metavar, help=help, hidden=name == task.argument),
    ]


def _help(model: type[RequestModel], name: str) -> str:
    schema = model.schemas()[name]
    help = _shell_help(schema.get("description", ""), model.model_fields)
    if (choices := schema.get("items", schema).get("enum")) and not all(
        choice in help for choice in choices
    ):
        help += f" One of {', '.join(choices)}."
    if (default := schema.get("default")) not in (None, False):
        help += f" Default {', '.join(default) if isinstance(default, list) else default}."
    return help + " Required." * model.model_fields[name].is_required()


def _shell_help(help: str, parameters: Container[str]) -> str:
    """Return a help text of a request model, which is written for HTTP, with the shell's options.

    This is for our own fixed texts alone. A warning or a refusal may quote the user, and words itself.
    """

    def as_option(mention: re.Match[str]) -> str:
        name = mention["name"]
        if name not in parameters:
            return mention[0]
        value = True if mention["value"] == "true" else mention["value"]
        return Setting(**{name: value}).text(Interface.SHELL)

    help = help.replace(", which over HTTP needs POST", ", or - for standard input")
    return _SETTING.sub(as_option, help)


def _loose(task: Task[Any], words: list[str]) -> Iterator[tuple[str, str]]:
    """The argument, and options in other spellings. The model knows what people mean by those."""
    argument = task.argument
    while words:
        word = words.pop(0)
        if re.match(r"--?[^\W\d]", word):
            name, equals, value = word.lstrip("-").partition("=")
            takes_next = not equals and words and not words[0].startswith("--")
            yield name.replace("-", "_"), words.pop(0) if takes_next else value
        elif argument:
            yield argument, word
            argument = None
        else:
            advice = "Write each as in --H 0.7, several values as in --L 16,64, and a flag alone."
            sys.exit(f"fbmserve: {shown(word)} belongs to no option. {advice}")


def _run(task: Task[Any], pairs: list[tuple[str, str]], file: Path | None, piped: bool) -> None:
    model, sent = task.request, dict(pairs)
    on_terminal = not file and not piped and sys.stdout.isatty()
    format = "csv" if "format" in sent or not file else output.format_of(file, model.formats)
    values = ((name, _content(model, name, text, file)) for name, text in pairs)
    allocator.tune()

    with output.destination(file) as write:

        def use(answer: Answer, rendering: Rendering, host: LocalHost) -> tuple[Answer, Any]:
            host.require("writing", rendering.footprint(answer))
            if on_terminal and rendering.format.kind != "text" and rendering.format.name != "svg":
                fault = Message(Setting(format=rendering.format.name), " is not for a terminal.")
                raise FbmError("format", Message(fault, " Name a file with -o, or use a pipe."))
            if on_terminal and "format" not in sent:
                return answer, output.table(answer)
            for piece in rendering.pieces(answer):
                write(piece)
            return answer, None

        answer, table = running.run(task, values, format, use)
    if table:
        output.show(table)
    if sys.stderr is None:  # it is closed, and `print` would write into the output instead
        return
    if "seed" in answer.presentation.notes and "seed" not in sent:
        print(
            f"To get the same again, add --seed {answer.presentation.notes['seed']}.",
            file=sys.stderr,
        )
    if "reading" in answer.presentation.fields:
        print(answer.presentation.fields["reading"], file=sys.stderr)
    for warning in answer.presentation.warnings:
        print(f"Warning: {warning.text(Interface.SHELL)}", file=sys.stderr)


def _content(model: type[RequestModel], name: str, text: str, out: Path | None) -> str | bytes:
    """A parameter that may be a file is one, unless it is typed numbers."""
    if name not in model.model_fields or not (model.is_table(name) or model.from_file(name)):
        return text
    if text == "-":
        return uploads.unpacked(name, sys.stdin.buffer.read())
    path = Path(text.removeprefix("@"))
    if not output.exists(path) and (_TYPED.fullmatch(text) or not model.is_table(name)):
        return text
    if out and output.exists(out) and output.exists(path) and out.samefile(path):
        raise FbmError(
            name, Message("-o names the file that ", Name(name), " is read from. Write to another.")
        )
    return (
        text
        if _TYPED.fullmatch(text) and not model.is_table(name)
        else uploads.file_content(name, path)
    )
