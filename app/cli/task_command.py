"""Run a task as a command: read its input files, compute its answer, and write or show that."""

import os
import re
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

from fbmserve import tasks
from fbmserve.app.cli import destinations, task_options, terminal_table, typer_adapter
from fbmserve.app.cli.task_options import Pairs
from fbmserve.app.cli.terminal_table import Excerpt
from fbmserve.app.runtime import allocator
from fbmserve.formats import Format, Rendering
from fbmserve.formats.answer import Answer, Presentation
from fbmserve.inputs.request import RequestModel
from fbmserve.library import running, uploads
from fbmserve.library.host import LocalHost
from fbmserve.messages import Interface, Message, Name, Setting
from fbmserve.refusal import FbmError
from fbmserve.shared.arguments import with_home
from fbmserve.tasks.task import Task

# Text with only the characters of numbers and lists, such as 0.5:1,1/3 or [[1, 2e-3]].
_TYPED_NUMBERS = re.compile(r"[-+\d.,;:eE/\s\[\]]+")
# The exit status that a shell reports after Ctrl-C: 128 + SIGINT.
_INTERRUPTED_STATUS = 130


def build(name: str) -> Callable[..., None]:
    """Return the function that typer calls for the task with this name, with its options and help."""
    task = tasks.load(name)

    def command(
        context: typer.Context, out: str | None, words: list[str] | None = None, **options: Any
    ) -> None:
        # SIGTERM then raises KeyboardInterrupt too, so an unfinished file is removed.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            _run(task, task_options.read_pairs(task, words or context.args, options), out)
        except KeyboardInterrupt:
            # An orderly exit would wait for threads that are still computing a part of the answer.
            os._exit(_INTERRUPTED_STATUS)

    typer_adapter.declare_parameters(command, task_options.annotations(task))
    details = task_options.reword_for_shell(task.run.__doc__ or "", task.request.model_fields)
    command.__doc__ = f"{tasks.SUMMARIES[name]}.\n\n{details}"
    return command


def _run(task: Task[Any], pairs: Pairs, out: str | None) -> None:
    """Compute the answer and deliver it. `out` is the value of -o, where - means standard output."""
    given_names = {name for name, _ in pairs}
    out_file = destinations.file_named_by(out)
    is_for_terminal = out is None and sys.stdout is not None and sys.stdout.isatty()
    default_format = "csv"
    if out_file and "format" not in given_names:
        default_format = destinations.format_of(out_file, task.request.formats)

    # `running.run` works in three stages: it reads the values, runs the task, and calls `deliver`. It does so
    # in a thread of its own, which Ctrl-C abandons at once. This is a generator so that even a slow file is
    # read only there.
    values = ((name, _text_or_file(task.request, name, text, out_file)) for name, text in pairs)
    allocator.tune()  # so that malloc reuses the memory of one block of values for the next

    with destinations.writing_to(out_file) as write:

        def deliver(
            answer: Answer, rendering: Rendering, host: LocalHost
        ) -> tuple[Presentation, Excerpt | None]:
            """Write the answer, or else take the excerpt that a terminal will show."""
            # This refuses the request if writing it would not fit the free memory.
            host.require("writing", rendering.footprint(answer))
            if is_for_terminal:
                _refuse_binary_format(rendering.format)
                if "format" not in given_names:
                    return answer.presentation, terminal_table.take_excerpt(answer)
            for piece in rendering.pieces(answer):
                write(piece)
            return answer.presentation, None

        presentation, excerpt = running.run(task, values, default_format, deliver)

    # The table is shown only now, when the progress bar has left the screen.
    if excerpt:
        terminal_table.show(excerpt)
    _print_notes(presentation, is_seed_given="seed" in given_names)


def _refuse_binary_format(format: Format) -> None:
    """Raise FbmError for a format whose bytes would garble a terminal."""
    if format.kind == "text" or format.name == "svg":
        return
    message = Message(
        Setting(format=format.name),
        " is binary, so a terminal cannot show it. Name a file with -o, or use a pipe.",
    )
    raise FbmError("format", message)


def _print_notes(presentation: Presentation, is_seed_given: bool) -> None:
    """Print to standard error a seed that was picked, how the data was read, and the warnings."""
    if sys.stderr is None:  # it is closed, and `print` would write to standard output instead
        return
    if "seed" in presentation.notes and not is_seed_given:
        seed = presentation.notes["seed"]
        print(f"To get the same values again, add --seed {seed}.", file=sys.stderr)
    if "reading" in presentation.fields:
        print(presentation.fields["reading"], file=sys.stderr)
    for warning in presentation.warnings:
        print(f"Warning: {warning.text(Interface.SHELL)}", file=sys.stderr)


def _text_or_file(
    model: type[RequestModel], name: str, text: str, out_file: Path | None
) -> str | bytes:
    """Return the content of the file that a parameter's text names, or else the text itself.

    Two kinds of parameter take a file. A table, such as `data`, is usually a file, and a list, such
    as `times`, is usually typed. Each is read in its usual way when the text could be either.
    """
    if name not in model.model_fields:
        return text
    is_table = model.is_table(name)
    if not is_table and not model.from_file(name):
        return text
    if text == "-":
        return uploads.unpacked(name, _read_standard_input(name))

    path = with_home(text.removeprefix("@"))  # curl's users write @file
    looks_like_numbers = _TYPED_NUMBERS.fullmatch(text) is not None
    if destinations.exists(path):
        _refuse_overwriting_input(name, path, out_file)
        is_file = is_table or not looks_like_numbers
    else:
        # If it is meant as a file, then reading it will report that it is missing.
        is_file = text.startswith("@") or (is_table and not looks_like_numbers)
    return uploads.file_content(name, path) if is_file else text


def _read_standard_input(name: str) -> bytes:
    """Return all of standard input, as the value of the parameter with this name."""
    if sys.stdin is None:
        raise FbmError(name, "Standard input is closed. Name a file in place of -.")
    return sys.stdin.buffer.read()


def _refuse_overwriting_input(name: str, in_file: Path, out_file: Path | None) -> None:
    if out_file and destinations.exists(out_file) and out_file.samefile(in_file):
        message = Message("-o names the file that ", Name(name), " is read from. Write to another.")
        raise FbmError(name, message)
