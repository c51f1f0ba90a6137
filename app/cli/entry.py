"""The entry point: prepare the process, run one command, and report its failure in one message."""

import io
import os
import sys
import warnings

import typer

from fbmserve import FbmError, tasks
from fbmserve.app.cli import commands, guards, single_dashes
from fbmserve.messages import Interface

_TASK_PANEL = "Compute here, with no server"


def main() -> None:
    """Run the command that `sys.argv` names, and exit with its status."""
    arguments = sys.argv[1:]
    _configure_libraries()
    _buffer_standard_output()
    guards.refuse_stray_passwords(arguments)
    command_name = next((word for word in arguments if not word.startswith("-")), None)
    _add_task_commands(commands.cli, chosen=command_name)
    single_dashes.refuse_long_options(commands.cli, arguments)
    try:
        commands.cli()
    except Exception as error:
        explanation = _explain(error)
        if explanation is None:
            raise
        sys.exit(f"fbmserve: {explanation}")


def _configure_libraries() -> None:
    """Set the variables that NumPy and matplotlib read when they are first imported."""
    # We run requests and jobs side by side, so BLAS needs no threads of its own. With one thread, sampled
    # values are also the same to the last bit, whatever the number of cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A picture's bytes must not depend on the operator's settings. Matplotlib even fails on a
    # backend that is not installed, such as the one that Jupyter names.
    os.environ.pop("MPLBACKEND", None)
    os.environ["MATPLOTLIBRC"] = os.devnull
    # These warnings quote letters from a user's column names, which must stay out of the log.
    warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")


def _buffer_standard_output() -> None:
    """Give standard output a line buffer, if PYTHONUNBUFFERED or `python -u` has left it without any.

    Without a buffer, Python drops the rest of a text that the system has taken only in part. Each
    line still appears at once.
    """
    unbuffered = sys.stdout
    if isinstance(getattr(unbuffered, "buffer", None), io.FileIO):
        sys.stdout = open(  # noqa: SIM115 (it stays open until the process ends)
            unbuffered.fileno(),
            "w",
            buffering=1,
            encoding=unbuffered.encoding,
            errors=unbuffered.errors,
            closefd=False,
        )


def _add_task_commands(cli: typer.Typer, chosen: str | None) -> None:
    """Add a command for each task.

    Importing a task is slow, so only the chosen one gets its options. The others are placeholders,
    which are there to be listed by `fbmserve --help`.
    """
    for name, summary in tasks.SUMMARIES.items():
        if name != chosen:
            cli.command(name, help=f"{summary}.", rich_help_panel=_TASK_PANEL)(lambda: None)
            continue

        from fbmserve.app.cli import task_command

        # The request model gets the unknown options. It accepts more spellings than typer does,
        # and has better advice about the rest.
        settings = {"ignore_unknown_options": True, "allow_extra_args": True}
        register = cli.command(name, context_settings=settings, rich_help_panel=_TASK_PANEL)
        register(task_command.build(name))


def _explain(error: Exception) -> str | None:
    """Return the message for a failure that the user can mend, or None for a bug of ours."""
    if isinstance(error, FbmError):
        return error.message.text(Interface.SHELL)

    # These imports are slow, and a command that computes has no other use for them.
    from sqlalchemy.exc import SQLAlchemyError

    from fbmserve.native.loader import KernelsUnavailable
    from fbmserve.settings import SettingsError
    from fbmserve.store.database import StoreError, cause

    if isinstance(error, SQLAlchemyError):
        return f"The database failed: {cause(error)}."
    if isinstance(error, KernelsUnavailable | SettingsError | StoreError):
        return str(error)
    return None
