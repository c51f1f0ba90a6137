"""The `fbmserve` command.

`entry.py` starts every run, and checks its arguments with `guards.py` and `single_dashes.py`. Then:

- A command that computes, such as `paths`, is generated from its task. `task_options.py` declares
  its options, and `task_command.py` runs it. The answer goes to one of `destinations.py`, or is
  shown as a `terminal_table.py`.
- The commands that run a server or manage its store are declared in `commands.py`. The two long
  ones do their work in `server.py` and `precompute.py`.

Only `typer_adapter.py` relies on anything that typer does not document.
"""

from fbmserve.app.cli.entry import main

__all__ = ["main"]
